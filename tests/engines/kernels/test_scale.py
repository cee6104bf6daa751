"""The scale terms' kernel, against the joint density in the model's own units."""

from dataclasses import replace

import naive
import numpy as np
import pytest
from scipy import stats

from pysmooth._engines.gibbs.kernels.scale import NoiseTarget, ScaleKernel

TERMS = [("ridge", 1), ("smooth", 5)]


class Case:
    def __init__(self, table, scale, chains):
        problem, self.B = naive.problem("y ~ s(x, k=5)", table, "psc", scale=scale)
        self.rng = rng = np.random.default_rng(0)
        self.z, self.S = problem.observations.z, problem.scale.B.toarray()
        self.u, self.beta = rng.normal(size=3), rng.normal(size=6)
        signal = np.diag(self.B @ naive.autoregression(self.u, TERMS)[0] @ self.B.T)
        given = (
            np.tile(each, (chains, 1)) for each in (self.z, self.B @ self.beta, signal, self.u)
        )
        self.target = NoiseTarget(*given, problem.prior)
        self.kernel = ScaleKernel(problem.scale, 2, lambda u, alpha, rng: u)
        self.state = self.kernel.start(chains)

    def log_density(self, eta):
        """Of η, with θ and β put back into absolute units, and the Jacobian of doing so."""
        unit = eta.mean()
        Sigma, log_prior = naive.autoregression(self.u + [unit, unit, 0], TERMS)
        beta = self.beta * np.exp(unit / 2)
        log_prior += stats.multivariate_normal(cov=Sigma).logpdf(beta) + len(beta) * unit / 2
        s = (np.exp(eta) + np.diag(self.B @ Sigma @ self.B.T)) ** -0.5
        return log_prior + stats.norm(s * (self.B @ beta), s * np.exp(eta / 2)).logpdf(self.z).sum()


def test_the_target_and_its_gradient(table):
    case = Case(table, "~ w", chains=4)
    eta = case.rng.normal(size=(4, 25)) + case.rng.normal(size=(4, 1))
    density, gradient = case.target.with_gradient(eta)
    naive.assert_same_weights(density, [case.log_density(each) for each in eta])
    np.testing.assert_allclose(case.target.log_density(eta), density)
    steps = 1e-5 * np.eye(25)
    slopes = [(case.log_density(eta[0] + h) - case.log_density(eta[0] - h)) / 2e-5 for h in steps]
    np.testing.assert_allclose(gradient[0], slopes, atol=1e-5)


@pytest.mark.parametrize("reach", [0.3, 1.0])
def test_langevin_steps_keep_the_conditional_found_by_quadrature(table, reach):
    chains = 20_000
    case, grid = Case(table, "~ w", chains), np.linspace(-7, 7, 701)
    logs = np.array([case.log_density(case.S[:, 0] * a) for a in grid]) - grid**2 / 2
    density = np.exp(logs - logs.max())
    cdf = (np.cumsum(density) - density / 2) / density.sum()
    alpha = np.interp(case.rng.random((chains, 1)), cdf, grid)
    state = replace(case.state, alpha=alpha, u=0 * alpha, reach=np.full((chains, 1), reach))
    state = case.kernel._langevin(state, case.target, case.rng, 0.0)
    assert stats.kstest(np.interp(state.alpha[:, 0], grid, cdf), "uniform").pvalue > 1e-4
    assert state.acceptance.mean() > 0.5


def test_stretches(table, monkeypatch):
    case, seen = Case(table, "~ s(w, k=4) + g", chains=1), naive.watch_lattices(monkeypatch)
    alpha, u = case.rng.normal(size=7), case.rng.normal(size=3)
    state = replace(case.state, alpha=alpha[None], u=u[None])
    state = case.kernel._stretch(state, case.target, case.rng, 0.0)

    def stretched(term, step):
        own = np.repeat([0, 1], [4, 3]) == term
        return alpha * np.exp(own * step / 2), u + step * np.eye(3)[term], own.sum() * step / 2

    def log_density(alpha, u, log_jacobian):
        Sigma, log_prior = naive.autoregression(u, [("smooth", 4), ("ridge", 3)])
        log_prior += stats.multivariate_normal(cov=Sigma).logpdf(alpha) + log_jacobian
        return log_prior + case.log_density(case.S @ alpha)

    for term, (steps, found, taken) in enumerate(seen):
        expected = [log_density(*stretched(term, step)) for step in steps[:, 0]]
        naive.assert_same_weights(found[:, 0], expected)
        alpha, u, _ = stretched(term, taken[0])
    assert len(seen) == 2
    np.testing.assert_allclose(state.noise * np.exp(state.log_unit), [np.exp(case.S @ alpha)])

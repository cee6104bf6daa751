"""The kernels for scale terms and latent scores keep the joint distribution of the model.

Parameters drawn from the prior are an exact draw from the posterior given data simulated from them
(Geweke, 2004). A kernel that keeps the posterior must then leave every expectation unchanged.
"""

import naive
import numpy as np
import oracle
import pytest
from scipy import special, stats

import pysmooth as ps
from pysmooth._base import compiled
from pysmooth._engines.gibbs.extensions import handover, marginal, rounds
from pysmooth._engines.gibbs.extensions.chain import Chain
from pysmooth._engines.gibbs.extensions.latent import LatentKernel
from pysmooth._engines.gibbs.extensions.regression import Regression, Unit
from pysmooth._engines.gibbs.extensions.scale import ScaleKernel
from pysmooth._engines.gibbs.extensions.walks import Walks

ROWS, CUTS = 12, np.array([-np.inf, -0.4, 0.7, np.inf])
MEAN, SCALE = [("ridge", 1), ("smooth", 4)], [("smooth", 4), ("ridge", 3)]
HAND_OVER = compiled.entry(handover.hand_over)


def draw(copula, terms, size, rng):
    """Return draws of u, Σ and the coefficients from the prior."""
    theta, Sigma = oracle.draw_prior(copula, terms, size, rng)
    if copula == "psc":
        u = [np.log(theta["tau2"]), stats.norm.ppf((theta["psi"] - 0.01) / 0.98)]
    else:
        tops = {"ridge": np.log(theta["tau2"]), "smooth": 2 * np.log(theta["tau"])}
        u = [*(tops[kind] for kind, _ in terms), 2 * np.log(theta["lambda"])]
    noise = rng.normal(size=(*Sigma.shape[:2], 1))
    return np.hstack(u), Sigma, (np.linalg.cholesky(Sigma) @ noise)[..., 0]


class Case:
    """Each kernel at a tuning that knows nothing of the data."""

    def __init__(self, table, copula, on="w"):
        scale = f"~ s({on}, k=4) + g"
        problem, self.B = naive.problem("y ~ s(x, k=4)", table, copula, ROWS, scale=scale)
        self.copula, self.prior, self.rng = copula, problem.prior, np.random.default_rng(0)
        self.S, self.design = problem.scale.B.toarray(), problem.B
        self.W = problem.prior.features(problem.B)
        self.mean = Regression.of(problem.B, self.W, problem.prior)
        self.scale_kernel = ScaleKernel(
            problem.scale, problem.B, problem.prior, problem.observations
        )
        self.latent_kernel = LatentKernel(problem.B, self.mean, self.prior, problem.observations)
        self.scale_state = self.scale_kernel.start(self.rng)._replace(angle=0.5)
        self.scale_state.r[:] = np.linspace(-2, 2, self.S.shape[1])
        self.latent_state = self.latent_kernel.start()._replace(angle=0.5)
        for state in self.scale_state, self.latent_state:
            state.walks.centre[:] = 0.5

    def scale(self, chain, state):
        return self.scale_kernel.update(state, chain, self.rng, 0.0)

    def hand_over(self, chain, state):
        kernel, alpha, u = self.scale_kernel, state.alpha.copy(), state.u.copy()
        unit = Unit(kernel.means, kernel.mean_terms, chain.u)
        at = rounds.Position(alpha, u, chain.beta, unit, chain.rows)
        new, (_, pairs) = rounds._copy(at), kernel.horseshoe
        assert len(pairs.in_mean) == 4
        HAND_OVER(pairs, new.unit.u, new.beta, new.u, new.alpha, new.rows, self.rng)
        rounds._adopt(new, at)
        return state._replace(alpha=alpha, u=u, log_unit=kernel.means @ alpha)

    def latent(self, chain, state):
        self.latent_kernel.update(self.latent_state, chain, state.log_unit, self.rng, 0.0)
        return state

    def known(self, chain, state):
        z, noise = chain.rows[[0]], chain.rows[[3]] ** 2
        stand_in = marginal.StandIn(self.B.T / noise @ self.B, (z / noise)[0], np.zeros(ROWS), True)
        walks, chain.rows[2] = Walks.first(3), 0
        walks.centre[:] = 0.5
        given = self.mean, stand_in, state.log_unit
        marginal.update_theta(*given, chain.u, chain.beta, chain.rows, walks, self.rng, 0.0)
        return state

    def changes(self, kernel, size, known):
        """Return the change that the kernel makes in some statistics, a row a replicate."""
        changes = []
        prior = *draw(self.copula, MEAN, size, self.rng), *draw(self.copula, SCALE, size, self.rng)
        for u, Sigma, beta, scale_u, _, alpha in zip(*prior, strict=True):
            eta = self.S @ alpha
            unit = eta.mean()
            if np.abs(eta - unit).max() > 20 or abs(unit) > 100:
                continue  # past the limits, which the kernels keep as well
            sd, relative = np.exp((eta - unit) / 2), beta * np.exp(-unit / 2)
            mu, signal = self.B @ relative, np.diag(self.B @ Sigma @ self.B.T) * np.exp(-unit)
            if (sd**2 + signal).max() > 1e10:
                continue
            z = (mu + sd * self.rng.normal(size=ROWS)) / np.sqrt(sd**2 + signal)
            cell, exact = np.searchsorted(CUTS, z), np.arange(ROWS) < known
            ends = np.where(exact, z, [CUTS[cell - 1], CUTS[cell]])
            rows = np.vstack([ends, mu, sd, signal, np.ones((2, ROWS)), np.zeros(ROWS)])
            chain = Chain(self.prior.rescaled(u, -unit), relative, rows)
            state = self.scale_state._replace(alpha=alpha, u=scale_u, sd=sd, log_unit=unit)
            before = self.statistics(chain, state, ends)
            for _ in range(2):
                state = getattr(self, kernel)(chain, state)
            changes.append(self.statistics(chain, state, ends) - before)
        return np.array(changes)

    def statistics(self, chain, state, ends):
        """The parameters in absolute units, their sizes, and the log likelihood."""
        u = self.prior.rescaled(chain.u, state.log_unit)
        beta, sd = chain.beta * np.exp(state.log_unit / 2), np.exp(self.S @ state.alpha / 2)
        root_v = np.sqrt(sd**2 + self.W.dot(self.prior.weights(self.prior.constrain(u[None])))[0])
        low, high = (ends * root_v - self.B @ beta) / sd
        mass = np.log(special.ndtr(high) - special.ndtr(low) + 1e-300)
        fit = np.where(ends[0] < ends[1], mass, np.log(root_v / sd) - low * low / 2).sum()
        values = np.r_[u, state.u, np.arcsinh(np.r_[beta, state.alpha, state.log_unit])]
        return np.r_[values, np.abs(values), fit]


def greatest_drift(changes):
    """Return the greatest mean change, in standard errors, among the statistics that move."""
    moved = changes[:, (np.abs(changes) > 1e-8).any(axis=0)]
    assert moved.shape[1] > 15 and (np.abs(moved) > 1e-8).mean(axis=0).min() > 0.2
    return np.abs(moved.mean(axis=0) / stats.sem(moved)).max()


CASES = [
    ("psc", "known", ROWS),
    *[(copula, kernel, 4) for copula in ("psc", "hsc") for kernel in ("scale", "latent")],
]


@pytest.mark.parametrize(("copula", "kernel", "known"), CASES)
@pytest.mark.parametrize("size", [1_500, pytest.param(30_000, marks=pytest.mark.study)])
def test_the_joint_distribution_is_kept(table, copula, kernel, known, size):
    assert greatest_drift(Case(table, copula).changes(kernel, size, known)) < oracle.Z_LIMIT


@pytest.mark.parametrize("known", [4, ROWS])
@pytest.mark.parametrize("size", [1_500, pytest.param(30_000, marks=pytest.mark.study)])
def test_handing_over_keeps_the_joint_distribution(table, known, size):
    changes = Case(table, "hsc", on="x").changes("hand_over", size, known)
    assert greatest_drift(changes) < oracle.Z_LIMIT


def test_handing_over_without_the_proposals_density_is_caught(table, monkeypatch, without_numba):
    monkeypatch.setattr(handover, "_prior_over_proposal", lambda *_: 0.0)
    with np.errstate(all="ignore"):
        changes = Case(table, "hsc", on="x").changes("hand_over", 1_000, ROWS)
    assert greatest_drift(changes) > oracle.Z_LIMIT


@pytest.mark.parametrize("formula", ["y ~ s(w)", "y ~ g"])
def test_unlike_columns_are_not_paired(table, quick, formula):
    problem, _ = naive.problem(formula, table, "hsc", len(table), scale="~ s(x)")
    kernel = ScaleKernel(problem.scale, problem.B, problem.prior, problem.observations)
    assert len(kernel.horseshoe[1].in_mean) < 3
    fit = quick(ps.Model(formula, table, "hsc", "kde", scale="~ s(x)"), draws=5, warmup=5)
    assert np.isfinite(fit.draws["alpha"]).all()


def test_a_dropped_determinant_is_caught(table, monkeypatch, without_numba):
    monkeypatch.setattr(marginal.products, "log_diagonal", lambda C: 0.0)
    assert greatest_drift(Case(table, "psc").changes("known", 300, ROWS)) > oracle.Z_LIMIT


@pytest.mark.parametrize("copula", [ps.PSC(order=2), "hsc"], ids=["psc", "hsc"])
def test_both_forms_give_the_same_draws(quick, table, request, copula):
    data, formula = table.assign(y=table["y"].clip(upper=1.5)), "y ~ s(x, k=9, period=1) + g"
    model = ps.Model(formula, data, copula, "kde", scale="~ s(x, k=9) + g", bounds=(0, 1.5))
    compiled = quick(model, draws=2, warmup=5).draws
    request.getfixturevalue("without_numba")
    for name, plain in quick(model, draws=2, warmup=5).draws.items():
        np.testing.assert_allclose(compiled[name], plain, rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize("response", ["scale", "binary", "censored"])
def test_chains_mix_without_thinning(quick, response):
    """With default thinning, one effective draw in ten sweeps is ample."""
    rng = np.random.default_rng(0)
    x = rng.random(200)
    t = 3 * np.sin(6 * x) + rng.normal(size=200)
    if response == "scale":
        model = ps.Model("accel ~ s(times)", ps.load_dataset("mcycle"), scale="s(times)")
    elif response == "binary":
        model = ps.Model("y ~ s(x)", {"x": x, "y": 1 * (t > 0)}, margin="discrete")
    else:
        model = ps.Model("y ~ s(x)", {"x": x, "y": t.clip(0)}, bounds=(0, None))
    assert quick(model, chains=2, draws=700, warmup=300).summary()["ess_bulk"].min() > 140

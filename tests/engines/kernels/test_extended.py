"""The kernels for scale terms and latent scores keep the joint distribution of the model.

Parameters drawn from the prior are an exact draw from the posterior given data simulated from them
(Geweke, 2004). A kernel that keeps the posterior must then leave every expectation unchanged.
"""

from dataclasses import replace

import naive
import numpy as np
import oracle
import pytest
from scipy import special, stats

import pysmooth as ps
from pysmooth._engines.gibbs.extended import whitened
from pysmooth._engines.gibbs.extended.predictor import Position
from pysmooth._engines.gibbs.extended.rows import Predicted
from pysmooth._engines.gibbs.extended.sampler import ExtendedSampler

ROWS, CUTS = 12, np.array([-np.inf, -0.4, 0.7, np.inf])
MEAN, SCALE = [("ridge", 1), ("smooth", 4)], [("smooth", 4), ("ridge", 3)]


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
    """The sweep's steps, adapted to other data than those that they are given."""

    def __init__(self, table, copula):
        options = {"scale": "~ s(w, k=4) + g", "bounds": (0, 1.0)}
        capped = table.assign(y=table["y"].clip(upper=1.0))
        problem, self.B = naive.problem("y ~ s(x, k=4)", capped, copula, ROWS, **options)
        self.copula, self.prior, self.rng = copula, problem.prior, np.random.default_rng(0)
        self.S, self.W = problem.scale.B.toarray(), problem.prior.features(problem.B)
        self.sampler = ExtendedSampler(problem, problem.prior, self.rng)
        with np.errstate(all="ignore"):
            self.start = self.sampler.start(self.rng)
            for _ in range(20):
                self.start = self.sampler.sweep(self.start, self.rng, 0.3)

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
            state = replace(
                self.start,
                mean=Position(self.prior.rescaled(u, -unit), relative),
                scale=Position(scale_u, alpha),
                log_unit=float(unit),
                rows=Predicted(mu, sd, signal),
                z=z,
                observed=self.start.observed._replace(low=ends[0].copy(), high=ends[1].copy()),
            )
            before = self.statistics(state, ends)
            with np.errstate(all="ignore"):
                for _ in range(3):
                    getattr(self.sampler, "_update_" + kernel)(state, self.rng, 0.0)
            changes.append(self.statistics(state, ends) - before)
        return np.array(changes)

    def statistics(self, state, ends):
        """The parameters in absolute units, their sizes, and the log likelihood."""
        u, (scale_u, alpha) = self.prior.rescaled(state.mean.u, state.log_unit), state.scale
        beta, sd = state.mean.coefficients * np.exp(state.log_unit / 2), np.exp(self.S @ alpha / 2)
        root_v = np.sqrt(sd**2 + self.W.dot(self.prior.weights(self.prior.constrain(u[None])))[0])
        low, high = (ends * root_v - self.B @ beta) / sd
        mass = np.log(special.ndtr(high) - special.ndtr(low) + 1e-300)
        fit = np.where(ends[0] < ends[1], mass, np.log(root_v / sd) - low * low / 2).sum()
        values = np.r_[u, scale_u, np.arcsinh(np.r_[beta, alpha, state.log_unit])]
        return np.r_[values, np.abs(values), fit]


def greatest_drift(changes):
    """Return the greatest mean change, in standard errors, among the statistics that move."""
    moved = changes[:, (np.abs(changes) > 1e-8).any(axis=0)]
    assert moved.shape[1] > 15 and (np.abs(moved) > 1e-8).mean(axis=0).min() > 0.2
    return np.abs(moved.mean(axis=0) / stats.sem(moved)).max()


KERNELS = {"mean_given_scores": ROWS, "scale": 4, "mean_without_scores": 4}
CASES = [(copula, *each) for copula in ("psc", "hsc") for each in KERNELS.items()]


@pytest.mark.parametrize(("copula", "kernel", "known"), CASES)
@pytest.mark.parametrize("size", [1_500, pytest.param(30_000, marks=pytest.mark.study)])
@pytest.mark.slow
def test_the_joint_distribution_is_kept(table, copula, kernel, known, size):
    assert greatest_drift(Case(table, copula).changes(kernel, size, known)) < oracle.Z_LIMIT


def test_a_dropped_determinant_is_caught(table, monkeypatch, without_numba):
    right = whitened._factorise

    def wrong(*arguments):
        found = right(*arguments)
        return found._replace(log_density=found.log_density + np.log(found.C.diagonal()).sum())

    case = Case(table, "psc")
    monkeypatch.setattr(whitened, "_factorise", wrong)
    assert greatest_drift(case.changes("mean_given_scores", 300, ROWS)) > oracle.Z_LIMIT


@pytest.mark.parametrize("is_scale", [False, True])
def test_the_gradient_in_whitened_coordinates(table, monkeypatch, without_numba, is_scale):
    case, seen = Case(table, "psc"), []
    monkeypatch.setattr(whitened.hamiltonian, "step", lambda *given: seen.append(given) or 1 / 0)
    update = case.sampler._update_scale if is_scale else case.sampler._update_mean_without_scores
    with np.errstate(all="ignore"):
        with pytest.raises(ZeroDivisionError):
            update(case.start, case.rng, 0.0)
        ((target, at, xi, *_),) = seen
        rises = [target(xi + h, at)[0] - target(xi - h, at)[0] for h in 1e-5 * np.eye(len(xi))]
        np.testing.assert_allclose(target(xi, at)[1], np.divide(rises, 2e-5), atol=1e-3)


def test_divergences_are_counted_and_many_get_a_warning(table, monkeypatch, without_numba):
    model = ps.Model("y ~ s(x, k=5)", table[:30], margin="kde", scale="~ x")
    stuck = whitened.hamiltonian.Transition
    monkeypatch.setattr(whitened.hamiltonian, "step", lambda f, at, x, *_: stuck(x, False, True))
    with pytest.warns(ps.ConvergenceWarning, match="20 transitions diverged") as caught:
        assert "20 divergences" in repr(model.fit("gibbs", 1, 20, 5, thin=1, progress=False))
    assert "adapt_delta" not in str(caught[0].message)


@pytest.mark.parametrize("copula", [ps.PSC(order=2), "hsc"], ids=["psc", "hsc"])
def test_the_draws_are_the_same_without_numba(quick, table, request, copula):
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

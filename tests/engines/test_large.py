"""The shortcuts for many rows stay within their stated errors."""

import tracemalloc

import numpy as np
import pytest
from scipy import stats

import pysmooth as ps
from pysmooth._api.fit import fitted_of
from pysmooth._api.model import structure_of
from pysmooth._engines.gibbs.psc.expansion import TOLERANCE, ExpandedSums
from pysmooth._engines.gibbs.psc.sampler import spline_sampler
from pysmooth._posterior import fewer
from pysmooth._problem.collapsed import ExactSums, collapse

FORMULA = "y ~ s(x, k=12) + s(u, k=7, period=1, basis='bspline') + w + g"


def many(n):
    rng = np.random.default_rng(0)
    x, u, w, g = rng.beta(2, 3, n), rng.random(n), rng.normal(size=n), rng.integers(3, size=n)
    y = np.sin(6 * x) + np.cos(2 * np.pi * u) / 2 + w / 3 + g / 4 + (0.3 + x) * rng.normal(size=n)
    return {"y": y, "x": x, "u": u, "w": w, "g": np.array(list("abc"))[g]}


def rows_used(problem):
    return spline_sampler(problem, problem.prior, np.random.default_rng(0)).posterior.sums


@pytest.mark.parametrize(
    ("n", "formula"),
    [(5_000, "y ~ s(x) + s(u)"), pytest.param(200_000, FORMULA, marks=pytest.mark.study)],
)
def test_the_expansion_is_within_its_tolerance_at_every_draw(quick, n, formula):
    model = ps.Model(formula, many(n), margin="kde")
    problem = structure_of(model).problem()
    rows = rows_used(problem)
    assert isinstance(rows, ExpandedSums)
    theta = fitted_of(quick(model, draws=200 if n < 10_000 else 50, thin=3)).posterior.theta
    exact = ExactSums.of(problem.B, problem.prior, problem.observations.z)
    error = np.subtract(
        *(collapse(each, problem.prior, theta).log_density for each in (rows, exact))
    )
    assert np.abs(error).max() < TOLERANCE


def test_an_expansion_that_misses_is_not_used():
    """With a linear term, v varies much over the rows, and 5,000 are too few."""
    problem = structure_of(ps.Model(FORMULA, many(5_000), margin="kde")).problem()
    assert isinstance(rows_used(problem), ExactSums)


def test_one_normal_stands_for_a_tight_mixture(quick, monkeypatch):
    data = many(20_000)
    fit = quick(ps.Model(FORMULA, data, margin=stats.norm()), chains=2, draws=500)
    order = np.argsort(data["x"])  # the sparse edge is where the shortcut stops
    new = {name: each[np.r_[order[-150:], order[::200]]] for name, each in data.items()}
    q = np.array([0.001, 0.05, 0.2, 0.5, 0.8, 0.95, 0.999])[:, None]
    fast = fit.predict(new)
    y, mean = fast.ppf(q), fast.mean()
    assert len(fast) / 2 < len(fast._groups[0][0]) < len(fast)
    assert fast[-1].ppf(q).tolist() == y[:, -1:].tolist()

    monkeypatch.setattr(fewer, "TIGHT_ROWS", np.inf)
    full = fit.predict(new)
    assert 0 < np.abs(full.cdf(y) - q).max() < 2e-4
    np.testing.assert_allclose(mean, full.mean(), atol=2e-4)


def peak_bytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


@pytest.mark.parametrize("copula", ["psc", "hsc", "bvsc"])
def test_no_sampler_forms_an_n_by_n_matrix(quick, copula):
    model = ps.Model("y ~ s(x, k=8) + g", many(20_000), copula)
    assert peak_bytes(lambda: quick(model, draws=3, warmup=3)) < 20_000**2 * 8 / 30


def test_prediction_does_not_hold_rows_times_draws(quick):
    fit = quick(ps.Model("y ~ s(x)", many(300)), chains=2, draws=1000)
    new = {"x": np.linspace(0.3, 0.6, 10_000)}
    assert peak_bytes(lambda: fit.predict(new).mean()) < 10_000 * 2_000 * 8 / 2


@pytest.mark.parametrize("copula", ["psc", "hsc", "bvsc"])
def test_sparse_chains_in_other_processes_give_the_same_draws(quick, copula):
    model = ps.Model(FORMULA, many(20_000), copula, bounds=(None, max(many(20_000)["y"])))
    one, two = (quick(model, chains=2, draws=1, warmup=2, n_jobs=n_jobs) for n_jobs in (1, 2))
    assert np.array_equal(one.draws["beta"], two.draws["beta"])

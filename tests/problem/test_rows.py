"""The joint model's likelihood: against SciPy, its derivatives by differences, H by simulation."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pysmooth as ps
from pysmooth._api.fit import fitted_of
from pysmooth._api.model import structure_of
from pysmooth._base import limits
from pysmooth._base.noise import NORMAL, Student
from pysmooth._engines.laplace.joint import joint_search
from pysmooth._fitting import predictors
from pysmooth._posterior.latents import of_joint
from pysmooth._problem import row_likelihood
from pysmooth._problem.observations import Observations
from pysmooth._problem.rows import Spread

pytestmark = pytest.mark.filterwarnings("ignore::pysmooth.ConvergenceWarning")

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"x": RNG.random(80), "g": np.arange(80) % 8, "n": RNG.uniform(0.5, 3, 80)})
DATA["y"] = RNG.gamma(3, np.exp(np.sin(5 * DATA["x"])))
DATA["count"], DATA["zeros"] = DATA["y"].round(), (DATA["y"] - 4).clip(0)
DATA["side"] = RNG.choice(["left", "right", "none", "none"], 80)
DATA["yes"] = DATA["y"] > 3

JOINT = {"noise": "free", "scale": "auto", "shape": "auto"}
KINDS = {
    "exact": ("y", {}),
    "counts": ("count", {}),
    "mostly zeros": ("zeros", {}),
    "censored, weighted": ("y", {"censored": "side", "weights": "n"}),
    "student": ("y", {"noise": "student", "censored": "side"}),
    "events": ("count", {"exposure": "n", "scale": "~ x"}),
    "binary": ("yes", {}),
}


def structure(kind):
    response, options = KINDS[kind]
    return structure_of(ps.Model(f"{response} ~ s(x, k=5) + C(g)", DATA, **JOINT | options))


def near_the_mode(problem):
    """Every coefficient is moved, so that no part is idle."""
    return problem.start[1] + 0.1 * np.random.default_rng(1).normal(size=problem.rows.size)


def differences(function, x, h=1e-6):
    return np.array([(function(x + s) - function(x - s)) / (2 * h) for s in h * np.eye(len(x))])


def assert_gradient(rows, w, spread=None):
    expected = differences(lambda w: rows.log_likelihood(rows.values(w), spread), w)
    total, gradient, _ = rows.expanded(rows.values(w), spread)
    assert total == pytest.approx(rows.log_likelihood(rows.values(w), spread), rel=1e-10)
    np.testing.assert_allclose(gradient, expected, 1e-4, 1e-4 * np.median(np.abs(expected)) + 1e-6)


def tame(problem):
    """The same problem, with flat priors' huge columns no longer magnifying a step."""
    columns = [np.abs(p.root).max(axis=0, initial=0) for p in problem.rows.predictors.values()]
    sizes = np.concatenate([*columns, np.ones(problem.rows.size - problem.rows.columns)])
    return problem.start[1] + (near_the_mode(problem) - problem.start[1]) / np.maximum(sizes, 1)


@pytest.mark.parametrize("averaged", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_the_gradient_by_finite_differences(kind, averaged):
    problem, sds = structure(kind).joint_problem(), np.full((80, 1), 0.2)
    assert_gradient(problem.rows, tame(problem), Spread(sds, sds) if averaged else None)


def test_the_gradient_with_a_factor_set_apart(monkeypatch):
    monkeypatch.setitem(limits.LIMITS, limits.COLUMNS, 10)
    problem = structure_of(ps.Model("y ~ x + C(g)", DATA, noise="free")).joint_problem()
    monkeypatch.setitem(limits.LIMITS, limits.COLUMNS, 5)
    apart = structure_of(ps.Model("y ~ x + C(g)", DATA, noise="free")).joint_problem()
    assert apart.rows.size - apart.rows.columns == 8 and problem.rows.size == problem.rows.columns
    assert_gradient(apart.rows, tame(apart))


def test_the_gradient_in_the_degrees_of_freedom():
    old = structure("student")
    able = {"margin", "sigma", "df"}
    joint = predictors.shared_predictors(old.recipe, old.responses, old.margin, able)
    rows = replace(old, joint=joint, noise=NORMAL).joint_problem().rows
    w = np.zeros(rows.size)
    w[rows.places["df"]] = -0.9
    assert_gradient(rows, w)


@pytest.mark.parametrize(("noise", "law"), [(NORMAL, stats.norm()), (Student(4.0), stats.t(4))])
def test_with_no_spline_it_is_scipys_density_and_mass(noise, law):
    g, values = np.c_[[-30.0, -1, 0.3, 6]], {"mean": np.c_[[0.5]], "sigma": np.log(np.c_[[4.0]])}
    z, log_slope, *_ = row_likelihood.score(g, values, None, noise)
    found = row_likelihood.exact(z, log_slope).log_likelihood
    np.testing.assert_allclose(found, law.logpdf((g - 0.5) / 2) - np.log(2), 1e-8)
    masses = np.exp(row_likelihood.interval(z[1:], z[:-1]).log_likelihood)
    np.testing.assert_allclose(masses, np.diff(law.cdf((g - 0.5) / 2), axis=0), 1e-7)


def test_the_expected_curvature_is_the_variance_of_the_gradient():
    """Stein's lemma: H = Jz'Jz + Jl'Jl has the Fisher information as its expectation."""
    found = structure("exact")
    problem, copies = found.joint_problem(), 1000
    w, row = tame(problem), np.tile(np.arange(80), copies)
    values = {name: each[:, None] for name, each in problem.rows.values(w).items()}
    latents = of_joint(values, replace(found.joint, reach=(-np.inf, np.inf)), NORMAL)
    g = latents.latent(np.random.default_rng(2).standard_normal((len(row), 1)), row)[:, 0]
    rows = replace(problem.rows[row], observations=Observations.between(g, g))
    linear = rows.linearised(rows.values(w), None, slice(None))
    gradient, upper, lower = rows.jacobians(slice(None), *linear[1:4])
    # Along random directions, each row's difference has mean 0 if the two matrices are equal.
    directions = np.random.default_rng(3).normal(size=(len(w), 20)) / gradient.std(axis=0)[:, None]
    gaps = (gradient @ directions) ** 2 - (upper @ directions) ** 2 - (lower @ directions) ** 2
    errors = gaps.std(axis=0) / np.sqrt(len(gaps))
    assert (np.abs(gaps.mean(axis=0)) < 4.5 * errors).all()
    assert (errors < 0.1 * ((gradient @ directions) ** 2).mean(axis=0)).all()


def test_the_gradient_in_the_variances():
    search = joint_search(structure("exact").joint_problem()).run()
    variances, quadratic = search.hyperparameters, search.quadratic
    x = variances.x + 0.3 * np.random.default_rng(0).normal(size=len(variances.x))

    def conditional(x):
        return variances.conditionals(quadratic, x[None])[0]

    rising, falling = variances.gradient_terms(x, conditional(x))
    expected = differences(lambda x: conditional(x).log_density, x, 1e-4)
    np.testing.assert_allclose(rising - falling, expected, atol=1e-4)


@pytest.mark.parametrize("kind", ["exact", "counts", "mostly zeros", "events", "binary"])
def test_predictions_use_the_likelihood_that_was_fitted(kind):
    response, options = KINDS[kind]
    fitted = fitted_of(ps.fit(f"{response} ~ s(x, k=5) + C(g)", DATA, **options))
    found, values = fitted.structure, fitted.posterior.thinned(3).values
    problem = found.joint_problem()
    jacobian = np.delete(found.margin.log_slope(found.y), problem.rows.observations.rows).sum()
    expected = [
        problem.rows.log_likelihood(problem.rows.values(w)) + jacobian
        for w in problem.unnamed(values)[1]
    ]
    free = replace(found, joint=replace(found.joint, reach=(-np.inf, np.inf)))
    logs = replace(fitted, structure=free).log_likelihood()[0, [0, 333, 666]]
    np.testing.assert_allclose(logs.sum(axis=1), expected, 1e-6)

"""The joint model's likelihood: against SciPy, its derivatives by differences, H by simulation."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import pysmooth as ps
from pysmooth._api.model import structure_of
from pysmooth._base import limits
from pysmooth._base.noise import NORMAL, Student
from pysmooth._engines.laplace.joint import joint_search
from pysmooth._engines.run import Run
from pysmooth._fitting import predictors, sampling
from pysmooth._posterior.latents import of_joint
from pysmooth._problem import dispersion, row_likelihood
from pysmooth._problem.observations import Observations
from pysmooth._problem.rows import Spread

pytestmark = pytest.mark.filterwarnings("ignore::pysmooth.ConvergenceWarning")

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"x": RNG.random(80), "g": np.arange(80) % 8, "n": RNG.uniform(0.5, 3, 80)})
DATA["y"] = RNG.gamma(3, np.exp(np.sin(5 * DATA["x"])))
DATA["count"], DATA["zeros"] = DATA["y"].round(), (DATA["y"] - 4).clip(0)
DATA["side"] = RNG.choice(["left", "right", "none", "none"], 80)
DATA["yes"] = DATA["y"] > 3
DATA["tries"], DATA["some"] = DATA["count"] + np.arange(80) % 9, DATA["count"] * (DATA["g"] > 1)
DATA["clumped"], DATA["regular"] = (DATA["y"] ** 2).round(), (8 * DATA["n"] + DATA["x"]).round()
DATA["from"] = np.where(DATA["g"] < 6, DATA["y"] * RNG.random(80), -np.inf)
DATA["to"], DATA["less"] = DATA["y"] + DATA["g"] % 3, DATA["count"] - 1 - DATA["g"]
DATA["paid"] = DATA["y"] * (RNG.random(80) > np.exp(-DATA["n"] / 2))

JOINT = {"noise": "free", "scale": "auto", "shape": "auto"}
KINDS = {
    "exact": ("y", {}),
    "counts": ("count", {}),
    "mostly zeros": ("zeros", {}),
    "censored, weighted": ("y", {"censored": "side", "weights": "n"}),
    "student": ("y", {"noise": "student", "censored": "side"}),
    "events": ("count", {"exposure": "n", "scale": "~ x"}),
    "binary": ("yes", {}),
    "rounded": ("count", {"margin": "discrete", "calibrate": True}),
    "clumped": ("clumped", {"exposure": "n", "censored": "side"}),
    "clumped, shaped": ("clumped", {"exposure": "n", "shape": "~ x"}),
    "regular": ("regular", {"exposure": "n"}),
    "extra zeros": ("some", {"zeros": "~ x"}),
    "truncated counts": ("count", {"entry": "less", "zeros": None}),
    "trials": ("count", {"trials": "tries", "scale": "~ x", "shape": "~ x"}),
    "trials over time": ("count", {"trials": "tries", "exposure": "n"}),
    "any event": ("yes", {"exposure": "n"}),
    "hurdle": ("zeros", {"zeros": "~ s(x, k=5)"}),
    "claims": ("paid", {"zeros": "~ x", "exposure": "n"}),
    "intervals, entry": ("y", {"upper": "to", "entry": "from"}),
    "precision": ("y", {"precision": "n"}),
}


@cache
def structure(kind):
    response, options = KINDS[kind]
    return structure_of(ps.Model(f"{response} ~ s(x, k=5) + C(g)", DATA, **JOINT | options))


def near_the_mode(problem):
    """Every coefficient is moved, so that no part is idle."""
    return problem.start[1] + 0.1 * np.random.default_rng(1).normal(size=problem.rows.size)


def differences(function, x, h=1e-6):
    return np.array([(function(x + s) - function(x - s)) / (2 * h) for s in h * np.eye(len(x))])


def assert_gradient(rows, w, spread=None):
    sizes = column_sizes(rows)
    expected = differences(lambda v: rows.log_likelihood(rows.values(v / sizes), spread), w * sizes)
    total, gradient, _ = rows.expanded(rows.values(w), spread)
    assert total == pytest.approx(rows.log_likelihood(rows.values(w), spread), rel=1e-10)
    np.testing.assert_allclose(
        gradient / sizes, expected, 1e-4, 1e-4 * np.median(np.abs(expected)) + 1e-6
    )


def column_sizes(rows):
    """Flat priors have huge columns, which would magnify a step."""
    columns = [np.abs(p.root).max(axis=0, initial=0) for p in rows.predictors.values()]
    return np.concatenate([*columns, np.ones(rows.size - rows.columns)]).clip(1)


def tame(problem):
    return problem.start[1] + (near_the_mode(problem) - problem.start[1]) / column_sizes(
        problem.rows
    )


@pytest.mark.parametrize("averaged", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_the_gradient_by_finite_differences(kind, averaged, monkeypatch):
    problem = structure(kind).joint_problem()
    sds = np.full((len(problem.rows), 1), 0.2)
    # The gradient of a count leaves out that of the blend between two nearly equal sums.
    monkeypatch.setattr(dispersion, "_BLEND", 1e-12)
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
    gradient, upper, lower = rows.expansion(slice(None), linear)[2:5]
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


@pytest.mark.parametrize("kind", KINDS)
def test_predictions_use_the_likelihood_that_was_fitted(kind, monkeypatch):
    monkeypatch.setattr("pysmooth._problem.rows._LEAST_SIGMA", 0)  # a barrier for the search alone
    fitted = sampling.sample(structure(kind), "laplace", Run.checked(1, 3, None, 1))
    found, values = fitted.structure, fitted.posterior.values
    rows, seen = found.joint_problem().rows, found.responses
    slopes = found.margin.times(seen.exposure, seen.trials).log_slope(seen.y)
    jacobian = rows.weights @ np.where(np.equal(*rows.observations.ends()), slopes, 0)
    expected = [
        rows.log_likelihood(rows.values(w)) + jacobian
        for w in found.joint_problem().unnamed(values)[1]
    ]
    free = replace(found, joint=replace(found.joint, reach=(-np.inf, np.inf)))
    logs = replace(fitted, structure=free).log_likelihood()[0]
    np.testing.assert_allclose(logs @ rows.weights, expected, 1e-6)


def test_zeros_and_entry_are_scipys_mixture_and_truncation():
    g, entry, chance = np.c_[[-0.5, 0.3, 6]], np.c_[[-1.0, 0.2, 5]], 0.3
    values = {
        "mean": np.c_[[0.5]],
        "sigma": np.log(np.c_[[4.0]]),
        "zeros": special.logit([[chance]]),
    }
    at_g, at_entry = (row_likelihood.score(each, values, None, NORMAL) for each in (g, entry))
    inflated, law = row_likelihood.with_zeros(at_g, values), stats.norm(0.5, 2)
    np.testing.assert_allclose(special.ndtr(inflated.z), chance + (1 - chance) * law.cdf(g))
    found = row_likelihood.exact(*inflated[:2]).log_likelihood
    np.testing.assert_allclose(found, np.log(1 - chance) + law.logpdf(g))
    late = row_likelihood.given_entry(at_g, at_entry, np.ones((3, 1), bool))
    law = stats.truncnorm((entry - 0.5) / 2, np.inf, 0.5, 2)
    np.testing.assert_allclose(special.ndtr(late.z), law.cdf(g))
    np.testing.assert_allclose(row_likelihood.exact(*late[:2]).log_likelihood, law.logpdf(g))


@pytest.mark.parametrize("kind", ["trials", "trials over time"])
def test_the_expected_curvature_of_a_count_is_its_information(kind):
    """Summed over every count that a row could have, U'U is the variance of the gradient."""
    found = structure(kind)
    problem, n = found.joint_problem(), int(found.data["tries"].iloc[5])
    data = found.data.iloc[[5] * (n + 1)].assign(count=np.arange(n + 1.0))
    rows = replace(found, data=data).joint_problem().rows
    linear = rows.linearised(rows.values(tame(problem)), None, slice(None))
    gradient, *U = rows.expansion(slice(None), linear)[2:5]
    p = np.exp(linear.log_likelihood)
    assert p.sum() == pytest.approx(1, abs=1e-6)
    information = gradient.T * p @ gradient
    np.testing.assert_allclose(
        sum(u.T * p @ u for u in U), information, 1e-3, 1e-6 * information.max()
    )


def test_no_likelihood_is_gained_far_below_the_entry():
    g, entry, found = np.c_[[5.1]], np.c_[[5.0]], []
    for mean in -(10.0 ** np.arange(1, 12)):
        values = {"mean": np.c_[[mean]], "sigma": np.log(np.c_[[-mean / 10]])}
        at_g, at_entry = (row_likelihood.score(each, values, None, NORMAL) for each in (g, entry))
        with np.errstate(all="ignore"):
            late = row_likelihood.given_entry(at_g, at_entry, np.ones((1, 1), bool))
        found.append(row_likelihood.exact(*late[:2]).log_likelihood.item())
    assert (np.diff(found) < 0).all()

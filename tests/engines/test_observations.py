"""Weights, censoring and counts of events: the samplers against SciPy's likelihoods."""

from dataclasses import replace

import numpy as np
import oracle
import pandas as pd
import pytest
from scipy import integrate, stats

import pysmooth as ps
from pysmooth._api.model import model_of, structure_of
from pysmooth._base import poisson
from pysmooth._base.noise import Student
from pysmooth._engines.gibbs.extended import rows as kernels
from pysmooth._margins.rates import RateMargin
from pysmooth._problem.events import Events

N, SIZE = 10, 200_000
INTERCEPT, SMOOTH = ("ridge", 1), ("smooth", 4)
X = np.linspace(0, 1, N)
DATA = pd.DataFrame(
    {
        "x": X,
        "y": 0.5 * np.cos(4 * X) + 0.8 * np.random.default_rng(0).normal(size=N),
        "count": [3, 0, 5, 1, 0, 0, 2, 0, 1, 4],
        "years": [1, 0.2, 3, 1, 2, 1, 5, 0.5, 1, 2],
        "w": [0.3, 2, 1, 0.5, 2.5, 1, 0.7, 1, 0.2, 1],
        "side": ["right", "none", "none", "left", "right"] * 2,
    }
)
CASES = {
    "weights": {"weights": "w"},
    "weights, scale": {"weights": "w", "scale": "~ x"},
    "weights, student": {"weights": "w"},
    "censored": {"censored": "side"},
    "censored, weights": {"censored": "side", "weights": "w"},
    "events": {"exposure": "years"},
    "events, weights, scale": {"exposure": "years", "weights": "w", "scale": "~ x"},
}


@pytest.mark.parametrize(
    ("case", "engine"), [*((case, "gibbs") for case in CASES), ("censored", "stanli")]
)
@pytest.mark.slow
def test_draws_equal_importance_sampling_from_the_prior(quick, case, engine):
    rng, options = np.random.default_rng(0), CASES[case]
    model = ps.Model("y ~ s(x, k=4)", DATA, margin=stats.norm(), **options)
    structure = structure_of(model)  # with a known margin and the prior as it is stated
    if "events" in case:
        data = structure.data.assign(y=DATA["count"].astype(float))
        structure = replace(structure, data=data, margin=RateMargin(0.0, 1.2))
    model = model_of(replace(structure, noise=Student(3.0)) if "student" in case else structure)
    draws, B = quick(model, engine, chains=4, draws=800, warmup=300).draws, model.design_matrix()

    theta, Sigma = oracle.draw_prior("psc", [INTERCEPT, SMOOTH], SIZE, rng)
    theta["beta"] = (np.linalg.cholesky(Sigma) @ rng.normal(size=(SIZE, 5, 1)))[..., 0]
    noise = np.ones((SIZE, N))
    if "scale" in options:
        theta["scale_tau2"] = oracle.draw_prior("psc", [INTERCEPT], SIZE, rng)[0]["tau2"]
        theta["alpha"] = np.sqrt(theta["scale_tau2"]) * rng.normal(size=(SIZE, 1))
        noise = np.exp(theta["alpha"] * X)
    root_v = np.sqrt(noise + np.einsum("np,kpq,nq->kn", B, Sigma, B, optimize=True))
    m, s, y = theta["beta"] @ B.T / root_v, np.sqrt(noise) / root_v, DATA["y"].to_numpy()
    given = stats.t(3, m, s) if "student" in case else stats.norm(m, s)
    logs = given.logpdf(y)
    if "censored" in options:
        sides = [DATA["side"] == "left", DATA["side"] == "right"]
        logs = np.select(sides, [given.logcdf(y), given.logsf(y)], logs)
    if "events" in case:  # by the trapezoid rule, without the constant factorial
        count, mass = DATA["count"].to_numpy(), 0
        for e in np.arange(-5, 5.1, 0.4):
            log_mean = np.log(DATA["years"].to_numpy()) + 1.2 * (m + s * e)
            mass = mass + np.exp(count * log_mean - np.exp(log_mean) - e * e / 2)
        logs = np.log(mass + 1e-300)
    total = logs @ (DATA["w"].to_numpy() if "weights" in options else np.ones(N))

    assert draws.keys() == theta.keys()
    for key, values in theta.items():
        expected = oracle.weighted_mean(oracle.tame(key, values), total)
        oracle.assert_agree(oracle.mcmc_mean(oracle.tame(key, draws[key])), expected, key)


@pytest.mark.parametrize(
    ("y", "a", "b"),
    [
        (0, -4, 0.01),
        (0, 1, 1.5),
        (3, 0, 0.5),
        (1, -5, 2),
        (40, 3, 0.1),
        (10**6, 13, 1),
        (7, 2, 1e-7),
    ],
)
def test_the_quadrature_of_a_count(y, a, b):
    peak = np.clip((np.log(y + 0.5) - a) / b, -8, 8)

    def by_scipy(function):
        def integrand(e):
            return function(y, np.exp(a + b * e)) * stats.norm.pdf(e)

        points = peak + np.array([-5, 0, 5]) * min(0.1, 1 / b / np.sqrt(y + 1))
        return integrate.quad(integrand, -9, 9, points=points, limit=200)[0]

    given = [np.full((1, 1), float(each)) for each in (y, a, b)]
    assert np.exp(poisson.log_mass(*given)) == pytest.approx(by_scipy(stats.poisson.pmf), rel=1e-3)
    for upper, function in (False, stats.poisson.cdf), (True, stats.poisson.sf):
        found = poisson.tail(*given, np.full((1, 1), upper))
        assert found == pytest.approx(by_scipy(function), rel=2e-3)


def test_the_kernels_slopes_are_those_of_the_counts_likelihood():
    events = Events.of(*DATA[["count", "x"]].to_numpy(float).T, 1.5, DATA["w"].to_numpy())
    mu, eta, signal, h = np.linspace(-1, 2, N), np.linspace(-1, 0.5, N), np.linspace(3, 1, N), 1e-5

    def by_row(mu, eta):
        root_v = np.sqrt(np.exp(eta) + signal)
        return events.weights * events.log_density(mu / root_v, np.exp(eta / 2) / root_v)

    given = kernels.Observed.of(events), kernels.Predicted(mu, np.exp(eta / 2), signal)
    factorials = events.weights @ np.log([float(np.prod(range(1, k + 1))) for k in DATA["count"]])
    expected = by_row(mu, eta).sum() + factorials
    density, *moments = kernels.log_likelihood(*given)
    assert density == pytest.approx(expected)
    for in_scale, (a, b) in (False, (h, 0)), (True, (0, h)):
        found = kernels.slopes(*given, *moments, in_scale)
        rise = by_row(mu + a, eta + b) - by_row(mu - a, eta - b)
        np.testing.assert_allclose(found, rise / (2 * h), atol=1e-4)


@pytest.mark.parametrize("kind", ["weights", "censored", "both", "events", "binary"])
@pytest.mark.slow
def test_laplace_is_close_to_gibbs(quick, kind):
    rng = np.random.default_rng(1)
    x, w = rng.random(400), rng.gamma(2, 0.6, 400)
    y = np.sin(5 * x) + 0.6 * rng.normal(size=400)
    data = pd.DataFrame({"x": x, "w": w, "y": y, "cut": rng.random(400) < 0.3})
    # Both outcomes occur everywhere. Where one is absent, no normal fits: see docs/fit.md.
    others = {"events": rng.poisson(3 * w * np.exp(y)), "binary": y > rng.normal(size=400)}
    data["y"] = others.get(kind, y)
    options = {
        "weights": {"weights": "w"},
        "censored": {"censored": "cut"},
        "both": {"weights": "w", "censored": "cut"},
        "events": {"exposure": "w"},
    }.get(kind, {})
    model, new = ps.Model("y ~ s(x, k=8)", data, **options), {"x": [0.05, 0.4, 0.9], "w": 1}
    exact = quick(model, chains=2, draws=1000, warmup=200).regression(new)
    found = model.fit("laplace").regression(new)
    width = exact["upper"] - exact["lower"]
    # The end of a band has a Monte Carlo error of about 0.03 of its width.
    assert (found - exact).abs().div(width, axis=0).max(axis=None) < 0.12


@pytest.mark.parametrize(
    ("options", "name"), [({"weights": "w"}, "weights"), ({"exposure": "years"}, "exposure")]
)
def test_stan_and_the_other_copulas_refuse_by_name(options, name):
    with pytest.raises(ps.InputError, match=f"Stan programs do not take .*{name}"):
        ps.Model("count ~ x", DATA, **options).fit("stan")
    with pytest.raises(ps.InputError, match=f"HSC takes no .*{name}. Use copula='psc'"):
        ps.Model("count ~ x", DATA, "hsc", **options)


@pytest.mark.filterwarnings("ignore::pysmooth.ConvergenceWarning", "ignore::pysmooth.WeightWarning")
def test_student_noise_on_weighted_intervals_is_left_to_laplace(table):
    data = table.assign(n=2, cut=table["w"] > 1)
    model = ps.Model("y ~ s(x)", data, noise="student", weights="n", censored="cut")
    assert model.fit().engine == "laplace"
    with pytest.raises(ps.InputError, match="Use engine='laplace'"):
        model.fit("gibbs")

"""Student noise: the samplers against the dense formula, and predictions against SciPy."""

from dataclasses import replace

import numpy as np
import oracle
import pandas as pd
import pytest
from scipy import integrate, stats

import pysmooth as ps
from pysmooth._api.fit import fitted_of
from pysmooth._api.model import model_of, structure_of
from pysmooth._base.noise import Student

N, DF, SIZE = 10, 3.0, 150_000
INTERCEPT, SMOOTH = ("ridge", 1), ("smooth", 4)


@pytest.mark.parametrize(
    ("copula", "options"),
    [("psc", {}), ("hsc", {}), ("psc", {"scale": "~ x"}), ("psc", {"bounds": (-0.6, 0.3)})],
    ids=["psc", "hsc", "scale", "capped"],
)
@pytest.mark.slow
def test_gibbs_equals_importance_sampling_from_the_prior(quick, copula, options):
    """Every parameter is drawn from its prior and weighed by SciPy's t, so there is no ω."""
    rng, x = np.random.default_rng(0), np.linspace(0, 1, N)
    low, high = options.get("bounds", (-np.inf, np.inf))
    z = np.clip(np.where(x == x[3], 3, 0.7 * np.cos(4 * x) + 0.4 * rng.normal(size=N)), low, high)
    model = ps.Model("y ~ s(x, k=4) + x", {"x": x, "y": z}, copula, stats.norm(), **options)
    model = model_of(replace(structure_of(model), noise=Student(DF)))  # with a known margin
    draws, B = quick(model, chains=4, draws=1000, warmup=300).draws, model.design_matrix()

    theta, Sigma = oracle.draw_prior(copula, [INTERCEPT, SMOOTH, INTERCEPT], SIZE, rng)
    theta["beta"] = (np.linalg.cholesky(Sigma) @ rng.normal(size=(SIZE, 6, 1)))[..., 0]
    noise = np.ones((SIZE, N))
    if "scale" in options:
        theta["scale_tau2"] = oracle.draw_prior(copula, [INTERCEPT], SIZE, rng)[0]["tau2"]
        theta["alpha"] = np.sqrt(theta["scale_tau2"]) * rng.normal(size=(SIZE, 1))
        noise = np.exp(theta["alpha"] * x)
    root_v = np.sqrt(noise + np.einsum("np,kpq,nq->kn", B, Sigma, B, optimize=True))
    given = stats.t(DF, theta["beta"] @ B.T / root_v, np.sqrt(noise) / root_v)
    logs = given.logpdf(z)
    if "bounds" in options:
        logs = np.select([z == low, z == high], [given.logcdf(z), given.logsf(z)], logs)

    assert draws.keys() == theta.keys()
    for key, values in theta.items():
        expected = oracle.weighted_mean(oracle.tame(key, values), logs.sum(axis=1))
        oracle.assert_agree(oracle.mcmc_mean(oracle.tame(key, draws[key])), expected, key)


def outliers(n, df=3, seed=0):
    rng = np.random.default_rng(seed)
    x = np.r_[0, 1, rng.random(n - 2)]
    return pd.DataFrame({"x": x, "y": 4 * np.sin(6 * x) + 0.3 * rng.standard_t(df, n)})


@pytest.fixture(scope="module")
def fit():
    return ps.Model("y ~ s(x)", outliers(1500), noise="student").fit("laplace", 1, 200)


def test_it_scores_nearly_as_the_truth_does_and_better_than_normal_noise(fit):
    new = outliers(4000, seed=1)
    best = stats.t(3, 4 * np.sin(6 * new["x"]), 0.3).logpdf(new["y"]).mean()
    normal = ps.Model("y ~ s(x)", outliers(1500), margin="joint").fit("laplace", 1, 200)
    ours, theirs = (each.predict(new).logpdf(new["y"]).mean() for each in (fit, normal))
    assert ours > best - 0.03 and ours > theirs + 0.08
    assert 2.2 < structure_of(fit.model).noise.df < 4.5 and "Student's t" in repr(fit)


def test_normal_data_get_many_degrees_of_freedom():
    assert structure_of(ps.Model("y ~ s(x)", outliers(1500, 1e9), noise="student")).noise.df > 15


def test_the_latent_distribution_is_a_mixture_of_scipys_t(fit):
    structure, q = structure_of(fit.model), np.array([[1e-6], [0.05], [0.7]])
    m, s = fitted_of(fit).posterior.normals(structure.coded(slice(3)))
    parts, dist = stats.t(structure.noise.df, m, s), fit.latent(fit.model.data[:3])
    z = dist.ppf(q)
    np.testing.assert_allclose(parts.cdf(z[..., None]).mean(axis=2), q * np.ones(3), rtol=1e-6)
    np.testing.assert_allclose(dist.pdf(z), parts.pdf(z[..., None]).mean(axis=2))
    np.testing.assert_allclose(dist.var(), parts.var().mean(axis=1) + m.var(axis=1), rtol=1e-4)


def test_the_mean_and_draws_follow_the_quantiles():
    data = outliers(600, 4)
    fit = ps.Model("y ~ s(x)", data.assign(y=np.exp(data["y"] / 3)), noise="student").fit(
        "laplace", 1, 20
    )
    dist = fit.predict({"x": [0.3]})
    w = np.linspace(-8, 8, 801)
    y = np.r_[dist.ppf(stats.norm.cdf(w[:400])), dist.isf(stats.norm.sf(w[400:]))]
    mean, square = (integrate.trapezoid(y**k * stats.norm.pdf(w), w) for k in (1, 2))
    assert dist.mean()[0] == pytest.approx(mean, rel=2e-3)
    assert dist.var()[0] == pytest.approx(square - mean**2, rel=0.05)
    assert stats.kstest(dist.rvs(5000, random_state=0).ravel(), dist.cdf).pvalue > 1e-4


def test_leave_one_out_is_that_of_refits():
    model = ps.Model("y ~ s(x, k=12)", outliers(200), noise="student")
    refits = ps.cross_validate(model, 20, engine="laplace", draws=50, n_jobs=1, progress=False)
    ours = model.fit("laplace").loo()
    # The margin and ν have seen the row, which is worth a few parameters in 200 rows.
    assert ours.log_score == pytest.approx(refits.log_score, abs=0.05)
    assert np.median(np.abs(ours.pit - refits.pit)) < 0.02


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise": "cauchy"}, "no noise 'cauchy'"),
        ({"noise": "student", "margin": "kde"}, "needs margin='joint'"),
        ({"noise": "student", "copula": "bvsc"}, "BVSC takes no noise='student'"),
        ({"noise": "student", "calibrate": True}, "Drop calibrate"),
    ],
)
def test_what_it_does_not_go_with(table, options, message):
    with pytest.raises(ps.InputError, match=message):
        ps.Model("y ~ s(x)", table, **options)


def test_stan_and_the_copula_refuse_it_by_name(fit):
    for call in lambda: fit.model.fit("stan"), fit.model.stan_data, lambda: fit.model.stan_file:
        with pytest.raises(ps.InputError, match="do not take noise='student'"):
            call()
    with pytest.raises(ps.InputError, match="normal noise only"):
        fit.copula()

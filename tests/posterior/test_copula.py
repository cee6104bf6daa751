import numpy as np
import oracle
import pytest
from scipy import special, stats

import pysmooth as ps
from pysmooth._posterior.copula import _correlations

FORMULA = "y ~ s(x, k=8)"
AT = {"x": [0.1, 0.15, 0.6]}


@pytest.fixture(scope="module", params=["psc", "hsc", "bvsc", "scale", "posterior"])
def copula(request, quick, table):
    if request.param == "posterior":
        return quick(ps.Model(FORMULA, table, "hsc"), chains=2, draws=300).copula()
    if request.param == "scale":
        return ps.Model(FORMULA, table, scale="~ s(x, k=4)").prior_copula(4000)
    return ps.Model(FORMULA, table, request.param).prior_copula(4000)


def test_measures_equal_rank_statistics_of_simulated_draws(copula):
    batches = copula.rvs(40_000, AT, 1).reshape(40, 1000, 3)
    assert stats.kstest(batches[..., 0].ravel(), "uniform").pvalue > 1e-4
    # Kendall's tau pairs off the draws of θ, which adds an error of its own.
    pairing = 0.1 / np.sqrt(len(copula._draws))
    for measure, statistic, error in [
        (copula.spearman(AT, AT), lambda u, v: stats.spearmanr(u, v)[0], 0),
        (copula.kendall(AT, AT), lambda u, v: stats.kendalltau(u, v)[0], pairing),
        (
            copula.quantile_dependence(AT, AT, 0.1),
            lambda u, v: np.mean((u < 0.1) & (v < 0.1)) / 0.1,
            0,
        ),
        (
            copula.quantile_dependence(AT, AT, 0.8),
            lambda u, v: np.mean((u > 0.8) & (v > 0.8)) / 0.2,
            0,
        ),
    ]:
        found = np.array([[statistic(u[:, 0], u[:, j]) for j in (1, 2)] for u in batches])
        oracle.assert_agree((found.mean(axis=0), stats.sem(found)), (measure[0, 1:], error))
    below = (batches < [0.3, 0.6, 0.5]).all(axis=2).ravel()
    oracle.assert_agree((below.mean(), stats.sem(below)), (copula.cdf([0.3, 0.6, 0.5], AT), 2e-4))


def test_kendall_is_not_the_plain_average(table):
    copula = ps.Model("y ~ 0 + s(x, k=8)", table, "hsc").prior_copula(4000)
    u = copula.rvs(60_000, AT, 1)
    r = _correlations(copula._draws, *[copula._coded(AT)] * 2)[:, 0, 1]
    observed = stats.kendalltau(u[:, 0], u[:, 1])[0]
    assert (
        abs(copula.kendall(AT, AT)[0, 1] - observed)
        < abs(np.mean(2 / np.pi * np.arcsin(r)) - observed) / 3
    )


@pytest.mark.parametrize("kind", ["psc", "hsc", "bvsc", "scale"])
def test_the_density_equals_the_dense_formula(quick, table, kind):
    options = {"scale": "~ s(x, k=4)"} if kind == "scale" else {"copula": kind}
    model = ps.Model("y ~ 0 + s(x, k=8)", table, **options)
    fit, B = quick(model, draws=20), model.design_matrix()
    draws, noise = {name: each[0] for name, each in fit.draws.items()}, 1.0
    if kind == "bvsc":
        signal = np.array(
            [oracle.g_prior(B, *each) for each in zip(draws["gamma"], draws["g"], strict=True)]
        )
    elif kind == "hsc":
        signal = B * draws["lambda"][:, None] ** 2 @ B.T
    else:
        signal = B @ (draws["tau2"][:, None] * oracle.ar_covariance(8, draws["psi"][:, 0])) @ B.T
    if kind == "scale":
        noise = np.exp(draws["alpha"] @ ps.Model("y ~ 0 + s(x, k=4)", table).design_matrix().T)
    R, u = (
        oracle.correlation(signal, noise)[0][:, :30, :30],
        np.random.default_rng(0).random((2, 30)),
    )
    expected = [
        special.logsumexp(oracle.log_copula(special.ndtri(each), R)) - np.log(20) for each in u
    ]
    np.testing.assert_allclose(fit.copula().logpdf(u, table[:30]), expected, rtol=1e-7)


def test_fixed_hyperparameters_give_a_gaussian_copula(table):
    model = ps.Model("y ~ 0 + s(x)", table)
    copula, B = model.prior_copula(1, tau2=2, psi=0.7), model.design_matrix()[:4]
    R = oracle.correlation(2 * B @ oracle.ar_covariance(22, 0.7)[0] @ B.T)[0]
    np.testing.assert_allclose(
        copula.spearman(table[:1], table[1:4])[0], 6 / np.pi * np.arcsin(R[0, 1:] / 2)
    )
    np.testing.assert_allclose(
        copula.kendall(table[:1], table[1:4])[0], 2 / np.pi * np.arcsin(R[0, 1:])
    )
    u = np.array([0.2, 0.7, 0.5, 0.9])
    assert copula.cdf(u, table[:4]) == pytest.approx(
        stats.multivariate_normal(cov=R).cdf(special.ndtri(u)), abs=1e-4
    )


def test_the_density_at_more_points_than_a_dense_matrix_could_hold(table):
    copula, at = (
        ps.Model(FORMULA, table).prior_copula(1, tau2=1, psi=0.5),
        {"x": np.linspace(0.1, 0.9, 200_000)},
    )
    assert copula.logpdf(copula.rvs(1, at, 1)[0], at) > 0


def test_bad_input(table):
    model = ps.Model(FORMULA, table)
    copula = model.prior_copula(10)
    for call, message in [
        (lambda: copula.logpdf([0.5, 1, 0.5], AT), "strictly between 0 and 1"),
        (lambda: copula.cdf([0.5, np.nan, 0.5], AT), "strictly between 0 and 1"),
        (lambda: copula.logpdf([0.5, 0.5], AT), "one value for each of the 3 rows"),
        (lambda: copula.cdf(np.full(11, 0.5), table[:11]), "limit on dimensions"),
        (lambda: copula.quantile_dependence(AT, AT, 0), "q must"),
        (lambda: copula.spearman({"x": [np.nan]}, AT), "missing value"),
        (lambda: model.prior_copula(tau=1), "Did you mean 'tau2'"),
        (lambda: model.prior_copula(psi=1), "not a possible value"),
    ]:
        with pytest.raises(ps.InputError, match=message):
            call()

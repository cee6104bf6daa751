"""With parts turned off, the joint model is one that a closed form or mgcv fits.

The figures from mgcv are those of its version 1.9-4, by the calls in the docstrings.
"""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pysmooth as ps

PLAIN = {"noise": "normal", "scale": None, "shape": None}
BOSTON = ps.load_dataset("boston").assign(log=lambda t: np.log(t.medv), dear=lambda t: t.medv > 25)
TRACTS = {"rm": [5, 6, 7, 8], "lstat": [25, 15, 8, 4]}


def assert_normal_band(band, estimate, error, shift=0.25, width=0.12):
    """1,000 draws give an end to 0.085 sds and a width to 3%; the priors differ a little too."""
    assert np.abs((band.iloc[:, 0] - estimate) / error).max() < shift
    np.testing.assert_allclose((band["upper"] - band["lower"]) / (3.92 * error), 1, atol=width)


@pytest.mark.parametrize("n", [25, 400])
def test_least_squares(n):
    rng = np.random.default_rng(n)
    X = np.c_[np.ones(n), rng.random((n, 2))]
    y, new = X @ [1, 8, -6] + 0.5 * rng.normal(size=n), X[:5]
    beta, (squares,), *_ = np.linalg.lstsq(X, y)
    leverages = np.einsum("np,pq,nq->n", X, np.linalg.inv(X.T @ X), X)
    s2, t = squares / (n - 3), stats.t(n - 3)
    data = pd.DataFrame({"y": y, "a": X[:, 1], "b": X[:, 2]})
    fit = ps.fit("y ~ a + b", data, margin=stats.norm(2, 3), **PLAIN)
    assert_normal_band(fit.regression(data[:5]), new @ beta, np.sqrt(s2 * leverages[:5]))
    expected = new @ beta + t.ppf(0.95) * np.sqrt(s2 * (1 + leverages[:5]))
    found = fit.predict(data[:5], draws=1000).ppf(0.95)
    # A normal for log σ² is right to order 1 / n.
    np.testing.assert_allclose(found, expected, atol=(0.01 + 1.5 / n) * s2**0.5)
    np.testing.assert_allclose(fit.terms()["edf"], 1, atol=0.02)

    # Without a row, its studentised residual has a t distribution.
    e = y - X @ beta
    sds = np.sqrt((squares - e * e / (1 - leverages)) / (n - 4) / (1 - leverages))
    exact = stats.t(n - 4).logpdf(e / (1 - leverages) / sds) - np.log(sds)
    assert fit.loo().log_score == pytest.approx(exact.mean(), abs=0.6 / n)


def test_lognormal_moments():
    """Given a draw, both moments have closed forms, which the fit finds by quadrature."""
    margin = stats.lognorm(0.4, scale=21)
    fit = ps.fit("medv ~ lstat", BOSTON, margin=margin, **PLAIN)
    mu = fit.draws["beta"][0] @ fit.model.design_matrix()[:4].T
    mu, s2 = np.log(21) + 0.4 * mu, 0.16 * np.exp(fit.draws["log_sigma2"][0])
    dist, mean = fit.predict(BOSTON[:4], draws=1000), np.exp(mu + s2 / 2).mean(axis=0)
    np.testing.assert_allclose(dist.mean(), mean, 1e-4)
    np.testing.assert_allclose(dist.var(), np.exp(2 * mu + 2 * s2).mean(axis=0) - mean**2, 2e-3)


def test_mgcvs_location_and_scale():
    """gam(list(log(medv) ~ rm + lstat, ~ lstat), family = gaulss(b = 0))"""
    options = PLAIN | {"scale": "~ lstat", "margin": stats.norm(3, 0.4)}
    fit = ps.fit("log ~ rm + lstat", BOSTON, **options)
    errors = np.array([[0.0271, 0.0125, 0.0111, 0.0215], [0.0585, 0.0328, 0.0365, 0.0467]])
    assert_normal_band(fit.regression(TRACTS), [2.3142, 2.8856, 3.3389, 3.6742], errors[0])
    log_sd = np.log(np.subtract(*(fit.quantile(TRACTS, q)["estimate"] for q in (0.8413, 0.5))))
    assert np.abs((log_sd - [-1.1026, -1.4689, -1.7253, -1.8718]) / errors[1]).max() < 0.5


def test_mgcvs_probit():
    """gam(I(medv > 25) ~ rm + lstat, family = binomial("probit"))"""
    band = ps.fit("dear ~ rm + lstat", BOSTON).regression(TRACTS)[["lower", "upper"]]
    eta, errors = np.array([[-4.9143, -2.1057, 0.1928, 1.9813], [0.42, 0.1808, 0.121, 0.2698]])
    ends = (stats.norm.ppf(band).T - eta) / errors
    np.testing.assert_allclose(ends, np.repeat([[-1.96], [1.96]], 4, axis=1), atol=0.4)


def test_mgcvs_p_spline():
    """gam(accel ~ s(times, bs = "ps", k = 22), method = "REML"), with unconditional errors."""
    options = PLAIN | {"margin": stats.norm(-25, 48), "copula": ps.PSC(order=2)}
    fit = ps.fit("accel ~ s(times)", ps.load_dataset("mcycle"), **options)
    curve = [-2.77, -25.68, -68.71, 22.74, 0.74, 1.51]
    errors = np.array([9.28, 4.70, 5.53, 6.43, 8.47, 10.17])
    assert_normal_band(fit.regression({"times": np.arange(5, 56, 10)}), curve, errors)
    assert fit.terms()["edf"]["s(times)"] == pytest.approx(11.33, abs=0.5)

"""The serial model's likelihood against the dense Gaussian copula."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import pysmooth as ps
from pysmooth._api.model import structure_of
from pysmooth._base import arrays
from pysmooth._problem import serial
from pysmooth._problem.rows import Rows, Spread
from pysmooth._problem.serial import Readings, Times


def correlation(times, x):
    log_rho, share = serial.parameters(x)
    R = np.exp(log_rho * np.abs(times.time[:, None] - times.time))
    return share * R * (times.series[:, None] == times.series) + (1 - share) * np.eye(len(R))


def problem(response="y", **options):
    """Three series in no order, with uneven gaps and a repeated time; and a point off the mode."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"t": rng.uniform(0, 20, 60).round(1), "g": rng.choice([*"abc"], 60)})
    data.loc[1] = data.loc[0]
    data["x"] = rng.random(60)
    data["y"] = np.exp(data["x"] + np.sin(data["t"]) / 2 + rng.normal(0, 0.3, 60))
    data["count"], data["cut"] = rng.poisson(2 * data["y"]), rng.random(60) < 0.3
    fit = ps.fit(f"{response} ~ s(x, k=5)", data, time="t", series="g", **options)
    found = structure_of(fit.model).joint_problem()
    w = found.start[1]
    return found.rows, w + 0.02 * rng.normal(size=len(w)) * np.minimum(np.abs(w), 1)


def independent(rows):
    names = "observations", "predictors", "spline", "offsets", "entry", "counts"
    return Rows(*(getattr(rows, name) for name in names))


def test_the_likelihood_is_that_of_a_dense_gaussian_copula():
    rows, w = problem()
    values = rows.values(w)
    z = rows.ends(values)[0]
    dense = stats.multivariate_normal(cov=correlation(rows.times, values["serial"][0]))
    copula = dense.logpdf(z) - stats.norm.logpdf(z).sum()
    assert copula > 3
    found = rows.log_likelihood(values) - independent(rows).log_likelihood(values)
    assert found == pytest.approx(copula, abs=1e-8)


@pytest.mark.parametrize("spread", [False, True])
@pytest.mark.parametrize("options", [{}, {"censored": "cut"}, {"response": "count"}])
def test_the_gradient_is_that_of_the_likelihood(options, spread):
    rows, w = problem(**options)
    fields = 0.1 * np.random.default_rng(1).normal(size=(len(rows), 3))
    spread = Spread(None, None, fields) if spread and not options else None
    total, gradient, _ = rows.expanded(rows.values(w), spread)
    steps = 1e-4 / np.sqrt(1 + rows.expanded(rows.values(w), None)[2].dense.diagonal())

    def at(u):
        return rows.log_likelihood(rows.values(w + u * steps), spread)

    assert total == pytest.approx(at(0))
    numeric = [(at(each) - at(-each)) / 2 for each in np.eye(len(w))]
    assert_allclose(gradient * steps, numeric, atol=2e-7)


def test_the_curvature_is_the_dense_one_however_the_rows_are_cut(monkeypatch):
    rows, w = problem(noise="normal", scale=None, margin=stats.norm)
    values, mean = rows.values(w), rows.places["mean"]
    J = optimize.approx_fprime(w, lambda w: rows.ends(rows.values(w))[0], 1e-8)[:, mean]
    whole = rows.expanded(values, None)[2].dense
    R = correlation(rows.times, values["serial"][0])
    assert_allclose(whole[mean, mean], J.T @ np.linalg.solve(R, J), rtol=1e-4, atol=1e-3)
    monkeypatch.setattr(arrays, "CHUNK", 2000)
    assert len(list(rows.chunks())) > 3
    assert_allclose(rows.expanded(values, None)[2].dense, whole, atol=1e-7 * whole.max())


def test_intervals_are_close_to_the_rectangle_probability():
    rows, w = problem("count")
    rows = rows[rows.times.order[:8]]
    values = rows.values(w) | {"serial": np.array([[2.0, 0.0]])}
    low, high = rows.ends(values)
    R = correlation(rows.times, values["serial"][0])
    exact = np.log(stats.multivariate_normal.cdf(high, cov=R, abseps=1e-12, lower_limit=low))
    assert abs(exact - independent(rows).log_likelihood(values)) > 0.3
    assert rows.log_likelihood(values) == pytest.approx(exact, abs=0.01)


def test_unseen_rows_have_the_dense_conditional_distribution():
    rng, x = np.random.default_rng(0), np.array([1.5, -0.5])
    times = Times(np.repeat([0, 1], 6), np.cumsum(rng.exponential(size=12)))
    new, z, R = (
        np.isin(np.arange(12), [0, 3, 4, 10, 11]),
        rng.normal(size=12),
        correlation(times, x),
    )
    gain = np.linalg.solve(R[~new][:, ~new], R[~new][:, new]).T
    mean, covariance = gain @ z[~new], R[new][:, new] - gain @ R[~new][:, new]
    found = Readings.of(times.gaps, x, np.where(new, -np.inf, z), np.where(new, np.inf, z))
    assert_allclose(found.mean[new], mean, atol=1e-6)
    assert_allclose(found.sd[new] ** 2, covariance.diagonal(), atol=1e-6)
    paths = found.filter.paths(found.y, 40_000, rng)[new]
    assert_allclose(paths.mean(axis=1), mean, atol=4.5 / 200)
    assert_allclose(np.cov(paths), covariance, atol=4.5 * 2**0.5 / 200)

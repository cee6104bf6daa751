"""The Gaussian process behind s(x1, ..., xd)."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from pysmooth._design.gaussian_process import learn_gaussian_process, log_marginal


def kernel(a, b, rates):
    return np.exp(-0.5 * (((a[:, None] - b[None]) * rates) ** 2).sum(axis=-1))


def rows(n):
    rng = np.random.default_rng(0)
    x = rng.random((n, 3))
    return x, np.sin(4 * (x[:, 0] + x[:, 1])) + rng.normal(0, 0.1, n)


@pytest.mark.parametrize("smoothness", [np.inf, 0.5])
def test_the_marginal_likelihood_and_its_gradient(smoothness):
    (x, y), weights = rows(30), 1 + np.arange(30) % 3

    def dense(logs):
        K = kernel(x, x, np.exp(logs[:3]))
        K = K if smoothness == np.inf else np.exp(-np.sqrt(-2 * np.log(K)))
        C = K + np.diag(np.exp(logs[3]) / weights)
        return stats.multivariate_normal(cov=C * (y @ np.linalg.solve(C, y)) / 30).logpdf(y)

    here, there = np.array([0.5, 1, -1, -2]), np.array([1, 0, 0.3, -1])
    density, gradient = log_marginal(x, y, here, weights, smoothness)
    other = log_marginal(x, y, there, weights, smoothness)[0]
    assert density - other == pytest.approx(dense(here) - dense(there))
    assert_allclose(gradient, optimize.approx_fprime(here, dense, 1e-6), atol=1e-3)


def test_a_rough_map_gets_a_rough_kernel():
    rng = np.random.default_rng(0)
    x = rng.random((2000, 2))
    K = np.exp(-3 * np.hypot(*(x[:, None] - x).T))
    rough = np.linalg.cholesky(K) @ rng.normal(size=2000)
    for f, smoothness in (rough, 0.5), (np.sin(4 * x.sum(axis=1)), np.inf):
        process = learn_gaussian_process(x, f + rng.normal(0, 0.3, 2000), np.ones(2000), 300)
        assert process.smoothness == smoothness


def test_light_rows_do_not_sway_the_length_scales():
    x, y = rows(400)
    light = np.arange(400) % 2 == 0
    spoilt = np.where(light, np.random.default_rng(1).normal(0, 5, 400), y)
    found = learn_gaussian_process(x, spoilt, np.where(light, 1e-6, 1), 100)
    alone = learn_gaussian_process(x[~light], y[~light], np.ones(200), 100)
    assert_allclose(found.rates[:2], alone.rates[:2], rtol=0.1)


def test_the_columns_stand_for_the_kernel_and_an_idle_covariate_is_dropped():
    x, y = rows(300)
    process = learn_gaussian_process(x, y, np.ones(300), 100)
    assert process.rates[2] < 0.2 * process.rates[:2].min()
    new = np.random.default_rng(1).uniform(0.1, 0.9, (20, 3))
    B = process.evaluate(new)[0]
    assert_allclose(B @ B.T, kernel(new, new, process.rates), atol=1e-3)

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


def test_the_marginal_likelihood_and_its_gradient():
    x, y = rows(30)

    def dense(logs):
        C = kernel(x, x, np.exp(logs[:3])) + np.exp(logs[3]) * np.eye(30)
        return stats.multivariate_normal(cov=C * (y @ np.linalg.solve(C, y)) / 30).logpdf(y)

    here, there = np.array([0.5, 1, -1, -2]), np.array([1, 0, 0.3, -1])
    density, gradient = log_marginal(x, y, here)
    assert density - log_marginal(x, y, there)[0] == pytest.approx(dense(here) - dense(there))
    assert_allclose(gradient, optimize.approx_fprime(here, dense, 1e-6), atol=1e-3)


def test_the_columns_stand_for_the_kernel_and_an_idle_covariate_is_dropped():
    x, y = rows(300)
    process = learn_gaussian_process(x, y, 100, 300)
    assert process.rates[2] < 0.2 * process.rates[:2].min()
    new = np.random.default_rng(1).uniform(0.1, 0.9, (20, 3))
    B = process.evaluate(new)[0]
    assert_allclose(B @ B.T, kernel(new, new, process.rates), atol=1e-3)

"""Each compiled loop does what its NumPy form does."""

import numpy as np
import pytest

from pysmooth._base import compiled
from pysmooth._engines.gibbs.kernels import loops


@compiled.entry
def everything(A, x, y):
    product, logs = loops.dot(x, y), loops.sum_of_logs(y)
    loops.add_outer(A, 0.5, y, y)
    definite = loops.cholesky(A)
    loops.solve_lower(A, x)
    loops.add(y, -2.0, x)
    loops.solve_upper(A, y)
    loops.assign(x, y)
    return product, logs, definite


@pytest.mark.parametrize("size", [1, 5, 37])
def test_against_numpy(size, either_form):
    rng = np.random.default_rng(size)
    root, x, y = rng.normal(size=(size, 50)), rng.normal(size=size), rng.lognormal(size=size)
    A, found = root @ root.T, x.copy()
    C = np.linalg.cholesky(A + np.outer(y, y) / 2)
    assert everything(A, found, y.copy()) == pytest.approx((x @ y, np.log(y).sum(), True))
    np.testing.assert_allclose(np.tril(A), C)
    np.testing.assert_allclose(found, np.linalg.solve(C.T, y - 2 * np.linalg.solve(C, x)))


@pytest.mark.parametrize("corner", [-9.0, np.nan])
def test_a_matrix_that_is_not_positive_definite(corner, either_form):
    A = np.diag([1.0, 1.0, corner])
    assert not everything(A, np.ones(3), np.ones(3))[2] or np.isnan(A[2, 2])


@pytest.mark.parametrize("x", [1e-19, 1e19])
def test_logs_do_not_overflow(x, either_form):
    assert everything(np.eye(40), np.ones(40), np.full(40, x))[1] == pytest.approx(40 * np.log(x))

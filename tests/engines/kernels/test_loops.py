"""Each compiled loop does what its NumPy form does."""

import numpy as np
import pytest

from pysmooth._base import compiled
from pysmooth._engines.gibbs.kernels import elementary, loops


@compiled.entry
def everything(A, x, y):
    product = loops.dot(x, y)
    loops.add_outer(A, 0.5, y, y)
    definite = loops.cholesky(A)
    loops.solve_lower(A, x)
    loops.add(y, -2.0, x)
    loops.solve_upper(A, y)
    loops.assign(x, y)
    return product, definite


@pytest.mark.parametrize("size", [1, 4, 5, 37])
def test_against_numpy(size, either_form):
    rng = np.random.default_rng(size)
    root, x, y = rng.normal(size=(size, 50)), rng.normal(size=size), rng.lognormal(size=size)
    A, found = root @ root.T, x.copy()
    C = np.linalg.cholesky(A + np.outer(y, y) / 2)
    assert everything(A, found, y.copy()) == pytest.approx((x @ y, True))
    np.testing.assert_allclose(np.tril(A), C)
    np.testing.assert_allclose(found, np.linalg.solve(C.T, y - 2 * np.linalg.solve(C, x)))


@pytest.mark.parametrize("corner", [-9.0, np.nan])
def test_a_matrix_that_is_not_positive_definite(corner, either_form):
    A = np.diag([1.0, 1.0, corner])
    assert not everything(A, np.ones(3), np.ones(3))[1] or np.isnan(A[2, 2])


@compiled.entry
def logs_and_exps(x):
    out = np.empty((2, len(x)))
    for i in range(len(x)):
        out[0, i], out[1, i] = elementary.exp(x[i]), elementary.log(abs(x[i]) ** 100)
    return out


def test_log_and_exp(either_form):
    size = np.geomspace(1e-3, 699, 2001)
    x = np.r_[-size, size]
    exps, logs = logs_and_exps(x)
    # An error of one rounding in x is one of |x| roundings in exp x.
    assert (abs(exps / np.exp(x) - 1) < 4e-16 * (1 + abs(x))).all()
    np.testing.assert_allclose(logs, 100 * np.log(abs(x)), rtol=1e-15, atol=1e-13)
    assert np.isnan(logs_and_exps(np.array([-701.0, 701.0, np.inf, np.nan]))[0]).all()

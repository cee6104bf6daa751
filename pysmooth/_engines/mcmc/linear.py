"""The linear algebra that Numba lacks, or has only with a temporary array."""

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import inner


@inner
def cholesky(A: Array) -> Array:
    """Return the lower triangular C with A = CC'; NaN if A is not positive definite."""
    try:
        return np.linalg.cholesky(A)
    except Exception:  # Numba can catch nothing narrower
        return np.full(A.shape, np.nan)


@inner
def solve_lower(C: Array, x: Array) -> Array:
    """Return C⁻¹x, for lower triangular C."""
    y = x.copy()
    for i in range(len(y)):
        y[i] = (y[i] - C[i, :i] @ y[:i]) / C[i, i]
    return y


@inner
def solve_upper(C: Array, x: Array) -> Array:
    """Return C⁻ᵀx, for lower triangular C."""
    y = x.copy()
    for i in range(len(y) - 1, -1, -1):
        y[i] /= C[i, i]
        add(y[:i], -y[i], C[i, :i])
    return y


@inner
def add(x: Array, factor: float, y: Array) -> None:
    """Add factor × y to x, in place."""
    for i in range(len(x)):
        x[i] += factor * y[i]


@inner
def assign(x: Array, y: Array) -> None:
    """Copy y to the start of x. Numba takes seconds to compile `x[:] = y`."""
    for i in range(len(y)):
        x[i] = y[i]

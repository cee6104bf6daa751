"""Small array operations of the compiled kernels: each in NumPy, and then as a loop.

The loops make no temporary arrays, and compile in a fraction of the time of an array expression.
All arrays are contiguous.
"""

import numpy as np
from scipy.linalg import lapack

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import inner, loop_form

_FACTORS_A_LOG = 16  # numbers from 1e-19 to 1e19 can be multiplied so often without overflow


def dot(x: Array, y: Array) -> float:
    """Return x'y."""
    return float(x @ y)


@loop_form(dot)
def _dot(x: Array, y: Array) -> float:
    total = 0.0
    for i in range(len(x)):
        total += x[i] * y[i]
    return total


def add(x: Array, factor: float, y: Array) -> None:
    """Add factor × y to x."""
    x += factor * y


@loop_form(add)
def _add(x: Array, factor: float, y: Array) -> None:
    for i in range(len(x)):
        x[i] += factor * y[i]


def assign(x: Array, y: Array) -> None:
    """Copy the vector y into x."""
    x[:] = y


@loop_form(assign)
def _assign(x: Array, y: Array) -> None:
    for i in range(len(x)):
        x[i] = y[i]


def add_outer(A: Array, factor: float, x: Array, y: Array) -> None:
    """Add factor × xy' to A."""
    A += np.outer(factor * x, y)


@loop_form(add_outer)
def _add_outer(A: Array, factor: float, x: Array, y: Array) -> None:
    for i in range(len(x)):
        weight = factor * x[i]
        for j in range(len(y)):
            A[i, j] += weight * y[j]


def sum_of_logs(x: Array) -> float:
    """Return Σ log x, for x between 1e-19 and 1e19."""
    return np.log(x).sum()


@loop_form(sum_of_logs)
def _sum_of_logs(x: Array) -> float:
    # A log costs as much as fifty products.
    total = 0.0
    for start in range(0, len(x), _FACTORS_A_LOG):
        product = 1.0
        for i in range(start, min(start + _FACTORS_A_LOG, len(x))):
            product *= x[np.uint64(i)]  # unsigned, so that it is not checked for being negative
        total += np.log(product)
    return total


def cholesky(A: Array) -> bool:
    """Overwrite A's lower triangle with C, for A = CC'. Return whether A is positive definite."""
    return not lapack.dpotrf(A.T, clean=0, overwrite_a=1)[1]


@loop_form(cholesky)
def _cholesky(A: Array) -> bool:
    for j in range(len(A)):
        pivot = A[j, j]
        for k in range(j):
            pivot -= A[j, k] * A[j, k]
        if not pivot > 0:
            return False
        A[j, j] = np.sqrt(pivot)
        reciprocal = 1 / A[j, j]
        for row in range(j + 1, len(A)):
            i, entry = np.uint64(row), A[row, j]
            for k in range(j):
                entry -= A[i, k] * A[j, k]
            A[i, j] = entry * reciprocal
    return True


def invert(C: Array, inverse: Array) -> None:
    """Set `inverse` to (CC')⁻¹, for lower triangular C, which may be overwritten."""
    upper = np.triu(lapack.dpotri(C.T)[0])
    inverse[:] = upper + np.triu(upper, 1).T


@loop_form(invert)
def _invert(C: Array, inverse: Array) -> None:
    # Row i of C becomes row i of C⁻¹, and the inverse is the sum of those rows' outer products.
    for i in range(len(C)):
        row, reciprocal = inverse[i], 1 / C[i, i]
        for k in range(i):
            row[k] = 0.0
        for k in range(i):
            factor = C[i, k] * reciprocal
            for j in range(k + 1):
                row[j] -= factor * C[k, j]
        row[i] = reciprocal
        for k in range(i + 1):
            C[i, k], row[k] = row[k], 0.0
        for k in range(i + 1):
            factor = C[i, k]
            for j in range(k + 1):
                inverse[k, j] += factor * C[i, j]
    for i in range(len(C)):
        for k in range(i):
            inverse[k, i] = inverse[i, k]


def solve_lower(C: Array, x: Array) -> None:
    """Overwrite x with C⁻¹x, for lower triangular C."""
    lapack.dtrtrs(C.T, x, trans=1, overwrite_b=1)


@loop_form(solve_lower)
def _solve_lower(C: Array, x: Array) -> None:
    for i in range(len(x)):
        entry = x[i]
        for k in range(i):
            entry -= C[i, k] * x[k]
        x[i] = entry / C[i, i]


def solve_upper(C: Array, x: Array) -> None:
    """Overwrite x with C⁻ᵀx, for lower triangular C."""
    lapack.dtrtrs(C.T, x, overwrite_b=1)


@loop_form(solve_upper)
def _solve_upper(C: Array, x: Array) -> None:
    for i in range(len(x) - 1, -1, -1):
        entry = x[i] = x[i] / C[i, i]
        for k in range(i):
            x[k] -= entry * C[i, k]


@inner
def below(count: int, rng: np.random.Generator) -> int:
    """Return a uniform integer from 0 to count - 1."""
    return int(count * rng.random())


@inner
def accepted(log_ratio: float, rng: np.random.Generator) -> bool:
    """Accept with probability min(1, ratio). NaN is a rejection."""
    return log_ratio > -rng.standard_exponential()

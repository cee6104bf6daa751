"""Small array operations of the compiled kernels: each in NumPy, and then as a loop.

The loops make no temporary arrays, and compile in a fraction of the time of an array expression.
All arrays are contiguous.
"""

import numpy as np
from scipy.linalg import lapack

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import lean, loop_form

_PANEL = 4  # columns of a Cholesky factor that are updated together


def dot(x: Array, y: Array) -> float:
    """Return x'y."""
    return float(x @ y)


@loop_form(dot)
def _dot(x: Array, y: Array) -> float:
    total = 0.0
    for i in range(len(x)):
        total += x[i] * y[i]
    return total


def dots(A: Array, x: Array, out: Array) -> None:
    """Write Ax to `out`."""
    np.dot(A, x, out)


@loop_form(dots)
def _dots(A: Array, x: Array, out: Array) -> None:
    for k in range(len(out)):
        total = 0.0
        for i in range(len(x)):
            total += A[k, i] * x[i]
        out[k] = total


def add(x: Array, factor: float, y: Array) -> None:
    """Add factor × y to x."""
    x += factor * y


@loop_form(add)
def _add(x: Array, factor: float, y: Array) -> None:
    for i in range(len(x)):
        x[i] += factor * y[i]


def add_squares(x: Array, factor: float, y: Array) -> None:
    """Add factor × y² to x."""
    x += factor * y * y


@loop_form(add_squares)
def _add_squares(x: Array, factor: float, y: Array) -> None:
    for i in range(len(x)):
        x[i] += factor * y[i] * y[i]


def scale(x: Array, factor: float) -> None:
    """Multiply x by a factor."""
    x *= factor


@loop_form(scale)
def _scale(x: Array, factor: float) -> None:
    for i in range(len(x)):
        x[i] *= factor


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


def take(x: Array, places: Array) -> Array:
    """Return x at these places."""
    return x[places]


@loop_form(take)
def _take(x: Array, places: Array) -> Array:
    out = np.empty(len(places))
    for i in range(len(places)):
        out[i] = x[np.uint64(places[i])]  # unsigned, so that it is not checked for being negative
    return out


def put(x: Array, places: Array, values: Array) -> None:
    """Write the values to these places of x."""
    x[places] = values


@loop_form(put)
def _put(x: Array, places: Array, values: Array) -> None:
    for i in range(len(places)):
        x[np.uint64(places[i])] = values[i]


def cholesky(A: Array) -> bool:
    """Overwrite A's lower triangle with C, for A = CC'. Return whether A is positive definite."""
    return not lapack.dpotrf(A.T, clean=0, overwrite_a=1)[1]


@loop_form(cholesky)
def _cholesky(A: Array) -> bool:
    for first in range(0, len(A), _PANEL):
        last = min(first + _PANEL, len(A))
        for j in range(first, last):
            pivot = A[j, j] - dot(A[j, :j], A[j, :j])
            if not pivot > 0:
                return False
            A[j, j] = np.sqrt(pivot)
            for i in range(j + 1, last):
                A[i, j] = (A[i, j] - dot(A[i, :j], A[j, :j])) / A[j, j]
        if last < len(A):
            _finish_panel(A, first)
    return True


@lean
def _finish_panel(A: Array, j: int) -> None:
    """Fill in columns j to j + 3 below their own rows, reading each row once for all four."""
    c0, c1, c2, c3 = A[j], A[j + 1], A[j + 2], A[j + 3]
    over0, over1, over2, over3 = 1 / c0[j], 1 / c1[j + 1], 1 / c2[j + 2], 1 / c3[j + 3]
    for i in range(j + _PANEL, len(A)):
        row = A[i]
        x0, x1, x2, x3 = row[j], row[j + 1], row[j + 2], row[j + 3]
        for k in range(j):
            x0 -= row[k] * c0[k]
            x1 -= row[k] * c1[k]
            x2 -= row[k] * c2[k]
            x3 -= row[k] * c3[k]
        row[j] = x0 = x0 * over0
        row[j + 1] = x1 = (x1 - x0 * c1[j]) * over1
        row[j + 2] = x2 = (x2 - x0 * c2[j] - x1 * c2[j + 1]) * over2
        row[j + 3] = (x3 - x0 * c3[j] - x1 * c3[j + 1] - x2 * c3[j + 2]) * over3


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


@lean
def below(count: int, rng: np.random.Generator) -> int:
    """Return a uniform integer from 0 to count - 1."""
    return int(count * rng.random())


@lean
def accepted(log_ratio: float, rng: np.random.Generator) -> bool:
    """Accept with probability min(1, ratio). NaN is a rejection."""
    return log_ratio > -rng.standard_exponential()

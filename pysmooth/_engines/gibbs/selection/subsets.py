"""The linear algebra of the BVSC: subsets of nearly collinear columns, never through B'B.

A subset's columns are LQ, with L lower triangular and the rows of Q orthonormal. Columns come by
Gram-Schmidt and go by Givens rotations. Both are backward stable, however collinear the columns.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import lean, loop_form
from pysmooth._engines.gibbs.kernels.loops import add, add_squares, assign, dot, dots, scale
from pysmooth._engines.gibbs.selection.rows import Rows


class Subset(NamedTuple):
    """The factors of some columns. Each array has spare rows; the caller knows how many count."""

    columns: Array
    L: Array
    Q: Array
    """The orthonormal directions, in the coordinates of `Rows.X`."""
    values: Array
    """The same directions, as `Rows.values`."""
    cosines: Array
    """Of each direction with each of the p columns. `append` leaves these to its caller."""

    def first(self, size: int) -> "Subset":
        """Return a view without the spare rows."""
        columns, L, Q, values, cosines = self
        return Subset(columns[:size], L[:size, :size], Q[:size], values[:, :size], cosines[:size])


def room_for(rows: Rows) -> Subset:
    """Return an empty subset, with room for all columns."""
    p = len(rows.X)
    Q, values = np.empty(rows.X.shape), np.empty(rows.values.shape)
    return Subset(np.empty(p, np.int64), np.empty((p, p)), Q, values, np.empty((p, p)))


def factorise(subset: Subset, rows: Rows, gamma: Array, h: Array) -> float:
    """Fill the factors and h afresh. Return the least distance of a column from those before."""
    columns = np.flatnonzero(gamma)
    size, h[:] = len(columns), 0
    if not 0 < size <= rows.X.shape[1]:
        return float(size == 0)
    packed, reflectors, *_ = lapack.dgeqrf(rows.X[columns].T)
    R, Q = np.triu(packed[:size]), lapack.dorgqr(packed, reflectors)[0].T
    subset.columns[:size], subset.L[:size, :size], subset.Q[:size] = columns, R.T, Q
    subset.cosines[:size] = Q @ rows.X.T
    for values, of_columns in zip(subset.values[:, :size], rows.values, strict=True):
        of_columns.take(columns, axis=0, out=values, mode="clip")  # "clip" writes in place
        blas.dtrsm(1.0, R, values.T, side=1, overwrite_b=1)
    np.einsum("km,km->m", subset.values[0, :size], subset.values[0, :size], out=h)
    return np.abs(R.diagonal()).min()


@loop_form(factorise)
def _factorise(subset: Subset, rows: Rows, gamma: Array, h: Array) -> float:
    for i in range(len(h)):
        h[i] = 0.0
    size, least = 0, 1.0
    for j in range(len(gamma)):
        if gamma[j]:
            distance = append(subset, size, rows, j)
            dots(rows.X, subset.Q[size], subset.cosines[size])
            add_squares(h, 1.0, subset.values[0, size])
            size += 1
            if distance < least:
                least = distance
    return least


@lean
def append(subset: Subset, size: int, rows: Rows, j: int) -> float:
    """Put column j after the first `size`, and return its distance from their span."""
    Q, q, along = subset.Q[:size], subset.Q[size], subset.L[size, :size]
    assign(q, rows.X[j])
    dots(Q, q, along)
    subtract_rows(q, along, Q)
    # Once more, since the rounding of the first pass may be as large as what it left.
    rounding = subset.cosines[size, :size]  # a spare row
    dots(Q, q, rounding)
    subtract_rows(q, rounding, Q)
    distance = math.sqrt(dot(q, q))
    divide(q, distance)
    for layer in range(len(rows.values)):
        new = subset.values[layer, size]
        assign(new, rows.values[layer, j])
        subtract_rows(new, along, subset.values[layer, :size])
        divide(new, distance)
    subset.columns[size], subset.L[size, size] = j, distance
    return distance


@lean
def remove(subset: Subset, size: int, place: int) -> None:
    """Take out the column at `place`, and move the later ones up."""
    columns, L, Q, values, cosines = subset
    for i in range(place, size - 1):
        columns[i] = columns[i + 1]
        assign(L[i, : i + 2], L[i + 1, : i + 2])
    # Each moved row of L has one entry past the diagonal, which a rotation takes away.
    for i in range(place, size - 1):
        length = math.sqrt(L[i, i] * L[i, i] + L[i, i + 1] * L[i, i + 1])
        cos, sin = L[i, i] / length, L[i, i + 1] / length
        rotate_columns(L, i, size - 1, cos, sin)
        rotate_rows(Q, i, cos, sin)
        rotate_rows(cosines, i, cos, sin)
        for layer in range(len(values)):
            rotate_rows(values[layer], i, cos, sin)


@lean
def place_of(columns: Array, j: int) -> int:
    """Return the place of an included column."""
    place = 0
    while columns[place] != j:
        place += 1
    return place


def own_direction(L: Array, place: int, a: Array) -> None:
    """Fill a so that a'Q is orthogonal to every column but the one at `place`: La = e_place."""
    a[:] = np.arange(len(a)) == place
    a[:] = lapack.dtrtrs(L[: len(a), : len(a)], a, lower=1)[0]


@loop_form(own_direction)
def _own_direction(L: Array, place: int, a: Array) -> None:
    for i in range(place):
        a[i] = 0.0
    a[place] = 1 / L[place, place]
    for i in range(place + 1, len(a)):
        total = 0.0
        for k in range(i):
            total += L[i, k] * a[k]
        a[i] = total * (-1 / L[i, i])


def subtract_rows(x: Array, c: Array, A: Array) -> None:
    """Subtract c'A from x."""
    x -= c @ A


@loop_form(subtract_rows)
def _subtract_rows(x: Array, c: Array, A: Array) -> None:
    # Four rows at a time, so that x is read and written a quarter as often.
    whole = len(c) - len(c) % 4
    for k in range(0, whole, 4):
        c0, c1, c2, c3 = c[k], c[k + 1], c[k + 2], c[k + 3]
        for i in range(len(x)):
            x[i] -= c0 * A[k, i] + c1 * A[k + 1, i] + c2 * A[k + 2, i] + c3 * A[k + 3, i]
    for k in range(whole, len(c)):
        add(x, -c[k], A[k])


@lean
def divide(x: Array, divisor: float) -> None:
    """Divide x in place."""
    scale(x, np.float64(1) / divisor)


def rotate_rows(A: Array, i: int, cos: float, sin: float) -> None:
    """Rotate rows i and i + 1."""
    blas.drot(A[i], A[i + 1], cos, sin, overwrite_x=1, overwrite_y=1)


@loop_form(rotate_rows)
def _rotate_rows(A: Array, i: int, cos: float, sin: float) -> None:
    for k in range(A.shape[1]):
        x, y = A[i, k], A[i + 1, k]
        A[i, k], A[i + 1, k] = cos * x + sin * y, cos * y - sin * x


def rotate_columns(L: Array, i: int, end: int, cos: float, sin: float) -> None:
    """Rotate columns i and i + 1, from row i up to row `end`."""
    L[i:end, i], L[i:end, i + 1] = blas.drot(L[i:end, i], L[i:end, i + 1], cos, sin)


@loop_form(rotate_columns)
def _rotate_columns(L: Array, i: int, end: int, cos: float, sin: float) -> None:
    for k in range(i, end):
        x, y = L[k, i], L[k, i + 1]
        L[k, i], L[k, i + 1] = cos * x + sin * y, cos * y - sin * x


@lean
def flip(gamma: Array, flips: Array) -> None:
    """Flip some indicators, in place."""
    for j in flips:
        gamma[j] = not gamma[j]

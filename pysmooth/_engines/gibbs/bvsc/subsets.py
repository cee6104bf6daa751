"""The linear algebra of the BVSC: subsets of nearly collinear columns, never through B'B.

A subset's columns are LQ, with L lower triangular and the rows of Q orthonormal. Columns come by
Gram-Schmidt and go by Givens rotations. Both are backward stable, however collinear the columns.
"""

from typing import NamedTuple

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import inner
from pysmooth._engines.gibbs.bvsc.likelihood import Columns, Summary, scored
from pysmooth._engines.mcmc.linear import add, assign, solve_lower


class Subset(NamedTuple):
    """The factors of some columns. Each array has spare rows; the caller knows how many count."""

    members: Array
    L: Array
    Q: Array
    """The orthonormal directions, in the coordinates of `Columns.X`."""
    values: Array
    """The same directions, as `Columns.values`."""
    cosines: Array
    """Of each direction with each of the p columns. `append` leaves these to its caller."""
    h: Array
    """The leverage of each row."""


@inner
def factorise(columns: Columns, gamma: Array) -> tuple[Subset, int, float]:
    """Return a model's factors, its size, and the least distance of a column from those before."""
    p, size, least = len(gamma), 0, 1.0
    subset = Subset(
        np.empty(p, np.int64),
        np.empty((p, p)),
        np.empty(columns.X.shape),
        np.empty(columns.values.shape),
        np.empty((p, p)),
        np.zeros(len(columns.z)),
    )
    for j in range(p):
        if gamma[j]:
            least = min(append(subset, size, columns, j, subset.h), least)
            assign(subset.cosines[size], columns.X @ subset.Q[size])
            size += 1
    return subset, size, least


@inner
def score_of(columns: Columns, subset: Subset, size: int, g: float, tau2: float) -> Summary:
    """Score the subset as it stands."""
    return scored(columns, subset.values[-1, :size], np.empty((0, size)), subset.h, g, tau2)


@inner
def append(subset: Subset, size: int, columns: Columns, j: int, h: Array) -> float:
    """Put column j after the first `size`, and add its part to h. Return its distance from them."""
    Q = subset.Q[:size]
    along = Q @ columns.X[j]
    q = columns.X[j] - along @ Q
    add(q, -1.0, (Q @ q) @ Q)  # once more, as the first rounding may be as large as what it left
    distance = np.sqrt(q @ q)
    assign(subset.Q[size], q / distance)
    for layer in range(len(columns.values)):
        projection = along @ subset.values[layer, :size]
        assign(subset.values[layer, size], (columns.values[layer, j] - projection) / distance)
    add_squares(h, 1.0, subset.values[0, size])
    assign(subset.L[size], along)
    subset.members[size], subset.L[size, size] = j, distance
    return distance


@inner
def remove(subset: Subset, size: int, j: int) -> None:
    """Take out column j, and move the later ones up."""
    members, L, Q, values, cosines, _ = subset
    place = place_of(members, j)
    for i in range(place, size - 1):
        members[i] = members[i + 1]
        assign(L[i], L[i + 1, : i + 2])
    # Each moved row of L has one entry past the diagonal, which a rotation takes away.
    for i in range(place, size - 1):
        length = np.hypot(L[i, i], L[i, i + 1])
        cos, sin = L[i, i] / length, L[i, i + 1] / length
        _rotate(L[i : size - 1, i], L[i : size - 1, i + 1], cos, sin)
        _rotate(Q[i], Q[i + 1], cos, sin)
        _rotate(cosines[i], cosines[i + 1], cos, sin)
        for layer in range(len(values)):
            _rotate(values[layer, i], values[layer, i + 1], cos, sin)


@inner
def own_direction(subset: Subset, size: int, j: int) -> Array:
    """Return the a for which a'Q is orthogonal to every member but j, and has product 1 with j."""
    unit = np.zeros(size)
    unit[place_of(subset.members, j)] = 1
    return solve_lower(subset.L, unit)


@inner
def place_of(members: Array, j: int) -> int:
    """Return the place of an included column."""
    place = 0
    while members[place] != j:
        place += 1
    return place


@inner
def add_squares(x: Array, factor: float, y: Array) -> None:
    """Add factor × y² to x, in place."""
    for i in range(len(x)):
        x[i] += factor * y[i] * y[i]


@inner
def _rotate(x: Array, y: Array, cos: float, sin: float) -> None:
    for i in range(len(x)):
        x[i], y[i] = cos * x[i] + sin * y[i], cos * y[i] - sin * x[i]

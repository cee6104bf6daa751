"""Some rows of B, ordered so that each column's non-zeros lie together, and stored by column."""

from typing import NamedTuple, Self

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import lean, loop_form
from pysmooth._design.matrix import Matrix


class Band(NamedTuple):
    """Column j is zero outside rows first[j] up to last[j], and its values begin at start[j]."""

    values: Array
    first: Array
    last: Array
    start: Array

    @classmethod
    def of(cls, B: Matrix, rows: Array) -> tuple[Self, Array]:
        """Return the band of these rows, and their order in it."""
        # Ordered by their last stored column, the rows under a B-spline are neighbours.
        rows = rows[np.argsort(B.indices[rows, -1], kind="stable")]
        part, pieces, first, last = B[rows], [], [], []
        for unit in np.eye(B.shape[1]):
            column = part.dot(unit[None])[0]
            used = np.flatnonzero(column)
            first.append(used[0] if len(used) else 0)
            last.append(used[-1] + 1 if len(used) else 0)
            pieces.append(column[first[-1] : last[-1]].copy())
        start = np.cumsum([0, *map(len, pieces[:-1])])
        return cls(np.concatenate(pieces), np.array(first), np.array(last), start), rows


@lean
def extent(B: Band, columns: Array) -> tuple[int, int]:
    """Return the first row that these columns touch, and the one after their last."""
    first, last = B.first[columns[0]], B.last[columns[0]]
    for j in columns:
        first, last = min(first, B.first[j]), max(last, B.last[j])
    return first, last


def add_column(y: Array, factor: float, B: Band, j: int, squared: bool) -> None:
    """Add factor × column j, or its square, to y."""
    b = B.values[B.start[j] : B.start[j] + B.last[j] - B.first[j]]
    y[B.first[j] : B.last[j]] += factor * (b * b if squared else b)


@loop_form(add_column)
def _add_column(y: Array, factor: float, B: Band, j: int, squared: bool) -> None:
    b, part = B.values[B.start[j] :], y[B.first[j] : B.last[j]]
    for i in range(len(part)):
        part[i] += factor * b[i] * (b[i] if squared else 1.0)


def project(B: Band, x: Array, first: int, last: int, result: Array) -> None:
    """Set `result` to B'x, taken over the rows from `first` up to `last`."""
    low, high = np.maximum(B.first, first), np.minimum(B.last, last)
    result[:] = 0
    for j in np.flatnonzero(low < high):
        shift = B.start[j] - B.first[j]
        result[j] = B.values[low[j] + shift : high[j] + shift] @ x[low[j] : high[j]]


@loop_form(project)
def _project(B: Band, x: Array, first: int, last: int, result: Array) -> None:
    for j in range(len(result)):
        low, total = max(first, B.first[j]), 0.0
        b, part = B.values[B.start[j] - B.first[j] + low :], x[low:]
        for i in range(min(last, B.last[j]) - low):
            total += b[i] * part[i]
        result[j] = total

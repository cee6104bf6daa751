"""A design matrix that stays sparse, even with centred factor columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from scipy import sparse

from pysmooth._base import limits
from pysmooth._base.arrays import Array, chunks

Role = Literal["ridge", "spline", "cyclic", "grid", "unordered"]
"""All that a prior may know of a term: that its columns are alike; B-splines, open or closed; a
product of two such axes; or another basis."""

_ALWAYS_DENSE = 200_000  # entries below which BLAS beats a sparse product, whatever the fill


class Axis(NamedTuple):
    """One side of a grid of columns."""

    role: Role
    size: int


@dataclass(frozen=True)
class Block:
    """Where one term lies: its `columns` of B, and its `slots` among a row's stored values.

    A grid has two `axes`, of which the second varies faster.
    """

    name: str
    role: Role
    columns: slice
    slots: slice
    axes: tuple[Axis, ...] = ()

    @property
    def size(self) -> int:
        return int(self.columns.stop - self.columns.start)


def set_apart(sizes: Sequence[int]) -> list[int]:
    """Return the positions of the terms without which B could be factorised, the largest last."""
    order = np.argsort(-np.array(sizes), kind="stable")
    left = np.cumsum(np.array(sizes)[order[::-1]])[::-1]
    return order[left > limits.LIMITS[limits.COLUMNS]][::-1].tolist()


def wide_blocks(blocks: Sequence[Block]) -> list[Block]:
    """Return those terms."""
    return [blocks[position] for position in set_apart([block.size for block in blocks])]


@dataclass(frozen=True, eq=False)
class Matrix:
    """B = X + 1 offset', where row i of X has ``values[i]`` in the columns ``indices[i]``.

    The products take a batch of vectors as rows, which is how the samplers hold chains.
    """

    values: Array
    indices: Array
    offset: Array

    @classmethod
    def from_dense(cls, array: Array) -> Self:
        """Wrap an ordinary (n, p) array."""
        p = array.shape[1]
        return cls(array, np.broadcast_to(np.arange(p, dtype=np.int32), array.shape), np.zeros(p))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.values), len(self.offset)

    def __getitem__(self, rows: Any) -> "Matrix":
        return Matrix(self.values[rows], self.indices[rows], self.offset)

    def __reduce__(self) -> tuple[Any, ...]:
        return Matrix, (self.values, self.indices, self.offset)  # without the cached forms

    def of_terms(self, blocks: Sequence[Block]) -> "Matrix":
        """Return the columns of some terms, given in their order in B."""
        columns = np.r_[tuple(block.columns for block in blocks)]
        if len(columns) == len(self.offset):
            return self
        slots, place = np.r_[tuple(block.slots for block in blocks)], np.zeros(self.shape[1], "i4")
        place[columns] = np.arange(len(columns))
        values, indices = self.values.take(slots, axis=1), self.indices.take(slots, axis=1)
        return Matrix(values, place[indices], self.offset[columns])

    def toarray(self) -> Array:
        """Return B, shape (n, p)."""
        dense = self._sparse.toarray()
        return np.add(dense, self.offset, out=dense) if self._shifted else dense

    def dot(self, beta: Array) -> Array:
        """Return Bβ for each β: (batch, p) to (batch, n)."""
        if self._dense is not None:
            return _times(beta, self._dense.T)
        return np.ascontiguousarray(self.by_row(beta.T).T)

    def tdot(self, t: Array) -> Array:
        """Return B't for each t: (batch, n) to (batch, p)."""
        if self._dense is not None:
            return _times(t, self._dense)
        return (self._sparse.T @ t.T).T + t.sum(axis=1, keepdims=True) * self.offset

    def by_row(self, columns: Array) -> Array:
        """Return B @ columns, (p, m) to (n, m), each row rounded as it would be alone."""
        product = self._sparse @ columns
        return product + self.offset @ columns if self._shifted else product

    def gram(self, weights: Array | None = None) -> Array:
        """Return B' diag(weights) B, shape (p, p)."""
        n, p = self.shape
        if self._dense is not None:
            return _gram(self._dense, weights)
        total = np.zeros((p, p))
        for rows in chunks(n, p):
            total += _gram(self[rows].toarray(), None if weights is None else weights[rows])
        return total

    def triangle(self) -> Array:
        """Return R with R'R = B'B, by QR, which does not square the condition number."""
        n, p = self.shape
        R: Any = np.zeros((0, p))  # some NumPy releases mistype qr(mode="r")
        for rows in chunks(n, min(p, 128)):
            R = np.linalg.qr(np.vstack([R, self[rows].toarray()]), mode="r")
        return R

    def column_means(self) -> Array:
        """Return the mean of each column, shape (p,)."""
        n = len(self.values)
        return self.tdot(np.full((1, n), 1 / n))[0]

    def squared(self) -> "Matrix":
        """Return B with every entry squared."""
        shift = 2 * self.offset[self.indices] if self._shifted else 0
        return Matrix(self.values * (self.values + shift), self.indices, self.offset**2)

    @cached_property
    def _shifted(self) -> bool:
        return bool(self.offset.any())

    @cached_property
    def _sparse(self) -> Any:
        n, width = self.values.shape
        starts = np.arange(n + 1, dtype=np.int32) * width
        return sparse.csr_array((self.values.ravel(), self.indices.ravel(), starts), self.shape)

    @cached_property
    def _dense(self) -> Array | None:
        n, p = self.shape
        if self.indices.strides[0] == 0 and not self._shifted:
            return self.values
        return self.toarray() if n * p <= _ALWAYS_DENSE or p <= 2 * self.values.shape[1] else None


def _times(vectors: Array, dense: Array) -> Array:
    """BLAS copies a matrix before a matrix product, which a few vectors do not repay."""
    if len(vectors) <= 4 and dense.size > _ALWAYS_DENSE:
        return np.array([each @ dense for each in vectors])
    return vectors @ dense


def _gram(dense: Array, weights: Array | None) -> Array:
    scaled = dense if weights is None else dense * np.sqrt(weights)[:, None]
    return scaled.T @ scaled

"""Predictors: the quantities on which a row's likelihood depends, each linear in coefficients."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._problem.normal_equations import Split

_MOST_KEPT = 5_000_000  # entries of a design that is kept dense between passes over the rows


@dataclass(frozen=True, eq=False)
class Predictor:
    """offset + B root w, for coefficients w.

    Without `B`, the value is offset + root w, a vector that is the same for every row. Without a
    `root`, w multiplies B itself. A root covers only the dense columns of B.
    """

    B: Split | None = None
    root: Array | None = None
    offset: float | Array = 0.0

    @property
    def columns(self) -> int:
        """The number of coefficients, less those of a wide factor."""
        if self.root is not None:
            return int(self.root.shape[1])
        assert self.B is not None
        return self.B.dense.shape[1]

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return self.columns + (self.B.levels if self.B else 0)

    def __getitem__(self, rows: Array) -> "Predictor":
        return replace(self, B=self.B[rows]) if self.B else self

    def coefficients(self, w: Array) -> Array:
        """Return root w, given w of shape (..., size)."""
        if self.root is None:
            return w
        own, levels = w[..., : self.columns], w[..., self.columns :]
        return np.concatenate([own @ self.root.T, levels], axis=-1)

    def value(self, w: Array) -> Array:
        """Return the value for one w: shape (n, 1), or (1, its length) if all rows share it."""
        found = self.coefficients(w)
        return self.offset + (self.B.dot(found)[:, None] if self.B else found[None])

    def jacobian(self, rows: slice | Array, derivative: Array) -> Array:
        """Turn derivatives in the value at these rows into those in the dense coefficients."""
        return derivative * self.design(rows) if self.B else derivative @ self.root

    def changes(self, rows: slice | Array, steps: Array) -> Array:
        """Return the change in each row's value over its own steps, shape (rows, ·, columns)."""
        if self.B:
            return steps @ self.design(rows)[..., None]
        assert self.root is not None
        return steps @ self.root.T

    def design(self, rows: slice | Array) -> Array:
        """Return these rows of B root, with no wide factor."""
        assert self.B is not None
        if len(self.B.level) * self.columns <= _MOST_KEPT:
            return self._kept[rows]
        return self._rotated(self.B.dense[rows].toarray())

    @cached_property
    def _kept(self) -> Array:
        assert self.B is not None
        return self._rotated(self.B.dense.toarray())

    def _rotated(self, columns: Array) -> Array:
        return columns if self.root is None else columns @ self.root

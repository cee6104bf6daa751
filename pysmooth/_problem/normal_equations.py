"""Normal equations in which one factor may have thousands of levels.

Each row has one level, so that factor's block of B'DB is diagonal. Eliminating it first leaves a
Cholesky factor of the other columns alone. Vectors hold those *dense* columns first, and then
the *wide* factor's, of which there are usually none.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from pysmooth._base.arrays import Array, chunks
from pysmooth._design.matrix import Block, Matrix, wide_block

_ROUNDING = 1e-12  # added to the diagonal, as rows with no noise leave P below the rounding of G


class Precision(NamedTuple):
    """A prior's P, by the rows and columns of its non-zeros and their values."""

    pattern: tuple[Array, Array]
    entries: Array

    def dot(self, x: Array) -> Array:
        """Return Px."""
        i, j = self.pattern
        return np.bincount(i, self.entries * x[j], len(x))


@dataclass(frozen=True, eq=False)
class Split:
    """B as its `dense` columns and each row's `level` of the wide factor.

    `place` gives each of B's own columns its place in that order.
    """

    dense: Matrix
    level: Array
    levels: int
    place: Array

    @classmethod
    def of(cls, B: Matrix, blocks: tuple[Block, ...] = ()) -> Self:
        """Set the largest term apart if B has too many columns to be factorised whole."""
        n, p = B.shape
        if not blocks or not (wide := wide_block(blocks)):
            return cls(B, np.zeros(n, int), 0, np.arange(p))
        others = np.delete(np.arange(p), wide.columns)
        place = np.argsort(np.r_[others, wide.columns]).astype(np.int32)
        values, indices = (np.delete(each, wide.slots, axis=1) for each in (B.values, B.indices))
        level = B.indices[:, wide.slots.start] - wide.columns.start
        return cls(Matrix(values, place[indices], B.offset[others]), level, wide.size, place)

    def __getitem__(self, rows: slice | Array) -> "Split":
        return Split(self.dense[rows], self.level[rows], self.levels, self.place)

    def dot(self, beta: Array) -> Array:
        """Return Bβ, shape (n,)."""
        p = self.dense.shape[1]
        mu = self.dense.dot(beta[None, :p])[0] if p else np.zeros(len(self.level))
        return mu + beta[p:][self.level] if self.levels else mu

    def tdot(self, t: Array) -> Array:
        """Return B't for each t: (batch, n) to (batch, p)."""
        if not self.levels:
            return self.dense.tdot(t)
        by_level = [np.bincount(self.level, each, self.levels) for each in t]
        return np.hstack([self.dense.tdot(t), by_level])

    def gram(self, weights: Array) -> "Gram":
        """Return B' diag(weights) B."""
        total, roots = Gram.zeros(self.dense.shape[1], self.levels), np.sqrt(weights)
        for rows in chunks(*self.dense.shape):
            X = self.dense[rows].toarray() * roots[rows, None]
            total.add(X, self.level[rows], roots[rows])
        return total


@dataclass(frozen=True, eq=False)
class Gram:
    """The symmetric matrix [[dense, cross'], [cross, diag(diagonal)]]."""

    dense: Array
    cross: Array
    diagonal: Array

    @classmethod
    def zeros(cls, columns: int, levels: int) -> Self:
        """Return the matrix of no rows."""
        return cls(np.zeros((columns, columns)), np.zeros((levels, columns)), np.zeros(levels))

    def add(self, X: Array, level: Array, value: Array) -> None:
        """Add the outer products of rows with dense part X, and `value` at their `level`."""
        self.dense[...] += X.T @ X
        if levels := len(self.diagonal):
            F = sparse.csr_array((value, level, np.arange(len(X) + 1)), (len(X), levels))
            self.cross[...] += F.T @ X
            self.diagonal[...] += np.bincount(level, value * value, levels)

    def __getitem__(self, place: slice) -> "Gram":
        """Return a block on the diagonal, which holds all of the wide factor or none of it."""
        levels = slice(None if place.stop > len(self.dense) else 0)
        cross = np.ascontiguousarray(self.cross[levels, place])
        return Gram(self.dense[place, place], cross, self.diagonal[levels])

    def columns(self, place: slice) -> Array:
        """Return some of the dense columns, whole."""
        return np.vstack([self.dense[:, place], self.cross[:, place]])

    def form(self, x: Array, y: Array) -> float:
        """Return x'Gy."""
        size = len(self.dense)
        near = self.dense @ y[:size] + y[size:] @ self.cross
        far = self.cross @ y[:size] + self.diagonal * y[size:]
        return float(x[:size] @ near + x[size:] @ far)

    def factor(self, pattern: tuple[Array, Array], entries: Array) -> "Cholesky":
        """Factorise A = G + P, for a P with these entries that is diagonal in the wide factor."""
        (i, j), size = pattern, len(self.dense)
        near = i < size
        A, diagonal = self.dense.copy(), self.diagonal.copy()
        A.flat[:: size + 1] *= 1 + _ROUNDING
        A[i[near], j[near]] += entries[near]
        diagonal[i[~near] - size] += entries[~near]
        E = self.cross / diagonal[:, None]
        if len(diagonal):
            A -= self.cross.T @ E
        C, failed = lapack.dpotrf(A.T, lower=1, overwrite_a=1, clean=1)
        if failed or not np.isfinite(C.diagonal()).all():
            raise np.linalg.LinAlgError("the normal equations are numerically singular")
        return Cholesky(C, E, diagonal)


@dataclass(frozen=True, eq=False)
class Cholesky:
    """N(·, A⁻¹) in two stages, with CC' the Schur complement of the wide factor.

    The dense part x has precision CC'. Given it, the levels are independent, with means -Ex and
    precisions `diagonal`. A factor alone has an empty dense part, which LAPACK would refuse.
    """

    C: Array
    E: Array
    diagonal: Array

    @property
    def log_det(self) -> float:
        """log |A|."""
        return float(2 * np.log(self.C.diagonal()).sum() + np.log(self.diagonal).sum())

    @cached_property
    def covariance(self) -> Array:
        """The dense block of A⁻¹."""
        lower = lapack.dpotri(self.C, lower=1)[0] if len(self.C) else self.C
        full = lower + lower.T
        np.fill_diagonal(full, lower.diagonal())
        return full

    def solve(self, r: Array) -> Array:
        """Return A⁻¹r, for r of shape (size,) or (size, batch)."""
        near, far = r[: len(self.C)], r[len(self.C) :]
        x = lapack.dpotrs(self.C, near - self.E.T @ far, lower=1)[0] if len(self.C) else near
        return np.concatenate([x, (far.T / self.diagonal).T - self.E @ x])

    def colour(self, noise: Array) -> Array:
        """Turn standard normals, shape (batch, size), into draws of N(0, A⁻¹)."""
        near, far = noise[:, : len(self.C)], noise[:, len(self.C) :]
        x = lapack.dtrtrs(self.C, near.T, lower=1, trans=1)[0].T if len(self.C) else near
        return np.hstack([x, far / np.sqrt(self.diagonal) - x @ self.E.T])

    def inverse_at(self, pattern: tuple[Array, Array]) -> Array:
        """Return A⁻¹ at the entries of a P as in `Gram.factor`."""
        (i, j), size = pattern, len(self.C)
        near, out = i < size, np.empty(len(i))
        out[near] = self.covariance[i[near], j[near]]
        of_levels = 1 / self.diagonal + np.einsum("lp,lp->l", self.E @ self.covariance, self.E)
        out[~near] = of_levels[i[~near] - size]
        return out

    def row_variances(self, B: Split) -> Array:
        """Return b'A⁻¹b for each row of B."""
        out = np.empty(len(B.level))
        for rows in chunks(len(out), len(self.C)):
            out[rows] = self.variances(B.dense[rows].toarray(), B.level[rows])
        return out

    def variances(self, X: Array, level: Array) -> Array:
        """Return b'A⁻¹b for rows with dense part X, and a 1 at their level of any wide factor."""
        X, own = (X - self.E[level], 1 / self.diagonal[level]) if len(self.diagonal) else (X, 0)
        return np.maximum(np.einsum("np,np->n", X @ self.covariance, X), 0) + own

"""Normal equations in which factors may have thousands of levels.

Vectors hold the *dense* columns first, and then the levels of the *wide* factors, of which there
are usually none. Eliminating those first leaves a Cholesky factor of the dense columns alone.

Each row has one level of a factor, so that factor's own block of B'DB is diagonal. With several,
the same elimination is applied within the levels: the largest factor is diagonal, and the others
dense.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from pysmooth._base.arrays import Array, chunks
from pysmooth._design.matrix import Block, Matrix, wide_blocks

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
    """B as its `dense` columns and each row's `level` of each wide factor, shape (n, factors).

    The `levels` of all those factors are numbered together, the largest factor's last. `linked` of
    them belong to the others. `place` gives each of B's own columns its place in that order.
    """

    dense: Matrix
    level: Array
    levels: int
    linked: int
    place: Array

    @classmethod
    def of(cls, B: Matrix, blocks: tuple[Block, ...] = ()) -> Self:
        """Set the largest terms apart if B has too many columns to be factorised whole."""
        n, p = B.shape
        if not blocks or not (wide := wide_blocks(blocks)):
            return cls(B, np.zeros((n, 0), int), 0, 0, np.arange(p))
        apart, slots = np.r_[tuple(b.columns for b in wide)], [b.slots.start for b in wide]
        others = np.delete(np.arange(p), apart)
        place = np.argsort(np.r_[others, apart]).astype(np.int32)
        values, indices = (np.delete(each, slots, axis=1) for each in (B.values, B.indices))
        dense, level = Matrix(values, place[indices], B.offset[others]), place[B.indices[:, slots]]
        return cls(dense, level - len(others), len(apart), len(apart) - wide[-1].size, place)

    def __getitem__(self, rows: slice | Array) -> "Split":
        return replace(self, dense=self.dense[rows], level=self.level[rows])

    def dot(self, beta: Array) -> Array:
        """Return Bβ, shape (n,)."""
        p = self.dense.shape[1]
        mu = self.dense.dot(beta[None, :p])[0] if p else np.zeros(len(self.level))
        return mu + beta[p:][self.level].sum(axis=1) if self.levels else mu

    def tdot(self, t: Array) -> Array:
        """Return B't for each t: (batch, n) to (batch, p)."""
        if not self.levels:
            return self.dense.tdot(t)
        return np.hstack([self.dense.tdot(t), t @ indicators(self.level, self.levels)])

    def gram(self, weights: Array) -> "Gram":
        """Return B' diag(weights) B."""
        total, roots = Gram.zeros(self.dense.shape[1], self.levels), np.sqrt(weights)
        for rows in chunks(*self.dense.shape):
            X = self.dense[rows].toarray() * roots[rows, None]
            total.add(X, self.level[rows], roots[rows])
        return total


def indicators(level: Array, levels: int, value: Array | float = 1.0) -> Any:
    """Return the sparse Z, shape (n, levels), that has each row's `value` at each of its levels."""
    (n, factors), values = level.shape, np.reshape(value, (-1, 1)) * np.ones(level.shape)
    starts = factors * np.arange(n + 1)
    return sparse.csr_array((values.ravel(), level.ravel(), starts), (n, levels))


@dataclass(eq=False)
class Gram:
    """The symmetric matrix [[dense, cross'], [cross, diag(diagonal) + links + links']].

    `links` is sparse and strictly lower triangular. It is None unless there are several factors.
    """

    dense: Array
    cross: Any
    diagonal: Array
    links: Any = None

    @classmethod
    def zeros(cls, columns: int, levels: int) -> Self:
        """Return the matrix of no rows."""
        return cls(np.zeros((columns, columns)), np.zeros((levels, columns)), np.zeros(levels))

    def add(self, X: Array, level: Array, value: Array) -> None:
        """Add the outer products of rows with dense part X, and `value` at each of their levels."""
        self.dense += X.T @ X
        if levels := len(self.diagonal):
            Z = indicators(level, levels, value)
            self.cross += Z.T @ X
            self.diagonal += value @ Z
            if level.shape[1] > 1:
                links = sparse.tril(Z.T @ Z, -1, "csr")
                self.links = links if self.links is None else self.links + links

    def __getitem__(self, place: slice) -> "Gram":
        """Return a block on the diagonal, which holds all of the levels or none of them."""
        levels = slice(None if place.stop > len(self.dense) else 0)
        cross, links = np.ascontiguousarray(self.cross[levels, place]), self.links
        return Gram(
            self.dense[place, place], cross, self.diagonal[levels], links if len(cross) else None
        )

    def columns(self, place: slice) -> Array:
        """Return some of the dense columns, whole."""
        return np.vstack([self.dense[:, place], self.cross[:, place]])

    def form(self, x: Array, y: Array) -> float:
        """Return x'Gy."""
        size = len(self.dense)
        near = self.dense @ y[:size] + y[size:] @ self.cross
        far = self.cross @ y[:size] + self.diagonal * y[size:]
        if self.links is not None:
            far += self.links @ y[size:] + y[size:] @ self.links
        return float(x[:size] @ near + x[size:] @ far)

    def factor(self, pattern: tuple[Array, Array], entries: Array) -> "Cholesky":
        """Factorise A = G + P, for a P with these entries that is diagonal in the levels."""
        (i, j), size = pattern, len(self.dense)
        near = i < size
        A, diagonal = self.dense.copy(), self.diagonal.copy()
        A.flat[:: size + 1] *= 1 + _ROUNDING
        A[i[near], j[near]] += entries[near]
        diagonal[i[~near] - size] += entries[~near]
        if self.links is None or not self.links.nnz:
            return Cholesky.of(A, self.cross, Diagonal(diagonal))
        linked = self.links.indices.max() + 1  # no two of the later levels share a row
        among = self.links[:linked, :linked].toarray()
        among += among.T + np.diag(diagonal[:linked])
        levels = Cholesky.of(among, self.links[linked:, :linked], Diagonal(diagonal[linked:]))
        return Cholesky.of(A, self.cross, levels)


@dataclass(frozen=True, eq=False)
class Diagonal:
    """Independent normals with these `precisions`. The methods are those of `Cholesky`."""

    precisions: Array

    def __len__(self) -> int:
        return len(self.precisions)

    @property
    def log_det(self) -> float:
        return float(np.log(self.precisions).sum())

    @property
    def inverse_diagonal(self) -> Array:
        return 1 / self.precisions

    def solve(self, r: Any) -> Any:
        return (r.T * self.inverse_diagonal).T

    def colour(self, noise: Array) -> Array:
        return noise / np.sqrt(self.precisions)

    def sparse_variances(self, Z: Any) -> Array:
        return (Z * Z) @ self.inverse_diagonal


@dataclass(frozen=True, eq=False)
class Cholesky:
    """N(·, A⁻¹) in two stages, with CC' the Schur complement of the levels.

    The dense part x has precision CC'. Given it, the levels have the mean -Ex, and their own
    precision is that of `levels`. A factor alone has an empty dense part, which LAPACK would
    refuse.
    """

    C: Array
    E: Any
    levels: "Diagonal | Cholesky"

    @classmethod
    def of(cls, A: Array, cross: Any, levels: "Diagonal | Cholesky") -> Self:
        """Factorise [[A, cross'], [cross, the levels' precision]]. A is overwritten."""
        E: Any = levels.solve(cross)
        E = E.tocsr() if sparse.issparse(E) else E
        if len(levels):
            A = A - cross.T @ E
        C, failed = lapack.dpotrf(A.T, lower=1, overwrite_a=1, clean=1)
        if failed or not np.isfinite(C.diagonal()).all():
            raise np.linalg.LinAlgError("the normal equations are numerically singular")
        return cls(C, E, levels)

    def __len__(self) -> int:
        return len(self.C) + len(self.levels)

    @property
    def log_det(self) -> float:
        """log |A|."""
        return float(2 * np.log(self.C.diagonal()).sum() + self.levels.log_det)

    @cached_property
    def covariance(self) -> Array:
        """The dense block of A⁻¹."""
        lower = lapack.dpotri(self.C, lower=1)[0] if len(self.C) else self.C
        full = lower + lower.T
        np.fill_diagonal(full, lower.diagonal())
        return full

    @cached_property
    def inverse_diagonal(self) -> Array:
        """The diagonal of A⁻¹."""
        of_levels = self.levels.inverse_diagonal + self._quadratic(self.E)
        return np.append(self.covariance.diagonal(), of_levels)

    def solve(self, r: Array) -> Array:
        """Return A⁻¹r, for r of shape (size,) or (size, batch)."""
        near, far = r[: len(self.C)], r[len(self.C) :]
        x = lapack.dpotrs(self.C, near - self.E.T @ far, lower=1)[0] if near.size else near
        return np.concatenate([x, self.levels.solve(far) - self.E @ x])

    def colour(self, noise: Array) -> Array:
        """Turn standard normals, shape (batch, size), into draws of N(0, A⁻¹)."""
        near, far = noise[:, : len(self.C)], noise[:, len(self.C) :]
        x = lapack.dtrtrs(self.C, near.T, lower=1, trans=1)[0].T if len(self.C) else near
        return np.hstack([x, self.levels.colour(far) - x @ self.E.T])

    def inverse_at(self, pattern: tuple[Array, Array]) -> Array:
        """Return A⁻¹ at the entries of a P as in `Gram.factor`."""
        (i, j), out = pattern, np.empty(len(pattern[0]))
        near = i < len(self.C)
        out[near], out[~near] = self.covariance[i[near], j[near]], self.inverse_diagonal[i[~near]]
        return out

    def row_variances(self, B: Split) -> Array:
        """Return b'A⁻¹b for each row of B."""
        out = np.empty(len(B.level))
        for rows in chunks(len(out), len(self.C)):
            out[rows] = self.variances(B.dense[rows].toarray(), B.level[rows])
        return out

    def variances(self, X: Array, level: Array) -> Array:
        """Return b'A⁻¹b for rows with dense part X, and a 1 at each of their levels."""
        if not len(self.levels):
            return self._quadratic(X)
        return self._with_levels(X, indicators(level, len(self.levels)))

    def sparse_variances(self, Z: Any) -> Array:
        """Return z'A⁻¹z for each row of a sparse Z."""
        return self._with_levels(Z[:, : len(self.C)], Z[:, len(self.C) :])

    def _with_levels(self, X: Any, Z: Any) -> Array:
        return self._quadratic(X - Z @ self.E) + self.levels.sparse_variances(Z)

    def _quadratic(self, X: Any) -> Array:
        """Return x' covariance x for each row of X, which may be sparse."""
        out = np.empty(X.shape[0])
        for rows in chunks(*X.shape):
            out[rows] = (X[rows] * (X[rows] @ self.covariance)).sum(axis=1)
        return np.maximum(out, 0)

"""The likelihood of θ with β integrated out.

With D = diag(ω / σ²), A = B'DB + P and r = B'Dt:

    log p(z | θ) = ½ Σ log v - ½ t'Dt + ½ r'A⁻¹r + ½ log|P| - ½ log|A|       β | θ, z ~ N(A⁻¹r, A⁻¹)
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self

import numpy as np
from scipy.linalg import lapack

from pysmooth._base.arrays import Array, Values
from pysmooth._design.matrix import Matrix
from pysmooth._priors.base import LinearPrior
from pysmooth._problem import likelihood


class Collapsed(NamedTuple):
    """log p(z | θ) for a batch of θ, with what a draw of β needs: A = CC' and w = C⁻¹r."""

    log_density: Array
    C: Array
    w: Array

    def draw(self, rng: np.random.Generator) -> Array:
        """Draw β ~ N(A⁻¹r, A⁻¹), shape (batch, p)."""
        return back_solve(self.C, self.w + rng.standard_normal(self.w.shape))


class Rows(Protocol):
    """All that the rows contribute to p(z | θ), for a prior with b'Σb = Wa."""

    @property
    def gram(self) -> Array:
        """B'DB, shape (chains or 1, p, p)."""

    def sums(self, a: Array) -> tuple[Array, Array]:
        """Return ½ Σ log v - ½ t'Dt, shape (batch,), and r = B'Dt, shape (batch, p)."""


@dataclass(frozen=True, eq=False)
class ExactRows:
    """The sums over rows, in O(n). `z`, `noise` (σ²) and `omega` have shape (chains or 1, n).

    σ² and ω are 1 unless they are given. ω weighs a row, and does not enter v. `weights`, shape
    (n,), count whole rows. A batch holds one θ for each chain, any number of times over.
    """

    B: Matrix
    W: Matrix
    gram: Array
    z: Array
    noise: Array | None = None
    omega: Array | None = None
    weights: Array | None = None

    @classmethod
    def of(cls, B: Matrix, prior: LinearPrior, z: Array, weights: Array | None = None) -> Self:
        """Return the rows with σ = 1, given scores of shape (n,)."""
        return cls(B, prior.features(B), B.gram(weights)[None], z[None], weights=weights)

    def variance(self, a: Array) -> Array:
        """Return v, shape (batch / chains, chains, n)."""
        v = self.W.dot(a).reshape(-1, *self.z.shape)
        v += 1 if self.noise is None else self.noise
        return v

    def weigh(self, x: Array) -> Array:
        """Return Dx."""
        x = x if self.weights is None else x * self.weights
        x = x if self.omega is None else x * self.omega
        return x if self.noise is None else x / self.noise

    def sums(self, a: Array) -> tuple[Array, Array]:
        v = self.variance(a)
        t = likelihood.unscaled(self.z, v)
        Dt = self.weigh(t)
        density = likelihood.log_density(v, t, Dt, self.weights)
        return density.ravel(), self.B.tdot(Dt.reshape(len(a), -1))


def collapse(rows: Rows, prior: LinearPrior, theta: Values) -> Collapsed:
    """Return log p(z | θ), up to terms in σ² alone; -inf where A is numerically singular."""
    from_rows, r = rows.sums(prior.weights(theta))
    entries, log_det_P = prior.precision(theta)
    A = np.empty((len(r), prior.p, prior.p))
    A.reshape(-1, *rows.gram.shape)[...] = rows.gram
    A[:, prior.pattern[0], prior.pattern[1]] += entries

    # A is symmetric, so its transpose is A in LAPACK's layout. A becomes C, and r becomes w.
    C, w = A.mT, np.ascontiguousarray(r)
    for k in range(len(w)):
        _, failed = lapack.dpotrf(C[k], lower=1, overwrite_a=1)
        if failed:
            from_rows[k] = -np.inf
        lapack.dtrtrs(C[k], w[k], lower=1, overwrite_b=1)
    half_log_det_A = np.log(C.diagonal(axis1=1, axis2=2)).sum(axis=1)
    density = from_rows + ((w * w).sum(axis=1) + log_det_P.sum(axis=1)) / 2 - half_log_det_A
    return Collapsed(np.where(np.isfinite(density), density, -np.inf), C, w)


def back_solve(C: Iterable[Array], x: Iterable[Array]) -> Array:
    """Return C⁻ᵀx for each lower triangular C and vector x."""
    return np.array([lapack.dtrtrs(*each, lower=1, trans=1)[0] for each in zip(C, x, strict=True)])

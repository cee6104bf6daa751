"""The likelihood of θ with β integrated out.

With σ = 1, D the diagonal of the rows' weights, A = B'DB + P and r = B'Dt:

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


class RowSums(Protocol):
    """All that the rows contribute to p(z | θ), for a prior with b'Σb = Wa."""

    @property
    def gram(self) -> Array:
        """B'DB, shape (p, p)."""

    def at(self, a: Array) -> tuple[Array, Array]:
        """Return ½ Σ log v - ½ t'Dt, shape (batch,), and r = B'Dt, shape (batch, p)."""


@dataclass(frozen=True, eq=False)
class ExactSums:
    """The sums over rows, in O(n). The scores `z` and any `weights` have shape (n,)."""

    B: Matrix
    W: Matrix
    gram: Array
    z: Array
    weights: Array | None = None

    @classmethod
    def of(cls, B: Matrix, prior: LinearPrior, z: Array, weights: Array | None = None) -> Self:
        """Return those of a design."""
        return cls(B, prior.features(B), B.gram(weights), z, weights)

    def at(self, a: Array) -> tuple[Array, Array]:
        v = self.W.dot(a)
        v += 1
        t = likelihood.unscaled(self.z, v)
        Dt = t if self.weights is None else t * self.weights
        return likelihood.log_density(v, t, Dt, self.weights), self.B.tdot(Dt)


def collapse(sums: RowSums, prior: LinearPrior, theta: Values) -> Collapsed:
    """Return log p(z | θ), up to a constant; -inf where A is numerically singular."""
    from_rows, r = sums.at(prior.weights(theta))
    entries, log_det_P = prior.precision(theta)
    A = np.empty((len(r), prior.p, prior.p))
    A[:] = sums.gram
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

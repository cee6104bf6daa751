"""The likelihood of θ with β integrated out, for priors whose variance is linear in features."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import lapack

from pysmooth.arrays import Array, Values
from pysmooth.design.matrix import Matrix
from pysmooth.priors.base import LinearPrior

# Data with no noise at all would drive v up for ever, until t't - r'A⁻¹r is only rounding.
MOST_VARIANCE = 1e10


class Collapsed(NamedTuple):
    """log p(z | θ) for a batch of θ, with what a draw of β needs: A = CC' and w = C⁻¹r."""

    log_density: Array
    C: Array
    w: Array

    def draw(self, rng: np.random.Generator) -> Array:
        """Draw β ~ N(A⁻¹r, A⁻¹), shape (batch, p)."""
        return back_solve(self.C, self.w + rng.standard_normal(self.w.shape))


class Rows(Protocol):
    """All that the rows contribute to p(z | θ)."""

    @property
    def gram(self) -> Array:
        """B'DB with D = diag(1 / σ²), shape (chains or 1, p, p)."""

    def sums(self, a: Array) -> tuple[Array, Array]:
        """Return ½ Σ log v - ½ t'Dt, shape (batch,), and r = B'Dt, shape (batch, p)."""


@dataclass(frozen=True, eq=False)
class ExactRows:
    """The sums over rows, in O(n). `z` and `noise` (σ²) have shape (chains or 1, n).

    A batch holds one θ for each chain, any number of times over.
    """

    B: Matrix
    W: Matrix
    gram: Array
    z: Array
    noise: Array | None = None

    def variance(self, a: Array) -> Array:
        """Return v, shape (batch / chains, chains, n)."""
        v = self.W.dot(a).reshape(-1, *self.z.shape)
        v += 1 if self.noise is None else self.noise
        return v

    def weigh(self, x: Array) -> Array:
        """Return Dx."""
        return x if self.noise is None else x / self.noise

    def sums(self, a: Array) -> tuple[Array, Array]:
        v = self.variance(a)
        t = np.sqrt(v)
        t *= self.z
        Dt = self.weigh(t)
        own = np.log(v).sum(axis=2) - np.einsum("kcn,kcn->kc", t, Dt)
        own[v[:, :, 0] > MOST_VARIANCE] = -np.inf
        return own.ravel() / 2, self.B.tdot(Dt.reshape(len(a), -1))


def collapse(rows: Rows, prior: LinearPrior, theta: Values) -> Collapsed:
    """Return log p(z | θ), up to terms in σ² alone; -inf where A is numerically singular."""
    own, w = rows.sums(prior.weights(theta))
    entries, log_det = prior.precision(theta)
    C = np.empty((len(w), prior.p, prior.p))
    C.reshape(-1, *rows.gram.shape)[...] = rows.gram
    C[:, prior.pattern[0], prior.pattern[1]] += entries
    # A is symmetric, so its transpose is A in LAPACK's layout, which is factorised in place.
    C, w = C.mT, np.ascontiguousarray(w)
    for k, (A, r) in enumerate(zip(C, w, strict=True)):
        if lapack.dpotrf(A, lower=1, overwrite_a=1)[1]:
            own[k] = -np.inf
        lapack.dtrtrs(A, r, lower=1, overwrite_b=1)
    half_log_det = np.log(C.diagonal(axis1=1, axis2=2)).sum(axis=1)
    density = own + ((w * w).sum(axis=1) + log_det.sum(axis=1)) / 2 - half_log_det
    return Collapsed(np.where(np.isfinite(density), density, -np.inf), C, w)


def back_solve(C: Iterable[Array], x: Iterable[Array]) -> Array:
    """Return C⁻ᵀx for each lower triangular C and vector x."""
    return np.array([lapack.dtrtrs(*each, lower=1, trans=1)[0] for each in zip(C, x, strict=True)])

"""The sums over many rows, from moments that are computed once.

The log likelihood is expanded to second order in (a, β) about a centre (a₀, β₀) at the mode.
With v_i = κ v0_i (1 + e_i), the common factor κ is handled exactly, and the posterior keeps
Σ e_i² bounded as n grows, so the third-order remainder shrinks as 1/√n. The sampler measures
that remainder against the exact sums before it relies on this.

With x_i = (1, W_i) / v0_i and d = (1, a) / κ - (1, a₀), e_i is d'x_i, and κ makes Σ e_i zero:

    Σ log v = Σ log v0 + n log κ - ½ Σ e²
    t't     = (1, a)' Σ t0² x                       exactly
    t       = √κ t0 (1 + e/2 - e²/8)
"""

import numpy as np

from pysmooth._base.arrays import Array, chunks
from pysmooth._problem import likelihood
from pysmooth._problem.collapsed import ExactSums

TOLERANCE = 0.05
"""The most by which the log posterior density may be off."""


class ExpandedSums:
    """`ExactSums` near the weights `a0` and coefficients `beta0`, at a cost free of n."""

    def __init__(self, exact: ExactSums, a0: Array, beta0: Array) -> None:
        n, p = exact.B.shape
        self.gram, self.n = exact.gram, n
        self.centre = np.append(1, a0)
        m = len(self.centre)
        self.log_v = 0.0  # Σ log v0
        self.largest_v = 0.0
        self.mean = np.zeros(m)  # of x
        self.squares = np.zeros(m)  # Σ t0² x
        self.slopes = np.zeros((m, p))  # ½ Σ t0 x b'
        self.log_curve = np.zeros((m, m))  # Σ x x'
        self.fit_curve = np.zeros((m, m))  # Σ t0 (b'β₀) x x'
        for rows in chunks(n, 4 * m):
            B, W = exact.B[rows], exact.W.values[rows]
            X = np.vstack([np.ones(len(W)), W.T])
            v = self.centre @ X
            X /= v
            t = likelihood.unscaled(exact.z[rows], v)
            self.log_v += np.log(v).sum()
            self.largest_v = max(self.largest_v, v.max())
            self.mean += X.sum(axis=1) / n
            self.squares += X @ (t * t)
            self.slopes += B.tdot(X * t) / 2
            self.log_curve += X @ X.T
            self.fit_curve += (X * (t * B.dot(beta0[None])[0])) @ X.T
        self.r0 = 2 * self.centre @ self.slopes  # B't0, as (1, a₀)'x = 1

    def at(self, a: Array) -> tuple[Array, Array]:
        """Return ½ Σ log v - ½ t't, and r = B't."""
        weights, kappa, d = self._relative(a)
        log_v = self.log_v + self.n * np.log(kappa) - self.distance(a) / 2
        # The e²/8 of t is left out of r. It enters r'A⁻¹r / 2 here, through β ≈ √κ β₀.
        bend = kappa * ((d @ self.fit_curve) * d).sum(axis=1) / 8
        density = (log_v - weights @ self.squares) / 2 - bend
        r = np.sqrt(kappa)[:, None] * (self.r0 + d @ self.slopes)
        return np.where(kappa * self.largest_v < likelihood.MOST_VARIANCE, density, -np.inf), r

    def distance(self, a: Array) -> Array:
        """Return Σ e_i², with which the remainder grows."""
        _, _, d = self._relative(a)
        return ((d @ self.log_curve) * d).sum(axis=1)

    def _relative(self, a: Array) -> tuple[Array, Array, Array]:
        """Return (1, a), κ and d."""
        weights = np.column_stack([np.ones(len(a)), a])
        kappa = weights @ self.mean
        return weights, kappa, weights / kappa[:, None] - self.centre

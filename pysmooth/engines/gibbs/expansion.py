"""The sums over many rows, from moments that are computed once.

The log likelihood is expanded to second order in (a, β) about a centre (a₀, β₀) at the mode.
With v_i = κ v0_i (1 + e_i), the common factor κ is handled exactly, and the posterior keeps
Σ e_i² bounded as n grows, so the third-order remainder shrinks as 1/√n. The sampler measures
that remainder against the exact sums before it relies on this.
"""

import numpy as np

from pysmooth.arrays import Array, chunks
from pysmooth.engines.gibbs.collapsed import MOST_VARIANCE, ExactRows

TOLERANCE = 0.05
"""The most by which the log posterior density may be off."""


class ExpandedRows:
    """`ExactRows.sums` near the weights `a0` and coefficients `beta0`, at a cost free of n."""

    def __init__(self, exact: ExactRows, a0: Array, beta0: Array) -> None:
        n, p = exact.B.shape
        self.gram, self.n, self.beta0 = exact.gram, n, beta0
        self.centre = np.append(1, a0)
        m = len(self.centre)
        self.log_v, self.r0 = 0.0, np.zeros(p)
        self.mean, self.squares = np.zeros(m), np.zeros(m)
        self.slopes, self.log_curve, self.fit_curve = np.zeros((m, p)), *np.zeros((2, m, m))
        for rows in chunks(n, 4 * m):
            B, W = exact.B[rows], exact.W.values[rows]
            X = np.vstack([np.ones(len(W)), W.T])
            v = self.centre @ X
            X /= v  # now e = (change in the weights) X
            t = exact.z[0, rows] * np.sqrt(v)
            self.log_v += np.log(v).sum()
            self.mean += X.sum(axis=1) / n
            self.squares += X @ (t * t)
            self.slopes += B.tdot(X * t) / 2
            self.log_curve += X @ X.T
            self.fit_curve += (X * (t * B.dot(beta0[None])[0])) @ X.T
        self.r0 = 2 * self.centre @ self.slopes  # as centre X = 1

    def sums(self, a: Array) -> tuple[Array, Array]:
        weights, kappa, d = self._relative(a)
        log_v = self.log_v + self.n * np.log(kappa) - self.distance(a) / 2
        # √(1 + e) = 1 + e/2 - e²/8. The last term enters r'A⁻¹r / 2 through β ≈ √κ β₀.
        bend = kappa * ((d @ self.fit_curve) * d).sum(axis=1) / 8
        own = (log_v - weights @ self.squares) / 2 - bend
        r = np.sqrt(kappa)[:, None] * (self.r0 + d @ self.slopes)
        return np.where(kappa < MOST_VARIANCE, own, -np.inf), r

    def distance(self, a: Array) -> Array:
        """Return Σ e_i², with which the remainder grows."""
        d = self._relative(a)[2]
        return ((d @ self.log_curve) * d).sum(axis=1)

    def _relative(self, a: Array) -> tuple[Array, Array, Array]:
        weights = np.column_stack([np.ones(len(a)), a])
        kappa = weights @ self.mean
        return weights, kappa, weights / kappa[:, None] - self.centre  # Σ e_i = 0, by this κ

"""A quadratic in the variances a, in place of the rows whose v hardly moves.

Each row is expanded about a fixed v₀, with δ = v - v₀ and d = 1 / σ²:

    t ≈ z √v₀ + s δ                     s = z / 2√v₀
    ½ log v - ½ d (t - o)² ≈ constant + (1 / 2v₀ - d s (z √v₀ - o)) δ + ½ h δ²

The second derivative also depends on the row's residual. It is taken at its expectation,
h = -1 / 4v₀² - d s², which keeps the quadratic concave.
"""

from typing import NamedTuple

import numpy as np

from pysmooth._base.arrays import Array, chunks
from pysmooth._design.matrix import Matrix


class Expansion(NamedTuple):
    """The rows' z, d and v₀, each of shape (n,)."""

    z: Array
    weight: Array
    centre: Array

    def only(self, rows: Array | slice) -> "Expansion":
        """Return the expansion of some of the rows."""
        return Expansion(self.z[rows], self.weight[rows], self.centre[rows])

    def second_order(self, B: Matrix) -> Array:
        """Return the `curvature` and the `r_slope` of score.py, shape (2, q, q)."""
        n, q = B.shape
        sums = np.zeros((2, q, q))
        for rows in chunks(n, q):
            b, (s, h) = B[rows].toarray(), self.only(rows)._derivatives()
            squares = b * b
            scaled = squares * np.sqrt(-h)[:, None]
            sums[0] -= scaled.T @ scaled
            sums[1] += (squares * (self.weight[rows] * s)[:, None]).T @ b
        return sums

    def first_order(self, v: Array, others: Array) -> tuple[Array, Array]:
        """Return each row's linear t, and its quadratic's derivative in v, given o."""
        s, h = self._derivatives()
        delta, t = v - self.centre, 2 * s * self.centre
        return t + s * delta, 0.5 / self.centre - self.weight * s * (t - others) + h * delta

    def _derivatives(self) -> tuple[Array, Array]:
        s = self.z / (2 * np.sqrt(self.centre))
        return s, -0.25 / self.centre**2 - self.weight * s * s

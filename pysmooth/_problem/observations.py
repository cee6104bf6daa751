"""What each row tells about its latent score: its value, or an interval that holds it.

Bounds and counts differ only in the intervals that their margin makes. No engine asks why a row
is an interval.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pysmooth._base import normal
from pysmooth._base.arrays import Array

_LEAST_UNIFORM = 1e-16  # a uniform of exactly 0 would impute an infinite score


@dataclass(frozen=True, eq=False)
class Observations:
    """The scores `z`, shape (n,). The `rows` listed are only known to lie in (low, high].

    For those rows, `z` holds a typical value: the interval's median under N(0, 1).
    """

    z: Array
    rows: Array
    low: Array
    high: Array

    @classmethod
    def between(cls, low: Array, high: Array) -> Self:
        """Build them from both ends for every row; equal ends are an exact value."""
        rows, z = np.flatnonzero(low < high), high.copy()
        z[rows] = normal.truncated_ppf(np.array(0.5), low[rows], high[rows])
        return cls(z, rows, low[rows], high[rows])

    @property
    def exact(self) -> bool:
        """Whether every score is known."""
        return not len(self.rows)

    def ends(self) -> tuple[Array, Array]:
        """Return both ends for every row, as `between` takes them."""
        low, high = self.z.copy(), self.z.copy()
        low[self.rows], high[self.rows] = self.low, self.high
        return low, high

    def impute(self, m: Array, s: Array, rng: np.random.Generator) -> Array:
        """Draw z given z ~ N(m, s²), all of shape (..., n).

        The rows are independent given β and θ, so this is a Gibbs step for all of z.
        """
        z = np.broadcast_to(self.z, m.shape).copy()
        m, s = m[..., self.rows], s[..., self.rows]
        u = rng.uniform(_LEAST_UNIFORM, 1, m.shape)
        z[..., self.rows] = m + s * normal.truncated_ppf(u, (self.low - m) / s, (self.high - m) / s)
        return z

    def residuals(self, m: Array, s: Array) -> Array:
        """Return the expectation of (z - m) / s given z ~ N(m, s²), all of shape (..., n)."""
        e = (self.z - m) / s
        m, s = m[..., self.rows], s[..., self.rows]
        e[..., self.rows] = normal.truncated_mean((self.low - m) / s, (self.high - m) / s)
        return e

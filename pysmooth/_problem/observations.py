"""What each row tells about its latent score: its value, or an interval that holds it.

Bounds and counts differ only in the intervals that their margin makes. No engine asks why a row
is an interval.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from pysmooth._base import normal
from pysmooth._base.arrays import Array
from pysmooth._base.noise import NORMAL, Noise

_LEAST_UNIFORM = 1e-16  # a uniform of exactly 0 would impute an infinite score


class Moments(NamedTuple):
    """The means of a score and its square; their variances and covariance, 0 at an exact row."""

    mean: Array
    square: Array
    variance: Array
    covariance: Array
    variance_of_square: Array


@dataclass(frozen=True, eq=False)
class Observations:
    """The scores `z`, shape (n,). The `rows` listed are only known to lie in (low, high].

    For those rows, `z` holds a typical value: the interval's median under N(0, 1). Methods
    that are given m and s take z = m + se, with e from the `noise`.
    """

    z: Array
    rows: Array
    low: Array
    high: Array
    noise: Noise = NORMAL

    @classmethod
    def between(cls, low: Array, high: Array, noise: Noise = NORMAL) -> Self:
        """Build them from both ends for every row; equal ends are an exact value."""
        rows, z = np.flatnonzero(low < high), high.copy()
        z[rows] = normal.truncated_ppf(np.array(0.5), low[rows], high[rows])
        return cls(z, rows, low[rows], high[rows], noise)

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
        """Draw z given m and s, all of shape (..., n).

        The rows are independent given β and θ, so this is a Gibbs step for all of z.
        """
        z = np.broadcast_to(self.z, m.shape).copy()
        low, high = self.standardised(m, s)
        e = self.noise.truncated_ppf(rng.uniform(_LEAST_UNIFORM, 1, low.shape), low, high)
        z[..., self.rows] = m[..., self.rows] + s[..., self.rows] * e
        return z

    def log_density(self, m: Array, s: Array) -> Array:
        """Return each row's log density, or its interval's log mass."""
        density = self.noise.logpdf((self.z - m) / s) - np.log(s)
        density[..., self.rows] = self.noise.log_mass(*self.standardised(m, s))
        return density

    def standardised(self, m: Array, s: Array) -> tuple[Array, Array]:
        """Return the intervals of e = (z - m) / s, given m and s of shape (..., n)."""
        m, s = m[..., self.rows], s[..., self.rows]
        return (self.low - m) / s, (self.high - m) / s

    def slopes(self, m: Array, s: Array) -> tuple[Array, Array]:
        """Return the derivatives of `log_density`: in m, times s; and in log s."""
        e = (self.z - m) / s
        in_m = self.noise.weight(e) * e
        in_log_s = in_m * e - 1
        low, high = self.standardised(m, s)
        at_low, at_high = self.noise.densities_at_ends(low, high)
        low, high = np.where(at_low > 0, low, 0), np.where(at_high > 0, high, 0)  # not ∞ × 0
        in_m[..., self.rows] = at_low - at_high
        in_log_s[..., self.rows] = low * at_low - high * at_high
        return in_m, in_log_s

    def moments(self, m: Array, s: Array) -> Moments:
        """Return the moments of the noise's normal score, all of shape (..., n)."""
        e = self.noise.score((self.z - m) / s)
        found = Moments(e, e * e, *np.zeros((3, *e.shape)))
        if self.exact:
            return found
        low, high = map(self.noise.score, self.standardised(m, s))
        at_low, at_high = normal.densities_at_ends(low, high)
        low, high = np.where(at_low > 0, low, 0), np.where(at_high > 0, high, 0)  # not ∞ × 0
        # By parts, E eᵏ = (k - 1) E eᵏ⁻² + lowᵏ⁻¹ p(low) - highᵏ⁻¹ p(high).
        first = at_low - at_high
        second = 1 + low * at_low - high * at_high
        third = 2 * first + low * low * at_low - high * high * at_high
        fourth = 3 * second + low * low * low * at_low - high * high * high * at_high
        spreads = second - first * first, third - first * second, fourth - second * second
        for whole, values in zip(found, (first, second, *spreads), strict=True):
            whole[..., self.rows] = values
        return found

"""What each row tells about its latent score: its value, or an interval that holds it.

Bounds, counts, censoring and ordered responses differ only in the intervals that they make. No
engine asks why a row is an interval. A row's weight is the number of times that it counts.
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


class Expansion(NamedTuple):
    """A row's gradient in (m / s, log s), and its information on them, for a weight of 1."""

    in_m: Array
    in_log_s: Array
    on_mean: Array
    on_both: Array
    on_sd: Array


class Tilt(NamedTuple):
    """A row as a known score with part of its weight: E e, that part, and part × score."""

    mean: Array
    kept: Array
    anchor: Array


@dataclass(frozen=True, eq=False)
class Observations:
    """The scores `z`, shape (n,). The `rows` listed are only known to lie in (low, high].

    For those rows, `z` holds a typical value: the interval's median under N(0, 1). Methods
    that are given m and s take z = m + se, with e from the `noise`, and leave `weights` to
    their callers.
    """

    z: Array
    rows: Array
    low: Array
    high: Array
    noise: Noise = NORMAL
    weights: Array | None = None

    @classmethod
    def between(
        cls, low: Array, high: Array, noise: Noise = NORMAL, weights: Array | None = None
    ) -> Self:
        """Build them from both ends for every row; equal ends are an exact value."""
        rows, z = np.flatnonzero(low < high), high.copy()
        z[rows] = normal.truncated_ppf(np.array(0.5), low[rows], high[rows])
        return cls(z, rows, low[rows], high[rows], noise, weights)

    def __getitem__(self, rows: Array | slice) -> "Observations":
        (low, high), weights = self.ends(), self.weights
        return self.between(
            low[rows], high[rows], self.noise, None if weights is None else weights[rows]
        )

    def weighed(self, by_row: Array) -> Array:
        """Multiply values of shape (..., n) by the weights."""
        return by_row if self.weights is None else by_row * self.weights

    @property
    def size(self) -> float:
        """The number of rows, each counted by its weight."""
        return len(self.z) if self.weights is None else float(self.weights.sum())

    @property
    def imputable(self) -> bool:
        """Whether one score can stand for each row. A weighted interval would need one a copy."""
        return self.weights is None or self.exact

    @property
    def exact(self) -> bool:
        """Whether every score is known."""
        return not len(self.rows)

    @property
    def signs_only(self) -> bool:
        """Whether the rows tell only the sign of z. That is the sign of t, so v plays no part."""
        ends = np.append(self.low, self.high)
        return len(self.rows) == len(self.z) == (ends == 0).sum() == np.isinf(ends).sum()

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

    def information(self, m: Array, s: Array) -> tuple[Array, Array]:
        """Return roughly the expected information on m / s and on log s.

        An interval keeps the share of it by which it cuts the variance of z.
        """
        kept = np.nan_to_num(np.clip(1 - self.moments(m, s).variance, 0, 1))
        return kept, 2 * kept

    def expansion(self, m: Array, s: Array) -> Expansion:
        """With normal e = (z - m) / s, the gradient in (m / s, log s) is (E e, E e² - 1).

        Other noise has its own gradient. Its information is that of its normal score, scaled to the
        right expectation, since its own curvature can be negative.
        """
        e = self.moments(m, s)
        in_m, in_log_s = (e.mean, e.square - 1) if self.noise == NORMAL else self.slopes(m, s)
        # This information is the curvature in (m / s, 1 / s), where the likelihood is concave.
        # If all rows are exact, their cross terms sum to about zero, and only slow the search.
        on_both = np.zeros(m.shape) if self.exact else e.mean - e.covariance
        of_location, of_scale = self.noise.information
        return Expansion(
            in_m,
            in_log_s,
            on_mean=of_location * (1 - e.variance),
            on_both=np.sqrt(of_location * of_scale) * on_both,
            on_sd=of_scale * (1 + e.square - e.variance_of_square),
        )

    def tilt(self, m: Array, s: Array) -> Tilt:
        """Take the noise as normal, and m and s of shape (n,).

        Each end c of an interval keeps the part p(e_c) |e_c - E e|, at the score c. So the nearer
        end counts for more.
        """
        e, wide = (self.z - m) / s, self.rows
        ends = np.array(self.standardised(m, s))
        heights = np.array(normal.densities_at_ends(*ends))
        e[wide] = heights[0] - heights[1]
        shares = np.where(heights > 0, heights * np.abs(ends - e[wide]), 0)  # not 0 × ∞
        kept, anchor = np.ones(len(e)), self.z.copy()
        kept[wide] = shares.sum(axis=0)
        anchor[wide] = (shares * np.where(heights > 0, [self.low, self.high], 0)).sum(axis=0)
        return Tilt(e, kept, anchor)

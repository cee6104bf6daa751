"""The Gaussian copula of a series: its rows' normal scores are an AR(1) plus white noise.

    z_i = u_i + e_i        cov(u_i, u_j) = a ρ^|t_i - t_j|        var e_i = 1 - a

Time is in units of the typical gap, and different series are independent. A row that is only known
to lie in an interval is replaced by a normal reading y_i of z_i, with an error variance S_i, which
has the same effect on the mean and the variance of z_i (expectation propagation; Minka, 2001).

With φ_i = ρ^gap, the differences y_i - φ_i y_(i-1) have a tridiagonal covariance. Its factorisation
is the Kalman filter, so all that is here takes a time in proportion to the rows.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import lapack
from scipy.special import expit, log_expit

from pysmooth._base import normal
from pysmooth._base.arrays import Array

PRIOR_SD = 3.0
"""That of both parameters, x = (logit ρ, logit a - 2)."""

_CENTRE_OF_SHARE = 2.0
_MOST_LOGIT = 20.0
_LEAST_KEPT = 1e-8  # of the variance of z, that an interval takes away; so S is finite
_MOST_SWEEPS, _SETTLED, _DAMPING = 50, 1e-4, 0.7


@dataclass(frozen=True, eq=False)
class Times:
    """The number of each row's `series`, and its `time`."""

    series: Array
    time: Array

    def __getitem__(self, rows: Array | slice) -> "Times":
        return Times(self.series[rows], self.time[rows])

    @cached_property
    def order(self) -> Array:
        """The rows by series, and by time within each."""
        return np.lexsort((self.time, self.series))

    @cached_property
    def gaps(self) -> Array:
        """In that order, each row's time since the last; infinite at the start of a series."""
        series, time = self.series[self.order], self.time[self.order]
        return np.append(np.inf, np.where(np.diff(series) == 0, np.diff(time), np.inf))


def parameters(x: Array) -> tuple[Array, Array]:
    """Return log ρ and a, given x of shape (..., 2)."""
    x = np.clip(x, -_MOST_LOGIT, _MOST_LOGIT)
    return log_expit(x[..., 0]), expit(x[..., 1] + _CENTRE_OF_SHARE)


def bent(x: Array, steps: Array) -> Array:
    """Shorten steps from x, shape (batch, 2), that lead away from the ends of ρ's and a's ranges.

    Near ρ = 0, and near either end of a, the likelihood is nearly quadratic in those themselves. A
    normal in their logits would reach much too far inwards.
    """
    p = expit(x + [0, _CENTRE_OF_SHARE])
    near = np.where(steps > 0, p, [1, 1 - p[1]])  # about the distance from the end that is left
    size = np.abs(steps)
    return np.sign(steps) * np.log1p(np.expm1(np.minimum(near * size, 50)) / near)


@dataclass(frozen=True, eq=False)
class Filter:
    """The Kalman filter of rows in time order, whose readings have the variances `errors`."""

    phi: Array
    share: float
    errors: Array

    @classmethod
    def of(cls, gaps: Array, x: Array, errors: Array) -> Self:
        """Return it at the parameters x."""
        log_rho, share = parameters(x)
        return cls(np.exp(log_rho * gaps), float(share), errors)

    @cached_property
    def noise(self) -> Array:
        """The variance of each reading about u."""
        return 1 - self.share + self.errors

    @property
    def variances(self) -> Array:
        """The variance of each reading, given the earlier ones."""
        return self._factors[0]

    def innovations(self, y: Array, first: int = 0, last: Array | None = None) -> Array:
        """Return what the earlier rows do not predict of y, shape (rows, k).

        To go on from row `first`, give the `last` y and the last innovation before it: (2, k).
        """
        own = slice(first, first + len(y))
        phi, below = self.phi[own], self._factors[1][own]
        differences = y.copy()
        differences[1:] -= phi[1:, None] * y[:-1]
        if last is not None:
            differences[0] -= phi[0] * last[0] + below[0] * last[1]
        return _forward(below, differences)

    def predicted(self, y: Array, past_only: bool = False) -> tuple[Array, Array]:
        """Return each u's mean, shape (rows, k), and variance, given the readings of the others."""
        mean = y - self.innovations(y)
        variance = np.maximum(self.variances - self.noise, _LEAST_KEPT**2)
        if past_only:
            return mean, variance
        backwards = Filter(np.append(0, self.phi[:0:-1]), self.share, self.errors[::-1])
        later, its_variance = (each[::-1] for each in backwards.predicted(y[::-1], past_only=True))
        both = 1 / np.maximum(1 / variance + 1 / its_variance - 1 / self.share, 1 / self.share)
        return (both / variance)[:, None] * mean + (both / its_variance)[:, None] * later, both

    def paths(self, y: Array, count: int, rng: np.random.Generator) -> Array:
        """Draw z at the rows that have no reading, given the others': shape (rows, count).

        A free path is moved by what the readings say beyond its own (Durbin and Koopman, 2002).
        """
        steps, errors, white = rng.standard_normal((3, len(y), count))
        u = _forward(-self.phi, np.sqrt(self.share * (1 - self.phi**2))[:, None] * steps)
        u += self.predicted(y[:, None] - u - np.sqrt(self.noise)[:, None] * errors)[0]
        return u + np.sqrt(1 - self.share) * white

    @cached_property
    def _factors(self) -> tuple[Array, Array]:
        """D, and each row's entry below the diagonal of L, for the differences' covariance LDL'."""
        phi, before = self.phi, np.roll(self.noise, 1)
        diagonal = self.share * (1 - phi * phi) + self.noise + phi * phi * before
        D, below, _ = lapack.dpttrf(np.append(1, diagonal), -phi * before)  # LAPACK needs two rows
        return D[1:], below


class Readings(NamedTuple):
    """Rows in time order as normal readings `y`; and each z's distribution given the others."""

    filter: Filter
    y: Array
    mean: Array
    sd: Array

    @classmethod
    def of(cls, gaps: Array, x: Array, low: Array, high: Array, past_only: bool = False) -> Self:
        """Return them for scores in (low, high]. With `past_only`, no row hears of a later one."""
        mean, sd, noise, y = np.zeros(len(low)), np.ones(len(low)), *np.zeros((2, len(low)))
        white, settling = (
            1 - parameters(x)[1],
            (np.isfinite([low, high]).any(0) & (low < high)).any(),
        )
        for sweep in range(_MOST_SWEEPS if settling else 1):
            first, left = normal.truncated_moments((low - mean) / sd, (high - mean) / sd)
            kept = np.maximum(1 - left, _LEAST_KEPT)
            new_y, new_noise = mean + sd * first / kept, white + sd * sd * left / kept
            # All rows change at once, so full steps could overshoot.
            old, new = (
                ((1 - _DAMPING) / noise, _DAMPING / new_noise) if sweep else (0, 1 / new_noise)
            )
            y, noise = (old * y + new * new_y) / (old + new), 1 / (old + new)
            found = Filter.of(gaps, x, np.maximum(noise - white, 0))
            before, (of_u, variance) = mean, found.predicted(y[:, None], past_only)
            mean, sd = of_u[:, 0], np.sqrt(variance + white)
            if np.abs((mean - before) / sd).max() < _SETTLED:
                break
        return cls(found, y, mean, sd)


def _forward(below: Array, x: Array) -> Array:
    """Solve Lv = x, for an L with ones on its diagonal and each row's entry `below` that."""
    bands = np.array([np.ones(len(x)), np.append(below[1:], 0)])
    return np.asarray(lapack.dtbtrs(bands, x, uplo="L", diag="U")[0])

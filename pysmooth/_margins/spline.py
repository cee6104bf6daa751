"""A margin given by a smooth increasing map through knots."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pysmooth._base import normal
from pysmooth._base.arrays import Array
from pysmooth._margins.base import Margin

# Beyond the knots y grows as exp(0.3 z): a lognormal tail, which allows a new extreme
# value and still has every moment.
_TAIL = 0.3

STRAIGHT = 1e-9
"""The `tail` that goes on as a line, which Student noise needs if y is to have a mean."""


@dataclass(frozen=True, eq=False, repr=False)
class SplineMargin(Margin):
    """z(y) is the rational-quadratic spline of Gregory and Delbourgo (1982) through (y, z).

    It is increasing for any positive slopes and has a closed-form inverse, so the density,
    cdf and quantiles agree to rounding.
    """

    y: Array
    z: Array
    slope: Array
    label: str
    slack: float | None = None
    tail: float = _TAIL

    @classmethod
    def through(
        cls,
        y: Array,
        z: Array,
        slope: Array,
        label: str,
        slack: float | None = None,
        tail: float = _TAIL,
    ) -> Self:
        """Build the map, dropping any knots that rounding has merged."""
        keep = np.append(True, (np.diff(y) > 0) & (np.diff(z) > 0))
        return cls(y[keep], z[keep], slope[keep], label, slack, tail)

    @classmethod
    def from_masses(cls, y: Array, masses: Array, density: Array, label: str) -> Self:
        """Build it from the density at the knots and the masses around them, tails included."""
        total = masses.sum()
        below, above = np.cumsum(masses)[:-1], np.cumsum(masses[::-1])[::-1][1:]
        z = normal.score(np.log(below / total), np.log(above / total))
        return cls.through(y, z, density / total / np.exp(normal.logpdf(z)), label)

    def to_latent(self, y: Array) -> Array:
        k, u, past, end = self._locate(self.y, y)
        rise, secant, left, right = self._piece(k)
        share = (secant * u * u + left * u * (1 - u)) / _denominator(u, secant, left, right)
        return self.z[k] + rise * share + np.sign(past) * self._log_reach(past, end) / self.tail

    def log_slope(self, y: Array) -> Array:
        k, u, past, end = self._locate(self.y, y)
        _, secant, left, right = self._piece(k)
        top = right * u * u + 2 * secant * u * (1 - u) + left * (1 - u) ** 2
        inside = np.log(top) + 2 * np.log(secant / _denominator(u, secant, left, right))
        return inside - self._log_reach(past, end)

    def from_latent(self, z: Array) -> Array:
        k, share, past, end = self._locate(self.z, z)
        _, secant, left, right = self._piece(k)
        # Slopes relative to the secant: their squares cannot overflow, whatever the units.
        b = (left - share * (left + right - 2 * secant)) / secant
        u = 2 * share / (b + np.sqrt(np.maximum(b * b + 4 * (1 - b) * share, 0)))
        with np.errstate(over="ignore"):
            tail = np.sign(past) * np.expm1(self.tail * np.abs(past)) / (self.tail * end)
        return self.y[k] + u * (self.y[k + 1] - self.y[k]) + tail

    def describe(self) -> str:
        return self.label

    def _locate(self, knots: Array, x: Array) -> tuple[Array, Array, Array, Array]:
        """Return the piece, the place in it, the distance past the knots, and the end slope."""
        inside = np.clip(x, knots[0], knots[-1])
        k = np.minimum(np.searchsorted(knots, inside, "right") - 1, len(knots) - 2)
        end = np.where(x < knots[0], self.slope[0], self.slope[-1])
        return k, (inside - knots[k]) / (knots[k + 1] - knots[k]), x - inside, end

    def _piece(self, k: Array) -> tuple[Array, Array, Array, Array]:
        rise = self.z[k + 1] - self.z[k]
        return rise, rise / (self.y[k + 1] - self.y[k]), self.slope[k], self.slope[k + 1]

    def _log_reach(self, past: Array, end: Array) -> Array:
        """Return log(1 + tail × slope × distance) without overflow."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.logaddexp(0, np.log(np.abs(past)) + np.log(self.tail * end))


def _denominator(u: Array, secant: Array, left: Array, right: Array) -> Array:
    return secant + (left + right - 2 * secant) * u * (1 - u)

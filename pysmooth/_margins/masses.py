"""Margins with point masses: bounded responses and whole numbers."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from pysmooth._base import normal
from pysmooth._base.arrays import Array
from pysmooth._margins.base import NUDGE, Margin
from pysmooth._margins.kernel import kernel_margin
from pysmooth._margins.spline import SplineMargin


@dataclass(frozen=True, eq=False, repr=False)
class BoundedMargin(Margin):
    """`masses` on the two `bounds`, and the shape of a continuous margin between them."""

    inner: Margin
    bounds: tuple[float, float]
    masses: tuple[float, float]

    @property
    def slack(self) -> float | None:
        return self.inner.slack

    @property
    def atoms(self) -> Array:
        return np.array(self.bounds)[np.array(self.masses) > 0]

    def to_latent(self, y: Array) -> Array:
        low, high = self.bounds
        return np.where(y < low, -np.inf, np.where(y >= high, np.inf, self._inside(y)))

    def latent_interval(self, y: Array) -> tuple[Array, Array]:
        low, high = self.bounds
        z = self.to_latent(y)
        bottom, top = self._edges
        # A bound that holds no mass counts as a point just inside, which has a density.
        at_low, at_high = (y == low) & (bottom > -np.inf), (y == high) & (top < np.inf)
        z = np.where((y == high) & ~at_high & np.isfinite(y), self._inside(y), z)
        return np.where(at_low, -np.inf, np.where(at_high, top, z)), z

    def from_latent(self, z: Array) -> Array:
        start, end = self._cut
        bottom, top = self._edges
        inside = np.clip(z, bottom, top)
        below = np.logaddexp(normal.log_mass(bottom, inside) - self._log_gain, self._outside[0])
        above = np.logaddexp(normal.log_mass(inside, top) - self._log_gain, self._outside[1])
        y = np.clip(
            self.inner.from_latent(np.clip(normal.score(below, above), start, end)), *self.bounds
        )
        return np.where(z <= bottom, self.bounds[0], np.where(z >= top, self.bounds[1], y))

    def log_slope(self, y: Array) -> Array:
        low, high = self.bounds
        with np.errstate(invalid="ignore"):
            slope = self.inner.logpdf(y) + self._log_gain - normal.logpdf(self._inside(y))
        return np.where((y < low) | (y > high) | np.isinf(y), -np.inf, slope)

    def describe(self) -> str:
        spots = [f"{m:.1%} at {b:g}" for b, m in zip(self.bounds, self.masses, strict=True) if m]
        if self.slack:  # then these are not the shares of the data
            spots = [f"a point mass at {bound:g}" for bound in self.atoms]
        span = f"{self.inner.describe()} on [{self.bounds[0]:g}, {self.bounds[1]:g}]"
        return ", ".join([span, *spots])

    def _inside(self, y: Array) -> Array:
        start, end = self._cut
        z = np.clip(self.inner.to_latent(y), start, end)
        with np.errstate(divide="ignore", invalid="ignore"):
            first, last = np.log(self.masses)
            below = np.logaddexp(first, normal.log_mass(start, z) + self._log_gain)
            above = np.logaddexp(last, normal.log_mass(z, end) + self._log_gain)
        score = normal.score(below, above)
        return np.where(np.isinf(score) & np.isfinite(y), np.sign(score) * _BRINK, score)

    @cached_property
    def _cut(self) -> Array:
        """The bounds on the inner margin's latent scale."""
        return self.inner.to_latent(np.array(self.bounds))

    @cached_property
    def _outside(self) -> Array:
        return normal.log_mass(np.array([-np.inf, self._cut[1]]), np.array([self._cut[0], np.inf]))

    @cached_property
    def _edges(self) -> Array:
        """Where the point masses end on the latent scale."""
        return ndtri(self.masses) * np.array([1, -1])

    @cached_property
    def _log_gain(self) -> Array:
        return np.log1p(-sum(self.masses)) - normal.log_mass(*self._cut)


_BRINK = 8.5  # the score of a value that only rounding separates from a bound


@dataclass(frozen=True, eq=False, repr=False)
class RoundedMargin(Margin):
    """A continuous margin rounded to whole numbers; mass past a bound goes to the bound."""

    inner: Margin
    bounds: tuple[float, Any]
    """The upper one may be an array, with a bound for each value."""

    @property
    def slack(self) -> float | None:
        return self.inner.slack

    @property
    def discrete(self) -> bool:
        return True

    def to_latent(self, y: Array) -> Array:
        z = self.inner.to_latent(np.floor(y) + 0.5)
        return np.where(y < self.bounds[0], -np.inf, np.where(y >= self.bounds[1], np.inf, z))

    def latent_interval(self, y: Array) -> tuple[Array, Array]:
        return self.to_latent(np.ceil(y) - 1), self.to_latent(y)

    def from_latent(self, z: Array) -> Array:
        return np.clip(np.ceil(self.inner.from_latent(z - NUDGE) - 0.5), *self.bounds) + 0.0

    def log_slope(self, y: Array) -> Array:
        return np.where(np.isnan(y), np.nan, -np.inf)

    def describe(self) -> str:
        low, high = self.bounds
        return f"{self.inner.describe()} on the whole numbers in [{low:g}, {high:g}]"


def unrounded(margin: Margin) -> Margin:
    """Return the margin before any rounding."""
    return margin.inner if isinstance(margin, RoundedMargin) else margin


def probit(bounds: tuple[float, float]) -> RoundedMargin:
    """Part two whole numbers at z = 0. The intercept, not this margin, then sets their shares."""
    line = SplineMargin(np.array(bounds), np.array([-1.0, 1.0]), np.full(2, 2.0), "probit", 1.0)
    return RoundedMargin(line, bounds)


def smoothed_frequencies(y: Array, bounds: tuple[float, float]) -> RoundedMargin:
    """Mix the observed shares of whole numbers with a kernel estimate.

    Frequencies catch a heap of zeros; the kernel gives unseen values their mass. The mixing
    weight maximises the leave-one-out likelihood.
    """
    n = len(y)
    values, counts = np.unique(y, return_counts=True)
    smooth = kernel_margin(y)
    cuts = np.union1d(values - 0.5, values + 0.5)
    below = ndtr(smooth.to_latent(cuts))
    kernel = np.maximum(np.diff(below, prepend=0, append=1), 1e-12)
    seen = np.zeros(len(kernel))
    cells = np.searchsorted(cuts, values)
    seen[cells] = counts

    pseudo = np.geomspace(1, 100 * n, 40)
    fit = [counts @ np.log((counts - 1 + w * kernel[cells]) / (n - 1 + w)) for w in pseudo]
    masses = seen + pseudo[np.argmax(fit)] * kernel
    heights = masses[1:-1] / np.diff(cuts)
    # Inside, the slopes only shape the unseen stretches; at the ends they set the tails.
    ends = masses[[0, -1]] / kernel[[0, -1]] * smooth.pdf(cuts[[0, -1]])
    density = np.concatenate([ends[:1], np.minimum(heights[1:], heights[:-1]), ends[1:]])
    inner = SplineMargin.from_masses(cuts, masses, density, "smoothed frequencies")
    return RoundedMargin(inner, bounds)

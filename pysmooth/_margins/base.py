"""The interface of a margin."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from pysmooth._base import normal
from pysmooth._base.arrays import Array
from pysmooth._base.noise import NORMAL, Noise
from pysmooth._margins.moments import MomentTable

NUDGE = 1e-9
"""Subtracted from z, it makes ppf(cdf(k)) return the whole number k however the cdf was rounded."""

_SDS = 2.0  # of the data's z, in one unit of a grid for a joint margin


class Margin(ABC):
    """The distribution F of the response, held as the map z = Φ⁻¹(F(y)).

    Working in z keeps the tails exact where F itself would round to 0 or 1. Every method is
    elementwise and returns an array of its argument's shape.
    """

    @property
    def discrete(self) -> bool:
        """Whether all the mass is on whole numbers."""
        return False

    @property
    def slack(self) -> float | None:
        """For a joint margin, about 1 / sd(z) in the data; None if F is their own distribution."""
        return None

    @property
    def zoom(self) -> float:
        """What a grid of z should be multiplied by, so that it is fine enough for this margin."""
        return min(1.0, _SDS / (self.slack or 1))

    @property
    def atoms(self) -> Array:
        """The bounds that hold a point mass of an otherwise continuous response."""
        return np.empty(0)

    @abstractmethod
    def to_latent(self, y: Array) -> Array:
        """Return Φ⁻¹(P(Y ≤ y))."""

    @abstractmethod
    def from_latent(self, z: Array) -> Array:
        """Return the least y whose latent score reaches z."""

    @abstractmethod
    def log_slope(self, y: Array) -> Array:
        """Return log dz/dy, which is -inf where there is no density."""

    @abstractmethod
    def describe(self) -> str:
        """Say in a few words what the margin is."""

    def latent_interval(self, y: Array) -> tuple[Array, Array]:
        """Return Φ⁻¹(P(Y < y)) and Φ⁻¹(P(Y ≤ y)), which differ only at a point mass."""
        z = self.to_latent(y)
        return z, z

    def times(self, exposure: Array | None, trials: Array | None = None) -> "Margin":
        """Return the margin of y at rows with these sizes, where this is its margin for 1."""
        return self if exposure is None else Scaled(self, exposure)

    def mean_given(self, m: Array, s: Array, noise: Noise = NORMAL) -> Array:
        """Return the mean of y when z = m + se, with e from the `noise`."""
        return reduce(
            np.add, (mass * self._moments.mean(m, sd * s) for mass, sd in noise.as_normals)
        )

    def variance_given(self, m: Array, s: Array, noise: Noise = NORMAL) -> Array:
        """Return the variance of y when z = m + se."""
        if noise == NORMAL:
            return self._moments.variance(m, s)
        mean, table = self.mean_given(m, s, noise), self._moments
        parts = (
            mass * (table.variance(m, sd * s) + (table.mean(m, sd * s) - mean) ** 2)
            for mass, sd in noise.as_normals
        )
        return reduce(np.add, parts)

    @cached_property
    def _moments(self) -> MomentTable:
        return MomentTable(self.from_latent, not self.discrete, self.zoom)

    def cdf(self, y: ArrayLike) -> Array:
        """Return P(Y ≤ y)."""
        return ndtr(self.to_latent(np.asarray(y, float)))

    def sf(self, y: ArrayLike) -> Array:
        """Return P(Y > y)."""
        return ndtr(-self.to_latent(np.asarray(y, float)))

    def ppf(self, q: ArrayLike) -> Array:
        """Return the quantiles at probabilities q."""
        return self.from_latent(ndtri(np.asarray(q, float)))

    def logpdf(self, y: ArrayLike) -> Array:
        """Return the log density; at a point mass, the log of the mass."""
        y = np.asarray(y, float)
        low, high = self.latent_interval(y)
        density = normal.logpdf(high) + self.log_slope(y)
        return np.where(low < high, normal.log_mass(low, high), density)

    def pdf(self, y: ArrayLike) -> Array:
        """Return the density; at a point mass, the mass."""
        return np.exp(self.logpdf(y))

    def __repr__(self) -> str:
        return f"<Margin: {self.describe()}>"


@dataclass(frozen=True, eq=False, repr=False)
class Scaled(Margin):
    """The `inner` margin's variable times an `exposure`, which broadcasts against the values."""

    inner: Margin
    exposure: Array

    def to_latent(self, y: Array) -> Array:
        return self.inner.to_latent(y / self.exposure)

    def latent_interval(self, y: Array) -> tuple[Array, Array]:
        return self.inner.latent_interval(y / self.exposure)

    def from_latent(self, z: Array) -> Array:
        return self.exposure * self.inner.from_latent(z)

    def log_slope(self, y: Array) -> Array:
        return self.inner.log_slope(y / self.exposure) - np.log(self.exposure)

    def describe(self) -> str:
        return f"{self.inner.describe()}, times an exposure"

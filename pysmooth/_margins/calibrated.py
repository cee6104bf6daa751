"""A margin whose scores follow the fitted latent distribution rather than N(0, 1)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, logsumexp

from pysmooth._base import normal
from pysmooth._base.arrays import Array
from pysmooth._margins.base import Margin
from pysmooth._margins.spline import SplineMargin


@dataclass(frozen=True, eq=False, repr=False)
class CalibratedMargin(Margin):
    """z = G⁻¹(F(y)), where F is `inner` and G is `latent`. Its cdf is still F."""

    inner: Margin
    latent: SplineMargin

    @classmethod
    def matching(cls, inner: Margin, m: Array, s: Array, weights: Array) -> Self:
        """Take G to be the weighted average of the normals N(m, s²), standardised."""
        m = m - weights @ m
        unit = np.sqrt(weights @ (m * m + s * s))
        m, s = m / unit, s / unit
        z = np.linspace((m - 6 * s).min(), (m + 6 * s).max(), 256)
        e = (z[:, None] - m) / s
        below, above, density = (
            logsumexp(each + np.log(weights), axis=1)
            for each in (log_ndtr(e), log_ndtr(-e), normal.logpdf(e) - np.log(s))
        )
        w = normal.score(below, above)
        slope = np.maximum(np.exp(density - normal.logpdf(w)), 1e-6)
        return cls(inner, SplineMargin.through(z, w, slope, "latent distribution"))

    @property
    def discrete(self) -> bool:
        return self.inner.discrete

    @property
    def atoms(self) -> Array:
        return self.inner.atoms

    def to_latent(self, y: Array) -> Array:
        return self._straightened(self.inner.to_latent(y))

    def latent_interval(self, y: Array) -> tuple[Array, Array]:
        low, high = self.inner.latent_interval(y)
        return self._straightened(low), self._straightened(high)

    def from_latent(self, z: Array) -> Array:
        inside = np.clip(z, *self.latent.y[[0, -1]])
        end = np.exp(self.latent.log_slope(inside))
        return self.inner.from_latent(self.latent.to_latent(inside) + (z - inside) * end)

    def log_slope(self, y: Array) -> Array:
        inside = np.clip(self.to_latent(y), *self.latent.y[[0, -1]])
        return self.inner.log_slope(y) - self.latent.log_slope(inside)

    def cdf(self, y: ArrayLike) -> Array:
        return self.inner.cdf(y)

    def sf(self, y: ArrayLike) -> Array:
        return self.inner.sf(y)

    def ppf(self, q: ArrayLike) -> Array:
        return self.inner.ppf(q)

    def logpdf(self, y: ArrayLike) -> Array:
        return self.inner.logpdf(y)

    def describe(self) -> str:
        return f"{self.inner.describe()}, calibrated"

    def _straightened(self, w: Array) -> Array:
        """Invert G. Its tails are normal, so past the knots the map goes on as a line."""
        inside = np.clip(w, *self.latent.z[[0, -1]])
        z = self.latent.from_latent(inside)
        return z + (w - inside) * np.exp(-self.latent.log_slope(z))

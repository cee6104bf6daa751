"""The distribution of y given other rows of its series, or other responses of its row.

Under a Gaussian copula, they leave y's normal score Φ⁻¹(F(y)) with another mean m and sd s. So

    P(Y ≤ y) = Φ((Φ⁻¹(F(y)) - m) / s)

in each draw, whatever kind of response F belongs to.
"""

from functools import cached_property

import numpy as np
from scipy.special import log_ndtr

from pysmooth._base import normal
from pysmooth._base.arrays import Array
from pysmooth._margins.base import Margin
from pysmooth._margins.rates import RateMargin
from pysmooth._posterior import quadrature
from pysmooth._posterior.counts import FreeCounts, LognormalCounts
from pysmooth._posterior.latents import Normals, Rates
from pysmooth._posterior.mixture import Mixture


def mixture_of(margin: Margin, latents: Normals, sizes: Array | None) -> Mixture:
    """Return the distribution of y at each row; with no sizes, that of the margin's variable."""
    given = latents.given is not None
    if sizes is not None and isinstance(margin, RateMargin):
        return LognormalCounts(margin, latents, sizes)
    if sizes is not None and isinstance(latents, Rates):
        return (ConditionalCounts if given else FreeCounts)(margin, latents, sizes)
    return (Conditional if given else Mixture)(margin, latents, sizes)


class Conditional(Mixture):
    """A mixture whose latents have a `given` mean and sd for the score."""

    def scores(self, z: Array, row: Array) -> Array:
        m, s = self._given[:, row]
        return (super().scores(z, row) - m) / s

    def scores_and_log_densities(self, z: Array, row: Array) -> tuple[Array, Array]:
        (old, log_densities), (m, s) = super().scores_and_log_densities(z, row), self._given[:, row]
        new = (old - m) / s
        return new, log_densities + (old - new) * (old + new) / 2 - np.log(s)

    def log_nonzero(self, row: Array) -> Array:
        m, s = self._given[:, row]
        return log_ndtr((m - normal.thinned(np.array(-np.inf), super().log_nonzero(row))) / s)

    def latent_quantiles(self, score: Array, row: Array, draw: Array | None = None) -> Array:
        m, s = self._given[:, row] if draw is None else self._given[:, row, draw]
        return super().latent_quantiles(m + s * score, row, draw)

    def draw_from(self, row: Array, draw: Array, rng: np.random.Generator) -> Array:
        return Mixture.draw_from(self, row, draw, rng)

    def means(self) -> Array:
        return self._moments[0]

    def variances(self) -> Array:
        return self._moments[1]

    def _log_densities(self, z: Array, row: Array) -> Array:
        with np.errstate(invalid="ignore"):
            found = self.scores_and_log_densities(z, row)[1]
        return np.where(np.isinf(z)[:, None] | self.discrete, super()._log_densities(z, row), found)

    @property
    def _given(self) -> Array:
        assert self.latents.given is not None
        return self.latents.given

    @cached_property
    def _moments(self) -> Array:
        each, shape = self.apart(), self.latents.m.shape
        found = quadrature.of_cdf(each.quantile, each.cdf, self.latents.m.size, self.discrete)
        return found.reshape(2, *shape)


class ConditionalCounts(Conditional, FreeCounts):
    """The same for counts with a law."""

    def rough_means(self) -> Array:
        return FreeCounts.means(self)

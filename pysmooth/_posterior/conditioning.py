"""The distribution of y given other rows of its series, or other responses of its row.

Under a Gaussian copula, they leave y's normal score Φ⁻¹(F(y)) with another mean m and sd s. So

    P(Y ≤ y) = Φ((Φ⁻¹(F(y)) - m) / s)

in each draw, whatever kind of response F belongs to. A recalibration is one more such map of the
score, which need not be a line.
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
    given = bool(latents.of_score)
    if sizes is not None and isinstance(margin, RateMargin):
        return LognormalCounts(margin, latents, sizes)
    if sizes is not None and isinstance(latents, Rates):
        return (ConditionalCounts if given else FreeCounts)(margin, latents, sizes)
    return (Conditional if given else Mixture)(margin, latents, sizes)


class Conditional(Mixture):
    """A mixture whose latents map the score onward."""

    def scores(self, z: Array, row: Array) -> Array:
        return self._onward(super().scores(z, row), row)[0]

    def scores_and_log_densities(self, z: Array, row: Array) -> tuple[Array, Array]:
        old, log_densities = super().scores_and_log_densities(z, row)
        new, slope = self._onward(old, row)
        return new, log_densities + (old - new) * (old + new) / 2 + np.log(slope)

    def log_nonzero(self, row: Array) -> Array:
        of_zero = normal.thinned(np.array(-np.inf), super().log_nonzero(row))
        return log_ndtr(-self._onward(of_zero, row)[0])

    def latent_quantiles(self, score: Array, row: Array, draw: Array | None = None) -> Array:
        for each in reversed(self.latents.of_score):
            score = each.latent(score, row, draw)
        return super().latent_quantiles(score, row, draw)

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

    def _onward(self, score: Array, row: Array) -> tuple[Array, Array]:
        """Return the standard score, and its slope in the old one."""
        slope = np.ones(())
        for each in self.latents.of_score:
            score, own = each.standard(score, row)
            slope = slope * own
        return score, slope

    @cached_property
    def _moments(self) -> Array:
        each, shape = self.apart(), self.latents.m.shape
        found = quadrature.of_cdf(each.quantile, each.cdf, self.latents.m.size, self.discrete)
        return found.reshape(2, *shape)


class ConditionalCounts(Conditional, FreeCounts):
    """The same for counts with a law."""

    def rough_means(self) -> Array:
        return FreeCounts.means(self)

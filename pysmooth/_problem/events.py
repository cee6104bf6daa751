"""Counts of events over an exposure: each tells about its score z through a Poisson likelihood.

    count ~ Poisson(exp(offset + gain × z))

The offset holds the log of the exposure. z is integrated out by quadrature, and never imputed.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import softmax

from pysmooth._base import poisson
from pysmooth._base.arrays import Array
from pysmooth._problem.observations import Expansion, Moments, Observations, Tilt

_HALF_AN_EVENT = 0.5  # added to a count, so that its crude rate has a logarithm


@dataclass(frozen=True, eq=False, kw_only=True)
class Events(Observations):
    """No score is known or bounded. `z` holds that of each row's crude rate."""

    counts: Array
    offset: Array
    gain: float

    @classmethod
    def of(cls, counts: Array, offset: Array, gain: float, weights: Array | None) -> Self:
        """Build them from arrays of shape (n,)."""
        z = np.log((counts + _HALF_AN_EVENT) / (np.exp(offset) + _HALF_AN_EVENT)) / gain
        rows, far = np.arange(len(z)), np.full(len(z), np.inf)
        return cls(z, rows, -far, far, weights=weights, counts=counts, offset=offset, gain=gain)

    def __getitem__(self, rows: Array | slice) -> "Events":
        weights = None if self.weights is None else self.weights[rows]
        return Events.of(self.counts[rows], self.offset[rows], self.gain, weights)

    @property
    def imputable(self) -> bool:
        return False

    def log_density(self, m: Array, s: Array) -> Array:
        return poisson.log_mass(self.counts, self.offset + self.gain * m, self.gain * s)

    def moments(self, m: Array, s: Array) -> Moments:
        e, logs = poisson.weighted_nodes(self.counts, self.offset + self.gain * m, self.gain * s)
        p = softmax(logs, axis=0)
        mean, square = (p * e).sum(axis=0), (p * e * e).sum(axis=0)
        first, second = e - mean, e * e - square
        spreads = (p * each for each in (first * first, first * second, second * second))
        return Moments(mean, square, *(each.sum(axis=0) for each in spreads))

    def information(self, m: Array, s: Array) -> tuple[Array, Array]:
        """A count is like z plus noise, which cuts the information on s by a squared factor."""
        kept, _ = super().information(m, s)
        return kept, 2 * kept * kept

    def expansion(self, m: Array, s: Array) -> Expansion:
        """The likelihood is flat as s vanishes, and not concave, so its information is expected."""
        e = self.moments(m, s)
        kept = np.clip(1 - e.variance, 0, 1)
        return Expansion(e.mean, e.square - 1, kept, np.zeros(kept.shape), 2 * kept * kept)

    def tilt(self, m: Array, s: Array) -> Tilt:
        e = self.moments(m, s)
        kept = np.clip(1 - e.variance, 0, 1)
        return Tilt(e.mean, kept, kept * (m + s * e.mean))

"""The margin of a rate λ that is seen only through Poisson counts."""

from dataclasses import dataclass

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.noise import NORMAL, Noise
from pysmooth._margins.base import Margin


@dataclass(frozen=True, eq=False, repr=False)
class RateMargin(Margin):
    """log λ = `centre` + `gain` × z, so that a shift of z is a ratio of rates.

    Small counts could not tell a freer shape from their own noise.
    """

    centre: float
    gain: float
    slack: float | None = None

    def to_latent(self, y: Array) -> Array:
        with np.errstate(divide="ignore"):
            return (np.log(np.maximum(y, 0)) - self.centre) / self.gain

    def from_latent(self, z: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.exp(self.centre + self.gain * z)

    def log_slope(self, y: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(y <= 0, -np.inf, -np.log(self.gain * y))

    def mean_given(self, m: Array, s: Array, noise: Noise = NORMAL) -> Array:
        return self.from_latent(m + self.gain * s * s / 2)

    def variance_given(self, m: Array, s: Array, noise: Noise = NORMAL) -> Array:
        return self.mean_given(m, s) ** 2 * np.expm1((self.gain * s) ** 2)

    def describe(self) -> str:
        return "Poisson counts of a lognormal rate"

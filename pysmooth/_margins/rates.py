"""The margins of a rate or a chance that is seen only through counts."""

from dataclasses import dataclass

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.counting import LAWS
from pysmooth._base.noise import NORMAL, Noise
from pysmooth._margins.base import Margin
from pysmooth._margins.masses import RoundedMargin
from pysmooth._margins.parametric import LatentMargin


@dataclass(frozen=True, eq=False, repr=False)
class RateMargin(Margin):
    """log λ = `centre` + `gain` × z, so that a shift of z is a ratio of rates.

    It serves the paper's models, whose noise is normal.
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

    def times(self, exposure: Array | None, trials: Array | None = None) -> Margin:
        return _counts(np.inf)

    def mean_given(self, m: Array, s: Array, noise: Noise = NORMAL) -> Array:
        return self.from_latent(m + self.gain * s * s / 2)

    def variance_given(self, m: Array, s: Array, noise: Noise = NORMAL) -> Array:
        return self.mean_given(m, s) ** 2 * np.expm1((self.gain * s) ** 2)

    def describe(self) -> str:
        return "Poisson counts of a lognormal rate"


@dataclass(frozen=True, eq=False, repr=False)
class CountMargin(Margin):
    """The joint model's: z is the η of a `law` in `LAWS`, and the variable its mean for size 1."""

    law: str

    @property
    def slack(self) -> float:
        return 1.0

    def to_latent(self, y: Array) -> Array:
        with np.errstate(divide="ignore"):
            return LAWS[self.law].link(np.clip(y, 0, self.top(None)))

    def from_latent(self, z: Array) -> Array:
        return np.where(z == np.inf, self.top(None), LAWS[self.law].mean(z))

    def log_slope(self, y: Array) -> Array:
        with np.errstate(invalid="ignore"):
            return np.where(np.isinf(z := self.to_latent(y)), -np.inf, -LAWS[self.law].log_slope(z))

    def top(self, trials: Array | None) -> Array | float:
        """Return the greatest count."""
        return np.inf if self.law == "poisson" else 1.0 if trials is None else trials

    def times(self, exposure: Array | None, trials: Array | None = None) -> Margin:
        return _counts(self.top(trials))

    def describe(self) -> str:
        return LAWS[self.law].description


def _counts(top: Array | float) -> Margin:
    """Return the margin under which a count y is the interval (y - ½, y + ½] itself."""
    return RoundedMargin(LatentMargin(), (0.0, top))

"""The laws of a count given η: Poisson with mean exp η, or binomial with a chance that η sets.

A count exceeds y exactly when η exceeds a random *threshold*. For Poisson counts that is the log of
arrival y + 1 of a unit process, a gamma variate. For n trials it is the link of the (y + 1)th least
of n uniforms, a beta variate.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from pysmooth._base.arrays import Array
from pysmooth._base.poisson import MOST_LOG_MEAN


class Law(ABC):
    """Every method is elementwise, and takes whole numbers 0 ≤ y < n."""

    description: str
    of_rate = True
    """Whether η is the log of a rate, which an exposure multiplies."""

    @abstractmethod
    def mean(self, eta: Array) -> Array:
        """Return the mean of a Poisson count, or of one trial."""

    @abstractmethod
    def link(self, mean: Array) -> Array:
        """Return the η that has this mean."""

    @abstractmethod
    def log_slope(self, eta: Array) -> Array:
        """Return log d mean / dη."""

    @abstractmethod
    def threshold(self, y: Array, n: Array, chance: Array) -> Array:
        """Return the η at which P(Y > y) is this chance."""

    @abstractmethod
    def tail(self, y: Array, n: Array, eta: Array, upper: bool) -> Array:
        """Return P(Y > y) if `upper`, and otherwise P(Y ≤ y)."""

    @abstractmethod
    def log_rise(self, y: Array, n: Array, eta: Array) -> Array:
        """Return log dP(Y > y) / dη, which is the threshold's log density."""

    @abstractmethod
    def draw(self, n: Array, eta: Array, rng: np.random.Generator) -> Array:
        """Return a count for each η."""


class Poisson(Law):
    """y ~ Poisson(exp η). It has no n."""

    description = "Poisson counts"

    def mean(self, eta: Array) -> Array:
        return _rate(eta)

    def link(self, mean: Array) -> Array:
        return np.log(mean)

    def log_slope(self, eta: Array) -> Array:
        return eta

    def threshold(self, y: Array, n: Array, chance: Array) -> Array:
        return np.log(special.gammaincinv(y + 1, chance))

    def tail(self, y: Array, n: Array, eta: Array, upper: bool) -> Array:
        return (special.gammainc if upper else special.gammaincc)(y + 1, _rate(eta))

    def log_rise(self, y: Array, n: Array, eta: Array) -> Array:
        return (y + 1) * eta - _rate(eta) - special.gammaln(y + 1)

    def draw(self, n: Array, eta: Array, rng: np.random.Generator) -> Array:
        return rng.poisson(np.minimum(_rate(eta), MOST_COUNT))


class Binomial(Law):
    """y ~ Binomial(n, p), with logit p = η."""

    description, of_rate = "binomial counts", False

    def mean(self, eta: Array) -> Array:
        return special.expit(eta)

    def failure(self, eta: Array) -> Array:
        """Return 1 - p, which keeps its digits where p is near 1."""
        return special.expit(-eta)

    def link(self, mean: Array) -> Array:
        return special.logit(mean)

    def log_slope(self, eta: Array) -> Array:
        return -np.abs(eta) - 2 * np.log1p(np.exp(-np.abs(eta)))

    def threshold(self, y: Array, n: Array, chance: Array) -> Array:
        return self.link(np.minimum(special.betaincinv(y + 1, n - y, chance), _NEARLY_ONE))

    def tail(self, y: Array, n: Array, eta: Array, upper: bool) -> Array:
        if upper:
            return special.betainc(y + 1, n - y, self.mean(eta))
        return special.betainc(n - y, y + 1, self.failure(eta))

    def log_rise(self, y: Array, n: Array, eta: Array) -> Array:
        powers = special.xlogy(y, self.mean(eta)) + special.xlogy(n - y - 1, self.failure(eta))
        return powers - special.betaln(y + 1, n - y) + self.log_slope(eta)

    def draw(self, n: Array, eta: Array, rng: np.random.Generator) -> Array:
        return rng.binomial(n.astype(np.int64), self.mean(eta))


class Hazard(Binomial):
    """A trial succeeds if any event of a Poisson process falls in it: p = 1 - exp(-exp η)."""

    description, of_rate = "the chance of any event", True

    def mean(self, eta: Array) -> Array:
        return -np.expm1(-_rate(eta))

    def failure(self, eta: Array) -> Array:
        return np.exp(-_rate(eta))

    def link(self, mean: Array) -> Array:
        return np.log(-np.log1p(-mean))

    def log_slope(self, eta: Array) -> Array:
        return eta - _rate(eta)


MOST_COUNT = 2.0**52
"""Past this, floats are no longer whole numbers."""

_NEARLY_ONE = 1 - 2.0**-53

LAWS: dict[str, Law] = {"poisson": Poisson(), "binomial": Binomial(), "hazard": Hazard()}


def _rate(eta: Array) -> Array:
    return np.exp(np.minimum(eta, MOST_LOG_MEAN))

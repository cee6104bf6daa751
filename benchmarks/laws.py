"""Known laws of y given x and g, on which bands and scores are checked."""

import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

FORMULA = "y ~ s(x) + g"


class Law(NamedTuple):
    """A family, given a location on its link's scale and a second parameter; and their truth."""

    family: Callable[[np.ndarray, np.ndarray], Any]
    location: Callable[[pd.DataFrame], np.ndarray]
    second: Callable[[pd.DataFrame], Any]

    def at(self, rows: pd.DataFrame) -> Any:
        return self.family(self.location(rows), self.second(rows))

    def sample(self, n: int, rng: np.random.Generator) -> pd.DataFrame:
        rows = pd.DataFrame({"x": np.r_[0, 1, rng.random(n - 2)], "g": rng.integers(2, size=n)})
        return rows.assign(y=self.at(rows).rvs(random_state=rng))


def curve(level: float, size: float) -> Callable[[pd.DataFrame], np.ndarray]:
    """A slope with a hump on it, and a step for g."""

    def location(rows: pd.DataFrame) -> np.ndarray:
        hump = np.exp(-(((rows["x"] - 0.35) / 0.2) ** 2))
        return level + size * (rows["x"] + hump + 0.5 * rows["g"] - 1).to_numpy()

    return location


def _beta(eta: np.ndarray, precision: np.ndarray) -> Any:
    return stats.beta(precision * special.expit(eta), precision * special.expit(-eta))


# The names are those of covering.R, which gives mgcv each family.
LAWS = {
    "normal": Law(stats.norm, curve(0, 2), lambda _: 1.0),
    "fanning": Law(stats.norm, curve(0, 2), lambda rows: np.exp(1.2 * rows["x"].to_numpy() - 0.6)),
    "student": Law(lambda eta, scale: stats.t(4, eta, scale), curve(0, 2), lambda _: 0.8),
    "lognormal": Law(lambda eta, sd: stats.lognorm(sd, 0, np.exp(eta)), curve(2, 1), lambda _: 0.7),
    "gamma": Law(lambda eta, k: stats.gamma(k, 0, np.exp(eta) / k), curve(2, 1), lambda _: 1.5),
    "beta": Law(_beta, curve(-0.5, 1.5), lambda _: 8.0),
    "poisson": Law(lambda eta, _: stats.poisson(np.exp(eta)), curve(1.5, 1), lambda _: 1.0),
    "clumped": Law(lambda eta, k: stats.nbinom(k, k / (k + np.exp(eta))), curve(2, 1), lambda _: 3),
}


def generator(law: str, n: int, replicate: int) -> np.random.Generator:
    return np.random.default_rng([zlib.crc32(law.encode()), n, replicate])


def log_density(dist: Any, y: np.ndarray) -> np.ndarray:
    """Return a SciPy distribution's log density or log mass."""
    return dist.logpmf(y) if hasattr(dist, "pmf") else dist.logpdf(y)

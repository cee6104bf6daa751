"""What goes into an engine, and what comes out."""

from dataclasses import dataclass

import numpy as np

from pysmooth import normal
from pysmooth.arrays import Array, Values
from pysmooth.design.matrix import Matrix
from pysmooth.priors.base import LinearPrior, Prior

SCALE = "scale_"
"""The prefix of the scale terms' hyperparameters. Their coefficients are `alpha`."""


@dataclass(frozen=True, eq=False)
class Masses:
    """The `rows` whose response is a point mass: each z is only known to be in (low, high]."""

    rows: Array
    low: Array
    high: Array

    def impute(self, z: Array, m: Array, s: Array, rng: np.random.Generator) -> Array:
        """Return z, shape (..., n), with these rows redrawn from N(m, s²) in their intervals."""
        m, s, z = m[..., self.rows], s[..., self.rows], z.copy()
        u = rng.uniform(1e-16, 1, m.shape)
        z[..., self.rows] = m + s * normal.truncated_ppf(u, (self.low - m) / s, (self.high - m) / s)
        return z


@dataclass(frozen=True, eq=False)
class Scale:
    """log σ² = Bα, and the prior of α."""

    B: Matrix
    prior: LinearPrior


@dataclass(frozen=True, eq=False)
class Problem:
    """A posterior to sample. At a point mass, `z` holds a typical value of the interval."""

    B: Matrix
    prior: Prior
    z: Array
    masses: Masses | None = None
    scale: Scale | None = None

    @property
    def plain(self) -> bool:
        return self.masses is None and self.scale is None


@dataclass(frozen=True)
class Run:
    """How long to sample. None leaves a setting to the engine."""

    chains: int
    draws: int
    warmup: int | None
    thin: int | None
    seed: int
    progress: bool
    n_jobs: int | None
    adapt_delta: float | None = None


@dataclass(frozen=True, eq=False)
class Draws:
    """Parameters and sampler statistics by name, each of shape (chains, draws, ...)."""

    values: Values
    stats: Values
    engine: str
    warmup: int
    thin: int

    @property
    def shape(self) -> tuple[int, int]:
        chains, draws = self.values["beta"].shape[:2]
        return chains, draws

    def pooled(self) -> Values:
        """Return the parameters with the chains laid end to end."""
        return {name: each.reshape(-1, *each.shape[2:]) for name, each in self.values.items()}

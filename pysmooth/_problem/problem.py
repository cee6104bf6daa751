"""What goes into an engine."""

from dataclasses import dataclass

from pysmooth._design.matrix import Matrix
from pysmooth._priors.base import LinearPrior, Prior
from pysmooth._problem.observations import Observations

SCALE = "scale_"
"""The prefix of the scale terms' hyperparameters. Their coefficients are `alpha`."""


@dataclass(frozen=True, eq=False)
class Scale:
    """log σ² = Bα, and the prior of α."""

    B: Matrix
    prior: LinearPrior


@dataclass(frozen=True, eq=False)
class Problem:
    """A posterior to sample, as arrays."""

    B: Matrix
    prior: Prior
    observations: Observations
    scale: Scale | None = None

    @property
    def plain(self) -> bool:
        """Whether z and σ are both known, so that sums over the rows depend on θ alone."""
        return self.observations.exact and self.scale is None

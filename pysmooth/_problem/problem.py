"""What goes into an engine."""

from dataclasses import dataclass

from pysmooth._base.noise import NORMAL
from pysmooth._design.matrix import Matrix
from pysmooth._priors.base import LinearPrior, Prior
from pysmooth._problem.capabilities import engines_for, needs_of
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
    def priors(self) -> list[Prior]:
        """The mean's prior, and then any scale's."""
        return [self.prior, *([self.scale.prior] if self.scale else [])]

    @property
    def plain(self) -> bool:
        """Whether z and its noise's variance are known, so that row sums depend on θ alone."""
        return self.observations.exact and self.observations.noise == NORMAL and self.scale is None

    @property
    def engines(self) -> list[str]:
        """The engines that take it."""
        return engines_for(self.prior.settings.name, needs_of(self.priors, self.observations))

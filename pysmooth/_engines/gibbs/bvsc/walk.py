"""A run of Metropolis-Hastings steps on γ, g and τ0², at one temperature.

Target: the density of likelihood.py.

Why it is invariant: so is each step. flips.py has those on γ. Those on g and τ0² are symmetric
along two directions, each a shift of their logs with Jacobian 1. The first scales whichever of the
two are sampled alike. The second changes their ratio at a fixed mean of b'Σb, which the data pin
down.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import entry, inner
from pysmooth._engines.gibbs.bvsc.block_proposal import Archive, propose_block
from pysmooth._engines.gibbs.bvsc.flips import try_flips
from pysmooth._engines.gibbs.bvsc.likelihood import Columns, Summary, Target, g_for, log_ratio
from pysmooth._engines.gibbs.bvsc.proposals import propose_single, propose_swap
from pysmooth._engines.gibbs.bvsc.subsets import Subset, factorise, score_of
from pysmooth._engines.mcmc import metropolis
from pysmooth._priors.base import weibull_log_density


class Kind(IntEnum):
    """The two directions of g and τ0², and the three proposals for γ."""

    TOTAL = 0
    RATIO = 1
    SINGLE = 2
    SWAP = 3
    BLOCK = 4


# The kinds of step, in turn. A cold chain gains most by going between the models that it knows,
# and a hot one is there to find others.
_COLD_CYCLE = [Kind.TOTAL, Kind.RATIO] + [Kind.SINGLE, Kind.SWAP, *[Kind.BLOCK] * 4] * 2
_HOT_CYCLE = [Kind.TOTAL, Kind.RATIO] + [*[Kind.SINGLE, Kind.SWAP] * 2, Kind.BLOCK, Kind.SWAP] * 4
_HOT = 1.5


class Submodel(NamedTuple):
    """Where a chain is."""

    gamma: Array
    score: Summary


class WalkAdaptation(NamedTuple):
    """What warm-up adapts at one temperature: the two step sizes, and the archive of models."""

    step_sizes: Array
    archive: Archive


class Walked(NamedTuple):
    """The end of a walk, with its factors; and the steps tried and accepted, by kind."""

    model: Submodel
    subset: Subset
    tried: Array
    accepted: Array

    def adapted(self, old: WalkAdaptation, rate: float) -> WalkAdaptation:
        """Adapt to this walk. After warm-up the rate is zero, and nothing changes."""
        if not rate:
            return old
        tried, accepted = self.tried[: Kind.SINGLE], self.accepted[: Kind.SINGLE]
        step_sizes = metropolis.adapted_walks(old.step_sizes, tried, accepted, rate)
        return WalkAdaptation(step_sizes, old.archive.including(self.model.gamma))


@dataclass(frozen=True, eq=False)
class Walker:
    """The steps of one prior, on one set of rows."""

    target: Target
    columns: Columns

    def first_adaptation(self, model: Submodel) -> WalkAdaptation:
        """Return that of a chain that has yet to move. The data fix the total better."""
        step_sizes = np.array([4, 20]) / np.sqrt(self.columns.n)
        return WalkAdaptation(step_sizes, Archive.first(model.gamma, self.columns.cosines))

    def walk(
        self,
        start: Submodel,
        adaptation: WalkAdaptation,
        steps: int,
        rng: np.random.Generator,
        temperature: float = 1.0,
    ) -> Walked:
        """Take some steps. The start is factorised afresh, so rounding cannot build up."""
        columns, gamma, tally = self.columns, start.gamma.copy(), np.zeros((2, len(Kind)))
        target = self.target._replace(temperature=float(temperature))
        kinds = np.resize(_HOT_CYCLE if temperature > _HOT else _COLD_CYCLE, steps)
        subset, here, _ = _factorised(columns, gamma, start.score.g, start.score.tau2)
        subset, end = _walk(target, columns, subset, gamma, here, adaptation, kinds, tally, rng)
        return Walked(Submodel(gamma, end), subset, *tally)

    def factorised(self, gamma: Array, like: Summary) -> tuple[Subset, Summary, float]:
        """Factorise and score γ at the g × size and τ0² of `like`. Also return its least pivot."""
        g = g_for(self.target, like, int(gamma.sum()))
        return _factorised(self.columns, gamma, float(g), float(like.tau2))

    def scored(self, gamma: Array, like: Summary) -> Submodel:
        """Score γ on these rows, at the g × size and τ0² of `like`."""
        return Submodel(gamma, self.factorised(gamma, like)[1])


@entry
def _factorised(
    columns: Columns, gamma: Array, g: float, tau2: float
) -> tuple[Subset, Summary, float]:
    subset, size, least = factorise(columns, gamma)
    return subset, score_of(columns, subset, size, g, tau2), least


@entry
def _walk(
    target: Target,
    columns: Columns,
    subset: Subset,
    gamma: Array,
    here: Summary,
    adaptation: WalkAdaptation,
    kinds: Array,
    tally: Array,
    rng: np.random.Generator,
) -> tuple[Subset, Summary]:
    """Take one step of each of `kinds`. γ and the tally change in place."""
    for kind in kinds:
        if kind < Kind.SINGLE:
            if kind >= target.samples_g + target.has_intercept:  # each of them adds a direction
                continue
            step = adaptation.step_sizes[kind] * metropolis.symmetric_step(rng)
            here, moved = _try_variances(target, columns, subset, here, kind, step, rng)
        else:
            if kind == Kind.SINGLE:
                flips, log_hastings = propose_single(gamma, here.size, rng)
            elif kind == Kind.SWAP:
                flips, log_hastings = propose_swap(gamma, here.size, subset, columns.cosines, rng)
            else:
                flips, log_hastings = propose_block(gamma, adaptation.archive, rng)
            if not len(flips):
                continue
            subset, here, moved = try_flips(
                target, columns, subset, gamma, here, flips, log_hastings, rng
            )
        tally[0, kind] += 1
        tally[1, kind] += moved
    return subset, here


@inner
def _try_variances(
    target: Target,
    columns: Columns,
    subset: Subset,
    here: Summary,
    kind: int,
    step: float,
    rng: np.random.Generator,
) -> tuple[Summary, bool]:
    factor = np.exp(step)
    tau2 = here.tau2 * factor
    if kind == Kind.RATIO:
        from_g = here.g * max(here.size, 1) / columns.n  # the mean of b'Σb is this plus τ0²
        factor = (from_g + here.tau2) / (from_g + tau2)
        tau2 *= factor
    g = here.g * factor if target.samples_g else here.g
    new = score_of(columns, subset, here.size, g, tau2)
    odds = log_ratio(target, columns.n, new, here)
    if target.has_intercept:
        odds += weibull_log_density(np.log(tau2), target.tau2_scale)
        odds -= weibull_log_density(np.log(here.tau2), target.tau2_scale)
    return (new, True) if metropolis.accepted(odds, rng) else (here, False)

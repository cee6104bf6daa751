"""A run of Metropolis-Hastings steps at one temperature: the BVSC's compiled loop."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import entry
from pysmooth._engines.gibbs.selection.flips import update_flips
from pysmooth._engines.gibbs.selection.proposals import propose_single, propose_swap
from pysmooth._engines.gibbs.selection.recall import like_groups, propose_recall
from pysmooth._engines.gibbs.selection.rows import Rows
from pysmooth._engines.gibbs.selection.subsets import Subset, factorise, room_for
from pysmooth._engines.gibbs.selection.target import Point, Target, Work, g_for, scored, work_for
from pysmooth._engines.gibbs.selection.tuning import (
    KINDS,
    RATIO,
    RECALL,
    SINGLE,
    SWAP,
    TOTAL,
    Tuning,
)
from pysmooth._engines.gibbs.selection.variances import update_variances

# The kinds of step, in turn. A cold chain gains most by going between the models that it knows,
# and a hot one is there to find others.
_COLD_CYCLE = np.array([TOTAL, RATIO, *[SINGLE, RECALL, RECALL, SWAP, RECALL, RECALL] * 2])
_HOT_CYCLE = np.array([TOTAL, RATIO, *[SINGLE, SWAP, SINGLE, SWAP, RECALL, SWAP] * 4])
_HOT = 1.5

_STEPS_A_REFRESH = 1000  # of the factors, so that rounding cannot build up

# The cost of a walk. The sums over the rows cost as much as 4 columns.
_SECONDS_A_WALK, _SECONDS_A_STEP, _SECONDS_AN_ENTRY = 2e-4, 4e-6, 3e-10
_ROW_SUMS = 4


class Position(NamedTuple):
    """Where a chain is. τ0² is zero without a level."""

    gamma: Array
    g: float
    tau2: float


class Walked(NamedTuple):
    """The end of a walk, with its factors; and the steps tried and taken, by kind."""

    position: Position
    log_likelihood: float
    subset: Subset
    h: Array
    age: int
    """The steps since the factors were made."""
    tried: Array
    taken: Array

    @property
    def size(self) -> int:
        """The number of included columns."""
        return len(self.subset.columns)

    @property
    def point(self) -> Point:
        """The position's scalars."""
        _, g, tau2 = self.position
        return Point(self.size, float(g), float(tau2), float(self.log_likelihood))

    def teach(self, tuning: Tuning, rate: float) -> Tuning:
        """Return what a tuning learns from this walk: nothing after warm-up, at rate zero."""
        return tuning.after(self.position.gamma, self.tried, self.taken, rate) if rate else tuning


@dataclass(frozen=True, eq=False)
class Walker:
    """The steps of one prior, on one set of rows."""

    target: Target
    rows: Rows
    cosines: Array
    """Of every two columns."""

    def first_tuning(self, start: Position) -> Tuning:
        """Return the tuning of a chain that has yet to move."""
        return Tuning.first(self.rows.n, start.gamma, like_groups(self.cosines))

    def walk(
        self,
        start: Walked,
        tuning: Tuning,
        steps: int,
        rng: np.random.Generator,
        temperature: float = 1.0,
    ) -> Walked:
        """Take some steps from the end of an earlier walk on the same rows."""
        if start.age >= _STEPS_A_REFRESH:
            start = self.score(start.position)
        gamma, g, tau2 = start.position
        gamma, tally = gamma.copy(), np.zeros((2, KINDS))
        subset, work = room_for(self.rows), work_for(self.rows)
        for copy, kept in zip(subset.first(start.size), start.subset, strict=True):
            copy[:] = kept
        work.h[:] = start.h

        target = self.target._replace(temperature=float(temperature))
        kinds = np.resize(_HOT_CYCLE if temperature > _HOT else _COLD_CYCLE, steps)
        # Plain tuples reach compiled code far more quickly than named ones.
        parts = tuple(map(tuple, (target, self.rows, subset, work)))
        aids = self.cosines, tuning.reach, tuning.archive, tuning.groups
        scalars = start.size, float(g), float(tau2)
        size, g, tau2, density = _walk(parts, aids, gamma, scalars, kinds, tally, rng)
        end, age = Position(gamma, g, tau2), start.age + steps
        return Walked(end, density, subset.first(size), work.h, age, *tally)

    def score(self, at: Position) -> Walked:
        """Factorise a position afresh, and return it as a walk of no steps."""
        subset, work, size = room_for(self.rows), work_for(self.rows), int(at.gamma.sum())
        factorise(subset, self.rows, at.gamma, work.h)
        density = scored(subset, self.rows, work, work.h, size, size, at.g, at.tau2).log_likelihood
        return Walked(at, density, subset.first(size), work.h, 0, *np.zeros((2, KINDS)))

    def score_like(self, gamma: Array, like: Point) -> Walked:
        """Score a model at the g × size and τ0² of another point."""
        return self.score(Position(gamma, g_for(self.target, like, int(gamma.sum())), like.tau2))

    def seconds(self, steps: int, size: float) -> float:
        """Return the rough cost of a walk among models of this size."""
        layers, _, m = self.rows.values.shape
        a_step = _SECONDS_A_STEP + _SECONDS_AN_ENTRY * (layers + 1) * (size + _ROW_SUMS) * m
        return _SECONDS_A_WALK + steps * a_step


@entry
def _walk(
    parts: tuple[Any, ...],
    aids: tuple[Array, Array, Array, Array],
    gamma: Array,
    scalars: tuple[int, float, float],
    kinds: Array,
    tally: Array,
    rng: np.random.Generator,
) -> tuple[int, float, float, float]:
    """Take one step of each of `kinds`. γ, the factors, h and the tally change in place."""
    target, rows = Target(*parts[0]), Rows(*parts[1])
    subset, work = Subset(*parts[2]), Work(*parts[3])
    cosines, reach, archive, groups = aids
    size, g, tau2 = scalars
    here, flips = scored(subset, rows, work, work.h, size, size, g, tau2), work.flips
    for kind in kinds:
        if kind < SINGLE:
            if kind >= target.samples_g + target.has_level:  # each of the two adds a path
                continue
            here, taken = update_variances(target, rows, subset, work, here, kind, reach[kind], rng)
        else:
            if kind == SINGLE:
                count, odds = propose_single(gamma, here.size, flips, rng)
            elif kind == SWAP:
                count, odds = propose_swap(gamma, here.size, subset, cosines, flips, work.lost, rng)
            else:
                count, odds = propose_recall(gamma, groups, archive, flips, rng)
            if count == 0:
                continue
            here, taken = update_flips(target, rows, subset, work, gamma, here, count, odds, rng)
        tally[0, kind] += 1
        tally[1, kind] += taken
    return here.size, here.g, here.tau2, here.log_likelihood

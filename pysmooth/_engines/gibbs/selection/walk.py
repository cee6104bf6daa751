"""A run of Metropolis-Hastings steps at one temperature: the BVSC's compiled loop."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import entry
from pysmooth._engines.gibbs.kernels.flips import update_flips
from pysmooth._engines.gibbs.kernels.variances import update_variances
from pysmooth._engines.gibbs.selection.proposals import (
    Likeness,
    propose_recall,
    propose_single,
    propose_swap,
)
from pysmooth._engines.gibbs.selection.rows import Rows
from pysmooth._engines.gibbs.selection.subsets import Subset, factorise, room_for
from pysmooth._engines.gibbs.selection.target import Target, Work, scored, work_for

TOTAL, RATIO, SINGLE, SWAP, RECALL = range(5)
"""The kinds of step. The first two are the paths of kernels/variances.py."""

_CYCLE = np.array([TOTAL, RATIO, *[SINGLE, SWAP, RECALL] * 6])

_FIRST_REACH = np.array([4.0, 20.0])  # over √n; the data fix the total far better than the ratio
_MOST_REACH = 5.0  # in log variance; a flat target would otherwise widen it for ever
_WANTED = 0.4  # the acceptance rate that suits a random walk on a line
_WALKS_A_FORGOTTEN = 3  # so the archive leaves out the first third of warm-up
_MOST_MODELS = 512  # every recall reads them all

# The cost of a walk. The sums over the rows cost as much as 4 columns, and each column of the
# first factors as a quarter of a step.
_SECONDS_A_WALK, _SECONDS_A_STEP, _SECONDS_AN_ENTRY = 2e-4, 4e-6, 3e-10
_ROW_SUMS, _STEPS_A_FACTOR = 4, 0.25


class Position(NamedTuple):
    """Where a chain is. τ0² is zero without a level."""

    gamma: Array
    g: float
    tau2: float


@dataclass(frozen=True, eq=False)
class Tuning:
    """What warm-up learns at one temperature."""

    reach: Array
    """The step sizes of the two paths of g and τ0²."""
    archive: Array
    """Models that were visited, shape (p, models)."""
    walks: int = 0

    @classmethod
    def first(cls, n: int, start: Position) -> Self:
        """Return the tuning to start from."""
        return cls(_FIRST_REACH / np.sqrt(n), start.gamma[:, None].copy())

    def after(self, walked: "Walked", rate: float) -> Self:
        """Learn from a walk, unless the rate is zero, as it is after warm-up."""
        if not rate:
            return self
        excess = walked.taken[:SINGLE] - _WANTED * walked.tried[:SINGLE]
        excess /= np.sqrt(np.maximum(walked.tried[:SINGLE], 1))
        reach = np.minimum(self.reach * np.exp(rate * excess), _MOST_REACH)
        forget = self.walks % _WALKS_A_FORGOTTEN == 0 or self.archive.shape[1] == _MOST_MODELS
        archive = np.column_stack([self.archive[:, int(forget) :], walked.position.gamma])
        return type(self)(reach, np.ascontiguousarray(archive), self.walks + 1)


class Walked(NamedTuple):
    """The end of a walk, with its factors; and the steps tried and taken, by kind."""

    position: Position
    log_likelihood: float
    subset: Subset
    h: Array
    tried: Array
    taken: Array


@dataclass(frozen=True, eq=False)
class Walker:
    """The steps of one prior, on one set of rows."""

    target: Target
    rows: Rows
    likeness: Likeness

    def walk(
        self,
        start: Position,
        tuning: Tuning,
        steps: int,
        rng: np.random.Generator,
        temperature: float = 1.0,
    ) -> Walked:
        """Take some steps. The factors are made afresh, so that rounding cannot build up."""
        gamma, tally = start.gamma.copy(), np.zeros((2, RECALL + 1))
        subset, work = self._factorised(gamma)
        target = self.target._replace(temperature=float(temperature))
        # Plain tuples reach compiled code far more quickly than named ones.
        parts = tuple(map(tuple, (target, self.rows, self.likeness, subset, work)))
        scalars = int(gamma.sum()), float(start.g), float(start.tau2)
        reach, archive = tuning.reach, tuning.archive
        g, tau2, density = _walk(parts, reach, archive, gamma, scalars, steps, tally, rng)
        return Walked(Position(gamma, g, tau2), density, subset, work.h, *tally)

    def score(self, at: Position) -> Walked:
        """Return a walk of no steps."""
        subset, work = self._factorised(at.gamma)
        point = scored(subset, self.rows, work, work.h, at.gamma.sum(), 0, at.g, at.tau2)
        return Walked(at, point.log_likelihood, subset, work.h, *np.zeros((2, RECALL + 1)))

    def seconds(self, steps: int, size: float) -> float:
        """Return the rough cost of a walk among models of this size."""
        layers, _, m = self.rows.values.shape
        a_step = _SECONDS_A_STEP + _SECONDS_AN_ENTRY * (layers + 1) * (size + _ROW_SUMS) * m
        return _SECONDS_A_WALK + (steps + size * _STEPS_A_FACTOR) * a_step

    def _factorised(self, gamma: Array) -> tuple[Subset, Work]:
        subset, work = room_for(self.rows), work_for(self.rows)
        factorise(subset, self.rows, gamma, work.h)
        return subset, work


@entry
def _walk(
    parts: tuple[Any, ...],
    reach: Array,
    archive: Array,
    gamma: Array,
    scalars: tuple[int, float, float],
    steps: int,
    tally: Array,
    rng: np.random.Generator,
) -> tuple[float, float, float]:
    target, rows, likeness = Target(*parts[0]), Rows(*parts[1]), Likeness(*parts[2])
    subset, work, flips = Subset(*parts[3]), Work(*parts[4]), np.empty(len(gamma), np.int64)
    size, g, tau2 = scalars
    here = scored(subset, rows, work, work.h, size, size - size, g, tau2)
    for step in range(steps):
        kind = _CYCLE[step % len(_CYCLE)]
        if kind in (TOTAL, RATIO):
            if kind >= target.samples_g + target.has_level:  # there is a path for each
                continue
            here, taken = update_variances(target, rows, subset, work, here, kind, reach[kind], rng)
        else:
            if kind == SINGLE:
                count, odds = propose_single(gamma, here.size, flips, rng)
            elif kind == SWAP:
                count, odds = propose_swap(
                    gamma, here.size, subset, likeness.cosines, flips, work.lost, rng
                )
            else:
                count, odds = propose_recall(gamma, likeness.nearest, archive, flips, rng)
            if count == 0:
                continue
            here, taken = update_flips(
                target, rows, subset, work, gamma, here, flips[:count], odds, rng
            )
        tally[0, kind] += 1
        tally[1, kind] += taken
    return here.g, here.tau2, here.log_likelihood

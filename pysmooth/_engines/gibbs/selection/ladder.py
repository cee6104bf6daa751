"""Tempered chains that find models for the BVSC's own chain.

With many rows or a strong signal, good models are separated by bad ones that single steps never
cross. A chain whose likelihood is flattened does cross, and exchanges pass its finds down.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._engines.gibbs.selection.exchange import exchange, exchange_neighbours
from pysmooth._engines.gibbs.selection.tuning import Tuning
from pysmooth._engines.gibbs.selection.walk import Position, Walked, Walker

WALKS_A_COOLING = 3  # at each temperature
_COOLING_RATE = 0.5
_WILD_ERROR = 40.0  # in the nodes' log likelihood; a rung seeks out such errors, and stays there


class Rung(NamedTuple):
    """One chain: where it is, and what warm-up has learnt at its temperature."""

    at: Walked
    tuning: Tuning


@dataclass(frozen=True, eq=False)
class Ladder:
    """Rising temperatures, and the steps that each takes in a sweep."""

    walker: Walker
    temperatures: Array
    steps: Sequence[int]

    def start(self, hot: Position, rng: np.random.Generator) -> list[Rung]:
        """Cool a position down the ladder, and leave a copy on every rung."""
        walks = cool(self.walker, hot, self.temperatures, sum(self.steps), rng)
        ends = list(islice(walks, WALKS_A_COOLING - 1, None, WALKS_A_COOLING))
        return [Rung(end, self.walker.first_tuning(end.position)) for end in ends[::-1]]

    def advance(self, rungs: Sequence[Rung], rng: np.random.Generator, rate: float) -> list[Rung]:
        """Walk on every rung, and then let neighbours exchange their positions."""
        ends, tunings = [], []
        for rung, steps, temperature in zip(rungs, self.steps, self.temperatures, strict=True):
            ends.append(self.walker.walk(rung.at, rung.tuning, steps, rng, temperature))
            tunings.append(ends[-1].teach(rung.tuning, rate))
        densities = np.array([end.log_likelihood for end in ends])
        sources = exchange_neighbours(densities, self.temperatures, rng)
        return [Rung(ends[k], tuning) for k, tuning in zip(sources, tunings, strict=True)]

    def misled(self, rungs: Sequence[Rung], exact: Walker, own: Walked) -> bool:
        """Say whether the lowest rung is at a model that only the nodes think good."""
        lowest = rungs[0].at
        if self.walker is exact or not lowest.log_likelihood > own.log_likelihood + _WILD_ERROR:
            return False
        return not lowest.log_likelihood < exact.score(lowest.position).log_likelihood + _WILD_ERROR

    def offer(
        self, rungs: Sequence[Rung], exact: Walker, own: Walked, rng: np.random.Generator
    ) -> tuple[list[Rung], Walked]:
        """Let the lowest rung exchange with the chain on the posterior, which is at `own`."""
        (lowest, tuning), *others = rungs
        offered, returned = lowest, own
        if self.walker is not exact:  # the ladder is on nodes
            offered, returned = exact.score(lowest.position), self.walker.score(own.position)
        own_gain = offered.log_likelihood - own.log_likelihood
        rung_gain = (returned.log_likelihood - lowest.log_likelihood) / self.temperatures[0]
        if exchange(own_gain, rung_gain, rng):
            return [Rung(returned, tuning), *others], offered
        return list(rungs), own


def cool(
    walker: Walker, hot: Position, temperatures: Array, steps: int, rng: np.random.Generator
) -> Iterator[Walked]:
    """Yield the walks of one chain as it goes from the last temperature to the first."""
    walked, tuning = walker.score(hot), walker.first_tuning(hot)
    for temperature in np.repeat(temperatures[::-1], WALKS_A_COOLING):
        walked = walker.walk(walked, tuning, steps, rng, temperature)
        tuning = walked.teach(tuning, _COOLING_RATE)
        yield walked

"""Tempered chains that find models for the BVSC's own chain.

With many rows or a strong signal, good models are separated by bad ones that single steps never
cross. A chain whose likelihood is flattened does cross, and exchanges pass its finds down.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._engines.gibbs.kernels.exchange import exchange, exchange_neighbours
from pysmooth._engines.gibbs.selection.walk import Position, Tuning, Walked, Walker

WALKS_A_COOLING = 3  # at each temperature; each has a step for every column
_COOLING_RATE = 0.5


class Rung(NamedTuple):
    """One chain: where it is, and what warm-up has learnt at its temperature."""

    position: Position
    tuning: Tuning


@dataclass(frozen=True, eq=False)
class Ladder:
    """Rising temperatures, and the steps that each takes in a sweep."""

    walker: Walker
    temperatures: Array
    steps: Sequence[int]

    def start(self, hot: Position, rng: np.random.Generator) -> list[Rung]:
        """Cool a position down the ladder, and leave a copy on every rung."""
        walks = cool(self.walker, hot, self.temperatures, rng)
        ends = [walked.position for walked in walks][::-WALKS_A_COOLING]
        return [Rung(end, Tuning.first(self.walker.rows.n, end)) for end in ends]

    def advance(self, rungs: Sequence[Rung], rng: np.random.Generator, rate: float) -> list[Rung]:
        """Walk on every rung, and then let neighbours exchange their positions."""
        positions, tunings, densities = [], [], np.empty(len(rungs))
        for k, (position, tuning) in enumerate(rungs):
            walked = self.walker.walk(position, tuning, self.steps[k], rng, self.temperatures[k])
            positions.append(walked.position)
            tunings.append(tuning.after(walked, rate))
            densities[k] = walked.log_likelihood
        sources = exchange_neighbours(densities, self.temperatures, rng)
        return [Rung(positions[k], tuning) for k, tuning in zip(sources, tunings, strict=True)]

    def offer(
        self, rungs: Sequence[Rung], exact: Walker, own: Walked, rng: np.random.Generator
    ) -> tuple[list[Rung], Walked]:
        """Let the lowest rung exchange with the chain on the posterior, which is at `own`."""
        lowest, *others = rungs
        offered = exact.score(lowest.position)
        gain = offered.log_likelihood - own.log_likelihood
        loss = gain
        if self.walker is not exact:
            loss = self.walker.score(lowest.position).log_likelihood
            loss -= self.walker.score(own.position).log_likelihood
        if exchange(gain, -loss / self.temperatures[0], rng):
            return [Rung(own.position, lowest.tuning), *others], offered
        return list(rungs), own


def cool(
    walker: Walker, position: Position, temperatures: Array, rng: np.random.Generator
) -> Iterator[Walked]:
    """Yield the walks of one chain as it goes from the last temperature to the first."""
    tuning = Tuning.first(walker.rows.n, position)
    for temperature in np.repeat(temperatures[::-1], WALKS_A_COOLING):
        walked = walker.walk(position, tuning, len(position.gamma), rng, temperature)
        position, tuning = walked.position, tuning.after(walked, _COOLING_RATE)
        yield walked

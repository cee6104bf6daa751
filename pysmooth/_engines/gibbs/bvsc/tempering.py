"""Parallel tempering for the BVSC, and the pilot run that says whether it is needed.

With many rows or a strong signal, good models are separated by bad ones that single steps never
cross. A chain whose likelihood is flattened does cross, and exchanges pass its finds down.

Target: the product of the densities of the chain on the posterior and of its *replicas*. These
differ from it by their temperatures, and on a large table by running on the nodes of nodes.py.

Why it is invariant: as in ../../mcmc/tempering.py. The chain on the posterior always uses every
row, so it keeps the posterior, however rough the replicas' likelihood is.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._engines.gibbs.bvsc.block_proposal import WIDEST
from pysmooth._engines.gibbs.bvsc.nodes import most_nodes, on_nodes
from pysmooth._engines.gibbs.bvsc.walk import Kind, Submodel, WalkAdaptation, Walked, Walker
from pysmooth._engines.mcmc.metropolis import accepted
from pysmooth._engines.mcmc.tempering import exchange_neighbours

# Neighbours exchange about half of the time, for models of 20 to 50 columns.
TEMPERATURES = 1.3 ** np.arange(10)

# Shares of single additions and drops that are accepted: by a chain that needs no replicas, and
# by the hottest replica.
_MOBILE, _FREE = 0.14, 0.35

_STEPS = 400  # of all the replicas in a sweep; and of a pilot's walk, for shares good to 0.05
_WALKS = 3  # at each temperature, as a chain is cooled
_WILD_ERROR = 40.0  # in the nodes' log likelihood; a replica seeks out such errors, and stays there


class Replica(NamedTuple):
    """One tempered chain: where it is, and what warm-up has adapted at its temperature."""

    model: Submodel
    adaptation: WalkAdaptation


@dataclass(frozen=True, eq=False)
class Tempering:
    """The replicas' walker, their rising temperatures, and the steps that each takes in a sweep."""

    walker: Walker
    temperatures: Array
    steps: Sequence[int]

    def start(self, hot: Submodel, rng: np.random.Generator) -> list[Replica]:
        """Cool a chain, and leave a copy at every temperature."""
        ends = [each.model for each in _cooled(self.walker, hot, self.temperatures, _STEPS, rng)]
        return [Replica(end, self.walker.first_adaptation(end)) for end in ends[::-_WALKS]]

    def advance(
        self, replicas: Sequence[Replica], rng: np.random.Generator, rate: float
    ) -> list[Replica]:
        """Walk at every temperature, and then let neighbours exchange their models."""
        ends, adaptations = [], []
        for k, replica in enumerate(replicas):
            walked = self.walker.walk(*replica, self.steps[k], rng, self.temperatures[k])
            ends.append(walked.model)
            adaptations.append(walked.adapted(replica.adaptation, rate))
        densities = [end.score.log_likelihood for end in ends]
        sources = exchange_neighbours(densities, self.temperatures.tolist(), rng)
        return [Replica(ends[k], each) for k, each in zip(sources, adaptations, strict=True)]

    def exchange(
        self, coldest: Submodel, own: Submodel, exact: Walker, rng: np.random.Generator
    ) -> tuple[Submodel, Submodel]:
        """Return the models of the coldest replica and of the chain, perhaps exchanged."""
        offered, returned = exact.scored(*coldest), self.walker.scored(*own)
        own_gain = offered.score.log_likelihood - own.score.log_likelihood
        its_gain = returned.score.log_likelihood - coldest.score.log_likelihood
        if accepted(own_gain + its_gain / self.temperatures[0], rng):
            return returned, offered
        return coldest, own

    def is_misled(self, coldest: Submodel, own: Submodel, exact: Walker) -> bool:
        """Say whether the coldest replica is at a model that only the nodes think good."""
        bar = coldest.score.log_likelihood - _WILD_ERROR
        if self.walker is exact or not own.score.log_likelihood < bar:
            return False
        return not exact.scored(*coldest).score.log_likelihood > bar


def temperings(exact: Walker, start: Submodel, rng: np.random.Generator) -> list[Tempering | None]:
    """Return a chain's first choice, and any that it falls back on if the nodes mislead it.

    A pilot cools a chain to the posterior. How freely it moves on the way says how hot the replicas
    must be. No chain starts from it, so chains that agree have found the same models by themselves.
    """
    walkers, p = [exact], len(start.gamma)
    if most_nodes(exact.columns):
        pilot = [each.model for each in _cooled(exact, start, TEMPERATURES, p, rng)]
        walkers[:0] = on_nodes(exact, pilot[len(pilot) // 3 :], rng)  # once it has settled

    count, mobility = 1, np.ones(1)
    if p >= WIDEST:  # among fewer columns, a block proposal can reach any model at once
        walks = _cooled(walkers[0], start, TEMPERATURES, max(_STEPS, p), rng)
        tallies = [(each.tried[Kind.SINGLE], each.accepted[Kind.SINGLE]) for each in walks]
        tried, moved = np.reshape(tallies[::-1], (-1, _WALKS, 2)).sum(axis=1).T
        mobility = (moved + 1) / (tried + 1)
    if mobility[0] < _MOBILE:
        count += int(np.append(mobility[:-1] >= _FREE, True).argmax())

    # Steps are worth less where few are accepted.
    shares = np.sqrt(mobility[:count])
    steps = np.ceil(min(max(_STEPS, p), 2 * p * count) * shares / shares.sum()).astype(int).tolist()
    found = [Tempering(walker, TEMPERATURES[:count], steps) for walker in walkers[:-1]]
    # On all rows, the chain on the posterior is itself the one at temperature 1.
    return [*found, Tempering(exact, TEMPERATURES[1:count], steps[1:]) if count > 1 else None]


def _cooled(
    walker: Walker, hot: Submodel, temperatures: Array, steps: int, rng: np.random.Generator
) -> Iterator[Walked]:
    """Yield the walks of one chain as it goes from the last temperature to the first."""
    model, adaptation = hot, walker.first_adaptation(hot)
    for temperature in np.repeat(temperatures[::-1], _WALKS):
        walked = walker.walk(model, adaptation, steps, rng, temperature)
        model, adaptation = walked.model, walked.adapted(adaptation, rate=0.5)
        yield walked

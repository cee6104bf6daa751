"""Choose, from pilot runs, what a sweep of the BVSC does.

A pilot cools a chain to the posterior. How freely it moves on the way says whether a ladder is
needed, and how tall. Its positions test the nodes. No chain starts from them, so chains that agree
have found the same models by themselves.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._engines.gibbs.selection.ladder import WALKS_A_COOLING, Ladder, cool
from pysmooth._engines.gibbs.selection.nodes import ever_more_nodes, most_nodes
from pysmooth._engines.gibbs.selection.tuning import SINGLE
from pysmooth._engines.gibbs.selection.walk import Position, Walker

# Neighbours exchange about half of the time, for models of 20 to 50 columns.
_TEMPERATURES = 1.3 ** np.arange(10)
_FEWEST_TEMPERED = 16  # columns; among fewer, a recall can reach any model at once

# Shares of single additions and drops that are accepted.
_NEEDS_NO_LADDER, _FREE = 0.14, 0.35
_FROZEN = 0.02  # added to a share, so that no rung goes without steps

# The sd of the nodes' error in the log likelihood, over the pilot's positions.
_CLOSE_ENOUGH, _USELESS = 0.7, 8.0

_STEPS_A_COLUMN, _LEAST_STEPS = 2, 8  # of one walk; the least has every kind of step
_PILOT_STEPS = 400  # of one walk, which gives each of those shares to about 0.05
_STEPS_BESIDE_NODES = 20  # on all rows, for what the nodes get wrong
_LADDER_SECONDS = 0.015  # a longer sweep is cut to this, but not below a step a column


class Plan(NamedTuple):
    """The steps of the chain on the posterior, its ladder if it has one, and a sweep's cost."""

    steps: int
    ladder: Ladder | None
    seconds: float


def plain_plan(exact: Walker, size: float) -> Plan:
    """Return the plan of a chain that walks alone, among models of about this size."""
    steps = _steps(exact, size, np.ones(1))[0]
    return Plan(steps, None, exact.seconds(steps, size))


def plans(exact: Walker, start: Position, rng: np.random.Generator) -> list[Plan]:
    """Run the pilots, if the problem is large enough to gain by them, and plan the sweep.

    A chain takes the first plan, and the next whenever its ladder is misled by the nodes.
    """
    walkers = [*(_on_nodes(exact, start, rng) if most_nodes(exact.rows) else []), exact]
    size, freedom = float(start.gamma.sum()), np.ones(1)
    if len(start.gamma) >= _FEWEST_TEMPERED and _affordable(walkers[0], size):
        size, freedom = _freedom(walkers[0], start, rng)
    return [_plan(exact, walker, size, freedom) for walker in walkers]


def _affordable(walker: Walker, size: float) -> bool:
    return walker.seconds(_LEAST_STEPS, size) < _LADDER_SECONDS / 2


def _plan(exact: Walker, walker: Walker, size: float, freedom: Array) -> Plan:
    rungs = 1
    if freedom[0] < _NEEDS_NO_LADDER and _affordable(walker, size):
        rungs += int(np.append(freedom[:-1] >= _FREE, True).argmax())
    # Steps are worth less where few are accepted.
    temperatures, shares = _TEMPERATURES[:rungs], np.sqrt(freedom[:rungs] + _FROZEN)

    steps = _steps(walker, size, shares)
    if walker is exact:  # the chain on the posterior is itself the lowest rung
        own, steps, temperatures = steps[0], steps[1:], temperatures[1:]
    else:
        own = _STEPS_BESIDE_NODES
    seconds = exact.seconds(own, size) + sum(walker.seconds(each, size) for each in steps)
    return Plan(own, Ladder(walker, temperatures, steps) if steps else None, seconds)


def _on_nodes(exact: Walker, start: Position, rng: np.random.Generator) -> list[Walker]:
    """Return walkers on the fewest nodes that are close enough, or the best; and on the most."""
    walks = cool(exact, start, _TEMPERATURES, len(start.gamma), rng)
    pilot = [(walked.position, walked.log_likelihood) for walked in walks]
    positions, densities = zip(*pilot[len(pilot) // 3 :], strict=True)  # once it has settled
    walkers = [replace(exact, rows=rows) for rows in ever_more_nodes(exact.rows, positions, rng)]
    best, least = None, _USELESS
    for walker in walkers:
        rough = [walker.score(each).log_likelihood for each in positions]
        error = float(np.std(np.subtract(rough, densities)))
        if error < least:
            best, least = walker, error
        if error < _CLOSE_ENOUGH:
            break
    if best is None:
        return []
    return [best] if best is walkers[-1] else [best, walkers[-1]]


def _pilot_steps(walker: Walker) -> int:
    p = len(walker.rows.X)
    return int(np.clip(_most_steps(walker, p / 3), p, max(_PILOT_STEPS, p)))


def _most_steps(walker: Walker, size: float) -> float:
    """Return the steps that a sweep has time for, among models of this size."""
    return _LADDER_SECONDS / (walker.seconds(1, size) - walker.seconds(0, size))


def _freedom(walker: Walker, start: Position, rng: np.random.Generator) -> tuple[int, Array]:
    """Return the size of a good model, and the share of single steps accepted by temperature."""
    steps, tallies = _pilot_steps(walker), []
    for walked in cool(walker, start, _TEMPERATURES, steps, rng):
        tallies.append([walked.tried[SINGLE], walked.taken[SINGLE]])
    tried, taken = np.reshape(tallies[::-1], (-1, WALKS_A_COOLING, 2)).sum(axis=1).T
    return walked.size, taken / np.maximum(tried, 1)


def _steps(walker: Walker, size: float, shares: Array) -> list[int]:
    """Divide a sweep's steps among walks, in these shares."""
    p = len(walker.rows.X)
    total = np.clip(_most_steps(walker, size), p, _STEPS_A_COLUMN * p * len(shares))
    return np.maximum(total * shares / shares.sum(), _LEAST_STEPS).astype(int).tolist()

"""Look for good models among the neighbours of a tableau. Nothing here is a Markov kernel.

A tabu search (Glover, 1989) always takes the best swap, uphill or down, but may not soon undo one.
So it leaves a mode in a few steps, where a Metropolis chain has thousands refused.

Densities are logs, relative to a `reference` point whose τ0² and g × size are held.
"""

from typing import Any

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import entry, inner, loop_form
from pysmooth._engines.gibbs.kernels.loops import assign, below
from pysmooth._engines.gibbs.selection.rows import Rows
from pysmooth._engines.gibbs.selection.subsets import Subset, factorise
from pysmooth._engines.gibbs.selection.tableau import Tableau, gains, pivot, tableau_at
from pysmooth._engines.gibbs.selection.target import (
    Point,
    Target,
    Work,
    g_for,
    log_ratio,
    scored,
)
from pysmooth._priors.bvsc import DEPENDENT

STEPS_A_TABLEAU = 100  # it stays good for as many, and costs about a third of that to make

_LUCK = 2.0  # the mean of a random bonus on each column's gain, so that no two searches are alike
# The longest that a column must stay in, or out, as a share of the columns on that side.
_STAYS_IN, _STAYS_OUT = 0.25, 0.3


@entry
def wander(
    parts: tuple[Any, ...],
    reference: Point,
    gamma: Array,
    models: Array,
    densities: Array,
    rng: np.random.Generator,
) -> None:
    """Search from γ, and write the best model of each tableau in turn, and its density."""
    target, rows = Target(*parts[0]), Rows(*parts[1])
    subset, work = Subset(*parts[2]), Work(*parts[3])
    waits = np.zeros(len(gamma), np.int64)
    for turn in range(len(models)):
        here, density = _scored(target, rows, subset, work, reference, gamma)
        if not density > -np.inf:
            return
        tableau = tableau_at(target, rows, subset, work, here)
        _steps(tableau, gamma, here.size, waits, models[turn], rng)
        densities[turn] = _scored(target, rows, subset, work, reference, models[turn])[1]


@entry
def look_around(parts: tuple[Any, ...], reference: Point, gamma: Array, around: Array) -> float:
    """Return γ's density, and write about what it is with column j for k to `around[k, j]`."""
    target, rows = Target(*parts[0]), Rows(*parts[1])
    subset, work = Subset(*parts[2]), Work(*parts[3])
    here, density = _scored(target, rows, subset, work, reference, gamma)
    if density > -np.inf:
        tableau = tableau_at(target, rows, subset, work, here)
        offsets = np.full(len(around), density)
        for k in subset.columns[: here.size]:
            offsets[k] = -np.inf
        for k in range(len(around)):
            if k == len(gamma) or gamma[k]:
                gains(tableau, here.size, k, offsets, around[k])
    return density


@inner
def _scored(
    target: Target, rows: Rows, subset: Subset, work: Work, reference: Point, gamma: Array
) -> tuple[Point, float]:
    if not factorise(subset, rows, gamma, work.h) > DEPENDENT:
        return reference, -np.inf
    size = int(gamma.sum())
    g = g_for(target, reference, size)
    here = scored(subset, rows, work, work.h, size, size, g, reference.tau2)
    return here, log_ratio(target, rows.n, here, reference)


@inner
def _steps(
    tableau: Tableau, gamma: Array, size: int, waits: Array, best: Array, rng: np.random.Generator
) -> None:
    """Move γ, and write the best model on the way. A column may move once its wait is over."""
    blank, height, highest = len(gamma), 0.0, -np.inf
    luck, offsets, out = np.zeros(blank + 1), np.zeros(blank + 1), np.empty(blank + 1)
    for _ in range(STEPS_A_TABLEAU):
        for j in range(blank):
            waits[j] -= 1
            luck[j] = _LUCK * rng.standard_exponential()
            offsets[j] = -np.inf if gamma[j] or waits[j] > 0 else luck[j]
        most, leaves, enters = -np.inf, blank, blank
        for k in range(blank + 1):
            if k == blank or (gamma[k] and waits[k] <= 0):
                gains(tableau, size, k, offsets, out)
                j = _greatest_above(out, most - luck[k])
                if j >= 0:
                    most, leaves, enters = out[j] + luck[k], k, j
        if leaves < blank:
            pivot(tableau, leaves, False)
            gamma[leaves], size = False, size - 1
            waits[leaves] = 2 + below(int(_STAYS_OUT * (blank - size)), rng)
        if enters < blank:
            pivot(tableau, enters, True)
            gamma[enters], size = True, size + 1
            waits[enters] = 1 + below(int(_STAYS_IN * size), rng)
        if leaves != enters:
            height += most - luck[leaves] - luck[enters]
        if height > highest:
            highest = height
            assign(best, gamma)


def _greatest_above(x: Array, least: float) -> int:
    """Return where x is greatest, or -1 if it nowhere passes `least`. NaN never does."""
    above = x > least
    return int(np.where(above, x, -np.inf).argmax()) if above.any() else -1


@loop_form(_greatest_above)
def _greatest_above_loop(x: Array, least: float) -> int:
    count, place = 0, -1
    for j in range(len(x)):  # counting runs on several at once, and mostly finds none
        count += x[j] > least
    for j in range(len(x) if count else 0):
        if x[j] > least:
            least, place = x[j], j
    return place

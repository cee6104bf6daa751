"""Look for good models among the neighbours of a tableau. Nothing here is a Markov kernel.

A tabu search (Glover, 1989) always takes the best swap, uphill or down, but may not soon undo one.
So it leaves a mode in a few steps, where a Metropolis chain has thousands refused.
"""

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import entry, inner
from pysmooth._engines.gibbs.bvsc.likelihood import Columns, Summary, Target, g_for, log_ratio
from pysmooth._engines.gibbs.bvsc.modes.tableau import Tableau, gains, pivot, tableau_at
from pysmooth._engines.gibbs.bvsc.subsets import Subset, factorise, score_of
from pysmooth._engines.mcmc.linear import assign
from pysmooth._engines.mcmc.metropolis import uniform_index
from pysmooth._priors.bvsc import DEPENDENT

_STEPS = 100  # on one tableau, which stays good for as many
_LUCK = 2.0  # the mean of a random bonus on each column's gain, so that no two searches are alike
_TENURE = 0.28  # the longest that a column must stay in, or out, as a share of those on that side


@entry
def tabu_search(
    target: Target,
    columns: Columns,
    reference: Summary,
    gamma: Array,
    models: Array,
    densities: Array,
    rng: np.random.Generator,
) -> None:
    """Search from γ, and write the best model of each tableau in turn, and its density."""
    waits = np.zeros(len(gamma), np.int64)
    for turn in range(len(models)):
        subset, here, density = _scored(target, columns, reference, gamma)
        if not density > -np.inf:
            return
        tableau = tableau_at(target, columns, subset, here)
        _steps(tableau, gamma, here.size, waits, models[turn], rng)
        densities[turn] = _scored(target, columns, reference, models[turn])[2]


@entry
def neighbours(
    target: Target, columns: Columns, reference: Summary, gamma: Array, around: Array
) -> float:
    """Return γ's density, and write about what it is with column j for k to `around[k, j]`."""
    subset, here, density = _scored(target, columns, reference, gamma)
    if density > -np.inf:
        tableau, offsets = tableau_at(target, columns, subset, here), np.full(len(around), density)
        for k in subset.members[: here.size]:
            offsets[k] = -np.inf
        for k in range(len(around)):
            if k == len(gamma) or gamma[k]:
                assign(around[k], gains(tableau, here.size, k, offsets))
    return density


@inner
def _scored(
    target: Target, columns: Columns, reference: Summary, gamma: Array
) -> tuple[Subset, Summary, float]:
    subset, size, least = factorise(columns, gamma)
    here = score_of(columns, subset, size, g_for(target, reference, size), reference.tau2)
    density = log_ratio(target, columns.n, here, reference) if least > DEPENDENT else -np.inf
    return subset, here, density


@inner
def _steps(
    tableau: Tableau, gamma: Array, size: int, waits: Array, best: Array, rng: np.random.Generator
) -> None:
    """Move γ, and write the best model on the way. A column may move once its wait is over."""
    blank, height, highest = len(gamma), 0.0, -np.inf
    luck, offsets = np.zeros(blank + 1), np.zeros(blank + 1)
    for _ in range(_STEPS):
        for j in range(blank):
            waits[j] -= 1
            luck[j] = _LUCK * rng.standard_exponential()
            offsets[j] = -np.inf if gamma[j] or waits[j] > 0 else luck[j]
        most, leaves, enters = -np.inf, blank, blank
        for k in range(blank + 1):
            if k == blank or (gamma[k] and waits[k] <= 0):
                by_column = gains(tableau, size, k, offsets)
                for j in range(blank + 1):
                    if by_column[j] + luck[k] > most:  # NaN never is
                        most, leaves, enters = by_column[j] + luck[k], k, j
        if leaves < blank:
            pivot(tableau, leaves, -1.0)
            gamma[leaves], size = False, size - 1
            waits[leaves] = 2 + uniform_index(int(_TENURE * (blank - size)), rng)
        if enters < blank:
            pivot(tableau, enters, 1.0)
            gamma[enters], size = True, size + 1
            waits[enters] = 1 + uniform_index(int(_TENURE * size), rng)
        if leaves != enters:
            height += most - luck[leaves] - luck[enters]
        if height > highest:
            highest = height
            assign(best, gamma)

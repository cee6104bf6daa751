"""The proposal that sets a group of indicators as they were in a model seen in warm-up.

Collinear columns often serve only together, so no single step leads from one good set of them to
another. A recall takes that jump at once. It changes each recalled indicator with a small chance,
the slip, so it can also leave a pattern that warm-up never saw.

The archive of models, shape (p, models), and the groups are fixed after warm-up.
"""

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import inner, loop_form
from pysmooth._engines.gibbs.kernels.loops import below
from pysmooth._engines.gibbs.selection.subsets import flip

_NARROWEST, _WIDEST = 4, 16  # columns of a group; wider ones are seldom accepted
_WHOLE = 0.04  # the share of recalls that take every column, to jump between distant modes
_SLIPS = 0.1  # the mean number in a recall
_MOST_LOG_ODDS = 8.0  # a recall that is so much likelier one way is not worth scoring
_SLOW_GROUPS = 3  # for each group of like columns
_TINY = 1e-9  # makes all columns equally slow if none ever moved


def like_groups(cosines: Array) -> Array:
    """Return a row for each column: those most like it, in order."""
    return np.argsort(-np.abs(cosines), axis=1, kind="stable")[:, :_WIDEST].copy()


def slow_groups(archive: Array) -> Array:
    """Return rows for the columns that change slowly, the more for the slower.

    A row has the columns that come and go with it, at once or a sweep apart, even in other terms.
    """
    x = archive - archive.mean(axis=1, keepdims=True)
    x /= np.sqrt((x * x).sum(axis=1, keepdims=True) + 1)  # the 1 discounts a rare column
    lagged = x[:, 1:] @ x[:, :-1].T
    running = np.cumsum(np.maximum(lagged.diagonal(), 0) ** 2 + _TINY)
    marks = np.linspace(0, running[-1], _SLOW_GROUPS * len(x) + 2)[1:-1]
    return like_groups(x @ x.T + lagged + lagged.T)[np.searchsorted(running, marks)]


@inner
def propose_recall(
    gamma: Array, groups: Array, archive: Array, flips: Array, rng: np.random.Generator
) -> tuple[int, float]:
    """Propose as those of proposals.py do. The group and the model do not depend on γ."""
    if rng.random() < _WHOLE:
        group = np.arange(len(gamma))
    else:
        width = int(_NARROWEST * ((_WIDEST + 1) / _NARROWEST) ** rng.random())
        group = groups[below(len(groups), rng), :width]
    model, slip, count = below(archive.shape[1], rng), _SLIPS / len(group), 0
    for j in group:
        recalled = archive[j, model] != (rng.random() < slip)
        if recalled != gamma[j]:
            flips[count] = j
            count += 1
    if count == 0:
        return 0, 0.0
    back = chance(archive, group, gamma, slip)
    flip(gamma, flips[:count])
    log_odds = np.log(back / chance(archive, group, gamma, slip))
    flip(gamma, flips[:count])
    # The limit is the same both ways, so it bars the way back too.
    return count if abs(log_odds) < _MOST_LOG_ODDS else 0, log_odds


def chance(archive: Array, group: Array, gamma: Array, slip: float) -> float:
    """Return the chance that a recall gives the group γ's indicators, up to a constant."""
    unlike = (archive[group] != gamma[group, None]).sum(axis=0)
    return ((slip / (1 - slip)) ** unlike).sum()


@loop_form(chance)
def _chance(archive: Array, group: Array, gamma: Array, slip: float) -> float:
    unlike = np.empty(archive.shape[1], np.uint16)
    for model in range(len(unlike)):
        unlike[model] = 0
    for j in group:
        included = gamma[j]
        for model in range(len(unlike)):
            unlike[model] += archive[j, model] ^ included
    powers = np.empty(len(group) + 1)
    powers[0] = 1.0
    for k in range(len(group)):
        powers[k + 1] = powers[k] * (slip / (1 - slip))
    total = 0.0
    for model in range(len(unlike)):
        total += powers[unlike[model]]
    return total

"""The proposal that sets a group of indicators as they were in a model seen in warm-up.

Collinear columns often serve only together, so no single step leads from one good set of them to
another. A recall takes that jump at once. It changes each recalled indicator with a small chance,
the slip, so it can also leave a pattern that warm-up never saw.

Most recalls are *led*: they choose among the models that differ from γ in the group's first column.
A column that is rarely in, or rarely out, would otherwise be left alone nearly every time.

The archive of models, shape (p, models), and the groups are fixed after warm-up.
"""

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import inner, loop_form
from pysmooth._engines.gibbs.kernels.loops import below
from pysmooth._engines.gibbs.selection.subsets import flip

_NARROWEST, _WIDEST = 4, 16  # columns of a group; wider ones are seldom accepted
_WHOLE = 0.04  # the share of recalls that take every column, to jump between distant modes
_LED = 0.85  # the share of the others that are led
_SLIPS = 0.1  # the mean number in a recall
_MOST_LOG_ODDS = 8.0  # a recall that is so much likelier one way is not worth scoring
_SLOW_GROUPS = 6  # for each group of like columns
_GROUPS_A_COMPANY = 4  # one slow group in so many is chosen by the archive
_TINY = 1e-9  # makes all columns equally slow if none ever moved


def like_groups(cosines: Array) -> Array:
    """Return a row for each column: itself, and then those most like it, in order."""
    likeness = np.abs(cosines)
    np.fill_diagonal(likeness, np.inf)
    return np.argsort(-likeness, axis=1, kind="stable")[:, :_WIDEST].copy()


def slow_groups(archive: Array, like: Array) -> Array:
    """Return rows led by the columns that change slowly, the more for the slower.

    Most are its row of `like`. The rest have the columns that come and go with it, at once or a
    sweep apart. Those reach into other terms, but so short an archive also picks some by chance.
    """
    x = archive - archive.mean(axis=1, keepdims=True)
    x /= np.sqrt((x * x).sum(axis=1, keepdims=True) + 1)  # the 1 discounts a rare column
    lagged = x[:, 1:] @ x[:, :-1].T
    running = np.cumsum(np.maximum(lagged.diagonal(), 0) ** 2 + _TINY)
    leads = np.searchsorted(running, np.linspace(0, running[-1], _SLOW_GROUPS * len(x) + 2)[1:-1])
    groups, companions = like[leads], like_groups(x @ x.T + lagged + lagged.T)
    groups[::_GROUPS_A_COMPANY] = companions[leads[::_GROUPS_A_COMPANY]]
    return groups


@inner
def propose_recall(
    gamma: Array, groups: Array, archive: Array, flips: Array, rng: np.random.Generator
) -> tuple[int, float]:
    """Propose as those of proposals.py do. The group and the kind do not depend on γ."""
    if rng.random() < _WHOLE:
        group, led = np.arange(len(gamma)), False
    else:
        width = int(_NARROWEST * ((_WIDEST + 1) / _NARROWEST) ** rng.random())
        group, led = groups[below(len(groups), rng), :width], rng.random() < _LED
    lead, models = group[0], archive.shape[1]
    differing = _count(archive[lead], not gamma[lead])
    if led and differing in (0, models):  # no way there, or none back
        return 0, 0.0
    model = below(models, rng)
    while led and archive[lead, model] == gamma[lead]:
        model = below(models, rng)

    slip, count = _SLIPS / len(group), 0
    for j in group:
        slipped = rng.random() < slip and not (led and j == lead)
        if (archive[j, model] != slipped) != gamma[j]:
            flips[count] = j
            count += 1
    if count == 0:
        return 0, 0.0
    back = chance(archive, group, gamma, slip, led)
    flip(gamma, flips[:count])
    log_odds = np.log(back / chance(archive, group, gamma, slip, led))
    flip(gamma, flips[:count])
    if led:
        log_odds += np.log(differing / (models - differing))
    # The limit is the same both ways, so it bars the way back too.
    return count if abs(log_odds) < _MOST_LOG_ODDS else 0, log_odds


def chance(archive: Array, group: Array, gamma: Array, slip: float, led: bool) -> float:
    """Sum over the models the chance that they give the group γ's indicators, up to a constant."""
    unlike = archive[group] != gamma[group, None]
    return ((slip / (1 - slip)) ** unlike.sum(axis=0) * ~(led & unlike[0])).sum()


@loop_form(chance)
def _chance(archive: Array, group: Array, gamma: Array, slip: float, led: bool) -> float:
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
    total, leads, lead = 0.0, archive[group[0]], gamma[group[0]]
    for model in range(len(unlike)):
        total += powers[unlike[model]] * (not led or leads[model] == lead)
    return total


def _count(x: Array, value: bool) -> int:
    return int((x == value).sum())


@loop_form(_count)
def _count_loop(x: Array, value: bool) -> int:
    total = 0
    for i in range(len(x)):
        total += x[i] == value
    return total

"""Which indicators to flip: one, two that can stand in for each other, or a recalled group.

A proposal writes its columns into `flips`. It returns how many they are, which may be none, and
the log odds back, log q(old | new) - log q(new | old).
"""

import math
from typing import NamedTuple

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import inner, loop_form
from pysmooth._engines.gibbs.kernels.loops import assign, below, dot
from pysmooth._engines.gibbs.selection.subsets import (
    Subset,
    add_squares,
    divide,
    own_direction,
    subtract_rows,
)

_LEAST_SQUARE = 1e-11  # added to a squared distance from a span, to drown its rounding
_SHARPNESS = 1.05  # a perfect stand-in is proposed 500 times as often as one at 45 degrees

_FEWEST_RECALLED = 4
_SLIPS = 0.3  # the mean number of a recalled group's indicators that are changed at random
_MOST_LOG_ODDS = 8.0  # a recall that is so much likelier one way is not worth scoring


class Likeness(NamedTuple):
    """How alike the columns are. Both have shape (p, p)."""

    cosines: Array
    nearest: Array
    """For each column, all columns from the most alike to the least."""


def likeness_of(X: Array) -> Likeness:
    """Compare columns of length 1, given one a row."""
    cosines = X @ X.T
    return Likeness(cosines, np.argsort(-np.abs(cosines), axis=1, kind="stable"))


@inner
def propose_single(
    gamma: Array, size: int, flips: Array, rng: np.random.Generator
) -> tuple[int, float]:
    """Propose to drop a random included column or, as often, to add a random other one."""
    drop = rng.random() < 0.5
    choices = size if drop else len(gamma) - size
    if choices == 0:
        return 0, 0.0
    j = below(len(gamma), rng)
    while gamma[j] != drop:
        j = below(len(gamma), rng)
    flips[0] = j
    return 1, math.log(choices / (len(gamma) - choices + 1))


@inner
def propose_swap(
    gamma: Array,
    size: int,
    subset: Subset,
    cosines: Array,
    flips: Array,
    scratch: Array,
    rng: np.random.Generator,
) -> tuple[int, float]:
    """Propose to replace a random included column k by one, j, that adds nearly the same.

    Let r_l be what is left of column l outside the span of the included columns but k. The
    chance of j grows with the cosine of r_j and r_k. The way back has the same r, and that cosine.
    """
    if size == 0 or size == len(gamma):
        return 0, 0.0
    a, with_k, with_j, squares, weights = (
        scratch[0, :size],
        scratch[1],
        scratch[2],
        scratch[3],
        scratch[4],
    )
    C, place = subset.cosines[:size], below(size, rng)
    k = subset.columns[place]
    own_direction(subset.L, place, a)
    divide(a, math.sqrt(dot(a, a)))
    np.dot(a, C, with_k)  # r_l'r_k / |r_k|
    squares_outside(C, squares)
    add_squares(squares, 1.0, with_k)  # |r_l|²

    forth = _weigh(gamma, with_k, squares, weights)
    j = position_in(weights, forth * rng.random())
    if not weights[j] > 0:
        return 0, 0.0
    weight = weights[j]

    for i in range(size):
        a[i] = C[i, j] - with_k[j] * a[i]  # x_j - r_j, along Q
    assign(with_j, cosines[j])
    subtract_rows(with_j, a, C)
    divide(with_j, math.sqrt(squares[j]))  # r_l'r_j / |r_j|
    flips[0], flips[1] = j, k
    flip(gamma, flips[:2])
    back = _weigh(gamma, with_j, squares, weights)
    flip(gamma, flips[:2])
    return 2, np.log(weights[k] / back * forth / weight)


def squares_outside(C: Array, squares: Array) -> None:
    """Fill in each column's squared distance from the span of Q, given its cosines with Q."""
    squares[:] = 1 + _LEAST_SQUARE - (C * C).sum(axis=0)


@loop_form(squares_outside)
def _squares_outside(C: Array, squares: Array) -> None:
    for j in range(len(squares)):
        squares[j] = 1 + _LEAST_SQUARE
    for i in range(len(C)):
        for j in range(len(squares)):
            squares[j] -= C[i, j] * C[i, j]


def _weigh(gamma: Array, along: Array, squares: Array, weights: Array) -> float:
    """Fill in the weight of each excluded column as a stand-in, and return the total."""
    square = along * along
    weights[:] = ~gamma * (square / (_SHARPNESS * squares - square)) ** 2
    return weights.sum()


@loop_form(_weigh)
def _weigh_loop(gamma: Array, along: Array, squares: Array, weights: Array) -> float:
    total = 0.0
    for j in range(len(gamma)):
        square = along[j] * along[j]
        odds = square / (_SHARPNESS * squares[j] - square)
        weights[j] = (not gamma[j]) * odds * odds
        total += weights[j]
    return total


@inner
def position_in(weights: Array, mark: float) -> int:
    """Return the first place at which the running sum of the weights passes a mark."""
    for j in range(len(weights) - 1):
        mark -= weights[j]
        if mark < 0:
            return j
    return len(weights) - 1


@inner
def propose_recall(
    gamma: Array, nearest: Array, archive: Array, flips: Array, rng: np.random.Generator
) -> tuple[int, float]:
    """Propose to set a group of like columns as in a random model of the archive, but for slips.

    Collinear columns often serve only together, and this exchanges one such set for another at
    once. The archive, shape (p, models), is fixed after warm-up, and so is the proposal.
    """
    p = len(gamma)
    # Mostly a few neighbours, and now and then the whole model.
    width = int(_FEWEST_RECALLED * ((p + 1) / _FEWEST_RECALLED) ** (rng.random() ** 2))
    group = nearest[below(p, rng), :width]
    model, slip, count = below(archive.shape[1], rng), _SLIPS / len(group), 0
    for j in group:
        if (archive[j, model] != gamma[j]) != (rng.random() < slip):
            flips[count] = j
            count += 1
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


@inner
def flip(gamma: Array, flips: Array) -> None:
    """Flip some indicators, in place."""
    for j in flips:
        gamma[j] = not gamma[j]

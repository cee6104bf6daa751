"""Which indicators to flip: one, or two that can stand in for each other.

A proposal writes its columns into `flips`. It returns how many they are, which may be none, and
the log odds back, log q(old | new) - log q(new | old).
"""

import math

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import lean, loop_form
from pysmooth._engines.gibbs.kernels.loops import add_squares, assign, below, dot, scale
from pysmooth._engines.gibbs.selection.subsets import (
    Subset,
    divide,
    flip,
    own_direction,
    subtract_rows,
)

_LEAST_SQUARE = 1e-11  # added to a squared distance from a span, to drown its rounding
_SHARPNESS = 1.05  # a perfect stand-in is proposed 480 times as often as one at 45 degrees


@lean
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


@lean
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
    `cosines` holds those of every two columns.
    """
    if size == 0 or size == len(gamma):
        return 0, 0.0
    a, with_k, with_j = scratch[0, :size], scratch[1], scratch[2]
    squares, weights = scratch[3], scratch[4]
    C, place = subset.cosines[:size], below(size, rng)
    k = subset.columns[place]
    own_direction(subset.L, place, a)
    divide(a, math.sqrt(dot(a, a)))
    with_k.fill(0.0)
    subtract_rows(with_k, a, C)
    scale(with_k, -1.0)  # r_l'r_k / |r_k|
    squares_outside(C, squares)
    add_squares(squares, 1.0, with_k)  # |r_l|²

    forth = _weigh(gamma, with_k, squares, weights)
    j = _position_in(weights, forth * rng.random())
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
    if not weights[k] > 0:  # r_j was only rounding
        return 0, 0.0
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


@lean
def _position_in(weights: Array, mark: float) -> int:
    """Return the first place at which the running sum of the weights passes a mark."""
    for j in range(len(weights) - 1):
        mark -= weights[j]
        if mark < 0:
            return j
    return len(weights) - 1

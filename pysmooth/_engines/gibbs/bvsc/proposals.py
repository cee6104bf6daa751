"""Which indicators to flip: one, or two that can stand in for each other.

A proposal returns its columns, which may be none, and log q(old | new) - log q(new | old).
"""

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import inner
from pysmooth._engines.gibbs.bvsc.subsets import Subset, add_squares, own_direction
from pysmooth._engines.mcmc.metropolis import uniform_index

_ROUNDING = 1e-11  # added to a squared distance from a span
_SHARPNESS = 1.05  # a perfect stand-in is proposed 480 times as often as one at 45 degrees


@inner
def propose_single(gamma: Array, size: int, rng: np.random.Generator) -> tuple[Array, float]:
    """Propose to drop a random included column or, as often, to add a random other one."""
    drop = rng.random() < 0.5
    choices = size if drop else len(gamma) - size
    if choices == 0:
        return np.empty(0, np.int64), 0.0
    j = uniform_index(len(gamma), rng)
    while gamma[j] != drop:
        j = uniform_index(len(gamma), rng)
    return np.array([j]), np.log(choices / (len(gamma) - choices + 1))


@inner
def propose_swap(
    gamma: Array, size: int, subset: Subset, cosines: Array, rng: np.random.Generator
) -> tuple[Array, float]:
    """Propose to replace a random included column k by one, j, that adds nearly the same.

    Let r_l be what is left of column l outside the span of the included columns but k. The
    chance of j grows with the cosine of r_j and r_k. The way back has the same r, and that cosine.
    `cosines` holds those of every two columns.
    """
    if size == 0 or size == len(gamma):
        return np.empty(0, np.int64), 0.0
    C, k = subset.cosines[:size], subset.members[uniform_index(size, rng)]
    a = own_direction(subset, size, k)
    a = a / np.sqrt(a @ a)
    with_k, squares = a @ C, np.full(len(gamma), 1 + _ROUNDING)  # r_l'r_k / |r_k|, and |r_l|²
    add_squares(squares, 1.0, with_k)
    for i in range(size):
        add_squares(squares, -1.0, C[i])

    forth = _chances(gamma, with_k, squares)
    j, mark = 0, rng.random() - forth[0]
    while mark >= 0 and j < len(gamma) - 1:
        j += 1
        mark -= forth[j]
    if not forth[j] > 0:
        return np.empty(0, np.int64), 0.0

    swapped = gamma.copy()
    swapped[j], swapped[k] = True, False
    with_j = (cosines[j] - (C[:, j] - with_k[j] * a) @ C) / np.sqrt(squares[j])  # r_l'r_j / |r_j|
    return np.array([j, k]), np.log(_chances(swapped, with_j, squares)[k] / forth[j])


@inner
def _chances(gamma: Array, along: Array, squares: Array) -> Array:
    """Return the chance of each excluded column as a stand-in."""
    weights = np.zeros(len(gamma))
    for j in range(len(gamma)):
        if not gamma[j]:
            weights[j] = (along[j] ** 2 / (_SHARPNESS * squares[j] - along[j] ** 2)) ** 2
    return weights / weights.sum()

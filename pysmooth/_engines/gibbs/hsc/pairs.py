"""The proposal that divides a variance anew between two columns that can stand in for each other.

Radial columns overlap so much that the data pin down only a weighted sum of their variances,
a_j + worth × a_k. The proposal keeps that sum. It either takes a random walk in the log odds of the
two summands, or swaps them. Both are symmetric in log a, with Jacobian 1. The intercept's variance
then makes up for what change in v is left.
"""

from typing import NamedTuple, Self

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import inner
from pysmooth._engines.mcmc.metropolis import uniform_index

_PARTNERS = 6


class Pairs(NamedTuple):
    """What warm-up has estimated of the columns' likeness."""

    partners: Array
    """Shape (q, ·): the columns most like each column, or -1 if it has none."""
    pair_width: Array
    """The same shape: about how much a column can hand to each partner."""
    width: Array
    """Shape (q,): about how much a_j can change if only the intercept makes up for it."""
    cost: Array
    """Shape (q,): the fall in the intercept's variance that best offsets a unit rise in a_j."""

    @classmethod
    def of(cls, G: Array, overlapping: Array, has_intercept: bool) -> Self:
        """Pair the `overlapping` columns, given the information G about all the variances."""
        cost, least = G[0] / G[0, 0] * has_intercept, np.sqrt(np.finfo(float).eps)
        beyond = G - np.outer(cost, G[0])  # what the intercept cannot offset
        width = np.maximum(beyond.diagonal(), least * G.diagonal()) ** -0.5
        likeness = np.where(overlapping, beyond * np.outer(width, width), -np.inf)
        np.fill_diagonal(likeness, -np.inf)
        count = np.clip(overlapping.sum() - 1, 1, _PARTNERS)
        partners = np.argsort(-likeness, axis=1, kind="stable")[:, :count]
        unlike = np.maximum(1 - np.take_along_axis(likeness, partners, axis=1), least)
        partners = np.where(overlapping[:, None] & np.isfinite(unlike), partners, -1)
        return cls(partners, width[:, None] / np.sqrt(2 * unlike), width, cost)


@inner
def propose_pair(
    pairs: Pairs, a: Array, j: int, step: float, rng: np.random.Generator
) -> tuple[Array, Array, float]:
    """Return the columns that change, their new variances, and the log Jacobian in log a."""
    which = uniform_index(pairs.partners.shape[1], rng)
    k = pairs.partners[j, which]
    worth = pairs.width[j] / pairs.width[k]
    total, odds = a[j] + worth * a[k], a[j] / (worth * a[k])
    if uniform_index(3, rng):  # near even odds, a unit of log odds hands over a quarter of the sum
        odds *= np.exp(step / (1 + total / 4 / pairs.pair_width[j, which]))
    else:
        odds = 1 / odds
    new_j, new_k = total * odds / (1 + odds), total / (1 + odds) / worth
    if not pairs.cost[0]:
        return np.array([j, k]), np.array([new_j, new_k]), 0.0
    intercept = a[0] - pairs.cost[j] * (new_j - a[j]) - pairs.cost[k] * (new_k - a[k])
    return np.array([j, k, 0]), np.array([new_j, new_k, intercept]), np.log(a[0] / intercept)

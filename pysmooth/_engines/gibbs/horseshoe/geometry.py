"""Fit a smooth's moves to the part of the posterior where warm-up has found the chain.

All of it comes from G, the information that the rows hold on the variances a. No choice made here
affects the target, only how fast the chain mixes.
"""

import numpy as np

from pysmooth._base.arrays import Array, chunks
from pysmooth._design.matrix import Matrix
from pysmooth._engines.gibbs.horseshoe.walk import (
    ALONE,
    KINDS,
    LEVELLED,
    QUIET,
    TRADE,
    Guide,
)

_LEAST_INFORMATION = 1e-20  # a B-spline may have no rows under it
_LEAST_OWN_SHARE = 1e-6  # of a column's information, which the level or a partner cannot offset
_PARTNERS = 6
_MOST_TURNS = 20  # that a column in use gets, for each turn of an idle one
_QUIET_SHARE = 0.1  # of its knee: below that a λ_j² matters little to the data
_TRADE_SHARE = 0.25  # of the mean of b'Σb: a smooth with less than that is scaled, not added to
_PRIOR_REACH = 100  # how many times its usual size a variance may become, if the data allow


def information(second_order: Array, gram: Array, a: Array) -> Array:
    """Return G at the variances a: the rows' curvature, less what the coefficients absorb."""
    curvature, r_slope = second_order
    G = -curvature - r_slope @ _inverse(gram + np.diag(1 / a)) @ r_slope.T
    G[np.diag_indices(len(a))] = np.maximum(G.diagonal(), _LEAST_INFORMATION)
    return G


def guide(G: Array, a: Array, level: int, counts: Array) -> Guide:
    """Return the moves for typical variances a."""
    q = len(a)
    cost = G[0] / G[0, 0] * level
    levelled = G - np.outer(cost, G[0])
    knees = np.ones((KINDS, q))
    knees[ALONE] = G.diagonal() ** -0.5
    knees[LEVELLED] = np.maximum(levelled.diagonal(), _LEAST_OWN_SHARE * G.diagonal()) ** -0.5
    knees[QUIET] = _QUIET_SHARE * knees[ALONE]
    if level:
        knees[TRADE] = _TRADE_SHARE * (abs(cost) @ a) / (abs(cost[1:]).sum() + _LEAST_INFORMATION)

    likeness = levelled * np.outer(knees[LEVELLED], knees[LEVELLED])
    likeness[np.diag_indices(q)] = likeness[:, :level] = -np.inf
    partners = np.argsort(-likeness, axis=1, kind="stable")[:, : min(_PARTNERS, q - level - 1)]
    unlike = np.maximum(1 - np.take_along_axis(likeness, partners, axis=1), _LEAST_OWN_SHARE)
    pair_knees = knees[LEVELLED, :, None] / np.sqrt(2 * unlike)

    turns = 1 + np.rint(_MOST_TURNS * a / (a + knees[ALONE])).astype(int)
    leads = np.repeat(np.arange(q), turns)
    return Guide(level, counts, leads, knees, cost, np.ascontiguousarray(partners), pair_knees)


def restless(B: Matrix, G: Array, v: Array, a: Array, count: int) -> Array:
    """Return the rows whose log v is least certain, where a quadratic would fail first."""
    covariance = _inverse(G + np.diag((1 + _PRIOR_REACH * a) ** -2))
    spread = np.empty(len(v))
    for rows in chunks(*B.shape):
        squares = B[rows].toarray() ** 2
        spread[rows] = np.einsum("ij,ij->i", squares @ covariance, squares)
    return np.argsort(-spread / v**2, kind="stable")[:count]


def _inverse(A: Array) -> Array:
    """Invert a symmetric matrix that may be badly scaled, or singular up to rounding."""
    scale = np.outer(A.diagonal(), A.diagonal()) ** -0.5
    return np.linalg.pinv(A * scale, hermitian=True) * scale

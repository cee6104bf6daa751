"""The BVSC's update of γ, two indicators at a time.

Target: p(γ, g × size | τ0², z), with β integrated out; or p(γ | τ0², z) if g is fixed.

Why it is invariant: each pair is drawn from its exact conditional over its four states, and the
pairing does not depend on the state. In log g, holding g × size fixed is a shift, with Jacobian 1.

g × size / n is the mean of b'Σb, which the data pin down, so a fixed g would block most additions.
"""

from typing import NamedTuple

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._engines.gibbs.subsets import Selectable, Subset
from pysmooth._priors.bvsc import Selection
from pysmooth._problem import likelihood
from pysmooth._problem.collapsed import collapse_selection

# A pair (i, j) has four states: neither, i, j, both. Each adds some of three orthonormal
# directions to the model: i's, j's, and j's once i is in.
_ADDS = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 0, 1]], float)
_SIZES = np.array([0, 1, 1, 2])

_BLURS = [0.0, 1.0, 2.0]  # sds, in columns, of a shuffle that mostly pairs near neighbours


class Selected(NamedTuple):
    """The new γ and g, the factors of the included columns, and the share of pairs that moved."""

    gamma: Array
    g: float
    subset: Subset
    share_moved: float


def update_pairs(
    prior: Selection,
    columns: Selectable,
    gamma: Array,
    g: float,
    tau2: float,
    z: Array,
    rng: np.random.Generator,
) -> Selected:
    """Draw every pair of one random pairing."""
    gamma, U, moves = gamma.copy(), columns.U, 0
    subset = Subset(columns.X, gamma)  # afresh in every sweep, so rounding cannot build up
    h = ((subset.basis.T @ U) ** 2).sum(axis=0)  # the leverages, so that b'Σb = τ0² + g h
    log_mass = np.append(prior.log_mass(), -np.inf)  # a column paired with itself can count twice
    pairs = _pairing(columns.p, rng)
    # The greatest of log weights plus Gumbel noise is a draw in proportion to the weights.
    for (i, j), gumbel in zip(pairs, rng.gumbel(size=(len(pairs), 4)), strict=True):
        members: tuple[list[int], ...] = [], [i], [j], [i, j]
        now = int(gamma[i]) + 2 * int(gamma[j] and j != i)
        for column in members[now]:
            subset.remove(column)
        directions, adds_rank = subset.directions(i, j)

        hs = h + (_ADDS - _ADDS[now]) @ (directions @ U) ** 2
        sizes = len(subset.columns) + _SIZES
        gs = np.full(4, g) if prior.settings.g else g * max(sizes[now], 1) / np.maximum(sizes, 1)
        v = (1 + tau2) + gs[:, None] * hs
        t = likelihood.unscaled(z, v)
        Ut = t @ U.T
        explained = ((Ut @ subset.basis) ** 2).sum(axis=1)
        explained += ((Ut @ directions.T) ** 2 * _ADDS).sum(axis=1)
        density = prior.with_g_prior(collapse_selection(v, t, explained, sizes, gs, tau2), gs)
        score = np.fmax(density + log_mass[sizes] + gumbel, -np.inf)

        with_i, with_j, j_after_i = adds_rank
        possible = [True, with_i, with_j and j != i, with_i and j_after_i and j != i]
        chosen = int(np.where(possible, score, -np.inf).argmax())
        gamma[i] = gamma[j] = False
        for column in members[chosen]:
            subset.add(column)
            gamma[column] = True
        h, g = hs[chosen], gs[chosen]
        moves += chosen != now
    return Selected(gamma, g, subset, moves / len(pairs))


def _pairing(p: int, rng: np.random.Generator) -> list[list[int]]:
    """Pair the columns at random, mostly with near neighbours, which can swap places."""
    blur = rng.choice([*_BLURS, p])
    order = np.argsort(np.arange(p) + blur * rng.standard_normal(p))
    order = np.roll(order, rng.integers(2))
    if p % 2:  # the odd one out is paired with itself
        order = np.append(order, order[-1])
    return order.reshape(-1, 2).tolist()

"""Proposals for a few coordinates at once, which learn their target's shape in warm-up.

Each *path* has a multivariate t, fitted to the points that it has visited. A step is autoregressive
and reversible under that t (as in `Proposal.nudge`), so the Hastings ratio is that of the t's
densities. With a reach of 1 the step is an independent draw. Where too few of those are accepted
the reach shrinks, and the step becomes a random walk.
"""

from typing import NamedTuple, Self

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import inner
from pysmooth._engines.gibbs.extensions.terms import MOST_PROBITS
from pysmooth._engines.gibbs.kernels import loops

_MOST_COORDINATES = 1 + MOST_PROBITS
_DF = 6  # the tails must be heavier than the exponential one of a needless term's log τ²
_FIRST_REACH, _WANTED_ACCEPTANCE = 0.5, 0.35
_MEMORY = 12  # the fit forgets so many times more slowly than the reach adapts
_LEAST_VARIANCE = 1e-12  # keeps the fit regular while a chain stands still


class Walks(NamedTuple):
    """One chain's proposals. Each array has an entry a path, and warm-up writes into them."""

    centre: Array
    covariance: Array
    reach: Array

    @classmethod
    def first(cls, paths: int) -> Self:
        """Return proposals of unit width, which take the first point they see as their centre."""
        centre = np.full((paths, _MOST_COORDINATES), np.nan)
        covariance = np.tile(np.eye(_MOST_COORDINATES), (paths, 1, 1))
        return cls(centre, covariance, np.full(paths, _FIRST_REACH))

    def copy(self) -> "Walks":
        """Return proposals that can be tuned without changing these."""
        return Walks(*(each.copy() for each in self))


@inner
def propose(walks: Walks, path: int, x: Array, new: Array, rng: np.random.Generator) -> float:
    """Write a step from x to `new`, and return log q(x) - log q(new)."""
    d, centre, reach = len(x), walks.centre[path], walks.reach[path]
    C, e = np.empty((d, d)), np.empty(d)
    for j in range(d):
        if np.isnan(centre[j]):
            centre[j] = x[j]
        e[j] = x[j] - centre[j]
        for k in range(d):
            C[j, k] = walks.covariance[path, j, k] + _LEAST_VARIANCE * (j == k)
    loops.cholesky(C)
    loops.solve_lower(C, e)

    # A t is a normal with a random variance: draw that given e, and step under the normal.
    before, chi_square = _DF + loops.dot(e, e), 0.0
    for _ in range(_DF + d):
        chi_square += rng.standard_normal() ** 2
    sd = np.sqrt(before / chi_square)
    for j in range(d):
        e[j] = np.sqrt(1 - reach * reach) * e[j] + reach * sd * rng.standard_normal()
        new[j] = centre[j]
        for k in range(j + 1):
            new[j] += C[j, k] * e[k]
    return (_DF + d) / 2 * np.log((_DF + loops.dot(e, e)) / before)


@inner
def learn(walks: Walks, path: int, x: Array, accepted: bool, rate: float) -> None:
    """Adapt a path to the point x at which a step ended."""
    centre, covariance, weight = walks.centre[path], walks.covariance[path], rate / _MEMORY
    walks.reach[path] = min(walks.reach[path] * np.exp(rate * (accepted - _WANTED_ACCEPTANCE)), 1.0)
    for j in range(len(x)):
        for k in range(len(x)):
            product = (x[j] - centre[j]) * (x[k] - centre[k])
            covariance[j, k] += weight * (product - covariance[j, k])
    for j in range(len(x)):
        centre[j] += weight * (x[j] - centre[j])

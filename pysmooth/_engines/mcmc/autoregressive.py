"""Proposals for single coordinates, each from a Student t that is fitted to it in warm-up.

A t is a normal with a random variance. A step draws that variance given the standardised point e,
and then moves to

    e' = √(1 - reach²) e + reach × a draw from that normal

This is reversible under the t, so the Hastings ratio is that of the t's densities. With a reach of
1 the step is an independent draw. If few of those are accepted, the reach shrinks, and the step
becomes a random walk.
"""

from typing import NamedTuple, Self

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import inner
from pysmooth._engines.mcmc import metropolis

_DF = 4  # the tails must be heavier than the exponential one of a needless term's log variance
_MEMORY = 12  # the fit forgets so many times more slowly than the reach adapts


class Proposals(NamedTuple):
    """The t of each coordinate, and its reach. All have shape (coordinates,)."""

    centre: Array
    variance: Array
    reach: Array

    @classmethod
    def about(cls, x: Array) -> Self:
        """Return proposals of unit width."""
        return cls(x, np.ones(len(x)), np.full(len(x), 0.5))

    def adapted(self, x: Array, accepted: Array, rate: float) -> "Proposals":
        """Learn from the point at which the steps ended, and from which were accepted."""
        weight, deviation = rate / _MEMORY, x - self.centre
        return Proposals(
            self.centre + weight * deviation,
            self.variance + weight * (deviation**2 - self.variance),
            metropolis.adapted(self.reach, accepted - metropolis.WANTED, rate, 1.0),
        )


@inner
def propose(
    proposals: Proposals, k: int, x: float, rng: np.random.Generator
) -> tuple[float, float]:
    """Return a change in coordinate k, which is now at x; and log q(x) - log q(new)."""
    sd, reach = np.sqrt(proposals.variance[k]), proposals.reach[k]
    e = (x - proposals.centre[k]) / sd
    noise = rng.standard_normal() * np.sqrt((_DF + e * e) / rng.chisquare(_DF + 1))
    new = np.sqrt(1 - reach * reach) * e + reach * noise
    return sd * (new - e), (_DF + 1) / 2 * np.log((_DF + new * new) / (_DF + e * e))

"""The exchange of positions between two chains of a ladder: parallel tempering.

Target: the product of the two chains' densities. They share a prior, and differ in the likelihood:
by its temperature, or by the rows that it is summed over.

Why it is invariant: an exchange is its own inverse, and is accepted by the Metropolis rule. So the
chain on the true posterior keeps it, however rough the other's likelihood is.
"""

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._engines.gibbs.kernels.loops import accepted


def exchange(first_gains: float, second_gains: float, rng: np.random.Generator) -> bool:
    """Decide, given how much each chain's log density is greater at the other's position."""
    return accepted(first_gains + second_gains, rng)


def exchange_neighbours(
    log_likelihoods: Array, temperatures: Array, rng: np.random.Generator
) -> list[int]:
    """Return the rung from which each rung takes its position.

    The even pairs go first and then the odd, which keeps a position travelling in one direction.
    """
    source, pairs = list(range(len(temperatures))), range(len(temperatures) - 1)
    for cold in *pairs[::2], *pairs[1::2]:
        hot = cold + 1
        gain = log_likelihoods[source[hot]] - log_likelihoods[source[cold]]
        if exchange(gain / temperatures[cold], -gain / temperatures[hot], rng):
            source[cold], source[hot] = source[hot], source[cold]
    return source

"""Parallel tempering: the exchange of positions between chains at different temperatures.

Target: the product of the chains' densities, each the prior times likelihood^(1 / temperature).

Why it is invariant: an exchange is its own inverse, and is accepted by the Metropolis rule.
"""

from collections.abc import Sequence

import numpy as np

from pysmooth._engines.mcmc.metropolis import accepted


def exchange_neighbours(
    log_likelihoods: Sequence[float], temperatures: Sequence[float], rng: np.random.Generator
) -> list[int]:
    """Return the chain from which each chain takes its position.

    The even pairs go first and then the odd, which keeps a position travelling in one direction.
    """
    source, pairs = list(range(len(temperatures))), range(len(temperatures) - 1)
    for cold in *pairs[::2], *pairs[1::2]:
        hot = cold + 1
        gain = log_likelihoods[source[hot]] - log_likelihoods[source[cold]]
        if accepted(gain / temperatures[cold] - gain / temperatures[hot], rng):
            source[cold], source[hot] = source[hot], source[cold]
    return source

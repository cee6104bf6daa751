"""The Metropolis-Hastings decision, for several chains at once."""

import numpy as np

from pysmooth._base.arrays import Array


def accept(log_ratio: Array, rng: np.random.Generator) -> Array:
    """Accept each proposal with probability min(1, ratio). NaN is a rejection."""
    log_uniform = -rng.standard_exponential(log_ratio.shape)
    return log_ratio > log_uniform


def keep(accepted: Array, new: Array, old: Array) -> Array:
    """Return `new` for the chains that accepted, and `old` for the others."""
    by_chain = accepted.reshape((-1,) + (1,) * (new.ndim - 1))
    return np.where(by_chain, new, old)


def adapted(reach: Array, accepted: Array, wanted: float, rate: float) -> Array:
    """Lengthen `reach`, shape (chains, 1), after an acceptance and shorten it otherwise.

    It settles where the share `wanted` is accepted, or at 1, which is an independent proposal.
    """
    return np.minimum(reach * np.exp(rate * (accepted[:, None] - wanted)), 1)

"""The Metropolis-Hastings decision, and the adaptation of step sizes."""

import numpy as np

from pysmooth._base.arrays import Array, Real
from pysmooth._base.compiled import inner

WANTED = 0.35
"""The acceptance rate that suits a random walk in one to four dimensions."""

LONGEST_STEP = 4.0
"""Of a random walk in a log variance. A flat target would otherwise lengthen it for ever."""


@inner
def accepted(log_ratio: float, rng: np.random.Generator) -> bool:
    """Accept with probability min(1, ratio). NaN is a rejection."""
    return log_ratio > -rng.standard_exponential()


def adapted(step: Real, excess: Real, rate: float, longest: float) -> Real:
    """Lengthen a step by the `excess` of its acceptance rate over the wanted one, or shorten it.

    This is the stochastic approximation of Robbins and Monro, on the log of the step.
    """
    return np.minimum(step * np.exp(rate * excess), longest)


def adapted_walks(steps: Array, tried: Array, accepted: Array, rate: float) -> Array:
    """Adapt the steps of some random walks, each the more if it was tried more often."""
    excess = (accepted - WANTED * tried) / np.sqrt(np.maximum(tried, 1))
    return adapted(steps, excess, rate, LONGEST_STEP)


@inner
def symmetric_step(rng: np.random.Generator) -> float:
    """Return a step of length ½ to 1½, either way. A very short one would be wasted."""
    step = 2 * rng.random() - 1
    return step + 0.5 if step > 0 else step - 0.5


@inner
def uniform_index(count: int, rng: np.random.Generator) -> int:
    """Return one of 0 to count - 1. Numba takes seconds to compile `rng.integers`."""
    return int(count * rng.random())

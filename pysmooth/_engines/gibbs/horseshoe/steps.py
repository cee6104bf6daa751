"""The tuning of Metropolis steps along one line."""

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._engines.gibbs.horseshoe.walk import KINDS, TAU

_ACCEPTED = 0.33  # lower than the usual 0.44, since no step is very short
_GAIN = 2
_LONGEST = 4.0  # in log variance; a flat target would otherwise lengthen it for ever


def adapted(steps: Array, tally: Array, rate: float) -> Array:
    """Return the step sizes after a sweep in which tally[1] of tally[0] steps were taken."""
    if not rate:
        return steps
    tried, taken = tally
    excess = (taken - _ACCEPTED * tried) / np.maximum(tried, 1)
    return np.minimum(steps * np.exp(_GAIN * rate * excess), _LONGEST)


def adapted_walk(steps: Array, tally: Array, rate: float) -> Array:
    """Do so for the kinds of walk.py. Those before TAU are sized by their knees, and stay."""
    return np.where(np.arange(KINDS) < TAU, steps, adapted(steps, tally, rate)) if rate else steps

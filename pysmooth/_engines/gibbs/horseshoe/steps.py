"""The tuning of Metropolis steps along one line."""

import numpy as np

from pysmooth._base.arrays import Array

_ACCEPTED = 0.33  # lower than the usual 0.44, since no step is very short
_GAIN = 2
_LONGEST = 4.0  # in log variance; a flat target would otherwise lengthen it for ever


def adapted(steps: Array, tally: Array, rate: float) -> Array:
    """Return the step sizes after a sweep in which tally[1] of tally[0] steps were taken."""
    tried, taken = tally
    excess = (taken - _ACCEPTED * tried) / np.maximum(tried, 1)
    return np.minimum(steps * np.exp(_GAIN * rate * excess), _LONGEST)

"""The degrees of freedom of Student noise, fitted with the joint margin and then fixed."""

from dataclasses import replace

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.noise import Student
from pysmooth._problem.observations import Observations

# From just past 2, so that the variance is finite, to where the t is as good as normal.
_LADDER = np.round(2 + np.geomspace(0.2, 98, 18), 1)
_PRIOR_RATE = 0.1  # ν ~ Gamma(2, 0.1), after Juárez and Steel (2010)
_RUNGS = 2  # tried on either side, in one round
_LOG_SCALES = np.array([-0.15, 0.0, 0.15])

FIRST = Student(float(_LADDER[9]))


def refitted(observations: Observations, m: Array, s: Array) -> Student:
    """Return the likeliest ν near the present one, given each row's left-out location and scale.

    Heavier tails go with a smaller scale, so each ν is judged at its own best one.
    """
    assert isinstance(observations.noise, Student)
    here = int(np.searchsorted(_LADDER, observations.noise.df))
    near = [Student(float(df)) for df in _LADDER[max(here - _RUNGS, 0) : here + _RUNGS + 1]]

    def log_posterior(noise: Student) -> float:
        rows = replace(observations, noise=noise)
        densities = (rows.log_density(m, s * np.exp(each)) for each in _LOG_SCALES)
        below, at, above = (rows.weighed(each).sum() for each in densities)
        bend = 2 * at - below - above
        top = at + (above - below) ** 2 / (8 * bend) if bend > 0 else at  # of their parabola
        return float(top + 2 * np.log(noise.df) - _PRIOR_RATE * noise.df)  # as a density of log ν

    return max(near, key=log_posterior)

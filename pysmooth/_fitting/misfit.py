"""Whether one of the paper's models lacks a skewness, or a change in spread, that the rows have.

Its noise is normal or Student after one transformation of y. Where the truth is not, its quantiles
are biased, and their bands miss more often the more rows there are. Tests of its residuals seldom
see that on a few hundred rows. So the joint model is fitted twice, as it stands in for the model
and with every part free, and the two are compared by their leave-one-out log scores.
"""

from dataclasses import replace

import numpy as np

from pysmooth._base.errors import InputError
from pysmooth._design.learned import LearnedBases
from pysmooth._fitting.choosing import has_shape
from pysmooth._fitting.joint import learn_joint, scales, simplified
from pysmooth._fitting.supervised import learn_bases
from pysmooth._problem.recipe import AUTO
from pysmooth._problem.structure import Structure

_LEAST_GAIN, _LEAST_GAIN_A_ROW = 3.0, 0.001  # in log score
_MOST_GAIN = 3.0  # the cap on one row's gain, so that an outlier does not decide


def gain_of_free_noise(structure: Structure) -> float | None:
    """Return the joint model's gain in log score a row, if it is clear."""
    data, recipe = structure.data, replace(structure.recipe, margin="auto", calibrate=False)
    if structure.joint or structure.counts_events or not has_shape(recipe, data):
        return None
    support, plain = recipe.support(data), simplified(recipe)
    try:
        margins = scales(structure.responses, support)
        learned = learn_bases(plain, data, support, LearnedBases())
        without = learn_joint(plain, data, learned, margins)
        free = learn_joint(replace(plain, noise="free", scale=AUTO), data, learned, margins)
    except (InputError, np.linalg.LinAlgError):  # then `ps.fit` would be poor advice
        return None
    gains = np.nan_to_num(free.left_out_scores() - without.left_out_scores())
    weights = structure.responses[free.rows].weights
    gain = float(np.average(gains.clip(-_MOST_GAIN, _MOST_GAIN), weights=weights))
    return gain if gain > max(_LEAST_GAIN / len(gains), _LEAST_GAIN_A_ROW) else None

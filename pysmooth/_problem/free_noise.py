"""Free noise: z = T(w) is standard normal, for an increasing spline T with T(0) = 0.

So w has median 0 and density φ(T(w)) T'(w). Equal slopes give normal noise. A row's log slopes are

    those of all rows + skew × SKEW + tail × TAIL

A positive `skew` lowers the slopes on the right, which lengthens that tail. A positive `tail`
lowers them on both sides. A strongly negative one parts the density into two modes.

Saved fits hold coefficients of these bases, so a change to them needs a new format version.
"""

import numpy as np

from pysmooth._base.arrays import Array, Values
from pysmooth._base.increasing import SplineBasis

_KNOTS, _EDGE = 21, 40.0  # the knots are even in asinh w, up to ±_EDGE
_CORE = 1.5  # the directions are linear in w up to here, and logarithmic beyond
_LEAST_REACH = 2.0
# Skew and tail level off at this size. At an outlying covariate, a line in it would otherwise put
# a spike on each of a few rows.
_MOST_SHAPE = 1.5
# So do the slopes. Past a hard edge they would grow until their rounding error swamped T.
_MOST_SLOPE, _LEAST_LOG = 1e4, -200

BASIS = SplineBasis(np.sinh(np.linspace(-1, 1, _KNOTS) * np.arcsinh(_EDGE)))

SKEW = -np.arcsinh(np.convolve(np.pad(BASIS.knots, 1, "edge"), [0.5, 0.5], "valid") / _CORE)
TAIL = np.hypot(SKEW, 0.5).min() - np.hypot(SKEW, 0.5)  # -|SKEW|, rounded off in the middle
_DIRECTIONS = {"skew": SKEW, "tail": TAIL}


def slopes(values: Values) -> Array | None:
    """Return each row's, given the predictors' values; None if the noise has no free part."""
    logs = values.get("noise")
    if "skew" in values:
        skew, tail = (_MOST_SHAPE * np.tanh(values[name] / _MOST_SHAPE) for name in _DIRECTIONS)
        logs = values.get("noise", 0.0) + skew * SKEW + tail * TAIL
    return None if logs is None else 1 / (np.exp(-np.maximum(logs, _LEAST_LOG)) + 1 / _MOST_SLOPE)


def mild(slopes: Array) -> tuple[Array, Array]:
    """Return the slopes of the noise in a rate, and their derivatives in the logs of these.

    They level off early. Counts hide a finer shape, and a sum over a few nodes would miss it.
    """
    share = np.tanh(np.log(slopes) / _MOST_SHAPE)
    found = np.exp(_MOST_SHAPE * share)
    return found, found * (1 - share * share)


def in_predictors(in_log_slopes: Array, slopes: Array, values: Values) -> Values:
    """Turn derivatives in the logs of a row's slopes into those in the predictors' values."""
    found = {"noise": in_log_slopes * (1 - slopes / _MOST_SLOPE)}
    for name in _DIRECTIONS.keys() & values.keys():
        levelling = 1 - np.tanh(values[name] / _MOST_SHAPE) ** 2
        found[name] = found["noise"] @ _DIRECTIONS[name][:, None] * levelling
    return found


def least_slopes(reach: tuple[float, float]) -> Array:
    """Return a floor under the slopes that lie wholly beyond the residuals, and 0 for the others.

    No row informs those slopes, and a tiny one in a single draw would swamp the mean of y. With
    the floor, z rises by at least 1 for each further `reach`.
    """
    low, high = min(reach[0], -_LEAST_REACH), max(reach[1], _LEAST_REACH)
    padded = np.pad(BASIS.knots, 2, "edge")
    return np.select([padded[3:] <= low, padded[:-3] >= high], [-1 / low, 1 / high], 0.0)

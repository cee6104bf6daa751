"""Free noise: z = T(w) is standard normal, for an increasing spline T with T(0) = 0.

So w has median 0 and density φ(T(w)) T'(w). Equal slopes give normal noise. A row's log slopes are

    those of all rows + skew × SKEW + tail × TAIL

A positive `skew` lowers the slopes on the right, which lengthens that tail. A positive `tail`
lowers them on both sides. A strongly negative one parts the density into two modes.
"""

import numpy as np

from pysmooth._base.arrays import Array, Values
from pysmooth._base.increasing import SplineBasis

_KNOTS, _EDGE, _CORE = 15, 40.0, 1.5  # the knots are even in asinh(w / _CORE), up to ±_EDGE
_LEAST_REACH = 2.0

BASIS = SplineBasis(_CORE * np.sinh(np.linspace(-1, 1, _KNOTS) * np.arcsinh(_EDGE / _CORE)))

_padded = np.pad(BASIS.knots, 1, "edge")
SKEW = -np.arcsinh((_padded[:-1] + _padded[1:]) / 2 / _CORE)
TAIL = np.hypot(SKEW, 0.5).min() - np.hypot(SKEW, 0.5)  # -|SKEW|, rounded off in the middle


def log_slopes(values: Values) -> Array | None:
    """Return each row's, given the predictors' values; None if the noise has no free part."""
    if "skew" not in values:
        return values.get("noise")
    return values.get("noise", 0.0) + values["skew"] * SKEW + values["tail"] * TAIL


def least_slopes(reach: tuple[float, float]) -> Array:
    """Return a floor under the slopes that lie wholly beyond the residuals, and 0 for the others.

    No row informs those slopes, and a tiny one in a single draw would swamp the mean of y. With
    the floor, z rises by at least 1 for each further `reach`.
    """
    low, high = min(reach[0], -_LEAST_REACH), max(reach[1], _LEAST_REACH)
    padded = np.pad(BASIS.knots, 2, "edge")
    return np.select([padded[3:] <= low, padded[:-3] >= high], [-1 / low, 1 / high], 0.0)

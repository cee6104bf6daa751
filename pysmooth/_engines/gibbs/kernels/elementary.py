"""log and exp in plain arithmetic, which a compiled loop can run on several rows at once."""

import math

import numpy as np

from pysmooth._base.compiled import loop_form

_MANTISSA_BITS, _EXPONENT_OF_ONE = 52, 1023
_ROOT_HALF = int(np.sqrt(0.5).view(np.int64))  # the bits of √½
_ATANH_SERIES = tuple(1 / odd for odd in range(19, 0, -2))  # exact to 1e-16 up to 0.172
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(12, -1, -1))  # to 2e-16 up to 0.347
_MOST_EXPONENT = 700.0


def log(x: float) -> float:
    """Return log x for a positive, finite x. Callers must refuse any other x themselves."""
    return np.log(x)


@loop_form(log)
def _log(x: float) -> float:
    # With x = 2ᵉ f for f between √½ and √2, log x = e log 2 + 2 atanh((f - 1) / (f + 1)).
    bits = np.float64(x).view(np.int64)
    e = (bits - _ROOT_HALF) >> _MANTISSA_BITS
    f = np.int64(bits - (e << _MANTISSA_BITS)).view(np.float64)
    y = (f - 1) / (f + 1)
    series = 0.0
    for coefficient in _ATANH_SERIES:
        series = series * (y * y) + coefficient
    return np.int32(e) * math.log(2) + 2 * y * series


def exp(x: float) -> float:
    """Return exp x, or NaN if |x| is 700 or more."""
    return np.exp(x) if abs(x) < _MOST_EXPONENT else np.nan


@loop_form(exp)
def _exp(x: float) -> float:
    # With x = e log 2 + y for a whole number e, exp x = 2ᵉ exp y.
    in_range = abs(x) < _MOST_EXPONENT
    e = np.int32(np.rint(x / math.log(2) if in_range else 0.0))
    y, series = x - e * math.log(2), 0.0
    for coefficient in _EXP_SERIES:
        series = series * y + coefficient
    power = np.int64((np.int64(e) + _EXPONENT_OF_ONE) << _MANTISSA_BITS).view(np.float64)
    return series * power if in_range else np.nan

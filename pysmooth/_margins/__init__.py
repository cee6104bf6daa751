"""y to z and back. Knows no covariate."""

from typing import Any

import numpy as np

from pysmooth._base.arguments import suggest
from pysmooth._base.arrays import Array
from pysmooth._base.errors import InputError
from pysmooth._margins.base import Margin
from pysmooth._margins.kernel import KERNELS, kernel_margin
from pysmooth._margins.masses import BoundedMargin, RoundedMargin, smoothed_frequencies
from pysmooth._margins.parametric import ScipyMargin
from pysmooth._margins.responses import Responses
from pysmooth._margins.scipy_objects import AsClassic
from pysmooth._margins.support import UNBOUNDED, Support

NAMES = ("auto", *KERNELS, "joint", "discrete")


def checked_bounds(bounds: Any) -> tuple[float, float]:
    """Return (low, high) as floats, with infinities for None."""
    if bounds is None:
        return UNBOUNDED
    try:
        low, high = (
            end if b is None else float(b) for b, end in zip(bounds, UNBOUNDED, strict=True)
        )
    except (TypeError, ValueError):
        low = high = np.nan
    if not low < high:
        raise InputError(f"bounds must be (low, high) with low < high, or None, not {bounds!r}.")
    return low, high


def build_margin(spec: Any, y: Array, name: str, bounds: tuple[float, float]) -> Margin:
    """Build a margin that needs no covariate, given the response y, shape (n,), and its name."""
    if isinstance(spec, str):
        if spec not in (*KERNELS, "discrete"):
            raise InputError(f"There is no margin {spec!r}. {suggest(spec, NAMES)}")
        discrete = spec == "discrete"
    else:
        from scipy import stats

        named = isinstance(getattr(spec, "dist", spec), stats.rv_continuous | stats.rv_discrete)
        if not named and not isinstance(spec, AsClassic):
            raise InputError(
                f"margin must be {', '.join(map(repr, NAMES))}, or a scipy.stats family or frozen "
                f"distribution such as stats.gamma or stats.gamma(3), not {spec!r}."
            )
        discrete = hasattr(spec, "pmf")
    check_response(y, name, bounds, discrete)
    margin = _discrete(spec, y, bounds) if discrete else _continuous(spec, y, bounds)
    low, high = margin.latent_interval(y)
    impossible = ~((low < high) | np.isfinite(high))
    _refuse(name, y, impossible, f"impossible under {margin.describe()}. Choose another margin")
    return margin


def check_responses(responses: Responses, name: str, support: Support) -> None:
    """Refuse rows that do not lie on the support. A censored count may have a fraction."""
    if support.events or support.discrete:
        y = np.where(responses.censored, np.floor(responses.y), responses.y)
        return check_response(y, name, (0, np.inf) if support.events else support.bounds, True)
    ends = responses.rate_ends()
    y = responses.rate if responses.upper is None else ends[np.isfinite(ends)]
    return check_response(y, name, support.bounds, discrete=False)


def check_response(y: Array, name: str, bounds: tuple[float, float], discrete: bool) -> None:
    """Refuse a response that no margin of this kind could be fitted to."""
    _refuse(name, y, (y < bounds[0]) | (y > bounds[1]), f"outside {bounds}. Widen the bounds")
    if discrete:
        _refuse(name, y, y % 1 != 0, "with a fraction, under a discrete margin. Use margin='kde'")
        if any(np.isfinite(bound) and bound % 1 for bound in bounds):
            raise InputError(f"A discrete margin needs whole numbers as bounds, not {bounds}.")
        return
    between = y[(y > bounds[0]) & (y < bounds[1])]
    if len(between) < 3 or between.min() == between.max():
        raise InputError(
            f"Column {name!r} has too few distinct values between its bounds to estimate a "
            "density. For whole numbers use margin='discrete'; else make it an ordered categorical."
        )


def _discrete(spec: Any, y: Array, bounds: tuple[float, float]) -> Margin:
    if isinstance(spec, str):
        counts = y.min() >= 0 and bounds[0] == -np.inf
        return smoothed_frequencies(y, (0.0, bounds[1]) if counts else bounds)
    margin = _from_scipy(spec, y, bounds)
    return margin if bounds == UNBOUNDED else RoundedMargin(margin, bounds)


def _continuous(spec: Any, y: Array, bounds: tuple[float, float]) -> Margin:
    between = y[(y > bounds[0]) & (y < bounds[1])]
    inner = (
        kernel_margin(between, spec, bounds)
        if isinstance(spec, str)
        else _from_scipy(spec, y, bounds)
    )
    if bounds == UNBOUNDED:
        return inner
    low, high = (float(np.mean(y == bound)) for bound in bounds)
    if hasattr(spec, "dist"):  # a known distribution, censored: its own tails give the masses
        low = low and (float(spec.cdf(bounds[0])) or low)
        high = high and (float(spec.sf(bounds[1])) or high)
    return BoundedMargin(inner, bounds, (low, high))


def _from_scipy(spec: Any, y: Array, bounds: tuple[float, float]) -> Margin:
    return ScipyMargin(spec) if hasattr(spec, "dist") else ScipyMargin.fit(spec, y, bounds)


def _refuse(name: str, y: Array, wrong: Array, cause: str) -> None:
    if wrong.any():
        raise InputError(
            f"Column {name!r} has {wrong.sum()} value(s), such as {y[wrong][0]:g}, {cause}, "
            "or drop those rows."
        )

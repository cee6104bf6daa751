"""Whether rows are correlated with their neighbours, beyond what the model allows for.

Neighbours are sought in the rows' order and along every date, among all rows and within the levels
of each factor. The test is of the rank correlation between each row's leave-one-out cdf and the
last one's.
"""

import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from pysmooth._base.arrays import Array
from pysmooth._design.covariates import Numeric, is_factor
from pysmooth._problem.serial import Times
from pysmooth._problem.structure import Structure

_LEVEL = 0.005  # shared among the orders that are tried
_LEAST_CORRELATION, _LEAST_PAIRS = 0.1, 20  # with less, bands are under 10% too narrow
_MOST_FACTORS = 5
_OUT_OF_ORDER = 0.1  # the most steps against the others, in a table sorted by its response

INDEX = "the index"


class Finding(NamedTuple):
    """A correlation, and where it was found. `time` is None for the order of the rows."""

    correlation: float
    time: str | None
    series: str | None


def strongest(structure: Structure, rows: Array, u: Array) -> Finding | None:
    """Return the most significant positive correlation, given u at the rows in these positions."""
    data, e = structure.data, np.full(len(structure.data), np.nan)
    e[rows] = (u - u.mean()) / (u.std() or 1)
    factors = [name for name in structure.inputs if is_factor(data[name])][:_MOST_FACTORS]
    groups: dict[str | None, Array] = {name: data[name].cat.codes.to_numpy() for name in factors}
    orders, found = _orders(structure), dict[Finding, float]()
    if calendar := structure.calendar:  # then u is that of a forecast, whose errors are independent
        orders = {calendar.time.name: calendar.times.time}
        groups[structure.recipe.roles.series] = calendar.times.series
    else:
        groups[None] = np.zeros(len(data), int)
    for (time, at), (series, codes) in itertools.product(orders.items(), groups.items()):
        order, gaps = (times := Times(codes, at)).order, times.gaps[1:]
        if _are_sorted(np.diff(structure.y[order]), gaps, time):
            continue
        products = e[order[1:]] * e[order[:-1]]
        if len(products := products[np.isfinite(products + gaps)]) >= _LEAST_PAIRS:
            r = float(products.mean())
            found[Finding(r, time, series)] = r * np.sqrt(len(products))
    level = _LEVEL / max(len(found), 1)
    clear = [f for f, z in found.items() if ndtr(-z) < level and f.correlation > _LEAST_CORRELATION]
    return max(clear, key=found.__getitem__, default=None)


def _are_sorted(steps: Array, gaps: Array, time: str | None) -> bool:
    """Say whether the table's order, where it decides, follows the response."""
    steps = steps[np.isfinite(gaps) if time is None else gaps == 0]
    if 2 * len(steps) <= np.isfinite(gaps).sum():
        return False
    # A rare yes has few steps either way, as many up as down. Sorted, it has almost none.
    against, moves = min((steps > 0).sum(), (steps < 0).sum()), np.count_nonzero(steps)
    return bool(against <= max(_OUT_OF_ORDER * moves, 2))


def _orders(structure: Structure) -> dict[str | None, Array]:
    """Return each date; and the rows' order, named after any covariate that keeps it."""
    data, found = structure.data, dict[str | None, Array](structure.dates.items())
    numbers = (name for name in structure.inputs if not is_factor(data[name]))
    for name in numbers:
        rising = data[name].is_monotonic_increasing and data[name].is_unique
        if rising or (data[name].dtype.kind == "M" and not data[name].hasnans):
            found[name] = Numeric.learn(data[name]).numbers(data[name])
    if isinstance(data.index, pd.DatetimeIndex) and not data.index.hasnans:
        found[INDEX] = data.index.asi8.astype(float)
    if not any((np.diff(each) >= 0).all() for each in found.values()):
        found[None] = np.arange(float(len(data)))
    return found

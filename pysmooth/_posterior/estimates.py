"""Quantiles of y given x and contrasts between rows: their draws, or their credible intervals."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pandas as pd

from pysmooth._base import limits
from pysmooth._base.arrays import Array, chunks, spread
from pysmooth._base.errors import InputError
from pysmooth._posterior.prediction import Member, members_at
from pysmooth._posterior.quantities import Quantity, summed_up
from pysmooth._posterior.results import Result
from pysmooth._tables.columns import Table


def drawn(
    result: Result, new: Table | None, quantity: Quantity, extrapolate: bool, draws: int | None
) -> Array:
    """Return draws of a quantity, shape (draws, rows, quantities).

    A stack's fits each give a share of them in proportion to their weight.
    """
    members, index = members_at(result, new, draws, extrapolate=extrapolate)
    count = min(len(each.posterior) for each in members)
    limits.check(limits.KEPT, count * len(index) * len(quantity), "Ask for fewer rows or draws.")
    ends = np.round(count * np.cumsum([0, *(each.share for each in members)])).astype(int)
    found = [
        quantity.by_draw(each)[..., spread(len(each.posterior), share)]
        for each, share in zip(members, np.diff(ends), strict=True)
        if share
    ]
    return np.moveaxis(np.concatenate(found, axis=-1), -1, 0)


def quantile(
    result: Result,
    new: Table | None,
    quantity: Quantity,
    level: float,
    extrapolate: bool,
    draws: int | None,
) -> pd.DataFrame:
    """Return the posterior median and interval of each quantile at each row."""
    members, index = members_at(result, new, draws, extrapolate=extrapolate)
    return row_by_row(lambda _fit, _rows, found: found, [members], index, quantity, level)


def contrast(
    result: Result,
    tables: Sequence[Table | None],
    quantity: Quantity,
    ratio: bool,
    average: bool,
    level: float,
    extrapolate: bool,
    draws: int | None,
) -> pd.DataFrame:
    """Return the same for a quantity at the first table, against that at the second."""
    (first, index_a), (second, index_b) = (
        members_at(result, table, draws, extrapolate=extrapolate) for table in tables
    )
    if len(index_a) != len(index_b) and 1 not in (len(index_a), len(index_b)):
        raise InputError(
            f"a has {len(index_a)} rows and b has {len(index_b)}. They are compared row by row, so "
            "give them as many rows, or give one of them a single row."
        )
    index, sides = index_b if len(index_a) == 1 and len(index_b) != 1 else index_a, [first, second]
    if not average:
        return row_by_row(
            lambda _fit, _rows, a, b: compared(a, b, ratio), sides, index, quantity, level
        )

    sums, count = [np.zeros((2, len(quantity), len(each.posterior))) for each in first], 0
    for _, by_fit in _in_chunks(sides, len(index), quantity):
        complete = ~np.isnan(np.concatenate(by_fit, axis=-1)).any(axis=(0, 2, 3))
        for total, both in zip(sums, by_fit, strict=True):
            total += both[:, complete].sum(axis=1)
        count += complete.sum()
    found = [compared(a, b, ratio) for a, b in (total / (count or np.nan) for total in sums)]
    estimates = summed_up(found, [each.share for each in first], level)
    return quantity.table(estimates, pd.Index(["average"]))


def compared(a: Array, b: Array, ratio: bool) -> Array:
    """Return a / b, or a - b."""
    with np.errstate(all="ignore"):
        return a / b if ratio else a - b


def row_by_row(
    function: Callable[..., Array],
    sides: Sequence[list[Member]],
    index: pd.Index,
    quantity: Quantity,
    level: float,
) -> pd.DataFrame:
    """Sum up a function of a fit's position, some rows', and its draws at each side there."""
    weights, found = [each.share for each in sides[0]], [np.zeros((0, 3))]
    for rows, by_fit in _in_chunks(sides, len(index), quantity):
        values = [function(fit, rows, *each) for fit, each in enumerate(by_fit)]
        found.append(summed_up(values, weights, level))
    return quantity.table(np.vstack(found), index)


def _in_chunks(
    sides: Sequence[list[Member]], count: int, quantity: Quantity
) -> Iterator[tuple[Array, list[Array]]]:
    """Yield some positions, and each fit's draws there: (sides, rows, quantities, draws).

    A side that has a single row repeats it.
    """
    for part in chunks(count, max(each.posterior.width for each in sides[0])):
        rows = np.arange(part.start, part.stop)
        by_fit = [
            np.array([quantity.by_draw(side[rows % len(side.coded)]) for side in of_one_fit])
            for of_one_fit in zip(*sides, strict=True)
        ]
        yield rows, by_fit

"""Quantiles of y given x, and contrasts between rows, each with a credible interval.

A stack's estimate and ends are the weighted averages of its fits' own.
"""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pysmooth._base.arguments import probability
from pysmooth._base.arrays import Array, chunks
from pysmooth._base.errors import InputError
from pysmooth._posterior.bands import band_ends
from pysmooth._posterior.prediction import Member, members_at
from pysmooth._posterior.results import Result
from pysmooth._tables.columns import Table

COLUMNS = ["estimate", "lower", "upper"]


def quantile(
    result: Result, new: Table | None, q: float, level: float, extrapolate: bool, draws: int | None
) -> pd.DataFrame:
    """Return the posterior median and interval of one quantile at each row."""
    q, ends = probability("q", q), [0.5, *band_ends(level)]
    members, index = members_at(result, new, draws, extrapolate=extrapolate)
    total = np.zeros((len(index), len(COLUMNS)))
    for member in members:
        for rows in chunks(len(index), member.posterior.width):
            total[rows] += member.weight * _summed_up(_by_draw(member[rows], q), ends)
    return pd.DataFrame(total, index=index, columns=COLUMNS)


def contrast(
    result: Result,
    tables: tuple[Table, Table],
    q: float | None,
    ratio: bool,
    average: bool,
    level: float,
    extrapolate: bool,
    draws: int | None,
) -> pd.DataFrame:
    """Return the same for the mean or a quantile at the first table, against that at the second."""
    q, ends = None if q is None else probability("q", q), [0.5, *band_ends(level)]
    (first, index_a), (second, index_b) = (
        members_at(result, table, draws, extrapolate=extrapolate) for table in tables
    )
    if len(index_a) != len(index_b) and 1 not in (len(index_a), len(index_b)):
        raise InputError(
            f"a has {len(index_a)} rows and b has {len(index_b)}. They are compared row by row, so "
            "give them as many rows, or give one of them a single row."
        )
    index = index_b if len(index_a) == 1 and len(index_b) != 1 else index_a
    positions, compare = np.arange(len(index)), np.divide if ratio else np.subtract

    total = np.zeros((1 if average else len(index), len(COLUMNS)))
    for a, b in zip(first, second, strict=True):
        sums, count = np.zeros((2, 1, len(a.posterior))), 0
        for rows in chunks(len(index), a.posterior.width):
            both = np.array([_by_draw(m[positions[rows] % len(m.coded)], q) for m in (a, b)])
            complete = ~np.isnan(both).any(axis=(0, 2))
            sums, count = (
                sums + both[:, complete].sum(axis=1, keepdims=True),
                count + complete.sum(),
            )
            if not average:
                with np.errstate(all="ignore"):
                    total[rows] += a.weight * _summed_up(compare(*both), ends)
        if average:
            with np.errstate(all="ignore"):
                total += a.weight * _summed_up(compare(*sums / count), ends)
    return pd.DataFrame(total, index=["average"] if average else index, columns=COLUMNS)


def _by_draw(member: Member, q: float | None) -> Array:
    """Return each draw's mean, or its quantile q: shape (rows, draws), NaN for a missing value."""
    posterior, complete = member.posterior, member.complete
    out, known = np.full((len(complete), len(posterior)), np.nan), member[complete]
    mixture = known.mixture(posterior.latents(known.coded, given_levels=True))
    out[complete] = mixture.means() if q is None else mixture.quantiles(ndtri(q))
    return out


def _summed_up(values: Array, probabilities: list[float]) -> Array:
    """Take values that were drawn, so that a whole number stays one."""
    return np.quantile(values, probabilities, axis=1, method="inverted_cdf").T

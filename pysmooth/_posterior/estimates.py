"""Quantiles of y given x, and contrasts between rows, each with a credible interval.

A stack's come from its fits' pooled draws, so its intervals allow for their disagreement.
"""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pysmooth._base.arguments import probability
from pysmooth._base.arrays import Array, chunks
from pysmooth._base.errors import InputError
from pysmooth._posterior.bands import band_ends, pooled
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
    out, weights = np.empty((len(index), len(COLUMNS))), [each.weight for each in members]
    for rows in chunks(len(index), max(each.posterior.width for each in members)):
        out[rows] = pooled([_by_draw(each[rows], q) for each in members], weights, ends, True)
    return pd.DataFrame(out, index=index, columns=COLUMNS)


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

    def summed_up(pairs: list[Array]) -> Array:
        with np.errstate(all="ignore"):
            return pooled([compare(*both) for both in pairs], [m.weight for m in first], ends, True)

    out = np.empty((len(index), len(COLUMNS)))
    sums, count = [np.zeros((2, 1, len(each.posterior))) for each in first], 0
    for rows in chunks(len(index), max(each.posterior.width for each in first)):
        pairs = [
            np.array([_by_draw(each[positions[rows] % len(each.coded)], q) for each in sides])
            for sides in zip(first, second, strict=True)
        ]
        complete = ~np.isnan(np.dstack(pairs)).any(axis=(0, 2))
        for total, both in zip(sums, pairs, strict=True):
            total += both[:, complete].sum(axis=1, keepdims=True)
        count += complete.sum()
        if not average:
            out[rows] = summed_up(pairs)
    if average:
        out = summed_up([total / (count or np.nan) for total in sums])
    return pd.DataFrame(out, index=["average"] if average else index, columns=COLUMNS)


def _by_draw(member: Member, q: float | None) -> Array:
    """Return each draw's mean, or its quantile q: shape (rows, draws), NaN for a missing value."""
    posterior, complete = member.posterior, member.complete
    out, known = np.full((len(complete), len(posterior)), np.nan), member[complete]
    mixture = known.mixture(posterior.latents(known.coded, given_levels=True))
    out[complete] = mixture.means() if q is None else mixture.quantiles(ndtri(q))
    return out

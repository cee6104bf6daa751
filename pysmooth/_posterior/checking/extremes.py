"""Tests of what the bulk of the rows cannot show: the two tails, the total, and the support."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import betainc

from pysmooth._base.arrays import Array, mean_and_error
from pysmooth._design.covariates import equal_parts, is_factor
from pysmooth._margins.responses import Responses
from pysmooth._posterior.predictive import Predictive

_LEVEL = 0.005  # for the tails, shared among all that are tried
_TAILS, _PARTS, _MOST_LEVELS = (0.03, 0.005), 5, 10
_LEAST_RATIO = 1.5  # of the rows in a tail to those that are expected there, or its inverse
_ERRORS, _LEAST_SHARE_OF_TOTAL = 3.0, 0.05
_ROWS_OUTSIDE, _SHARE_OUTSIDE = 6, 0.005  # with 6 expected, none is seen once in 400 times
_LIMITS = (1.0, 100.0)  # of shares and of percentages


class Tail(NamedTuple):
    """The rows `among` some that were `seen` beyond their quantile at `q`, and those `expected`."""

    among: str
    q: float
    seen: float
    expected: float


def worst_tail(u: Array, weights: Array, covariates: pd.DataFrame) -> Tail | None:
    """Count the rows in each tail, overall and in parts of each covariate, by the binomial test."""
    found = {}
    for among, rows in _parts(covariates):
        w = weights[rows]
        n = w.sum() ** 2 / (w @ w)  # a heavy row counts as one, not as many
        for tail in _TAILS:
            for q, beyond in (tail, u[rows] < tail), (1 - tail, u[rows] > 1 - tail):
                k = n * np.average(beyond, weights=w)
                at_least = betainc(k, n - k + 1, tail) if k else 1.0
                at_most = betainc(n - k, k + 1, 1 - tail) if k < n else 1.0
                found[Tail(among, q, float(w @ beyond), tail * w.sum())] = 2 * min(
                    at_least, at_most
                )
    clear = [
        each
        for each, p in found.items()
        if p < _LEVEL / len(found)
        and not 1 / _LEAST_RATIO < each.seen / each.expected < _LEAST_RATIO
    ]
    return min(clear, key=found.__getitem__, default=None)


def _parts(covariates: pd.DataFrame) -> Iterator[tuple[str, Array]]:
    """Yield all rows, a factor's commonest levels, and a number's fifths; each with its name."""
    yield "", np.ones(len(covariates), bool)
    for name, column in covariates.items():
        if is_factor(column):
            counts = column.value_counts()[:_MOST_LEVELS]
            for level in counts.index[counts > 0]:
                yield f"{name} = {level}", (column == level).to_numpy()
            continue
        for ends, rows in equal_parts(column, _PARTS):
            yield f"{name} {'from' if len(ends) > 1 else '='} {' to '.join(ends)}", rows


def wrong_total(dist: Predictive, seen: Responses) -> tuple[float, float] | None:
    """Return the predicted and the observed mean, if they clearly differ.

    The standard error is that of the residuals. The model's own would be huge just where a heavy
    tail makes its mean too high; and so would theirs, but for its cap, at one wild mean.
    """
    if seen.censored.any() or seen.entry is not None:
        return None
    means, w = dist.mean(), seen.copies
    ours, theirs = np.average([means, seen.y], axis=1, weights=w)
    error = min(mean_and_error(e, w * w.sum() / (w @ w))[1] for e in (seen.y - means, seen.y))
    size = np.average(np.abs(seen.y), weights=w)
    fine = abs(ours - theirs) <= max(_ERRORS * error, _LEAST_SHARE_OF_TOTAL * size)
    return None if fine else (float(ours), float(theirs))


def passed_bounds(dist: Predictive, y: Array) -> tuple[tuple[float, float], float] | None:
    """Return the natural bounds that y keeps to, and the predictions' chance of leaving them.

    They count only if so many rows were expected outside that it is no accident that none is.
    """
    if y.min() < 0:
        return None
    top = next((limit for limit in _LIMITS if y.max() <= limit), np.inf)
    chances = np.array([dist.cdf(-np.finfo(float).tiny).mean(), dist.sf(top).mean()])
    passed = (chances > _SHARE_OUTSIDE) & (chances * len(dist) > _ROWS_OUTSIDE)
    return (
        ((0.0, top if passed[1] else np.inf), float(chances[passed].sum()))
        if passed.any()
        else None
    )

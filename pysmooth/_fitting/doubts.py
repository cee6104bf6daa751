"""Warn of a column that seems to mean something else, or that this model cannot honour."""

import re

import numpy as np

from pysmooth._base.arrays import Array, some_of
from pysmooth._base.errors import CensoringWarning, MisfitWarning, WeightWarning, warn
from pysmooth._margins.responses import Responses
from pysmooth._posterior.results import Fitted
from pysmooth._problem.copies import distinct_rows
from pysmooth._problem.recipe import Recipe
from pysmooth._problem.structure import Structure

_LEAST_ROWS = 3  # that make a pattern
_MOST_ROWS = 20_000  # that are searched for copies, or added up
_OFF = 0.15  # a total that is off by this share draws a warning
_EVENT = re.compile(  # in the name of a column
    "event|status|dead|died|death|fail|delta|observed|uncens|outcome|occur|relapse|recur|churn",
    re.I,
)
_DENIED = re.compile(r"(?<!un)cens|(?<![a-z])(no|not|non)(?![a-z])|noevent|free|alive", re.I)
_HEAVY = 2.5  # a mean weight past which rows that are not copies would give far too narrow bands
_ALL_HEAVY, _MANY_ROWS = 20, 100  # a table of frequencies with so many rows has some small cells
# A fit may pass through rows that count so many times each, on average, unless there are this many
# distinct ones for each column and each of those times.
_COPIES, _ROWS_A_COLUMN = 1.2, 3.0


def doubt(structure: Structure) -> None:
    """Warn of a column that seems to mean something else."""
    recipe, rows = structure.recipe, structure.responses
    if recipe.roles.censored and (message := _of_censoring(recipe.roles.censored, rows)):
        warn(message, CensoringWarning)
    if message := _of_weights(recipe, rows) or _of_copies(structure):
        warn(message, WeightWarning)
    threshold = 0 in structure.margin.atoms and not structure.discrete and not structure.zeros
    if threshold and _zeros_follow_exposure(rows):
        warn(
            f"Zeros are commoner where {recipe.roles.exposure!r} is small, but in this model an "
            "exposure does not change their chance. Use zeros='auto'.",
            MisfitWarning,
        )
    if structure.discrete and not structure.counts_events and _are_successes(rows):
        warn(
            f"{recipe.response!r} is unlike Poisson counts, and never passes its exposure. "
            f"If it counts successes, use trials={recipe.roles.exposure!r}, or contrasts may miss.",
            MisfitWarning,
        )


def doubt_total(fitted: Fitted) -> None:
    """Warn if the paper's lognormal rate does not give about the total that was counted."""
    structure, rows = fitted.structure, some_of(len(fitted.structure.data), _MOST_ROWS)
    if structure.joint or not structure.counts_events:
        return
    seen, latents = structure.responses[rows], fitted.posterior.thinned(20).latents
    means = latents(structure.coded(rows)).means(structure.margin).mean(axis=1) * seen.size
    ours, theirs = np.average([means, seen.y], axis=1, weights=seen.weights)
    if abs(ours - theirs) > max(_OFF * theirs, 3 * np.sqrt(theirs / len(rows))):
        warn(
            f"The predicted counts add up to {ours / theirs:.2f} times the observed ones, as their "
            "rate is not lognormal. Use noise='free'.",
            MisfitWarning,
        )


def _are_successes(rows: Responses) -> bool:
    n = rows.exposure
    return n is not None and not (n % 1).any() and bool((rows.y <= n).all())


def _zeros_follow_exposure(rows: Responses) -> bool:
    if rows.exposure is None or not np.ptp(rows.exposure):
        return False
    return bool(np.corrcoef(rows.y > 0, np.log(rows.exposure))[0, 1] > 3 / np.sqrt(len(rows)))


def _of_censoring(name: str, rows: Responses) -> str | None:
    assert rows.side is not None
    flagged, others = rows.y[np.isinf(rows.ends()[1])], rows.y[rows.side == 0]
    if (rows.side < 0).any() or not len(flagged) or not len(others):
        return None
    # The end of a study puts many censored rows on the greatest value, and no event after it.
    ended = (others == rows.y.max()).sum() >= max(_LEAST_ROWS, len(others) / 5)
    ended &= flagged.max() < rows.y.max() and len(np.unique(flagged)) > len(flagged) / 2
    if ended or (_EVENT.search(name) and not _DENIED.search(name)):
        return (
            f"censored={name!r} takes True or 1 for a row with no event yet, but this column seems "
            f"to mark the events. If it does, use event={name!r}."
        )
    if len(flagged) >= _LEAST_ROWS and np.median(flagged) <= np.quantile(others, 0.1):
        return (
            f"The rows that {name!r} marks have the least values, yet are taken to lie above them. "
            "If they are below a limit of detection, write 'left' there, and 'none' elsewhere."
        )
    return None


def _of_weights(recipe: Recipe, rows: Responses) -> str | None:
    if (w := rows.weights) is None:
        return None
    name, y, whole = recipe.roles.weights, rows.y, not (w % 1).any()
    shares = whole and w.max() > 1 and y.min() >= 0 and y.max() <= 1 and (y % 1).any()
    # Shares of many trials may have been rounded.
    if shares and (w.mean() > _HEAVY or np.allclose(y * w, np.round(y * w), atol=0.05)):
        return (
            f"{recipe.response!r} looks like a share of {name!r}. As a weight, that stands for so "
            "many rows with exactly this share, which makes the bands far too narrow. Model the "
            f"number of successes, with trials={name!r}. For a mean of so many readings, use "
            f"precision={name!r}."
        )
    unlike_copies = not whole or _is_measured(y) or (len(w) > _MANY_ROWS and w.min() >= _ALL_HEAVY)
    if w.mean() > _HEAVY and unlike_copies:
        return (
            f"The weights in {name!r} make {len(w):,} rows count as {w.sum():,.0f}. If those are "
            "no true copies, the bands are far too narrow. Divide survey weights by their mean. "
            f"For inverse variances, or means of so many readings, use precision={name!r}."
        )
    return None


def _of_copies(structure: Structure) -> str | None:
    recipe, data, columns = structure.recipe, structure.data, structure.mean.prior.p
    if len(data) > _MOST_ROWS or recipe.roles.trials:
        return None
    distinct, total = distinct_rows(recipe, data)
    copies = total / len(distinct)
    few = copies > _COPIES and len(distinct) < _ROWS_A_COLUMN * columns * copies
    if not few or not _is_measured(distinct[recipe.response].to_numpy()):
        return None
    return (
        f"Weights or copies make {len(distinct):,} distinct rows count as {total:,.0f}. Copies "
        f"agree exactly, so {columns:,} coefficients may pass through them as if there were no "
        "noise. If they are no independent readings, drop the copies, or divide the weights by "
        "their mean."
    )


def _is_measured(y: Array) -> bool:
    """Say whether the values are too varied for independent rows to share them by chance."""
    distinct = len(np.unique(y))
    counted = not (y % 1).any() and np.ptp(y) < 3 * distinct  # as in a table of frequencies
    return distinct > max(len(y) / 2, 10) and not counted

"""Refuse rows that cannot have been observed as their columns say, and doubt likely slips."""

import re

import numpy as np
import pandas as pd

from pysmooth._base.arrays import Array, some_of
from pysmooth._base.errors import CensoringWarning, InputError, MisfitWarning, WeightWarning, warn
from pysmooth._margins.responses import Responses
from pysmooth._margins.support import Support
from pysmooth._posterior.results import Fitted
from pysmooth._problem.recipe import Recipe
from pysmooth._problem.structure import Structure

_LEAST_ROWS = 3  # that make a pattern
_IMPLAUSIBLE = np.log(0.01)
_ROWS_TO_TOTAL, _OFF = 20_000, 0.15  # a total that is off by this share draws a warning
_EVENT = re.compile(  # in the name of a column
    "event|status|dead|died|death|fail|delta|observed|uncens|outcome|occur|relapse|recur|churn",
    re.I,
)
_DENIED = re.compile(r"(?<!un)cens|(?<![a-z])(no|not|non)(?![a-z])|noevent|free|alive", re.I)
_HEAVY = 2.5  # a mean weight past which rows that are not copies would give far too narrow bands
_ALL_HEAVY, _MANY_ROWS = 20, 100  # a table of frequencies with so many rows has some small cells
_ROWS_A_COLUMN, _COPIES = 2.0, 1.2  # with fewer distinct rows, so many copies let a fit interpolate


def check(recipe: Recipe, data: pd.DataFrame, support: Support) -> None:
    """Refuse what no model could explain, and options that do not go together."""
    roles, rows, y = recipe.roles, recipe.responses(data), repr(recipe.response)
    low, high = rows.ends()
    if roles.upper:
        wrong = (data[roles.upper].to_numpy() < rows.y) & (low > -np.inf)
        _refuse(data, wrong, f"{roles.upper!r} is below {y}", "It is the interval's upper end")
    if rows.entry is not None:
        wrong = np.where(np.isinf(high), low < rows.entry, high <= rows.entry)
        way = "A row is seen only above its entry; one that has no such limit takes -inf"
        _refuse(data, wrong, f"{y} is not above {roles.entry!r}", way)
    if rows.trials is not None:
        wrong = (rows.y > rows.trials) | (rows.y < 0) | (~rows.censored & (rows.y % 1 > 0))
        way = "The response is the number of successes, so multiply any share by its trials"
        _refuse(data, wrong, f"{y} is not a whole number from 0 to {roles.trials!r}", way)
        if not recipe.has_margin("auto") or (
            np.isfinite(recipe.bounds).any() and not recipe.labels
        ):
            raise InputError("Successes out of trials are binomial. Drop margin and bounds.")
        if not high.any() or (low == rows.trials).all():
            raise InputError("Every trial has the same outcome, so there is nothing to model.")
    if min(((low > support.bounds[0]) | (low == high)).sum(), np.isfinite(high).sum()) < 2:
        flag = roles.censored or roles.event or roles.upper
        raise InputError(
            f"Nearly every row is censored. Check that {flag!r} marks the "
            f"{'events' if roles.event else 'censored rows'}, and not the others."
        )
    if support.events and (recipe.noise == "student" or roles.precision):
        raise InputError(
            "Counts with an exposure or trials take no Student noise or precision. Drop that, or "
            "model the count over its size as a number."
        )
    if support.events and rows.side is not None and not recipe.is_joint:
        raise InputError(
            "Counts with an exposure take no censoring in the paper's models. Use noise='free'."
        )
    if support.events and not recipe.is_joint and rows.y.max() == 1:
        # Poisson counts with these means would have had no 2 among them with a chance of this log.
        means = rows.size * rows.y.mean() / np.mean(rows.size)
        if np.sum(np.log1p(means) - means) < _IMPLAUSIBLE:
            raise InputError(
                f"{y} is only ever 0 or 1, so over an exposure it is no Poisson count, and its "
                "mean could pass 1. For the chance of any event, use noise='free'."
            )
    if support.events and recipe.is_joint and recipe.bounds[0] > 0:
        raise InputError(
            "Counts with an exposure start at 0. Drop bounds; for counts that are seen only above "
            "a value, name a column of it as entry."
        )
    if rows.exposure is not None and hasattr(recipe.margin, "pmf"):
        raise InputError("With an exposure, counts are Poisson given their rate. Drop margin.")
    if "zeros" in recipe.formulas and not recipe.has_margin("auto", "joint") and not support.events:
        raise InputError("zeros goes with margin='auto'. Drop margin.")


def doubt(structure: Structure) -> None:
    """Warn of a column that seems to mean something else."""
    recipe, data, rows = structure.recipe, structure.data, structure.responses
    if recipe.roles.censored and (message := _of_censoring(recipe.roles.censored, rows)):
        warn(message, CensoringWarning)
    if message := _of_weights(recipe, rows) or _of_copies(
        recipe, data, rows, structure.mean.prior.p
    ):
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
    structure, rows = fitted.structure, some_of(len(fitted.structure.data), _ROWS_TO_TOTAL)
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


def _refuse(data: pd.DataFrame, wrong: Array, fault: str, rule: str) -> None:
    if wrong.any():
        where = f"In {wrong.sum():,} row(s), such as {data.index[wrong.argmax()]}"
        raise InputError(f"{where}, {fault}. {rule}. Correct or drop those rows.")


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
    shares = y.min() >= 0 and y.max() <= 1 and (y % 1).any() and w.max() > 1
    if (
        shares
        and whole
        and (np.abs(y - np.round(y * w) / w) <= np.minimum(0.005, 0.1 / w)).mean() > 0.9
    ):
        return (
            f"{recipe.response!r} looks like a share of {name!r}. As a weight, that stands for so "
            "many rows with exactly this share, which makes the bands far too narrow. Model the "
            f"number of successes, with trials={name!r}."
        )
    unlike_copies = not whole or _is_measured(y) or (len(w) > _MANY_ROWS and w.min() >= _ALL_HEAVY)
    if w.mean() > _HEAVY and unlike_copies:
        return (
            f"The weights in {name!r} make {len(w):,} rows count as {w.sum():,.0f}. If those are "
            "no true copies, the bands are far too narrow. Divide survey weights by their mean. "
            f"For inverse variances, or means of so many readings, use precision={name!r}."
        )
    return None


def _of_copies(recipe: Recipe, data: pd.DataFrame, rows: Responses, columns: int) -> str | None:
    if len(data) > 20 * _ROWS_A_COLUMN * columns or recipe.roles.trials:
        return None
    distinct = data.drop(columns=recipe.roles.weights or []).drop_duplicates()
    total = len(data) if rows.weights is None else rows.weights.sum()
    few = len(distinct) < _ROWS_A_COLUMN * columns and total > _COPIES * len(distinct)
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
    return len(np.unique(y)) > max(len(y) / 2, 10)

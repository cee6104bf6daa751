"""Run the tests of a fit's predictions, and say in a sentence what each fault is."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from pysmooth._base.arrays import Array
from pysmooth._base.display import listed
from pysmooth._design.covariates import is_factor
from pysmooth._posterior.checking import autocorrelation, extremes, suggestions
from pysmooth._posterior.checking.calls import Call
from pysmooth._posterior.checking.departures import Residuals
from pysmooth._posterior.predictive import Predictive
from pysmooth._problem.structure import Structure

_MOST_NAMED = 3  # covariates in one sentence, the worst first


class Fault(NamedTuple):
    """What is wrong, and the call that should mend it. It may be the same `everywhere`."""

    sentence: str
    call: Call
    everywhere: bool = False


def faults(
    structure: Structure, rows: Array, covariates: pd.DataFrame, u: Array, dist: Predictive
) -> list[Fault]:
    """Return them all, given some rows' covariates, left-out cdfs and predictions."""
    residuals = Residuals(u, structure.responses[rows].copies)
    found = list(_of_terms(structure, rows, covariates, residuals))
    # Each of those distorts the shape too, so that is judged once they are mended.
    of_shape = _of_skewness(structure, covariates, residuals)
    if not found:
        of_shape = of_shape or _of_overall_shape(structure, residuals)
        of_shape += _of_tails(structure, covariates, residuals)
    return [*found, *of_shape, *_of_sums(structure, rows, dist)]


def _of_terms(
    structure: Structure, rows: Array, covariates: pd.DataFrame, residuals: Residuals
) -> Iterator[Fault]:
    data, u = structure.data.iloc[rows], residuals.u
    if found := autocorrelation.strongest(structure, rows, u):
        where = f"along {found.time}" if found.time else "in the order of the table"
        where += f" within each {found.series}" * bool(found.series)
        yield Fault(
            f"Neighbouring rows are correlated {where} ({found.correlation:.2f}), so the bands are "
            "too narrow. The cause may be time, or a curve or a group that the formula lacks.",
            suggestions.in_time(structure, found.time, found.series),
        )
    if names := list(residuals.off_centre(covariates))[:_MOST_NAMED]:
        yield Fault(
            f"Predictions are too high in some parts of {listed(names)}, and too low in others.",
            suggestions.more_curved(structure, names),
        )
    if names := list(residuals.uneven(covariates))[:_MOST_NAMED]:
        yield Fault(
            f"The spread changes with {listed(names)} in a way that the model's scale lacks, so "
            "its intervals are too wide in some parts and too narrow in others.",
            suggestions.with_scale(structure, names, [n for n in names if is_factor(data[n])]),
        )
    name, whole = structure.recipe.roles.weights, structure.counts_events or structure.recipe.labels
    unweighted = Residuals(u, np.ones(len(u)))
    if name and name not in covariates and not whole and unweighted.uneven(data[[name]]):
        yield Fault(
            f"The spread changes with the weights in {name!r}, as it would if they were inverse "
            "variances and no numbers of copies.",
            suggestions.with_precision(structure),
        )
    if pair := residuals.interaction(covariates):
        yield Fault(
            f"The effect of {pair[0]} depends on {pair[1]}, an interaction that the model lacks.",
            suggestions.with_pair(structure, pair),
        )


def _of_skewness(
    structure: Structure, covariates: pd.DataFrame, residuals: Residuals
) -> list[Fault]:
    if not (names := residuals.skewed(covariates)[:_MOST_NAMED]):
        return []
    sentence = (
        f"The skewness changes with {listed(names)} in a way that the model lacks, so its outer "
        "quantiles are too high in some parts and too low in others."
    )
    return [Fault(sentence, suggestions.with_shape(structure))]


def _of_overall_shape(structure: Structure, residuals: Residuals) -> list[Fault]:
    """Say what the largest departure from a uniform u means, with the shares that show it."""
    if not (found := residuals.misshapen()):
        return []
    (degree, positive), below = found, residuals.share_below

    def inside(level: float) -> float:
        return below(0.5 + level / 2) - below(0.5 - level / 2)

    if degree == 1:
        what = f"they are too {'low' if positive else 'high'}. Half of the left-out rows should "
        what += f"lie below their median, and {below(0.5):.0%} do"
    elif degree == 2:
        what = f"they are too {'narrow' if positive else 'wide'}. Their 50% and 90% intervals "
        what += f"hold {inside(0.5):.0%} and {inside(0.9):.0%} of the left-out rows"
    elif degree == 3:
        what = (
            f"the data are more skewed to the {'right' if positive else 'left'}. Of the left-out "
        )
        what += (
            f"rows, {below(0.05):.1%} lie below their 5% quantile, {below(0.5):.0%} below their "
        )
        what += f"median, and {1 - below(0.95):.1%} above their 95% quantile"
    else:
        what = "the data have a " + (
            "sharper peak and heavier tails" if positive else "flatter peak and lighter tails"
        )
        what += f". The 30%, 80% and 99% intervals hold {inside(0.3):.0%}, {inside(0.8):.0%} and "
        what += f"{inside(0.99):.1%} of the left-out rows"
    call = suggestions.reshaped(structure, too_wide=inside(0.5) > 0.5)
    return [Fault(f"The predictions have the wrong shape: {what}.", call, everywhere=True)]


def _of_tails(structure: Structure, covariates: pd.DataFrame, residuals: Residuals) -> list[Fault]:
    if not (tail := extremes.worst_tail(residuals.u, residuals.weights, covariates)):
        return []
    side, where = ("lower", "below") if tail.q < 0.5 else ("upper", "above")
    sentence = (
        f"The {side} tail is too {'short' if tail.seen > tail.expected else 'long'}"
        f"{f' for {tail.among}' * bool(tail.among)}: {tail.seen:,.0f} rows lie {where} their "
        f"{100 * tail.q:g}% quantile, where {tail.expected:,.0f} are expected."
    )
    return [Fault(sentence, suggestions.with_shape(structure), everywhere=not tail.among)]


def _of_sums(structure: Structure, rows: Array, dist: Predictive) -> Iterator[Fault]:
    if structure.calendar:  # a sum of correlated rows may stray much further
        return
    name = structure.recipe.response
    if means := extremes.wrong_total(dist, structure.responses[rows]):
        ours, theirs = (np.format_float_positional(m, 4, fractional=False, trim="-") for m in means)
        yield Fault(
            f"The predicted mean of {name} averages {ours} over the rows, but the observed mean is "
            f"{theirs}, so totals will be too {'high' if means[0] > means[1] else 'low'}.",
            suggestions.with_shape(structure),
            everywhere=True,
        )
    if found := extremes.passed_bounds(dist, structure.y):
        (low, high), chance = found
        where = f"outside {low:g} to {high:g}" if np.isfinite(high) else f"below {low:g}"
        bounds = max(low, structure.recipe.bounds[0]), min(high, structure.recipe.bounds[1])
        yield Fault(
            f"No {name} lies {where}, but the predictions give that a chance of {chance:.1%}. "
            "If it cannot happen, their support is too wide.",
            suggestions.with_bounds(structure, bounds),
        )

"""The slope of the mean of y, or of a quantile, in one covariate.

In each draw it is the difference (f(x + h) - f(x - h)) / 2h, which is one-sided at an edge of the
training range. The step h is a fixed share of the range on which the knots are even, so it is
short where they are close.
"""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from pysmooth._base.arguments import suggest
from pysmooth._base.arrays import Array
from pysmooth._base.errors import InputError, MisfitWarning, PysmoothWarning, warn
from pysmooth._design.covariates import Numeric, names_in_trees, sources
from pysmooth._margins.masses import unrounded
from pysmooth._margins.support import are_small_counts
from pysmooth._posterior.estimates import row_by_row
from pysmooth._posterior.prediction import Member, members_at, rows_to_predict
from pysmooth._posterior.quantities import Quantity
from pysmooth._posterior.results import Result, inputs_of, shares_in_bands
from pysmooth._problem.structure import Structure
from pysmooth._tables.columns import Table

_STEP = 0.002
_STEP_OVER_TREES = 0.1  # they are flat between their cuts, so a difference must span several
_MOSTLY_TREES = 0.9  # of the draws. Short of that, the smooth fits widen the interval enough
_INSIDE = 1e-3  # of a step. An edge itself may be a level with an offset, as in x + (1 | x)


def derivative(
    result: Result,
    name: str,
    new: Table | None,
    quantity: Quantity,
    level: float,
    extrapolate: bool,
    draws: int | None,
) -> pd.DataFrame:
    """Return the posterior median and interval of the slope at each row."""
    covariate, structure = _number(result, name), result.structure
    if quantity.q and _moves_in_steps(structure):
        raise InputError(
            "The quantiles of counts and labels move in steps, and have no slope. Leave q out for "
            "the slope of the mean, or use contrast."
        )
    rows = rows_to_predict(result, new)
    index = members_at(result, rows, 1, extrapolate=extrapolate)[1]  # which gives any warnings
    x = covariate.numbers(rows[name])
    codings = [posterior.structure.covariates for _, posterior in result.members]
    in_trees = np.array([name in names_in_trees(each) for each in codings])
    _warn_of_trees(name, shares_in_bands(result)[in_trees].sum())

    def at(values: Array) -> list[Member]:
        moved = rows.assign(**{name: covariate.values(np.where(np.isnan(x), 0, values))})
        with warnings.catch_warnings(action="ignore", category=PysmoothWarning):
            members = members_at(result, moved, draws, extrapolate=extrapolate)[0]
        # Whole numbers have the slope of the quantile that they round.
        return [replace(m, margin=unrounded(m.margin)) for m in members] if quantity.q else members

    # Only the fits with trees take the wide step, as it flattens a peak.
    steps = np.where(in_trees, _STEP_OVER_TREES, _STEP)
    ends = {step: _either_side(result, name, x, step, extrapolate) for step in set(steps)}
    members = {step: [at(end) for end in both] for step, both in ends.items()}
    sides = [[members[step][side][fit] for fit, step in enumerate(steps)] for side in (0, 1)]

    def slope(fit: int, own: Array, low: Array, high: Array) -> Array:
        below, above = ends[steps[fit]]
        return (high - low) / (above - below)[own, None, None]

    return row_by_row(slope, sides, index, quantity, level)


def _warn_of_trees(name: str, share: float) -> None:
    if share > _MOSTLY_TREES:
        warn(
            f"This fit has {name!r} in trees, which move in steps. So the slope is an average over "
            "a fifth of its range, and the interval is too narrow for the slope at a point. For "
            "that, use a fit that has it in s() or te() alone.",
            MisfitWarning,
        )


def _moves_in_steps(structure: Structure) -> bool:
    """Say whether y is a whole number, and more than the rounding of a finer measurement."""
    rounded = not unrounded(structure.margin).discrete and not structure.size_columns
    coarse = not rounded or structure.counts_events or are_small_counts(structure.y)
    return bool(structure.recipe.labels) or (structure.discrete and coarse)


def _number(result: Result, name: str) -> Numeric:
    known = inputs_of(result)
    if name not in known:
        raise InputError(f"{name!r} is not a covariate of this model. {suggest(name, known)}")
    if not isinstance(found := known[name], Numeric):
        raise InputError(f"{name!r} is a factor, so it has no slope. Use comparisons or contrast.")
    return found


def _either_side(
    result: Result, name: str, x: Array, step: float, beyond: bool
) -> tuple[Array, Array]:
    """Return x - h and x + h. Unless they may lie `beyond` the range, they are kept within it."""
    codings = [each for _, posterior in result.members for each in posterior.structure.covariates]
    own = [each for each in sources(codings) if isinstance(each, Numeric) and each.name == name]
    ranges = []
    for each in own:  # each is the range that this map would have, if it kept its slope at x
        piece = np.searchsorted(each.edges[1:-1], x)
        ranges.append(np.diff(each.edges)[piece] / np.diff(each.codes)[piece])
    h = step * np.min(ranges, axis=0)
    if beyond or any(each.cyclic for each in own):
        return x - h, x + h
    low, high = own[0].edges[0] + _INSIDE * h, own[0].edges[-1] - _INSIDE * h
    x = x.clip(low, high)
    return np.maximum(x - h, low), np.minimum(x + h, high)

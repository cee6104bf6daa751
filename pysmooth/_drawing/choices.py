"""Choose the covariates and rows that a plot shows."""

import numpy as np
import pandas as pd

from pysmooth._base.arguments import suggest
from pysmooth._base.arrays import Array, some_of
from pysmooth._base.errors import InputError
from pysmooth._design.covariates import Covariate, Factor, Numeric, is_factor
from pysmooth._posterior.results import Result, inputs_of
from pysmooth._problem.structure import Structure
from pysmooth._tables.columns import Table

DRAWS = 400
"""Posterior draws behind a predictive curve; more would not move it visibly."""

POINTS = 3000
"""Data points in a scatter."""

_FEW_WHOLE = 31


def covariates(structure: Structure) -> dict[str, Covariate]:
    """Return the covariates of the mean and the scale by name."""
    return structure.inputs


def covariate(structure: Structure, name: str | None) -> Covariate:
    """Find a covariate by its name or its term's; None stands for the only one."""
    known = covariates(structure)
    if not known:
        raise InputError("This model has no covariates to plot against. Try plots.margin.")
    if name is None:
        if len(known) > 1:
            raise InputError(f"Name the covariate to plot against. {suggest('', known)}")
        return next(iter(known.values()))
    if isinstance(name, str) and name in known:
        return known[name]
    for term in structure.mean.design.terms:
        if term.name == name and len(term.inputs) == 1:
            return term.inputs[0]
    raise InputError(f"{name!r} is not a covariate of this model. {suggest(name, known)}")


def along(result: Result, name: str | None) -> Covariate:
    """Find a covariate of any of a stack's fits, as it is drawn on an axis."""
    known = inputs_of(result)
    found = (
        known[name]
        if isinstance(name, str) and name in known
        else covariate(result.structure, name)
    )
    return as_drawn(result.structure, found)


def as_drawn(structure: Structure, chosen: Covariate) -> Covariate:
    """Take a number with two values for a factor: a ramp between them would mean nothing."""
    column = structure.data[chosen.name].dropna()
    return Factor.learn(column) if isinstance(chosen, Numeric) and column.nunique() == 2 else chosen


def whole_values(structure: Structure, chosen: Covariate) -> Array | None:
    """Return the range of a few whole numbers, such as months, between which a curve is unknown."""
    if not isinstance(chosen, Numeric) or chosen.zone is not None:
        return None
    x = structure.data[chosen.name].dropna().to_numpy()
    few = np.ptp(x) <= _FEW_WHOLE and not (x % 1).any()
    return np.arange(x.min(), x.max() + 1) if few else None


def is_stepped(structure: Structure, chosen: Covariate) -> bool:
    """Say whether a covariate is drawn at its own values only."""
    return isinstance(chosen, Factor) or whole_values(structure, chosen) is not None


def span(structure: Structure, chosen: Covariate, points: int, most: int = 0) -> pd.DataFrame:
    """Return the levels, or a grid over the training range; up to `most` points follow cycles."""
    column = structure.data[chosen.name]
    if (values := whole_values(structure, chosen)) is not None:
        return pd.DataFrame({chosen.name: values})
    if isinstance(chosen, Factor) and not is_factor(column):
        return column.dropna().drop_duplicates().sort_values(ignore_index=True).to_frame()
    if isinstance(chosen, Numeric):
        # A cyclic covariate's own grid is one period, but the data may run over many.
        chosen = Numeric.learn(column)
        for each in structure.covariates:
            if isinstance(each, Numeric) and each.name == chosen.name and each.period:
                points = max(points, min(most, int(24 * np.ptp(chosen.edges) / each.period)))
    return pd.DataFrame({chosen.name: chosen.grid(points)})


def held(structure: Structure, shown: pd.DataFrame, row: Table | None) -> str:
    """Say where the covariates that are not shown were held, if there are any."""
    if set(covariates(structure)) <= set(shown):
        return ""
    where = f"row of median {structure.recipe.response}" if row is None else "given row"
    return f"other covariates as in the {where}"


def some_rows(count: int, most: int = POINTS) -> tuple[Array, str]:
    """Return the positions of at most `most` rows, and a remark if that is not all of them."""
    return some_of(count, most), f"{most:,} of {count:,} rows" if count > most else ""

"""Choose the covariates and rows that a plot shows."""

import numpy as np
import pandas as pd

from pysmooth._base.arguments import suggest
from pysmooth._base.arrays import Array, some_of
from pysmooth._base.errors import InputError
from pysmooth._design.covariates import Covariate, Numeric
from pysmooth._problem.structure import Structure
from pysmooth._tables.columns import Table

DRAWS = 400
"""Posterior draws behind a predictive curve; more would not move it visibly."""

POINTS = 3000
"""Data points in a scatter."""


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


def span(structure: Structure, chosen: Covariate, points: int, most: int = 0) -> pd.DataFrame:
    """Return the levels, or a grid over the training range; up to `most` points follow cycles."""
    if isinstance(chosen, Numeric):
        # A cyclic covariate's own grid is one period, but the data may run over many.
        chosen = Numeric.learn(structure.data[chosen.name])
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

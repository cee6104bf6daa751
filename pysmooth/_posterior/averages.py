"""A quantity with some covariates set to given values, averaged over the training rows.

All rows in all draws would be slow. So many draws are taken at a few rows, which gives the
posterior's spread; and a few draws at many rows, which say how far the few rows are off:

    average in draw d = few rows in draw d × (many rows / few rows, both in the few draws)

Where the quantity is not positive, the correction is added instead. Both samples are evenly spaced
in the order of y, and count rows by their weights.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from pysmooth._base.arrays import Array, evenly_by_weight
from pysmooth._design.covariates import Factor
from pysmooth._posterior.prediction import members_at
from pysmooth._posterior.quantities import Quantity
from pysmooth._posterior.results import Fitted, Result, fits_of
from pysmooth._problem.structure import Structure

_DRAWS, _LEAST_DRAWS, _FEW_DRAWS = 400, 40, 4
_MANY_ROWS, _FEW_ROWS, _LEAST_ROWS = 10_000, 40, 8
_SHARE_FOR_MANY = 0.25  # of the work


def averaged(
    result: Result, settings: pd.DataFrame, quantity: Quantity, work: int, per_unit: bool = False
) -> list[Array]:
    """Return each fit's draws of the average, shape (settings, quantities, draws).

    `work` limits settings × rows × draws, which is about what the time depends on.
    """
    structure, budget = result.structure, work // len(settings)
    count = int(np.clip(_SHARE_FOR_MANY * budget / _FEW_DRAWS, _LEAST_ROWS, _MANY_ROWS))
    rows, weights = training_sample(structure, count)
    draws = int(np.clip(budget // _LEAST_ROWS, _DRAWS // 2, _DRAWS))
    return [
        _of_one(
            fitted,
            settings,
            *_distinct(fitted.structure, rows, weights, settings, per_unit),
            quantity,
            draws=max(2 * round(weight * draws / 2), _LEAST_DRAWS),
            most_rows=max(budget // draws, _LEAST_ROWS),
            per_unit=per_unit,
        )
        for weight, fitted in fits_of(result)
    ]


def training_sample(structure: Structure, count: int) -> tuple[pd.DataFrame, Array]:
    """Return at most so many training rows in the order of y, and the weight of each."""
    data, weights = structure.data.reset_index(drop=True), structure.responses.copies
    # Ties are settled by the other columns, so that the order of the table does not matter.
    others = [name for name in data if name != structure.recipe.response]
    order = data.sort_values([structure.recipe.response, *others]).index.to_numpy()
    some, weights = evenly_by_weight(weights[order], count)
    return data.iloc[order[some]], weights


def _distinct(
    structure: Structure, rows: pd.DataFrame, weights: Array, settings: pd.DataFrame, per_unit: bool
) -> tuple[pd.DataFrame, Array]:
    """Join the rows that differ only in what is to be set, or in what this fit does not read."""
    sizes = {} if per_unit else structure.size_columns
    read = {*structure.inputs, *sizes.values(), *(each.name for each in structure.offsets.values())}
    keys = rows[[name for name in rows if name in read and name not in settings]].assign(_=0)
    kind = keys.groupby(list(keys), sort=False, observed=True, dropna=False).ngroup().to_numpy()
    return rows.iloc[np.unique(kind, return_index=True)[1]], np.bincount(kind, weights)


def _of_one(
    fitted: Fitted,
    settings: pd.DataFrame,
    rows: pd.DataFrame,
    weights: Array,
    quantity: Quantity,
    draws: int,
    most_rows: int,
    per_unit: bool,
) -> Array:
    table = rows.iloc[np.tile(np.arange(len(rows)), len(settings))]
    table = table.assign(**{name: settings[name].array.repeat(len(rows)) for name in settings})
    (member,), _ = members_at(fitted, table, None, as_trained=True, per_unit=per_unit)
    places = np.arange(len(table)).reshape(len(settings), len(rows))

    def average(some: Array | slice, weights: Array, draws: int) -> Array:
        own = replace(member, latent=member.posterior.thinned(draws))[places[:, some].ravel()]
        found = quantity.by_draw(own).reshape(len(settings), len(weights), len(quantity), -1)
        return np.average(found, axis=1, weights=weights)

    count = min(max(_FEW_ROWS, _unlike_columns(fitted.structure)), most_rows)
    found = average(*(few := evenly_by_weight(weights, count)), draws)
    if len(rows) <= count:
        return found
    at_many = average(slice(None), weights, _FEW_DRAWS).mean(axis=-1, keepdims=True)
    at_few = average(*few, _FEW_DRAWS).mean(axis=-1, keepdims=True)
    # A quantile that is 0 at most rows would make the ratio wild.
    if np.all((at_many > at_few / 2) & (at_many < 2 * at_few)):
        return found * at_many / at_few
    return found + at_many - at_few


def _unlike_columns(structure: Structure) -> int:
    """Count the coefficients of factors and interactions, each of which only some rows share.

    Their errors cancel in the average over all rows, and in a sample only if it has as many rows.
    """
    return sum(
        term.size
        for term in structure.mean.design.terms
        if len(term.inputs) > 1 or any(isinstance(each, Factor) for each in term.inputs)
    )

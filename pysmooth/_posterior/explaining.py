"""Split a predicted mean among the covariates, by their Shapley values.

A walk starts at a training row, and changes one covariate at a time to that of the row to explain.
Each step's change in the mean is credited to its covariate, and the credits are averaged over many
starting rows and orders (Štrumbelj and Kononenko, 2014). Every walk ends at the row's own mean, so
the credits add up to that mean less the average at the starts, which is the base.
"""

import warnings

import numpy as np
import pandas as pd

from pysmooth._base.arrays import Array, chunks, evenly_by_weight
from pysmooth._base.errors import PysmoothWarning
from pysmooth._design.covariates import Covariate, Factor
from pysmooth._posterior.averages import training_sample
from pysmooth._posterior.forecasts import Forecasts
from pysmooth._posterior.prediction import JOINT_DRAWS, members_at, predict, rows_to_predict
from pysmooth._posterior.predictive import Predictive
from pysmooth._posterior.results import Result, inputs_of
from pysmooth._tables.columns import Table, convert

BASE, NEIGHBOURS = "base", "neighbours in time"

_STARTS, _STARTS_IN_ALL_DRAWS = 200, 20
_DRAWS, _PAPERS_DRAWS = 4, 64  # the joint model's come in mirrored pairs, and cost more


def explain(result: Result, new: Table) -> pd.DataFrame:
    """Return the base and each covariate's part of the mean, for each row."""
    rows, known, dist = rows_to_predict(result, new), inputs_of(result), predict(result, new)
    mean = dist.mean()
    few, every = (_DRAWS, JOINT_DRAWS) if result.structure.joint else (_PAPERS_DRAWS, None)
    alone = _means(result, rows, every) if isinstance(dist, Forecasts) else mean
    starts, weights = training_sample(result.structure, _STARTS)
    # Each row starts a walk and its reverse; in a small table several, to try as many orders.
    some = np.arange(len(starts)).repeat(2 * (_STARTS // len(starts)))
    starts, weights, turns = starts.iloc[some], weights[some], _turns(len(some), len(known))
    checked = evenly_by_weight(weights, _STARTS_IN_ALL_DRAWS)[0]

    found, complete = np.full((len(rows), 1 + len(known)), np.nan), np.flatnonzero(~np.isnan(mean))
    for part in chunks(len(complete), len(starts) * (len(known) + 1) * rows.shape[1]):
        own = rows.iloc[complete[part]]
        along = _walked(result, own, starts, turns, len(known), few)
        steps = np.take_along_axis(np.diff(along), turns[None], axis=2)
        parts = np.average(np.dstack([along[..., :1], steps]), axis=1, weights=weights)
        exact = _walked(result, own, starts.iloc[checked], turns[checked], 0, every)
        parts[:, 0] += (exact - along[:, checked, :1]).mean(axis=(1, 2))
        found[complete[part]] = parts

    # The walks used few draws. What that leaves of the mean goes to the parts, by their sizes.
    sizes = np.abs(found[:, 1:])
    sizes = np.c_[~sizes.any(axis=1), sizes]
    found += (alone - found.sum(axis=1))[:, None] * sizes / sizes.sum(axis=1, keepdims=True)
    names = [name + "_" * (name in (BASE, NEIGHBOURS)) for name in known]
    table = pd.DataFrame(found, dist.index, [BASE, *names])
    return table.assign(**{NEIGHBOURS: mean - alone}) if isinstance(dist, Forecasts) else table


def _turns(walks: int, covariates: int) -> Array:
    """Return the step at which each walk changes each covariate. Every second one goes back."""
    turns = np.random.default_rng(0).random((walks, covariates)).argsort(axis=1)
    turns[1::2] = covariates - 1 - turns[::2]
    return turns


def _walked(
    result: Result,
    rows: pd.DataFrame,
    starts: pd.DataFrame,
    turns: Array,
    last: int,
    draws: int | None,
) -> Array:
    """Return the mean at the start and after each step up to the `last`: (rows, walks, 1 + last).

    An exposure, trials or a precision stay as they are in the row to explain.
    """
    shape = len(rows), len(starts), 1 + last
    row, walk, steps = np.indices(shape).reshape(3, -1)
    columns = {}
    for position, (name, covariate) in enumerate(inputs_of(result).items()):
        both = _joined(covariate, rows[name], starts[name])
        columns[name] = both.array.take(
            np.where(turns[walk, position] < steps, row, len(rows) + walk)
        )
    return _means(result, rows.iloc[row].assign(**columns), draws).reshape(shape)


def _joined(covariate: Covariate, new: pd.Series, old: pd.Series) -> pd.Series:
    """Return a column of the new rows followed by the training rows, all of one type."""
    if isinstance(covariate, Factor):
        labels = [convert(each, "factor").astype(object) for each in (new, old)]
        return pd.concat(labels).astype("category")
    return pd.Series(covariate.values(np.append(covariate.numbers(new), covariate.numbers(old))))


def _means(result: Result, table: pd.DataFrame, draws: int | None) -> Array:
    """Return the mean at each row, whatever is known of its neighbours in time."""
    with warnings.catch_warnings(action="ignore", category=PysmoothWarning):
        return Predictive(*members_at(result, table, draws)).mean()

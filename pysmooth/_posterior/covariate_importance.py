"""How much each covariate matters to a fit or a stack, whatever terms it enters through."""

import numpy as np
import pandas as pd

from pysmooth._base.arrays import Array, spread
from pysmooth._posterior.prediction import members_at
from pysmooth._posterior.predictive import Predictive
from pysmooth._posterior.results import Result, inputs_of

_ROWS, _DRAWS = 200, 20
_IDLE = 0.1  # of the importance of the first
_MOST_ROWS, _FEWEST_ROWS = 4_000, 40  # in all the shuffled copies, and in one


def importance(result: Result) -> pd.Series:
    """Return how far the typical prediction moves when a covariate is shuffled, the most first.

    It is the root mean square change over √2, in the response's units. For a covariate with an
    additive effect, that is the sd of the effect.
    """
    table = shuffled(result, names := list(inputs_of(result)), _ROWS)
    before, *after = _typical(result, table).reshape(1 + len(names), -1)
    moves = [np.sqrt(np.mean((each - before) ** 2) / 2) for each in after]
    return pd.Series(moves, names, float).sort_values(ascending=False, kind="stable")


def that_matter(result: Result, names: list[str], always: int, most: int) -> list[str]:
    """Order these covariates by importance. Of more than `always`, keep at `most` the busy ones."""
    moves = importance(result).loc[lambda each: each.index.isin(names)]
    if len(moves) > always:
        moves = moves[moves >= _IDLE * moves.iloc[0]].iloc[:most]
    return list(moves.index)


def shuffled(result: Result, names: list[str], count: int) -> pd.DataFrame:
    """Return up to so many rows, and then a copy of them with each of these covariates shuffled."""
    rows = _some_rows(result, int(np.clip(_MOST_ROWS // (len(names) + 1), _FEWEST_ROWS, count)))
    others, columns = np.random.default_rng(0).permutation(len(rows)), {}
    for name in rows:
        places = np.tile(np.arange(len(rows)), (1 + len(names), 1))
        if name in names:
            places[1 + names.index(name)] = others
        columns[name] = rows[name].array.take(places.ravel())
    return pd.DataFrame(columns)


def interval_widths(result: Result) -> Array:
    """Return the width of the 90% interval at some rows, evenly through the table."""
    members, index = members_at(result, _some_rows(result, _ROWS), _DRAWS, True, per_unit=True)
    low, high = Predictive(members, index).interval(0.9)
    return high - low


def _some_rows(result: Result, count: int) -> pd.DataFrame:
    data = result.structure.data
    in_order = data.reset_index(drop=True).sort_values(list(data))
    return in_order.iloc[spread(len(in_order), count)].reset_index(drop=True)


def _typical(result: Result, table: pd.DataFrame) -> Array:
    """Return the response at each row's mean latent score, which is nearly its median."""
    total = np.zeros(len(table))
    for member in members_at(result, table, _DRAWS, as_trained=True, per_unit=True)[0]:
        posterior, margin = member.posterior, member.margin
        m, s = (each.mean(axis=1, keepdims=True) for each in posterior.normals(member.coded))
        # The median of a yes or no, a count or an amount with zeros would hardly ever move.
        if margin.discrete or posterior.structure.zeros:
            typical = posterior.typical(member.coded).moved(m, s).means(margin)[:, 0]
        else:
            typical = posterior.location_margin().from_latent(m[:, 0])
        total += member.weight * typical
    return total

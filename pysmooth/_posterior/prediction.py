"""From a fit or a stack and a table of new rows, to distributions and regression functions."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from pysmooth._base.arrays import Array, chunks, spread
from pysmooth._design import covariates
from pysmooth._design.rows import encode
from pysmooth._design.terms.base import grid
from pysmooth._margins.parametric import LatentMargin
from pysmooth._posterior.bands import BAND, band, band_ends
from pysmooth._posterior.effects import beside, hold_others, term_grid
from pysmooth._posterior.posterior import Posterior
from pysmooth._posterior.predictive import Normals, Predictive, Source
from pysmooth._posterior.results import Fitted, Result
from pysmooth._tables.columns import Table

_LEAST_WIDTH = 100  # numbers a row, even with few draws: B and its features take that many


class Member(NamedTuple):
    """One fit, its weight, and the new rows as it codes them."""

    weight: float
    posterior: Posterior
    coded: Array


def predict(result: Result, new: Table | None = None, draws: int | None = None) -> Predictive:
    """Return the distribution of y at each new row, or at each training row."""
    members, index = members_at(result, new, draws)
    sources = [
        Source(m.weight, m.posterior, m.posterior.structure.margin, m.coded) for m in members
    ]
    return Predictive(sources, index)


def predict_latent(fitted: Fitted, new: Table | None, draws: int | None) -> Predictive:
    """Return the distribution of z."""
    (member,), index = members_at(fitted, new, draws)
    return Predictive([Source(1.0, member.posterior, LatentMargin(), member.coded)], index)


def predict_on_average(result: Result, rows: int, draws: int) -> Predictive:
    """Return one distribution: the mixture of the predictions at so many training rows."""
    structure = result.structure
    some = np.argsort(structure.y)[spread(len(structure.y), rows)]
    sources = []
    for weight, posterior in result.members:
        m, s = posterior.thinned(draws).normals(posterior.structure.coded(some))
        normals = Normals(m.reshape(1, -1), s.reshape(1, -1), posterior.noise)
        sources.append(Source(weight, normals, posterior.structure.margin, np.zeros((1, 1), int)))
    return Predictive(sources, pd.RangeIndex(1))


def regression(
    result: Result, new: Table | None, level: float, plug_in: bool = False, draws: int | None = None
) -> pd.DataFrame:
    """Return E[y | x] and its band; for a stack, the weighted average of its fits' own."""
    ends = band_ends(level)
    members, index = members_at(result, new, draws)
    total = np.zeros((len(index), len(BAND)))
    for weight, posterior, coded in members:
        missing = np.isnan(coded).any(axis=1)
        total[missing], complete = np.nan, np.flatnonzero(~missing)
        for part in chunks(len(complete), max(len(posterior), _LEAST_WIDTH)):
            rows = complete[part]
            total[rows] += weight * _band(posterior, coded[rows], ends, plug_in)
    return pd.DataFrame(total, index=index, columns=BAND)


def along_term(
    result: Result, term: str, row: Table | None, level: float, points: int | None
) -> pd.DataFrame:
    """Return the regression function on a term's grid, with the other covariates as in `row`."""
    structure, design = result.structure, result.structure.mean.design
    users = [each for each in design.terms if term in [c.name for c in each.inputs]]
    if len(users) > 1 and all(len(each.inputs) > 1 for each in users):
        shown = grid([structure.inputs[term]], points)  # it has no term of its own
    else:
        shown = term_grid(structure, design.terms[design.find(term)], term, points, row)
    table = regression(result, hold_others(structure, shown, row), level)
    return beside(shown, {name: table[name].to_numpy() for name in BAND})


def _band(posterior: Posterior, coded: Array, ends: list[float], plug_in: bool) -> Array:
    def band_of(m: Array, s: Array) -> Array:
        mean_given = partial(posterior.structure.margin.mean_given, noise=posterior.noise)
        if plug_in:
            return mean_given(band(m, ends), s.mean(axis=1, keepdims=True))
        return band(mean_given(m, s), ends)

    values = band_of(*posterior.normals(coded))
    if masks := list(posterior.new_levels(coded).values()):
        # The mean has integrated a new level's coefficient out exactly; the ends must vary with it.
        rows = np.any(masks, axis=0)
        values[rows, 1:] = band_of(*posterior.normals_given_levels(coded[rows]))[:, 1:]
    return values


def members_at(
    result: Result, new: Table | None, draws: int | None, quiet: bool = False
) -> tuple[list[Member], pd.Index]:
    """Code the new rows, or else the training rows, for each fit. Return their index too."""
    groups = [posterior.structure.covariates for _, posterior in result.members]
    # All at once, so that each kind of warning comes once, and shared trees are walked once.
    everything = [covariate for group in groups for covariate in group]
    data = result.structure.data
    rows, index = (
        (covariates.coded(everything, data), data.index)
        if new is None
        else encode(everything, new, quiet=quiet)
    )
    pieces = np.split(rows, np.cumsum([len(group) for group in groups])[:-1], axis=1)
    members = [
        Member(weight, posterior.thinned(draws), piece)
        for (weight, posterior), piece in zip(result.members, pieces, strict=True)
    ]
    return members, index

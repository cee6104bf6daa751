"""From a fit or a stack and a table of new rows, to distributions and regression functions."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pysmooth._base.arrays import Array, chunks, spread
from pysmooth._base.errors import InputError, MissingValueWarning, warn
from pysmooth._design import covariates
from pysmooth._design.rows import encode, require_roles
from pysmooth._design.stand_ins import COUNT, StandIns
from pysmooth._design.terms.base import grid
from pysmooth._margins.parametric import LatentMargin
from pysmooth._posterior.bands import BAND, band, band_ends, pooled
from pysmooth._posterior.effects import beside, hold_others, term_grid
from pysmooth._posterior.fewer import fewer_for
from pysmooth._posterior.forecasts import Forecasts, Neighbours
from pysmooth._posterior.latents import Normals
from pysmooth._posterior.posterior import Posterior
from pysmooth._posterior.predictive import Predictive
from pysmooth._posterior.results import Fitted, Result, inputs_of, shares_in_bands
from pysmooth._posterior.sources import Source
from pysmooth._posterior.trend import Continued, trails, with_trails
from pysmooth._tables.columns import Table, names_of, read_as_fitted, select

_LEAST_WIDTH = 100  # numbers a row, even with few draws: B and its features take that many
JOINT_DRAWS = 200  # each has splines of its own; docs/limits.md gives the error


@dataclass(frozen=True, eq=False)
class Member(Source):
    """A source whose normals come from a fit's own draws."""

    latent: Posterior
    share: float = field(default=1.0, kw_only=True)
    """As in `shares_in_bands`."""

    @property
    def posterior(self) -> Posterior:
        return self.latent


def predict(
    result: Result,
    new: Table | None = None,
    draws: int | None = None,
    extrapolate: bool = False,
    per_unit: bool = False,
) -> Predictive:
    """Return the distribution of y at each new row, or at each training row."""
    by_default = draws is None
    draws = JOINT_DRAWS if by_default and result.structure.joint else draws
    members, index = members_at(result, new, draws, extrapolate=extrapolate, per_unit=per_unit)
    calendar, recipe = result.structure.calendar, result.structure.recipe
    if not calendar or new is None or per_unit or recipe.roles.time not in names_of(new):
        quick = [replace(m, fewer=fewer_for(m.posterior, m.weight, by_default)) for m in members]
        return Predictive(quick, index, recipe.labels, result.structure.passes_for_counts)
    kinds = {each.name: each.kind for each in (calendar.time, calendar.series) if each}
    rows = select(new, names_of(new)) if isinstance(new, Mapping) else new  # which broadcasts
    times = calendar.of(read_as_fitted(rows, kinds, recipe.conventions))
    known = np.isfinite(times.time)
    sources = [each.given(Neighbours(each.posterior, times), known) for each in members]
    return Forecasts(sources, index, recipe.labels, result.structure.passes_for_counts)


def predict_latent(fitted: Fitted, new: Table | None, draws: int | None) -> Predictive:
    """Return the distribution of z."""
    (member,), index = members_at(fitted, new, draws, per_unit=True)
    if fitted.structure.zeros:
        raise InputError("An extra zero has no latent score. Use predict, or fit with zeros=None.")
    return Predictive([replace(member, margin=LatentMargin(), sizes=None)], index)


def predict_on_average(result: Result, rows: int, draws: int) -> Predictive:
    """Return one distribution: the mixture of the predictions at so many training rows."""
    responses = result.structure.responses
    order = np.argsort(responses.rate)
    if responses.weights is None:
        some = order[spread(len(order), rows)]
    else:
        ends = np.cumsum(responses.weights[order])
        some = order[np.searchsorted(ends, (np.arange(rows) + 0.5) / rows * ends[-1])]
    sources, one = [], result.structure.data[:1]
    for weight, posterior in result.members:
        coded, pooled = (
            posterior.structure.coded(some),
            _Pooled(posterior.thinned(draws), len(some)),
        )
        margin, sizes = posterior.structure.margin, posterior.structure.sizes(one, per_unit=True)
        sources.append(Source(weight, pooled, margin, coded.reshape(1, -1), sizes))
    return Predictive(sources, pd.RangeIndex(1))


@dataclass(frozen=True, eq=False)
class _Pooled:
    """One mixture over a posterior's draws at so many `rows`, which are coded end to end."""

    posterior: Posterior
    rows: int

    def __len__(self) -> int:
        return self.rows * len(self.posterior)

    @property
    def width(self) -> int:
        return len(self)

    def latents(self, coded: Array) -> Normals:
        rows = coded.reshape(self.rows, coded.size // self.rows)
        return self.posterior.latents(rows).reshaped((1, -1))


def regression(
    result: Result,
    new: Table | None,
    level: float,
    plug_in: bool = False,
    draws: int | None = None,
    extrapolate: bool = False,
    per_unit: bool = False,
) -> pd.DataFrame:
    """Return E[y | x] and its band. That of a stack comes from its fits' pooled draws."""
    ends = band_ends(level)
    members, index = members_at(result, new, draws, extrapolate=extrapolate, per_unit=per_unit)
    weights, out = [each.weight for each in members], np.full((len(index), len(BAND)), np.nan)
    complete = np.flatnonzero(np.all([each.complete for each in members], axis=0))
    for part in chunks(len(complete), max(_LEAST_WIDTH, *(m.posterior.width for m in members))):
        rows = complete[part]
        if plug_in and len(members) == 1:
            out[rows] = _plugged_in(members[0][rows], ends)
            continue
        means, by_draw = zip(*(_means(each[rows]) for each in members), strict=True)
        if plug_in:
            means = tuple(_plugged_in(each[rows], ends)[:, 0] for each in members)
        out[rows] = np.c_[np.dot(weights, means), pooled(by_draw, [m.share for m in members], ends)]
    if any(each.weight and not each.share for each in members):
        # That fit moves the mean but gives the band no draws, so the band is stretched to hold it.
        out[:, 1], out[:, 2] = np.minimum(out[:, 0], out[:, 1]), np.maximum(out[:, 0], out[:, 2])
    return pd.DataFrame(out, index=index, columns=BAND)


def along_term(
    result: Result, term: str, row: Table | None, level: float, points: int | None
) -> pd.DataFrame:
    """Return the regression function on a term's grid, with the other covariates as in `row`."""
    structure, design = result.structure, result.structure.mean.design
    users = [each for each in design.terms if term in [c.name for c in each.inputs]]
    users = [each for each in users if each.display != "nothing"]
    if len(users) > 1 and all(len(each.inputs) > 1 for each in users):
        shown = grid([structure.inputs[term]], points)  # it has no term of its own
    else:
        shown = term_grid(structure, design.terms[design.find(term)], term, points, row)
    table = regression(result, hold_others(structure, shown, row), level, per_unit=True)
    return beside(shown, {name: table[name].to_numpy() for name in BAND})


def _means(member: Member) -> tuple[Array, Array]:
    """Return the mean of y at each row, and that in each draw."""
    posterior = member.posterior
    by_draw = member.mixture(posterior.latents(member.coded)).means()
    means = by_draw.mean(axis=1)
    if posterior.integrates and (rows := posterior.is_open(member.coded)).any():
        # The mean has integrated a new level or trend out exactly; the draws must vary with it.
        by_draw[rows] = member[rows].mixture(posterior.latents(member.coded[rows], True)).means()
    return means, by_draw


def _plugged_in(member: Member, ends: list[float]) -> Array:
    """Return the mean of y at the average latent mean, and at the ends of its band."""
    posterior, typical = member.posterior, member.posterior.typical(member.coded)

    def band_of(given_levels: bool) -> Array:
        latents = posterior.latents(member.coded, given_levels)
        s, centres = latents.s.mean(axis=1, keepdims=True), band(typical.location_of(latents), ends)
        return np.hstack([member.mixture(typical.moved(m[:, None], s)).means() for m in centres.T])

    values = band_of(given_levels=False)
    if (rows := posterior.is_open(member.coded)).any():
        values[rows, 1:] = band_of(given_levels=True)[rows, 1:]
    return values


def rows_to_predict(
    result: Result, new: Table | None, fixed: Mapping[str, Any] = {}, per_unit: bool = False
) -> pd.DataFrame:
    """Return the columns that prediction reads, from new rows or else from the training rows.

    Those that are `fixed` get these values. `per_unit`, no exposure or trials are needed.
    """
    structure = result.structure
    new = structure.data if new is None else new
    needed = {} if per_unit else dict(structure.size_columns)
    for _, posterior in result.members:
        needed |= {each.role: each.name for each in posterior.structure.offsets.values()}
    require_roles(new, needed)
    kinds = {name: each.kind for name, each in inputs_of(result).items() if name not in fixed}
    kinds |= dict.fromkeys(needed.values(), "number")
    # A dict may give every covariate once, and let only the time say how many rows there are.
    others = {*structure.recipe.roles.in_time, *fixed} & set(names_of(new))
    kinds |= dict.fromkeys(others - kinds.keys(), "factor")  # which leaves them as they are
    return read_as_fitted(new, kinds, structure.recipe.conventions).assign(**fixed)


def members_at(
    result: Result,
    new: Table | None,
    draws: int | None,
    as_trained: bool = False,
    extrapolate: bool = False,
    per_unit: bool = False,
) -> tuple[list[Member], pd.Index]:
    """Code the new rows, or else the training rows, for each fit. Return their index too.

    `as_trained` is for a table made of training values: its gaps are coded as theirs were, and its
    range draws no warning. `per_unit` leaves out any exposure or trials, so that the members
    predict a rate or a share.
    """
    groups = [posterior.structure.covariates for _, posterior in result.members]
    # All at once, so that each kind of warning comes once, and shared trees are walked once.
    everything = [covariate for group in groups for covariate in group]
    structure, data, stand_ins = result.structure, result.structure.data, None
    if new is not None:
        new = rows_to_predict(result, new, per_unit=per_unit)
    if new is not None and not as_trained:
        stand_ins = StandIns.of(everything, new, data, structure.y, structure.recipe.keeps_gaps)
    if stand_ins:
        new = stand_ins.filled(np.arange(len(stand_ins.rows)), np.array(COUNT // 2))
        stand_ins.warn()
    if new is None:
        rows, index = covariates.coded(everything, data), data.index
    else:
        rows, index = encode(everything, new, quiet=as_trained or extrapolate)
    found = trails(everything, new) if extrapolate and new is not None else []

    members, ends = [], np.cumsum([len(group) for group in groups])
    by_fit = zip(result.members, shares_in_bands(result), groups, ends, strict=True)
    for (weight, posterior), share, group, end in by_fit:
        columns, posterior = slice(end - len(group), end), posterior.thinned(draws)
        coded = rows[:, columns]
        if stand_ins and group:
            posterior = replace(posterior, stand_ins=stand_ins)
            coded = np.c_[coded, np.where(stand_ins.needed, np.arange(len(coded)), -1)]
        if found and group:
            posterior = Continued(posterior.structure, posterior.values, posterior.stand_ins)
            coded = with_trails(coded, found, columns)
        sizes = posterior.structure.sizes(data if new is None else new, per_unit)
        members.append(
            Member(weight, posterior, posterior.structure.margin, coded, sizes, share=share)
        )
    if gaps := np.count_nonzero(~np.all([each.complete for each in members], axis=0)):
        assert new is not None
        names = [name for name in new if new[name].hasnans]
        lacking, advice = ", ".join(map(repr, names)) or "a value", ""
        if not structure.recipe.keeps_gaps and not set(names) & set(structure.needed.values()):
            advice = " To predict them, fit with missing='keep'."
        warn(
            f"{gaps} of {len(index)} rows lack {lacking}, so their predictions are NaN.{advice}",
            MissingValueWarning,
        )
    return members, index

"""What is learnt of a covariate from the training rows, and how new rows are coded with it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from pysmooth._base.arrays import Array
from pysmooth._base.errors import InputError
from pysmooth._design.forest import Forest
from pysmooth._design.roles import cleaned
from pysmooth._design.spacing import arc, by_levels, by_quantiles, following
from pysmooth._tables.columns import Kind, convert
from pysmooth._tables.levels import positions
from pysmooth._tables.zones import zone_name

NEW_LEVEL = -1
MISSING = "(missing)"
"""The level that the gaps of a factor make up."""

_DAY = 86_400_000_000  # microseconds


@dataclass(frozen=True, eq=False)
class Numeric:
    """A number or a time, coded in [0, 1] by a piecewise linear map from `edges` to `codes`.

    Times are in days since 1970. `zone` is None for numbers, and "" for times without a zone.
    They are counted on the zone's own clock if `local`, as a cycle is, and otherwise in UTC.
    With a `period`, the edges span a whole cycle, or else the short arc of it that has data.
    A missing value has the code `gap`: that of the median if the training rows had any.
    """

    name: str
    edges: Array
    codes: Array
    zone: str | None = None
    period: float | None = None
    local: bool = False
    gap: float = np.nan

    @classmethod
    def learn(
        cls,
        column: pd.Series,
        period: float | None = None,
        spacing: str = "even",
        by: pd.Series | None = None,
    ) -> Self:
        """Learn the map of a clean training column: "even", by "quantile", or "following" it.

        It then also follows the range of each level of any factor that its curves vary `by`.
        """
        zone = zone_name(column) if column.dtype.kind == "M" else None
        local = bool(zone) and period is not None
        x = _days_or_numbers(column.dt.tz_localize(None) if local else column)
        known = ~np.isnan(x)
        x, by = x[known], None if by is None else by[known]
        _refuse_constant(column, not len(x) or x.min() == x.max())
        low, high = x.min(), x.max()
        edges, codes = np.array([low, high]), np.array([0.0, 1.0])
        if period is not None:
            edges = np.array([0.0, period]) + period * np.floor(low / period)
            edges = arc(x, edges) if spacing == "following" else edges
        elif spacing == "quantile":
            edges, codes = by_quantiles(x)
        elif spacing == "following":
            edges, codes = following(x)
            edges, codes = (edges, codes) if by is None else by_levels(x, by, edges, codes)
        found = cls(str(column.name), edges, codes, zone, period, local)
        if known.all():
            return found
        median = np.quantile(found.encode(column)[0][known], 0.5, method="lower")
        return replace(found, gap=float(median))

    @property
    def kind(self) -> Kind:
        return "number" if self.zone is None else "time"

    @property
    def cyclic(self) -> bool:
        """Whether the codes go round a whole cycle."""
        return self.period is not None and np.ptp(self.edges) > self.period / 2

    def encode(self, column: pd.Series) -> tuple[Array, Array]:
        """Return the codes, and which values lie outside the range."""
        x = self.numbers(column)
        if self.cyclic:
            codes, outside = (x - self.edges[0]) % self.period / self.period, np.zeros(len(x), bool)
        else:
            codes, outside = np.interp(x, self.edges, self.codes), self._outside(x)
        return np.where(np.isnan(x), self.gap, codes), outside

    def overshoot(self, column: pd.Series) -> Array:
        """Return how far each value lies above the range, in ranges; negative below, 0 inside."""
        x, (low, high) = self.numbers(column), self.edges[[0, -1]]
        return np.where(self._outside(x), (x - x.clip(low, high)) / (high - low), 0)

    def at(self, places: Array) -> Array:
        """Return the codes of values that lie these shares of the way along the range."""
        return np.interp(self.edges[0] + places * np.ptp(self.edges), self.edges, self.codes)

    def grid(self, points: int) -> Any:
        """Return evenly spaced values across the training range, in the user's own type."""
        return self.values(np.linspace(self.edges[0], self.edges[-1], points))

    def values(self, x: Array) -> Any:
        """Return `numbers` in the user's own type."""
        if self.zone is None:
            return x
        times = pd.DatetimeIndex(np.round(x * _DAY).astype("datetime64[us]"))
        if self.local:  # the clocks skip an hour in spring, and repeat one in autumn
            return times.tz_localize(self.zone, np.ones(len(x), bool), "shift_forward")
        return times.tz_localize("UTC").tz_convert(self.zone) if self.zone else times

    def numbers(self, column: pd.Series) -> Array:
        """Return the values in the units of the edges; on an arc, in the cycle nearest to it."""
        if is_factor(column) or column.dtype == object:  # a number with offsets has that level too
            column = column.mask(column.isin([MISSING]))
        column = convert(column, self.kind)
        if self.zone is not None and column.notna().any():
            column = self._in_training_zone(column)
            column = column.dt.tz_convert(self.zone).dt.tz_localize(None) if self.local else column
        x = _days_or_numbers(column)
        if self.period is None or self.cyclic:
            return x
        return x - self.period * np.round((x - self.edges.mean()) / self.period)

    def _outside(self, x: Array) -> Array:
        low, high = self.edges[[0, -1]]
        slack = 1e-9 * (high - low) + (0 if self.zone is None else 2 / _DAY)
        return (x < low - slack) | (x > high + slack)

    def _in_training_zone(self, column: pd.Series) -> pd.Series:
        if (column.dt.tz is None) == (not self.zone):
            return column
        had, fix = (f"the zone {self.zone}", repr(self.zone)) if self.zone else ("no zone", "None")
        raise InputError(
            f"Column {self.name!r} had {had} in training, so these times are ambiguous. "
            f"Convert them with .dt.tz_localize({fix})."
        )


@dataclass(frozen=True)
class Factor:
    """A categorical covariate, coded by the position of its level."""

    name: str
    levels: tuple[str, ...]

    @classmethod
    def learn(cls, column: pd.Series) -> Self:
        """Learn the levels that occur in a clean training column."""
        column = column if is_factor(column) else with_gap_level(convert(column, "factor"))
        levels = tuple(column.cat.remove_unused_categories().cat.categories)
        _refuse_constant(column, len(levels) == 1)
        return cls(str(column.name), levels)

    @property
    def kind(self) -> Kind:
        return "factor"

    def encode(self, column: pd.Series) -> tuple[Array, Array]:
        """Return the codes, and which values are new levels. A gap is NaN, unless it is a level."""
        labels = convert(column, "factor").cat
        known = positions(list(labels.categories), self.levels)
        gap = self.levels.index(MISSING) if MISSING in self.levels else np.nan
        codes = np.append(known.astype(float), gap)[labels.codes.to_numpy()]
        return codes, codes == NEW_LEVEL

    def grid(self, points: int) -> Any:
        """Return the levels."""
        return np.array(self.levels, dtype=object)


Covariate = Numeric | Factor


@dataclass(frozen=True, eq=False)
class Gap:
    """Whether a number is missing, coded as 1 or 0."""

    source: Numeric

    @property
    def name(self) -> str:
        return self.source.name

    @property
    def sources(self) -> tuple[Numeric]:
        return (self.source,)

    def encode(self, column: pd.Series) -> tuple[Array, Array]:
        """Return the codes. No value lies outside a range."""
        return np.isnan(self.source.numbers(column)).astype(float), np.zeros(len(column), bool)


@dataclass(frozen=True)
class Offset:
    """A positive column that fills a `role`, coded as its logarithm less `centre`."""

    name: str
    role: str
    centre: float
    kind: Kind = "number"

    def encode(self, column: pd.Series) -> tuple[Array, Array]:
        """Return the codes, NaN where missing. No value lies outside a range."""
        values = cleaned(self.role, column).to_numpy()
        return np.log(values) - self.centre, np.zeros(len(values), bool)


@dataclass(frozen=True, eq=False)
class Boosted:
    """What an ensemble predicts from its `sources`, coded in [0, 1] between `ends`.

    A new row gets the mean of the folds' ensembles, which is the `forest`. A training row gets its
    `held_out` code, from the ensemble that did not see it.
    """

    sources: tuple[Covariate, ...]
    forest: Forest
    ends: Array
    held_out: Array

    def encode(self, x: Array) -> Array:
        """Return the codes of new rows, given their coded sources."""
        return np.interp(self.forest.predict(x), self.ends, [0, 1])


Coding = Covariate | Gap | Boosted | Offset
"""What one column of coded rows holds."""


def sources(codings: Iterable[Coding]) -> list[Covariate]:
    """Return the table's own covariates behind these columns."""
    groups = (each.sources if isinstance(each, Boosted | Gap) else [each] for each in codings)
    return [each for group in groups for each in group if not isinstance(each, Offset)]


def by_name(codings: Iterable[Coding]) -> dict[str, Covariate]:
    """Return those covariates by name. A number that also has offsets counts as a number."""
    every = sources(codings)
    return {c.name: c for c in every} | {c.name: c for c in every if isinstance(c, Numeric)}


def names_in_trees(codings: Iterable[Coding]) -> set[str]:
    """Return the names of the covariates that an ensemble of trees reads."""
    return {each.name for each in sources(c for c in codings if isinstance(c, Boosted))}


def coded(codings: Sequence[Coding], data: pd.DataFrame, rows: Any = slice(None)) -> Array:
    """Code the clean training rows, or some of them: shape (rows, len(codings))."""
    data = data.iloc[rows]
    out = np.empty((len(data), len(codings)), order="F")
    for position, each in enumerate(codings):
        out[:, position] = (
            each.held_out[rows] if isinstance(each, Boosted) else each.encode(data[each.name])[0]
        )
    return out


def is_factor(column: pd.Series) -> bool:
    """Say whether a clean training column holds categories."""
    return isinstance(column.dtype, pd.CategoricalDtype)


def equal_parts(column: pd.Series, count: int) -> Iterator[tuple[list[str], Array]]:
    """Cut a number by its ranks. Yield each part's one or two ends as text, and its rows."""
    part = np.ceil(count * column.rank(pct=True).to_numpy())
    spec = "%Y-%m-%d" if column.dtype.kind == "M" else ".4g"
    for each in np.unique(part[~np.isnan(part)]):
        ends = (format(end, spec) for end in column[part == each].agg(["min", "max"]))
        yield list(dict.fromkeys(ends)), part == each


def with_gap_level(column: pd.Series) -> pd.Series:
    """Return a factor whose gaps are a level."""
    if not column.hasnans:
        return column
    levels = pd.Index([*column.cat.categories, MISSING], dtype=object).unique()
    return column.cat.set_categories(levels).fillna(MISSING)


def _days_or_numbers(column: pd.Series) -> Array:
    if column.dtype.kind != "M":
        return column.to_numpy()
    ticks = column.to_numpy(dtype="datetime64[us]")
    return np.where(np.isnat(ticks), np.nan, ticks.astype("int64") / _DAY)


def _refuse_constant(column: pd.Series, constant: bool) -> None:
    if constant:
        raise InputError(f"Column {column.name!r} is constant. Take it out of the formula.")

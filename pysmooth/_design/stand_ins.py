"""Training values that stand in for one that a fit knows nothing of.

That is a gap in a column that had none, or too few to learn from; or a level that trees never saw.
The prediction is then a mixture over the stand-ins, as each posterior draw takes one of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd

from pysmooth._base.arrays import Array, spread
from pysmooth._base.errors import MissingValueWarning, NewLevelWarning, warn
from pysmooth._design.covariates import Coding, Factor, by_name, is_factor, names_in_trees
from pysmooth._design.rows import encode
from pysmooth._design.terms.gaps import ENOUGH
from pysmooth._tables.columns import convert

COUNT = 40
"""The stand-ins of each value."""

_MIDDLES = (np.arange(COUNT) + 0.5) / COUNT


@dataclass(frozen=True, eq=False)
class StandIns:
    """New `rows`, which of their values are `unknown`, and each such column's stand-ins."""

    rows: pd.DataFrame
    unknown: dict[str, Array]
    values: dict[str, pd.Series]
    recent: dict[tuple[object, ...], Array] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        codings: Sequence[Coding],
        new: pd.DataFrame,
        data: pd.DataFrame,
        y: Array,
        keep: bool,
    ) -> Self | None:
        """Find the unknown values, given the training `data`. Gaps count only with `keep`."""
        in_trees = names_in_trees(codings)
        unknown, values, columns = {}, {}, {}
        for name, each in by_name(codings).items():
            if not keep and name not in in_trees:
                continue
            if isinstance(each, Factor):
                codes, new_levels = each.encode(new[name])
                gaps, new_levels = keep & np.isnan(codes), new_levels & (name in in_trees)
            else:
                gaps = np.isnan(each.numbers(new[name]))
                gaps &= keep and gaps.any() and data[name].isna().sum() < ENOUGH
                new_levels = np.zeros(len(new), bool)
            if gaps.any() or new_levels.any():
                unknown[name], columns[name] = (
                    gaps | new_levels,
                    convert(new[name], each.kind).array,
                )
                values[name] = _in_step(data[name], y, by_level=not gaps.any())
        return cls(new.assign(**columns), unknown, values) if unknown else None

    @property
    def needed(self) -> Array:
        """Mark the rows that have an unknown value."""
        return np.any(list(self.unknown.values()), axis=0)

    def filled(self, rows: Array, which: Array) -> pd.DataFrame:
        """Return these rows, each with the stand-ins that have that number."""
        table, columns = self.rows.iloc[rows], {}
        for name, unknown in self.unknown.items():
            own, values = table[name][~unknown[rows]], self.values[name]
            both = pd.concat([values, own.astype(values.dtype)]) if len(own) else values
            places = np.where(unknown[rows], which, COUNT + np.cumsum(~unknown[rows]) - 1)
            columns[name] = both.iloc[places].array
        return table.assign(**columns)

    def coded(self, codings: Sequence[Coding], rows: Array) -> Array:
        """Code these rows with every stand-in: shape (COUNT, rows, codings)."""
        if (key := (*map(id, codings), rows.tobytes())) not in self.recent:  # each predictor asks
            table = self.filled(np.tile(rows, COUNT), np.arange(COUNT).repeat(len(rows)))
            self.recent.clear()
            self.recent[key] = encode(codings, table, moved={})[0].reshape(COUNT, len(rows), -1)
        return self.recent[key]

    def warn(self) -> None:
        """Say which values are averaged over."""
        gaps = {name: each & self.rows[name].isna() for name, each in self.unknown.items()}
        if names := [name for name, each in gaps.items() if each.any()]:
            warn(
                f"{np.any(list(gaps.values()), axis=0).sum()} of {len(self.rows)} rows lack "
                f"{', '.join(map(repr, names))}, which had few gaps or none in training. Their "
                "predictions are averaged over the training values.",
                MissingValueWarning,
            )
        levels = {name: self.rows[name][self.unknown[name] & ~gaps[name]] for name in gaps}
        if found := [
            f"{name!r} has {list(v.unique()[:5])}" for name, v in levels.items() if len(v)
        ]:
            warn(
                "Levels not seen in training are averaged over the known ones: "
                f"{'; '.join(found)}.",
                NewLevelWarning,
            )


def evenly_spaced(column: pd.Series, y: Array, by_level: bool) -> pd.Series:
    """Return `COUNT` values of a training column, in order. With `by_level`, each counts once."""
    column = column.reset_index(drop=True)
    ordered = column[_key(column, y).dropna().sort_values(kind="stable").index]
    ordered = ordered.astype(object) if is_factor(column) else ordered
    ordered = ordered.drop_duplicates() if by_level else ordered
    return ordered.iloc[(_MIDDLES * len(ordered)).astype(int)]


def _in_step(column: pd.Series, y: Array, by_level: bool) -> pd.Series:
    """Return those values, laid out by the ranks of the same few rows in every column.

    So columns that go together in the table do so among the stand-ins.
    """
    some = np.argsort(y, kind="stable")[spread(len(y) * COUNT, COUNT) // COUNT]
    ranks = _key(column, y)[some].rank(method="first", na_option="bottom").to_numpy(int) - 1
    return evenly_spaced(column, y, by_level).iloc[ranks]


def _key(column: pd.Series, y: Array) -> pd.Series:
    """Return what a column is ordered by: itself, or the mean y of each level."""
    column = column.reset_index(drop=True)
    return pd.Series(y).groupby(column.cat.codes).transform("mean") if is_factor(column) else column

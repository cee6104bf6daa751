"""The columns that say how a response was observed, and responses that are labels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.api import types

from pysmooth._base.errors import InputError
from pysmooth._tables.cells.spelling import Spelling
from pysmooth._tables.columns import convert, typed

ROLES = ("weights", "exposure", "censored", "event", "upper", "entry", "trials", "precision")

IN_TIME = ("time", "series")
SIDES = ("left", "none", "right")
"""The levels of a clean censoring column."""

BOOLEAN = ("False", "True")

_AS_SIDES = {"true": "right", "1": "right", "false": "none", "0": "none", "-1": "left"}
_AS_EVENTS = {"true": 1.0, "yes": 1.0, "1": 1.0, "false": 0.0, "no": 0.0, "0": 0.0}


@dataclass(frozen=True)
class Roles:
    """The name of each such column, or None."""

    weights: str | None = None
    exposure: str | None = None
    censored: str | None = None
    event: str | None = None
    upper: str | None = None
    entry: str | None = None
    trials: str | None = None
    precision: str | None = None
    at_risk: str | None = None
    """The exposure of amounts with zeros. It makes zeros rarer, and does not divide y."""
    time: str | None = None
    series: str | None = None

    @property
    def named(self) -> dict[str, str]:
        """Map each role that is filled to its column."""
        roles = zip((*ROLES, "exposure", *IN_TIME), vars(self).values(), strict=True)
        return {role: name for role, name in roles if name is not None}

    @property
    def in_time(self) -> list[str]:
        """The columns of any time and series."""
        return list(filter(None, [self.time, self.series]))

    def checked(self) -> "Roles":
        """Refuse anything but names of columns."""
        for role, name in self.named.items():
            if not isinstance(name, str):
                raise InputError(
                    f"{role} must be the name of a column, not {type(name).__name__}. "
                    f"Add it to the table, as in data.assign(w=...), and pass {role}='w'."
                )
        if self.censored and self.event:
            raise InputError("event is the opposite of censored, so give only one of them.")
        if self.series and self.series == self.time:
            raise InputError(f"{self.time!r} cannot be both time and series. Drop series.")
        if self.series and not self.time:
            raise InputError(
                "series goes with time. For rows that only share a group, add "
                f"(1 | {self.series}) to the formula."
            )
        if self.time and self.weights:
            raise InputError(
                "Weights count copies of a row, which have no order in time. Drop weights; for "
                "rows that are less noisy than others, use precision."
            )
        return self


def cleaned(role: str, column: pd.Series, spelling: Spelling | None = None) -> pd.Series:
    """Return a clean copy of the column that fills a role, with missing values kept."""
    if role == "censored":
        return _sides(column)
    if role == "time":
        return typed(column, spelling or Spelling(), smoothed=True)
    if role == "series":
        return convert(column, "factor")
    if role == "event":
        return _events(column)
    if role in ("upper", "entry"):  # where an open end may be written as an infinity
        end = np.inf if role == "upper" else -np.inf
        is_open = column.astype(str).str.lower().eq(str(end)).to_numpy(bool, na_value=False)
        return convert(column.mask(is_open), "number", spelling).mask(is_open, end)
    values = convert(column, "number", spelling)
    wrong, rule = {
        "weights": (values < 0, "negative"),
        "trials": ((values < 0) | (values % 1 > 0), "negative or have fractions"),
    }.get(role, (values <= 0, "0 or less"))
    if wrong.any():
        raise InputError(
            f"Column {column.name!r} has {wrong.sum()} value(s) such as {values[wrong].iloc[0]:g}, "
            f"but {role} cannot be {rule}. Correct or drop those rows."
        )
    return values


def _sides(column: pd.Series) -> pd.Series:
    labels = convert(column, "factor").cat
    spelt = [each.strip().lower() for each in labels.categories]
    sides = [_AS_SIDES.get(each, each) for each in spelt]
    if unknown := [each for each in sides if each not in SIDES]:
        raise InputError(
            f"Column {column.name!r} holds {unknown[0]!r}. A censoring column is True where the "
            "response is only known to be greater, or holds 'left', 'right' and 'none', or -1, 1 "
            f"and 0. Make one with a comparison, such as data[{column.name!r}] == 1. R's status "
            "goes in event=, and the end of an interval in upper=."
        )
    codes = np.array([*map(SIDES.index, sides), -1])[labels.codes.to_numpy()]
    values = pd.Categorical.from_codes(codes, pd.Index(SIDES, dtype=object))
    return pd.Series(values, index=column.index, name=column.name)


def _events(column: pd.Series) -> pd.Series:
    """Return 1 for an event and 0 for none. As in R's Surv, those may be written 2 and 1."""
    labels = convert(column, "factor").cat
    spelt = [each.strip().lower() for each in labels.categories]
    codes = {"1": 0.0, "2": 1.0} if "2" in spelt and "0" not in spelt else _AS_EVENTS
    if unknown := [each for each in spelt if each not in codes]:
        raise InputError(
            f"Column {column.name!r} holds {unknown[0]!r}. An event column is True where the event "
            f"was seen. Make one with a comparison, such as data[{column.name!r}] == 1."
        )
    values = np.array([*map(codes.get, spelt), np.nan])[labels.codes.to_numpy()]
    return pd.Series(values, index=column.index, name=column.name)


def labels_of(column: pd.Series) -> tuple[str, ...]:
    """Return the labels of a response, the lowest first; none if it holds numbers."""
    found = types.infer_dtype(column, skipna=True)
    if found == "boolean":
        return BOOLEAN
    if found not in ("string", "categorical"):
        return ()
    values = pd.Series(column.astype("category").cat.remove_unused_categories().cat.categories)
    if types.is_bool_dtype(values):
        return BOOLEAN
    numbers = pd.to_numeric(values, errors="coerce").notna()
    if numbers.all():
        return ()
    if found == "categorical" and column.cat.ordered:
        return tuple(map(str, column.cat.categories))
    if numbers.any():  # most likely numbers with a slip, which `convert` will name
        return ()
    if len(values) > 2:
        raise InputError(
            f"The response {column.name!r} holds {len(values)} labels, such as {values[0]!r}, in "
            "no order. Give them one with pandas.Categorical(column, [lowest, ..., highest], "
            "ordered=True)."
        )
    labels = tuple(map(str, values))
    return labels if found == "categorical" else tuple(sorted(labels, key=str.casefold))


def as_codes(column: pd.Series, labels: Sequence[str]) -> pd.Series:
    """Return each label's position. Numbers are taken as positions already."""
    if types.is_numeric_dtype(column):
        return convert(column, "number")
    positions = {label: float(position) for position, label in enumerate(labels)}
    return column.astype(object).map(lambda value: positions.get(str(value), np.nan)).astype(float)


def as_labels(codes: pd.Series, labels: Sequence[str]) -> pd.Series:
    """Undo `as_codes` for complete rows."""
    if tuple(labels) == BOOLEAN:
        return codes.astype(bool)
    values = pd.Categorical.from_codes(codes.astype(int), list(labels), ordered=True)
    return pd.Series(values, index=codes.index, name=codes.name)

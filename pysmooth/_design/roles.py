"""The columns that say how a response was observed, and responses that are labels."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types

from pysmooth._base.errors import InputError
from pysmooth._tables.cells.spelling import Spelling
from pysmooth._tables.columns import convert

ROLES = ("weights", "exposure", "censored")

SIDES = ("left", "none", "right")
"""The levels of a clean censoring column."""

BOOLEAN = ("False", "True")

_SPELLINGS = {"true": "right", "1": "right", "false": "none", "0": "none"}


class Roles(NamedTuple):
    """The name of each such column, or None."""

    weights: str | None = None
    exposure: str | None = None
    censored: str | None = None

    @property
    def named(self) -> dict[str, str]:
        """Map each role that is filled to its column."""
        return {role: name for role, name in zip(ROLES, self, strict=True) if name is not None}

    def checked(self) -> "Roles":
        """Refuse anything but names of columns."""
        for role, name in self.named.items():
            if not isinstance(name, str):
                raise InputError(
                    f"{role} must be the name of a column, not {type(name).__name__}. "
                    f"Add it to the table, as in data.assign(w=...), and pass {role}='w'."
                )
        return self


def cleaned(role: str, column: pd.Series, spelling: Spelling | None = None) -> pd.Series:
    """Return a clean copy of the column that fills a role, with missing values kept."""
    if role == "censored":
        return _sides(column)
    values = convert(column, "number", spelling)
    wrong, rule = (values < 0, "negative") if role == "weights" else (values <= 0, "0 or less")
    if wrong.any():
        raise InputError(
            f"Column {column.name!r} has {wrong.sum()} value(s) such as {values[wrong].iloc[0]:g}, "
            f"but {role} cannot be {rule}. Correct or drop those rows."
        )
    return values


def _sides(column: pd.Series) -> pd.Series:
    labels = convert(column, "factor").cat
    spelt = [each.strip().lower() for each in labels.categories]
    sides = [_SPELLINGS.get(each, each) for each in spelt]
    if unknown := [each for each in sides if each not in SIDES]:
        raise InputError(
            f"Column {column.name!r} holds {unknown[0]!r}. A censoring column is True where the "
            "response is only known to be greater, or holds 'left', 'right' and 'none'. Make one "
            f"with a comparison, such as data[{column.name!r}] == 1."
        )
    codes = np.array([*map(SIDES.index, sides), -1])[labels.codes.to_numpy()]
    values = pd.Categorical.from_codes(codes, pd.Index(SIDES, dtype=object))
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

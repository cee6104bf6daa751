"""Turn users' tables into clean columns: floats, datetimes, or categoricals of text."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd
from pandas.api import types

from pysmooth._base.arguments import suggest
from pysmooth._base.errors import InputError
from pysmooth._tables.cells.spelling import Conventions, Spelling
from pysmooth._tables.text import is_text, read_text, values_or_labels
from pysmooth._tables.zones import in_named_zone

Table = Any
"""A pandas or Polars DataFrame, an Arrow table, or a dict of arrays."""

Kind = Literal["number", "time", "factor"]

_NUMBERS = {"floating", "integer", "mixed-integer-float", "decimal", "complex", "empty"}
_TIMES = {"datetime64", "datetime", "date", "period"}


def select(table: Table, names: list[str]) -> pd.DataFrame:
    """Return the named columns of any supported table as a pandas frame."""
    if isinstance(table, pd.Series):
        table = table.to_frame().T
    if isinstance(table, pd.DataFrame):
        table = table.set_axis([str(label) for label in table.columns], axis=1)
        _require(names, list(table.columns))
        return table[names]
    if isinstance(table, Mapping):
        _require(names, list(table))
        return _from_mapping({name: table[name] for name in names or table})[names]

    frame = _foreign(table)
    _require(names, frame.columns)
    # Column by column, because Polars' own to_pandas needs pyarrow.
    columns = {}
    for name in names:
        column = frame[name]
        plain = column.dtype.is_integer() or column.dtype.is_float()
        if column.dtype.is_integer() and 0 < column.null_count() < len(column):
            # A null would turn them into floats, which round long identifiers.
            plain = max(column.max(), -int(column.min())) < 2**53
        columns[name] = column.to_numpy() if plain else column.to_list()
        if column.dtype.is_integer() and not plain:
            columns[name] = np.array(columns[name], object)
        if order := getattr(column.dtype, "categories", None):  # an enum
            columns[name] = pd.Categorical(columns[name], order, ordered=True)
        elif str(column.dtype) == "Categorical":
            native = column.to_native()  # an Arrow dictionary may have an order
            ordered = getattr(getattr(native, "type", None), "ordered", False)
            columns[name] = native.to_pandas().array if ordered else pd.Categorical(columns[name])
    return pd.DataFrame(columns, index=pd.RangeIndex(len(frame)))


def names_of(table: Table) -> list[str]:
    """Return the names of all the columns of any supported table."""
    table = table.to_frame().T if isinstance(table, pd.Series) else table
    native = isinstance(table, pd.DataFrame | Mapping)
    return [str(name) for name in (table if native else _foreign(table).columns)]


def date_names(table: Table) -> list[str]:
    """Return the names of the columns whose type is that of dates, and that appear once."""
    if isinstance(table, pd.DataFrame | Mapping):
        dated = [name for name, column in table.items() if _is_dated(getattr(column, "dtype", ""))]
    else:
        dated = [name for name, kind in _foreign(table).schema.items() if _is_dated(kind)]
    return [str(name) for name in dated if names_of(table).count(str(name)) == 1]


def _is_dated(dtype: object) -> bool:
    return str(dtype).lower().startswith(("date", "timestamp", "period"))


def _foreign(table: Table) -> Any:
    import narwhals

    frame = narwhals.from_native(table, eager_only=True, pass_through=True)
    if not isinstance(frame, narwhals.DataFrame):
        raise InputError(
            "The table must be a pandas or Polars DataFrame, an Arrow table or a dict of arrays, "
            f"not {type(table).__name__}."
        )
    return frame


def _require(names: list[str], present: list[str]) -> None:
    for name in names:
        if name not in present:
            advice = suggest(name, present) if present else "It has no columns at all."
            raise InputError(f"The table has no column {name!r}. {advice}")
        if present.count(name) > 1:
            raise InputError(f"The table has two columns named {name!r}. Rename one.")


def _from_mapping(columns: dict[str, Any]) -> pd.DataFrame:
    shapes = {name: np.shape(values) for name, values in columns.items() if np.ndim(values)}
    if len(set(shapes.values())) > 1 or any(len(shape) > 1 for shape in shapes.values()):
        raise InputError(f"Columns must be 1-D and of one length, but their shapes are {shapes}.")
    # Series go by position: aligning their indexes would silently pair the wrong rows.
    arrays = {k: v.array if isinstance(v, pd.Series) else v for k, v in columns.items()}
    return pd.DataFrame(arrays, index=None if shapes else [0])


def kind_of(column: pd.Series) -> Kind:
    """Say what a column holds, by its content."""
    return _interpreted(_undone(column), False, Spelling())[0]


def typed(column: pd.Series, spelling: Spelling, *, smoothed: bool) -> pd.Series:
    """Return a clean copy of a column of any kind, and tell `spelling` how any text was read."""
    kind, values = _interpreted(_undone(column), smoothed, spelling)
    if kind == "factor":
        spelling.found.decimal.pop(str(column.name), None)  # from trying it as numbers
    return convert(values, kind, spelling)


def _interpreted(column: pd.Series, smoothed: bool, spelling: Spelling) -> tuple[Kind, pd.Series]:
    """Return the kind, and the column with any text that stands for values read as those."""
    found = types.infer_dtype(column, skipna=True)
    if found in _TIMES or types.is_datetime64_any_dtype(column):
        return "time", column
    if smoothed and (is_text(column) or found == "categorical"):
        values = read_text(column, "number", spelling)
    elif smoothed or found in _NUMBERS or found.startswith("timedelta"):
        return "number", column
    elif found in ("categorical", "boolean"):
        return "factor", column
    else:
        values = values_or_labels(column, _distinct(column)[1], spelling)
    if values is None:
        return "factor", column
    return "time" if values.dtype.kind == "M" else "number", values


def _undone(column: pd.Series) -> pd.Series:
    """Turn a column that is an Arrow dictionary into pandas' own categorical."""
    if not hasattr(getattr(column.dtype, "pyarrow_dtype", None), "index_type"):
        return column
    return pd.Series(
        column.array.__arrow_array__().to_pandas().array, column.index, name=column.name
    )


def read_as_fitted(table: Table, kinds: Mapping[str, Kind], fitted: Conventions) -> pd.DataFrame:
    """Return these columns of new rows, with any text read as the training rows were."""
    frame, spelling = select(table, list(kinds)), Spelling(fitted=fitted)
    read = {
        name: read_text(frame[name], "time" if kind == "time" else "numeric", spelling)
        for name, kind in kinds.items()
        if kind != "factor" and is_text(frame[name])
    }
    if not read:
        return frame
    return pd.DataFrame({name: read.get(name, frame[name]) for name in kinds}, frame.index)


def convert(column: pd.Series, kind: Kind, spelling: Spelling | None = None) -> pd.Series:
    """Return a clean copy of a column, with missing values kept as missing."""
    if kind == "factor":
        return _labels(_undone(column))
    return (_numbers if kind == "number" else _times)(_undone(column), spelling)


def _numbers(column: pd.Series, spelling: Spelling | None) -> pd.Series:
    found = types.infer_dtype(column, skipna=True)
    if found in _TIMES or found == "complex":
        raise InputError(f"Column {column.name!r} must hold real numbers, not {found} values.")
    if found.startswith("timedelta"):
        column = pd.to_timedelta(column) / pd.Timedelta(days=1)
    elif not types.is_numeric_dtype(column):
        column = read_text(column, "numeric", spelling)
    values = column.to_numpy(dtype=float, na_value=np.nan, copy=True)
    if infinite := np.isinf(values).sum():
        raise InputError(
            f"Column {column.name!r} has {infinite} infinite value(s). "
            "Drop those rows or mark them as missing."
        )
    return pd.Series(values, index=column.index, name=column.name)


def _times(column: pd.Series, spelling: Spelling | None) -> pd.Series:
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.to_timestamp()
    if types.is_numeric_dtype(column) and column.notna().any():
        raise InputError(f"Column {column.name!r} held dates in training, but holds numbers here.")
    if isinstance(column.dtype, pd.ArrowDtype) or not types.is_datetime64_any_dtype(column):
        objects = column.astype(object)
        zones = {getattr(value, "tzinfo", None) for value in objects.dropna()}
        plain = len(zones) < 2 and not is_text(objects)
        parsed = pd.to_datetime(objects, errors="coerce", format="ISO8601") if plain else None
        if parsed is None or parsed.count() < objects.count():
            parsed = read_text(objects, "time", spelling)
        column = parsed
    return pd.Series(
        in_named_zone(pd.DatetimeIndex(column)), column.index, name=column.name, copy=True
    )


def _labels(column: pd.Series) -> pd.Series:
    codes, labels = _distinct(column)
    levels = sorted(set(labels), key=_natural)
    if ordered := isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
        used = column.cat.remove_unused_categories().cat.categories
        levels = list(dict.fromkeys(map(_label, used.array)))
    position = {level: index for index, level in enumerate(levels)}
    codes = np.array([position[label] for label in labels] + [-1])[codes]
    values = pd.Categorical.from_codes(codes, pd.Index(levels, dtype=object), ordered)
    return pd.Series(values, index=column.index, name=column.name)


def _distinct(column: pd.Series) -> tuple[Any, list[str]]:
    try:
        codes, values = pd.factorize(column)
    except TypeError:
        raise InputError(f"Column {column.name!r} must hold one plain value a row.") from None
    return codes, [_label(value) for value in values.array]


def _label(value: Any) -> str:
    """Spell 2 and 2.0 alike: one missing value turns a column of codes into floats."""
    whole = isinstance(value, Real) and not isinstance(value, bool) and float(value).is_integer()
    return str(int(value)) if whole else str(value)  # type: ignore[call-overload]


def _natural(label: str) -> tuple[bool, int, str]:
    return not label.isdecimal(), len(label) if label.isdecimal() else 0, label

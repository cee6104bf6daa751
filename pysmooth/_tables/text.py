"""Text in users' tables, which may stand for numbers or dates. The command's reader reads it."""

from contextlib import suppress

import pandas as pd
from pandas.api import types

from pysmooth._base.arguments import quote
from pysmooth._base.errors import InputError
from pysmooth._tables.cells.column import CellError
from pysmooth._tables.cells.spelling import Spelling
from pysmooth._tables.cells.values import Kind, read_values

# Up to so many distinct texts are labels, whatever they look like: "5 mg", or three survey dates.
# From so many, they are too many to be taken for labels without a word.
_FEW_LEVELS, MANY_LEVELS = 20, 100
_ROWS_A_LEVEL = 3  # codes repeat, and measurements seldom do
_CODE = r"\s*\d+\s*"


def is_text(column: pd.Series) -> bool:
    """Say whether some of a column's values are strings, and it is not categorical."""
    return types.infer_dtype(column, skipna=True) in ("string", "mixed", "mixed-integer")


def read_text(column: pd.Series, kind: Kind, spelling: Spelling | None = None) -> pd.Series | None:
    """Return numbers or times; or None for labels, if the `kind` allows those."""
    spelling = spelling or Spelling()
    if kind != "time" and spelling.fitted.decimal.get(str(column.name)) != ",":
        with suppress(TypeError, ValueError):
            numbers = pd.to_numeric(column.astype(object)).astype(float)
            spelling.found.decimal |= {str(column.name): "."} if (numbers % 1 > 0).any() else {}
            return numbers
    try:
        return read_values(column.astype(object), kind, spelling)
    except CellError as error:
        wanted = "to_datetime" if "date" in error.fault.rpartition(",")[2] or kind == "time" else ""
        advice = f"convert the column with pandas.{wanted or 'to_numeric or to_datetime'}"
        factor = f", or use C({quote(str(column.name))}) for a factor" * (kind == "auto")
        raise InputError(
            f"{error.fault}. Correct it, mark it as missing, {advice}{factor}."
        ) from None
    except TypeError:
        raise InputError(f"Column {column.name!r} must hold one plain value a row.") from None


def values_or_labels(column: pd.Series, labels: list[str], spelling: Spelling) -> pd.Series | None:
    """Return what text with these distinct `labels` stands for, or None if it is a factor."""
    texts = pd.Series(labels, dtype=object)
    parsed = pd.to_numeric(texts, errors="coerce").dropna()
    # Codes such as 2 and "3" are labels, but fractions are measurements, even as text.
    if (parsed % 1 != 0).any() and len(parsed) > 0.8 * len(labels):
        return read_text(column, "auto", spelling)
    repeated = column.count() >= _ROWS_A_LEVEL * len(labels)
    codes = are_codes(texts) and (repeated or texts.str.match(r"\s*0\d").any())
    if len(labels) <= _FEW_LEVELS or codes:
        return None
    try:
        return read_text(column, "auto", spelling)
    except InputError:
        if repeated and len(labels) < MANY_LEVELS:
            return None
        raise


def are_codes(labels: pd.Series) -> bool:
    """Say whether texts are all plain whole numbers."""
    return bool(labels.str.fullmatch(_CODE).all())

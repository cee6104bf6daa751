"""Read a column as numbers or as dates, or find that it holds labels."""

import re
from contextlib import suppress
from typing import Literal

import numpy as np
import pandas as pd

from pysmooth._base.arguments import quote
from pysmooth._base.errors import PysmoothWarning, warn
from pysmooth._tables.cells.column import CellError, Column
from pysmooth._tables.cells.dates import DATE_LIKE, parse_dates
from pysmooth._tables.cells.missing import missing_codes, missing_values
from pysmooth._tables.cells.numerals import NUMBER_LIKE, parse_numbers
from pysmooth._tables.cells.spelling import Spelling

Kind = Literal["numeric", "time", "number", "factor", "auto"]
"""What a column must hold: numbers, dates, either of those, labels, or any of the three."""

DATE_NAME = re.compile(r"(?:\b|_)dat(?:e|um|etime)(?:\b|_)", re.IGNORECASE)
PLAIN_TIME = re.compile(r"\d{4}-\d\d-\d\d([T ][\d:.]+)?")


def read_values(cells: pd.Series, kind: Kind, spelling: Spelling) -> pd.Series | None:
    """Return floats or times; or None for labels, if the `kind` allows those."""
    if kind == "factor":
        return None
    if (plain := _at_once(cells, kind, spelling)) is not None:
        return plain
    column = Column(cells, spelling)
    present = ~missing_values(column)
    # Testing the first cell keeps a long column of dates from being tried as numbers.
    dated = present.any() and DATE_LIKE.match(str(column.cells[present.argmax()]))
    if kind == "time" or kind != "numeric" and dated:
        values, expected = parse_dates(column, present), "date"
        unread = present & values.isna()
    else:
        values, expected = parse_numbers(column, present), "number"
        unread = present & ~np.isfinite(values)
        values[np.isin(values, missing_codes(spelling.options))] = np.nan
    if not unread.any():
        if expected == "number" and kind != "numeric":
            _flag_day_counts(column, values)
        return pd.Series(values[column.codes], cells.index, name=cells.name)
    read = present & ~unread
    if kind in ("number", "auto") and not _mostly(column, read, present):
        dates = present & [bool(DATE_LIKE.match(str(cell))) for cell in column.cells]
        numbers = present & [bool(NUMBER_LIKE.fullmatch(str(cell))) for cell in column.cells]
        if _mostly(column, dates, present):
            expected, unread = "date", present & parse_dates(column, present).isna()
        elif kind == "auto" and not _mostly(column, read | numbers, present):
            return None
    raise _refusal(column, int(unread.argmax()), expected, kind)


def _at_once(cells: pd.Series, kind: Kind, spelling: Spelling) -> pd.Series | None:
    """Return a column that needs no look at each cell: one with a type, or of plain ISO times."""
    if cells.dtype.kind in "iuf" and kind != "time" and not DATE_NAME.search(str(cells.name)):
        if cells.dtype == np.float32 or np.isinf(cells.to_numpy()).any():
            return None
        codes, numbers = missing_codes(spelling.options), cells.astype(float)
        return numbers.mask(numbers.isin(codes)) if codes else numbers
    if kind == "numeric" or spelling.options.missing:
        return None
    if cells.dtype == object and len(cells) and PLAIN_TIME.fullmatch(str(cells.iloc[0])):
        with suppress(TypeError, ValueError):
            if len(set(map(len, cells.dropna()))) == 1:
                cells = pd.to_datetime(cells, format="ISO8601")
    return cells.dt.as_unit("us") if cells.dtype.kind == "M" else None


def _flag_day_counts(column: Column, values: np.ndarray) -> None:
    """Warn of dates that lost their format in a spreadsheet and became days since 1900."""
    known = np.flatnonzero(~np.isnan(values))
    named = DATE_NAME.search(column.name)
    if named and known.size and values[known].min() > 20_000 and values[known].max() < 60_000:
        warn(
            f"{column.cite(known[0])}, which is read as a number; if it is a spreadsheet's "
            "count of days, format the column as dates and save it again.",
            PysmoothWarning,
        )


def _mostly(column: Column, chosen: np.ndarray, present: np.ndarray) -> bool:
    """Tell whether half of the rows are `chosen`, or half of the spellings."""
    # Spellings count too, since "not measured" may fill most rows of a numeric column.
    if not chosen.any() or 2 * chosen.sum() >= present.sum():
        return bool(chosen.any())
    rows = np.bincount(column.codes)
    return 2 * rows[chosen].sum() >= rows[present].sum()


def _refusal(column: Column, index: int, expected: str, kind: Kind) -> CellError:
    text = str(column.cells[index])
    if expected == "date" and DATE_LIKE.match(text):
        advice = "Write it like 2024-01-31 or check --date-order"
    elif expected == "date" and re.fullmatch(r"\d{5}([.,]\d+)?", text):
        advice = "If it is a spreadsheet's count of days, format the column as dates and save again"
    elif expected == "number" and re.fullmatch(r"[-+\d., ']*\d[.,]\d[\d.,]*", text):
        advice = "Use one decimal mark throughout, and check any --decimal"
    elif expected == "number" and NUMBER_LIKE.fullmatch(text):
        advice = "Remove any unit or sign such as % from the cells"
    else:
        advice = "Correct it"
    advice += f"; if it means missing, pass --missing={text[:60]!r}"
    if kind == "auto":
        advice += f"; if the column holds labels, write C({quote(column.name)})"
    return CellError(f"{column.cite(index)}, which is not a {expected}", advice)

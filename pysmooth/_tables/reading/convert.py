"""Give a column its type: numbers, dates or labels."""

import re
from typing import Literal

import numpy as np

from pysmooth._base.errors import InputError, PysmoothWarning, warn
from pysmooth._tables.reading.cells import Column, RawTable, to_text
from pysmooth._tables.reading.charsets import check_guess
from pysmooth._tables.reading.dates import DATE_LIKE, parse_dates
from pysmooth._tables.reading.labels import parse_labels
from pysmooth._tables.reading.missing import missing_codes, missing_values
from pysmooth._tables.reading.numerals import NUMBER_LIKE, parse_numbers, plain_numbers
from pysmooth._tables.reading.options import ReadOptions

Kind = Literal["number", "numeric", "time", "factor", "auto"]
_DATE_NAME = re.compile(r"(?:\b|_)dat(?:e|um|etime)(?:\b|_)", re.IGNORECASE)


def convert(name: str, kind: Kind, table: RawTable, options: ReadOptions) -> np.ndarray:
    """Return a column of `table` as floats, dates or labels, as `kind` allows."""
    stored = table.columns[name]
    # Columns that the file has typed already need no look at each cell.
    if stored.dtype.kind == "M" and kind in ("number", "time", "auto") and not options.missing:
        return stored.astype("datetime64[us]")
    if stored.dtype == object and kind not in ("factor", "time") and not _DATE_NAME.search(name):
        plain = plain_numbers(stored, options.decimal)
        stored = stored if plain is None else plain
    typed = stored.dtype.kind in "iu" or stored.dtype == float and not np.isinf(stored).any()
    if typed and kind in ("number", "numeric", "auto"):
        return np.where(np.isin(stored, missing_codes(options)), np.nan, stored)
    column = Column(name, table)
    values = parse_labels(column, options) if kind == "factor" else _parse(column, kind, options)
    return values[column.codes]


def raw_text(name: str, table: RawTable) -> np.ndarray:
    """Return a column of `table` as it is written, with None for empty cells."""
    column = Column(name, table)
    check_guess(column)
    return np.array([to_text(cell) or None for cell in column.cells], dtype=object)[column.codes]


def _parse(column: Column, kind: Kind, options: ReadOptions) -> np.ndarray:
    present = ~missing_values(column, options)
    # Testing the first cell keeps a long column of dates from being tried as numbers.
    dated = present.any() and DATE_LIKE.match(str(column.cells[present.argmax()]))
    if kind == "time" or kind != "numeric" and dated:
        values, expected = parse_dates(column, present, options.date_order), "date"
        unread = present & np.isnat(values)
    else:
        values, expected = parse_numbers(column, present, options.decimal), "number"
        unread = present & ~np.isfinite(values)
        values[np.isin(values, missing_codes(options))] = np.nan
    if not unread.any():
        if expected == "number" and kind != "numeric":
            _flag_day_counts(column, values)
        return values
    read = present & ~unread
    if kind in ("number", "auto") and not _mostly(column, read, present):
        dates = present & [bool(DATE_LIKE.match(str(cell))) for cell in column.cells]
        numbers = present & [bool(NUMBER_LIKE.fullmatch(str(cell))) for cell in column.cells]
        if _mostly(column, dates, present):
            expected = "date"
            unread = present & np.isnat(parse_dates(column, present, options.date_order))
        elif kind == "auto" and not _mostly(column, read | numbers, present):
            return parse_labels(column, options)
    raise _refusal(column, int(unread.argmax()), expected, kind, options)


def _flag_day_counts(column: Column, values: np.ndarray) -> None:
    """Warn of dates that lost their format in a spreadsheet and became days since 1900."""
    known = np.flatnonzero(~np.isnan(values))
    named = _DATE_NAME.search(column.name)
    if named and known.size and values[known].min() > 20_000 and values[known].max() < 60_000:
        warn(
            f"{column.cite(known[0])}, which is read as a number; if it is a spreadsheet's "
            "count of days, format the column as dates and save it again.",
            PysmoothWarning,
        )


def _mostly(column: Column, chosen: np.ndarray, present: np.ndarray) -> bool:
    """Tell whether half of the rows are `chosen`, or half of the spellings."""
    # Spellings count too, since "not measured" may fill most rows of a numeric column.
    rows = np.bincount(column.codes)
    return 2 * rows[chosen].sum() >= rows[present].sum() or 2 * chosen.sum() >= present.sum()


def _refusal(
    column: Column, index: int, expected: str, kind: Kind, options: ReadOptions
) -> InputError:
    text = str(column.cells[index])
    if expected == "date" and DATE_LIKE.match(text):
        advice = "Write it like 2024-01-31 or check --date-order"
    elif expected == "date" and re.fullmatch(r"\d{5}([.,]\d+)?", text):
        advice = "If it is a spreadsheet's count of days, format the column as dates and save again"
    elif expected == "number" and re.fullmatch(r"[-+\d., ']*\d[.,]\d[\d.,]*", text):
        advice = "Use one decimal mark throughout" + " or check --decimal" * bool(options.decimal)
    elif expected == "number" and NUMBER_LIKE.fullmatch(text):
        advice = "Remove any unit or sign such as % from the cells"
    else:
        advice = "Correct it"
    advice += f"; if it means missing, pass --missing={text[:60]!r}"
    if kind == "auto":
        name = column.name if column.name.isidentifier() else f"`{column.name}`"
        advice += f"; if the column holds labels, write C({name})"
    return InputError(f"{column.cite(index)}, which is not a {expected}. {advice}.")

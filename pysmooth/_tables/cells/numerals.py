"""Read numbers, whichever decimal mark and thousands separator they are written with."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import zip_longest

import numpy as np

from pysmooth._tables.cells.column import Cell, CellError, Column

_ENOUGH = 200  # distinct cells; if most of them prove a mark, the rest need no second reading
_CURRENCY = re.compile(r"\s*([$€£¥₹₩₽])\s*")
_NEGATIVE = re.compile(r"\(([\d., ']+)\)|([\d., ']+)-")
_AS_TEXT = re.compile(r"""'(.+)|="(.+)\"""")
_SIGNS = str.maketrans("−–’", "--'")
_PLAIN = {
    mark: re.compile(rf"[-+]?(?:\d+[{mark}]?\d*|[{mark}]\d+)(?:[eE][-+]?\d+)?") for mark in ".,"
}
# Groups of three, or the Indian 12,34,567, with one separator throughout.
_GROUPED = {
    mark: re.compile(
        rf"[-+]?[1-9]\d{{0,2}}([{other} '])(?:(?:\d{{3}}\1)*|(?:\d\d\1)+)\d{{3}}(?:[{mark}]\d*)?"
    )
    for mark, other in (".,", ",.")
}
# Wider than what can be read, so that 12%, <5, 3 kg and 12:30 never pass for labels.
NUMBER_LIKE = re.compile(
    r"(?:[<>≤≥~=±(+−$€£¥₹-]|USD|EUR|GBP|CHF|R\$|\s)*[.,]?\d[\d.,:' ]*(?:[eE][-+]?\d+)?"
    r"(?!(?:st|nd|rd|th)$)(?:[%‰°$€£*)]|[^\W\d_]|/){0,5}(?:(?<=m)[23])?"
)


def parse_numbers(column: Column, present: np.ndarray) -> np.ndarray:
    """Return the distinct cells as floats, with NaN for those that are absent or not numbers."""
    cells = [cell if keep else np.nan for cell, keep in zip(column.cells, present, strict=True)]
    text, spelling = "".join(cell for cell in cells if isinstance(cell, str)), column.spelling
    if len(symbols := {symbol for symbol in "$€£¥₹₩₽" if symbol in text}) > 1:
        first = min(symbols, key=text.index)
        cells = [np.nan if set(str(cell)) & (symbols - {first}) else cell for cell in cells]
    mark = column.options.decimal
    if not mark and ("," in text or "." in text):
        mark = _mark_of(column, cells, *(",." if text.count(",") > text.count(".") else ".,"))
    spelling.found.decimal |= {column.name: mark} if mark else {}
    return _read(cells, mark or ".")


def marks_shown(rows: Sequence[Sequence[Cell]]) -> set[str]:
    """Return the decimal marks that some column of these rows proves."""
    shown = set()
    for cells in zip_longest(*rows, fillvalue=""):
        texts = [cell.strip() for cell in cells if isinstance(cell, str) and re.search(r"\d", cell)]
        fitting = [mark for mark in ".," if not np.isnan(_read(texts, mark)).any()]
        shown |= set(fitting * (len(fitting) == 1))
    return shown


def _mark_of(column: Column, cells: list[Cell], written: str, other: str) -> str:
    """Choose the mark that explains more cells, or else the one that the context suggests."""
    for some in cells[:_ENOUGH], cells:
        values, rival = _read(some, written), _read(some, other)
        lead = np.isnan(rival).sum() - np.isnan(values).sum()
        if lead and (some is cells or abs(lead) > _ENOUGH / 2):
            return written if lead > 0 else other
    if not (differ := np.flatnonzero(np.abs(values - rival) > 0)).size:
        return written
    if mark := _mark_from_context(column, written):
        return mark
    fault = f"which may be {values[differ[0]]:g} or {rival[differ[0]]:g}"
    advice = "Name the decimal mark with --decimal point or --decimal comma"
    raise CellError(f"{column.cite(differ[0])}, {fault}", advice)


def _mark_from_context(column: Column, written: str) -> str | None:
    """Choose the decimal mark for a column whose every `written` precedes three digits."""
    shown, fitted = set(column.spelling.marks), column.spelling.fitted
    delimiter, remembered = column.spelling.found.delimiter, fitted.decimal.get(column.name)
    # The standard form, which other signs may put in doubt but never overrule.
    standard = written == "." and delimiter == "," and not (remembered and fitted.delimiter == ",")
    if remembered:
        shown.add(remembered)
    if standard:
        return None if shown == {","} else "."
    if shown:
        return shown.pop() if len(shown) == 1 else None
    # Beside 987, the number 1.234 looks like the next thousand.
    hundreds = any(re.fullmatch(r"-?\d{3}", str(cell)) for cell in column.cells)
    return "." if written == "." and delimiter != ";" and not hundreds else None


def _read(cells: Sequence[Cell], mark: str) -> np.ndarray:
    plain = _PLAIN[mark].fullmatch
    return np.array(
        [
            (float(cell.replace(mark, ".")) if plain(cell) else _read_dressed(cell, mark))
            if isinstance(cell, str)
            else cell
            for cell in cells
        ],
        dtype=float,
    )


def _read_dressed(text: str, mark: str) -> float:
    """Read a number with separators, a currency symbol or an accountant's minus."""
    if not (grouped := _GROUPED[mark].fullmatch(text)):
        if re.search("[²³¹⁰-⁹]", text):  # NFKC would turn 10² into 102.
            return np.nan
        text = _CURRENCY.sub("", unicodedata.normalize("NFKC", text).translate(_SIGNS), count=1)
        if quoted := _AS_TEXT.fullmatch(text):
            text = quoted[1] or quoted[2]
        if negative := _NEGATIVE.fullmatch(text):
            text = "-" + (negative[1] or negative[2])
        grouped = _GROUPED[mark].fullmatch(text)
    if grouped:
        return float(text.replace(grouped[1], "").replace(mark, "."))
    return float(text.replace(mark, ".")) if _PLAIN[mark].fullmatch(text) else np.nan

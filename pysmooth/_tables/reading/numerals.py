"""Read numbers, whichever decimal mark and thousands separator they are written with."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import zip_longest

import numpy as np

from pysmooth._base.errors import InputError
from pysmooth._tables.reading.cells import Cell, Column, RawTable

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


def plain_numbers(cells: np.ndarray, decimal: str | None) -> np.ndarray | None:
    """Convert a column of undressed decimals at once, or return None if it needs a closer look."""
    try:
        text = "\0".join(cells)
        # A mark that three digits do not follow cannot separate thousands.
        proof = re.search(r"\d([.,])(?:\d\d?|\d{4,})(?!\d)", text[:10_000])
        if not proof or decimal not in (None, proof[1]):
            return None
        if "_" in text or ("," if proof[1] == "." else ".") in text:
            return None
        parts = text.replace(",", ".").split("\0")
        values = np.array([float(part) if part not in ("", "NA") else np.nan for part in parts])
    except (TypeError, ValueError):
        return None
    return values if len(values) == len(cells) and not np.isinf(values).any() else None


def parse_numbers(column: Column, present: np.ndarray, decimal: str | None) -> np.ndarray:
    """Return the distinct cells as floats, with NaN for those that are absent or not numbers."""
    cells = [cell if keep else np.nan for cell, keep in zip(column.cells, present, strict=True)]
    text = "".join(cell for cell in cells if isinstance(cell, str))
    if len(symbols := {symbol for symbol in "$€£¥₹₩₽" if symbol in text}) > 1:
        first = next(symbol for cell in cells for symbol in symbols if symbol in str(cell))
        cells = [np.nan if set(str(cell)) & (symbols - {first}) else cell for cell in cells]
    if decimal or not ("," in text or "." in text):
        return _read(cells, decimal or ".")
    likely, other = ",." if text.count(",") > text.count(".") else ".,"
    values = _read(cells, likely)
    unread = np.isnan(values) & present
    # One cell that only this mark explains settles it, which spares most columns a second pass.
    if not unread.any() and np.isnan(_read(cells[:100], other)[present[:100]]).any():
        return values
    rival = _read(cells, other)
    if lead := np.isnan(rival).sum() - np.isnan(values).sum():
        return values if lead > 0 else rival
    differ = np.flatnonzero(np.abs(values - rival) > 0)
    if unread.any() or not differ.size:
        return values
    if mark := _mark_from_context(column, likely):
        return values if mark == likely else rival
    raise InputError(
        f"{column.cite(differ[0])}, which may be {values[differ[0]]:g} or {rival[differ[0]]:g}; "
        "name the decimal mark with --decimal point or --decimal comma."
    )


def _mark_from_context(column: Column, written: str) -> str | None:
    """Choose the decimal mark for a column whose every `written` precedes three digits."""
    shown, delimiter = _marks_shown(column.table), column.table.delimiter
    if written == "." and delimiter == ",":
        # The standard form, which a quoted "1,2" elsewhere may put in doubt but never overrule.
        return None if shown == {","} else "."
    if shown:
        return shown.pop() if len(shown) == 1 else None
    # Beside 987, the number 1.234 looks like the next thousand.
    hundreds = any(re.fullmatch(r"-?\d{3}", str(cell)) for cell in column.cells)
    return "." if written == "." and delimiter != ";" and not hundreds else None


def _marks_shown(table: RawTable) -> set[str]:
    """Return the decimal marks that the first rows of some column prove."""
    shown = set()
    for cells in zip_longest(*table.sample, fillvalue=""):
        texts = [cell.strip() for cell in cells if isinstance(cell, str) and re.search(r"\d", cell)]
        fitting = [mark for mark in ".," if not np.isnan(_read(texts, mark)).any()]
        if len(fitting) == 1:
            shown.add(fitting[0])
    return shown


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

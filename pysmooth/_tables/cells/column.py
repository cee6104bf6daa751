"""A column's cells, before they are given a type."""

import unicodedata
from datetime import date
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from pysmooth._base.errors import InputError
from pysmooth._tables.cells.spelling import Spelling

# A number that the file stores as a number stays one, so no decimal mark can misread it.
Cell = str | int | float
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u00ad"))
_INVISIBLE_OR_SPACE = _INVISIBLE | dict.fromkeys(map(ord, "\u00a0\u2009\u202f"), " ")


class CellError(InputError):
    """A cell's `fault`, with advice for the command. The Python interface gives other advice."""

    def __init__(self, fault: str, advice: str = "") -> None:
        super().__init__(f"{fault}. {advice}.")
        self.fault = fault


class Column:
    """One column as its distinct cells, so that each spelling is parsed only once."""

    def __init__(self, column: pd.Series, spelling: Spelling) -> None:
        self.name, self.lines, self.spelling = str(column.name), column.index, spelling
        self.options = spelling.options
        self.codes, distinct = pd.factorize(column, use_na_sentinel=False)
        self.cells = [tidy(c) if type(c) is str else to_cell(c) for c in distinct.array]

    def cite(self, index: int | np.integer) -> str:
        """Say where the distinct cell `index` first stands, to open a message."""
        line, shown = self.lines[np.argmax(self.codes == index)], str(self.cells[index])[:60]
        return f"Column {self.name!r} has {shown!r} in {self.spelling.unit} {line}"


def tidy(text: str) -> str:
    """Trim `text`, and remove the differences that nobody can see."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE_OR_SPACE))
    return text.strip()


def to_cell(value: Any) -> Cell:
    """Turn a typed value into a number, or into the text that a CSV file would hold."""
    if value is None or value is pd.NA or value != value:
        return ""
    if isinstance(value, bool | np.bool_):
        return str(value)
    if isinstance(value, int | np.integer):
        return int(value)
    if isinstance(value, float | Decimal):
        return float(value)
    if isinstance(value, np.floating):
        return float(str(value))  # A 32-bit 0.1 is 0.1, not 0.10000000149.
    if isinstance(value, date):
        return str(value).removesuffix(" 00:00:00")
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)


def to_text(cell: Cell) -> str:
    """Spell a cell, with no ".0" after a stored whole number."""
    return cell if isinstance(cell, str) else str(cell + 0).removesuffix(".0")

"""Cells as every file format hands them over, before they are given a type."""

import importlib
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from pysmooth._base.errors import InputError

# A number that the file stores as a number stays one, so no decimal mark can misread it.
Cell = str | int | float
Row = tuple[int, Sequence[Cell]]
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u00ad")) | {
    ord(space): " " for space in "\u00a0\u2009\u202f"
}


@dataclass
class RawTable:
    """The wanted columns of a file, with what the rest of it says about their spelling.

    Attributes
    ----------
    columns : dict of str to ndarray
        Arrays of `Cell`, or of numbers or dates where the file types whole columns.
    lines : ndarray
        Where each row stands in the file, from 1.
    unit : str
        What `lines` counts: "line" or "row".
    sample : list
        The first rows, with all their cells.
    delimiter : str or None
        The delimiter of a text file.
    guessed_encoding : str or None
        The code page of a text file, if nothing in it proves one.
    zoned : set of str
        The columns whose times came with a zone, and are held in UTC.
    """

    columns: dict[str, np.ndarray]
    lines: np.ndarray
    unit: str = "row"
    sample: list[Sequence[Cell]] = field(default_factory=list)
    delimiter: str | None = None
    guessed_encoding: str | None = None
    zoned: set[str] = field(default_factory=set)


class Column:
    """One column as its distinct cells, so that each spelling is parsed only once."""

    def __init__(self, name: str, table: RawTable) -> None:
        self.name, self.table = name, table
        cells = table.columns[name]
        if cells.dtype.kind == "M":
            cells = cells.astype("datetime64[us]").astype(object)
        self.codes, distinct = pd.factorize(cells, use_na_sentinel=False)
        self.cells: list[Cell] = [
            tidy(cell) if type(cell) is str else to_cell(cell) for cell in distinct
        ]

    def cite(self, index: int | np.integer) -> str:
        """Say where the distinct cell `index` first stands, to open a message."""
        line = self.table.lines[np.argmax(self.codes == index)]
        shown = str(self.cells[index])[:60]
        return f"Column {self.name!r} has {shown!r} in {self.table.unit} {line}"


def tidy(text: str) -> str:
    """Trim `text`, and remove the differences that nobody can see."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    return text.strip()


def to_cell(value: Any) -> Cell:
    """Turn a typed value into a number, or into the text that a CSV file would hold."""
    if value is None or value is pd.NA or value != value:
        return ""
    if isinstance(value, bool):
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


def import_extra(module: str, file_format: str) -> ModuleType:
    """Import a library of the `cli` extra, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"Reading {file_format} needs {module.partition('.')[0]}: run "
            'pip install ".[cli]" in the source folder of pysmooth, or save the table as CSV.'
        ) from None

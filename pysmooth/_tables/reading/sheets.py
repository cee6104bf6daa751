"""Read xlsx, xls and ods workbooks, through calamine."""

import re
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from pysmooth._base import limits
from pysmooth._base.arguments import suggest
from pysmooth._base.errors import InputError
from pysmooth._tables.cells.column import Cell, to_cell
from pysmooth._tables.cells.numerals import marks_shown
from pysmooth._tables.cells.spelling import Spelling
from pysmooth._tables.reading.header import SEARCHED_ROWS, Header, find_header
from pysmooth._tables.reading.typed import reading_with

_BARE_FORMULA = rb"</f>(<v ?/>|<v></v>|</c>)"  # a program wrote it, and nothing has calculated it
_FILLED = re.compile(rb'<(?:\w+:)?c (?:[^>]* )?r="([A-Z]+)(\d+)"[^>/]*><(?:\w+:)?[fvi]')


def read_sheet(
    path: Path, wanted: Sequence[str], spelling: Spelling
) -> tuple[Header, pd.DataFrame]:
    """Return the header and the grid of the worksheet that has the wanted names."""
    choice, line = spelling.options.sheet, spelling.options.header_row
    with reading_with("python_calamine", "a workbook") as calamine, path.open("rb") as stream:
        book = calamine.CalamineWorkbook.from_filelike(stream)
        every = [s for s in book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet]
        titles = [s.name for s in every if s.visible == calamine.SheetVisibleEnum.Visible]
        if choice is not None:
            known = {str(number): sheet.name for number, sheet in enumerate(every, 1)}
            known |= {sheet.name.strip().casefold(): sheet.name for sheet in every}
            if (key := str(choice).strip().casefold()) not in known:
                raise InputError(f"--sheet {choice!r} is not there. {suggest(choice, titles)}")
            titles = [known[key]]
        _refuse_vast(path)
        sheets = {
            title: _rows(book.get_sheet_by_name(title).to_python(False))
            for title in titles or [sheet.name for sheet in every]
        }
        headers = {title: find_header(rows, wanted, line) for title, rows in sheets.items()}
        title = max(headers, key=lambda each: (headers[each].matches, bool(headers[each].names)))
    header = headers[title]
    rows = {number: row for number, row in sheets[title].items() if number > header.line}
    rivals = [each for each in headers if headers[each].matches == header.matches]
    if len(rivals) > 1 and header.matches:
        raise InputError(
            f"Sheets {', '.join(map(repr, rivals))} all have these columns. Pass --sheet."
        )
    spelling.marks = marks_shown(list(rows.values())[:SEARCHED_ROWS])
    grid = pd.DataFrame(rows.values(), list(rows), dtype=object)
    grid = grid.mask(grid == "")
    for name in (
        header.names[k] for k in grid if header.names[k] in wanted and grid[k].isna().all()
    ):
        if any(re.search(_BARE_FORMULA, sheet) for sheet in _as_xml(path)):
            advice = "Open the file in a spreadsheet, and save it again"
            raise InputError(
                f"Column {name!r} is empty, as its formulas have no results. {advice}."
            )
    return header, grid


def _rows(rows: list[list[Any]]) -> dict[int, list[Cell]]:
    """Return the rows by their numbers, with one blank row for any run of them."""
    filled = [True, *(row.count("") < len(row) for row in rows)]
    return {
        k: list(map(to_cell, row)) for k, row in enumerate(rows, 1) if any(filled[k - 1 : k + 1])
    }


def _refuse_vast(path: Path) -> None:
    """Calamine makes room for every cell up to the last, so one stray cell can take all memory."""
    # A sheet's stated extent is no guide: it may be absent or stale, or take in empty cells.
    for sheet in _as_xml(path):
        letters, rows = set[bytes](), 0
        for cell in _FILLED.finditer(sheet):
            letters.add(cell[1])
            rows = max(rows, int(cell[2]))
        last = max(letters, key=lambda each: (len(each), each), default=b"")
        width = sum((letter - ord("@")) * 26**k for k, letter in enumerate(last[::-1]))
        advice = "Delete any stray cells far from the table, or save it as CSV."
        limits.check(limits.CELLS, width * rows, advice)


def _as_xml(path: Path) -> Iterator[bytes]:
    """Yield each worksheet of an xlsx file; nothing for another format."""
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            for name in (name for name in archive.namelist() if "worksheets/" in name):
                yield archive.read(name)

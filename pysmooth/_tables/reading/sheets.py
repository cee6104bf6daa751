"""Read xlsx, xls and ods workbooks, through calamine."""

import re
import zipfile
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from pysmooth._base.arguments import suggest
from pysmooth._base.errors import InputError
from pysmooth._tables.cells.column import Cell, to_cell
from pysmooth._tables.cells.numerals import marks_shown
from pysmooth._tables.cells.spelling import Spelling
from pysmooth._tables.reading.header import SEARCHED_ROWS, Header, find_header
from pysmooth._tables.reading.typed import reading_with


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
        sheets: dict[str, list[list[Cell]]] = {
            title: [
                list(map(to_cell, row)) for row in book.get_sheet_by_name(title).to_python(False)
            ]
            for title in titles or [sheet.name for sheet in every]
        }
        headers = {
            t: find_header(dict(enumerate(rows, 1)), wanted, line) for t, rows in sheets.items()
        }
        title = max(headers, key=lambda each: (headers[each].matches, bool(headers[each].names)))
    header, rows = headers[title], sheets[title][headers[title].line :]
    rivals = [each for each in headers if headers[each].matches == header.matches]
    if len(rivals) > 1 and header.matches:
        raise InputError(
            f"Sheets {', '.join(map(repr, rivals))} all have these columns. Pass --sheet."
        )
    spelling.marks = marks_shown(rows[:SEARCHED_ROWS])
    grid = pd.DataFrame(rows, header.line + 1 + pd.RangeIndex(len(rows)), dtype=object)
    grid = grid.mask(grid == "")
    for name in (
        header.names[k] for k in grid if header.names[k] in wanted and grid[k].isna().all()
    ):
        if _has_bare_formulas(path):
            advice = "Open the file in a spreadsheet, and save it again"
            raise InputError(
                f"Column {name!r} is empty, as its formulas have no results. {advice}."
            )
    return header, grid


def _has_bare_formulas(path: Path) -> bool:
    """Find formulas that a program wrote and no spreadsheet has yet calculated."""
    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        sheets = (archive.read(name) for name in archive.namelist() if "worksheets/" in name)
        return any(re.search(rb"</f>(<v ?/>|<v></v>|</c>)", sheet) for sheet in sheets)

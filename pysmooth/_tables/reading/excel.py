"""Read xlsx workbooks."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from pysmooth._base.arguments import suggest
from pysmooth._base.errors import InputError, PysmoothWarning
from pysmooth._tables.reading.body import collect
from pysmooth._tables.reading.cells import RawTable, Row, import_extra, to_cell
from pysmooth._tables.reading.header import SEARCHED_ROWS, find_header, locate
from pysmooth._tables.reading.options import ReadOptions


def read_excel(
    path: Path, wanted: Sequence[str], optional: Sequence[str], options: ReadOptions
) -> RawTable:
    """Read the worksheet that has the wanted names."""
    with _workbook(path, results=True) as book:
        headers = {
            title: find_header(_rows(book[title]), wanted or optional, options.header_row)
            for title in _candidates(book, options.sheet)
        }
        title = max(headers, key=lambda each: (headers[each].matches, bool(headers[each].names)))
        header = headers[title]
        positions = locate(header, wanted, optional)
        rivals = [each for each in headers if headers[each].matches == header.matches]
        if len(rivals) > 1:
            raise InputError(
                f"Sheets {', '.join(map(repr, rivals))} all have these columns; "
                "choose one with --sheet."
            )
        table = collect(_rows(book[title], header.line), header, positions)
    if empty := {name: at for name, at in positions.items() if (table.columns[name] == "").all()}:
        _refuse_bare_formulas(path, title, header.line, empty)
    return table


@contextmanager
def _workbook(path: Path, results: bool) -> Iterator[Any]:
    openpyxl = import_extra("openpyxl", "xlsx")
    # Given a stream, openpyxl does not insist on the file's extension.
    with path.open("rb") as stream, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # About styles, which we do not read.
        try:
            with closing(openpyxl.load_workbook(stream, read_only=True, data_only=results)) as book:
                yield book
        except (InputError, PysmoothWarning, MemoryError):
            raise
        except Exception as error:  # Damage surfaces as any error of the zip and XML layers.
            raise InputError(
                "The file is damaged, or is an archive other than xlsx; save it as xlsx or CSV."
            ) from error


def _candidates(book: Any, choice: str | None) -> list[str]:
    titles = [sheet.title for sheet in book.worksheets]
    if choice is None:
        return [title for title in titles if book[title].sheet_state == "visible"] or titles
    known = {str(number): title for number, title in enumerate(titles, 1)}
    known |= {title.strip().casefold(): title for title in titles}
    if (key := str(choice).strip().casefold()) not in known:
        raise InputError(f"--sheet {choice!r} is not in the file. {suggest(choice, titles)}")
    return [known[key]]


def _rows(sheet: Any, after: int = 0) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some programs record a wrong size, which would cut the table.
    for line, row in enumerate(sheet.iter_rows(min_row=after + 1, values_only=True), after + 1):
        yield line, [to_cell(value) for value in row]


def _refuse_bare_formulas(path: Path, title: str, after: int, empty: dict[str, int]) -> None:
    """Refuse formulas that a program wrote and no spreadsheet has yet calculated."""
    with _workbook(path, results=False) as book:
        for row in book[title].iter_rows(min_row=after + 1, max_row=after + SEARCHED_ROWS):
            for name, at in empty.items():
                if at < len(row) and row[at].data_type == "f":
                    raise InputError(
                        f"Column {name!r} has a formula with no result in row {row[at].row}; "
                        "open the file in a spreadsheet and save it again."
                    )

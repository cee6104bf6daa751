"""Collect the wanted cells from the rows under a header."""

from collections.abc import Iterable, Sequence

import numpy as np

from pysmooth._base.errors import InputError, PysmoothWarning, warn
from pysmooth._tables.reading.cells import Cell, RawTable, Row
from pysmooth._tables.reading.header import Header

SAMPLED_ROWS = 1000
_TOTALS = {"total", "totals", "grand total", "sum", "summe", "gesamt", "totaal", "totale"}


def collect(
    rows: Iterable[Row], header: Header, positions: dict[str, int], delimiter: str | None = None
) -> RawTable:
    """Gather the cells at `positions` from the rows that hold data."""
    unit, width = "line" if delimiter else "row", len(header.names)
    places = list(positions.values())
    cells: list[Cell] = []
    lines: list[int] = []
    sample: list[Sequence[Cell]] = []
    totals = []
    for line, row in rows:
        first = str(row[0]).strip() if row else ""
        # A quoted empty cell is how a text file of one column writes a missing value.
        if not first and _blank(row) and not (delimiter and width == 1 and row == [""]):
            continue
        remark = first.startswith(("# ", "```")) and _blank(row[1:])
        if width > 1 and (remark or row == header.names):
            continue  # The header comes again where files were joined.
        if len(row) < width:
            row = [*row, *[""] * (width - len(row))]
        elif delimiter and len(row) > width and not _blank(row[width:]):
            raise InputError(
                f"Line {line} has {len(row)} cells but the header has {width}. Put quotes around "
                f"cells that contain {delimiter!r}, or pass --delimiter or --header-row."
            )
        if first.lower().rstrip(":") in _TOTALS:
            totals.append(line)
        if len(sample) < SAMPLED_ROWS:
            sample.append(row)
        lines.append(line)
        cells += [row[place] for place in places]
    if totals and totals == lines[-1:]:
        warn(
            f"The last {unit}, {totals[0]}, looks like a total but is read as data; "
            "delete it if it is one.",
            PysmoothWarning,
        )
    grid = np.array(cells, dtype=object).reshape(len(lines), len(places))
    columns = dict(zip(positions, grid.T, strict=True))
    return RawTable(columns, np.array(lines), unit, sample, delimiter)


def _blank(cells: Sequence[Cell]) -> bool:
    return not any(str(cell).strip() for cell in cells)

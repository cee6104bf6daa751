"""Read CSV, TSV and their relatives."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

from pysmooth._base.errors import InputError
from pysmooth._tables.reading.body import collect
from pysmooth._tables.reading.cells import RawTable, Row
from pysmooth._tables.reading.charsets import decode
from pysmooth._tables.reading.header import find_header, locate
from pysmooth._tables.reading.options import ReadOptions


def read_delimited(
    path: Path, wanted: Sequence[str], optional: Sequence[str], options: ReadOptions
) -> RawTable:
    """Read a text file, with the delimiter that reveals the most wanted names."""
    text, guess = decode(path.read_bytes(), options.encoding, wanted)
    csv.field_size_limit(2**31 - 1)  # A long note in an unused column must not stop the read.
    names = wanted or optional
    headers = {
        mark: find_header(_rows(text[:4_000_000], mark), names, options.header_row)
        for mark in options.delimiter or ",;\t|"
    }
    delimiter = max(headers, key=lambda mark: (headers[mark].matches, headers[mark].width))
    header = headers[delimiter]
    if delimiter == " " and header.names[:1] == ["#"]:
        del header.names[0]  # NumPy's comment sign, which has no column under it.
    if guess and not all(name.isascii() for name in header.names):
        try:
            locate(header, wanted, optional)
        except InputError as error:
            raise InputError(f"{error} The file is not UTF-8 and may need --encoding.") from None
    positions = locate(header, wanted, optional)
    # In a file of one column, a comma belongs to the cell: 1,5.
    splitter = delimiter if len(header.names) > 1 or options.delimiter else "\x1f"
    rows = _rows(text, splitter, header.line)
    next(rows)
    table = collect(rows, header, positions, splitter)
    table.guessed_encoding = guess
    return table


def _rows(text: str, delimiter: str, header_line: int | None = None) -> Iterator[Row]:
    """Yield each record with its first line; from a known header on, quotes must be sound."""
    if '" ' in text and delimiter != " ":
        text = re.sub(rf'(?<!")" +(?=[{re.escape(delimiter)}\r\n]|\Z)', '"', text)
    line = start = header_line or 1
    reader = csv.reader(
        islice(io.StringIO(text, newline=""), start - 1, None),
        delimiter=delimiter,
        skipinitialspace=True,
        strict=header_line is not None,
    )
    try:
        for row in reader:
            yield line, row
            line = start + reader.line_num
    except csv.Error:
        raise InputError(
            f'Line {line} opens a quote (") that does not close at the end of its cell; '
            "close it, or double the quotes inside the cell."
        ) from None

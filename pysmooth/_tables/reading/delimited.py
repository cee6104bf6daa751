"""Read text files. The first rows are judged here, and pandas splits the rest."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pysmooth._base import limits
from pysmooth._base.errors import InputError
from pysmooth._tables.cells.numerals import marks_shown
from pysmooth._tables.cells.spelling import Spelling
from pysmooth._tables.reading.aligned import as_tabs
from pysmooth._tables.reading.charsets import decode
from pysmooth._tables.reading.header import COMMENT, SEARCHED_ROWS, Header, find_header, fold
from pysmooth._tables.reading.unpacking import CHUNK

# What database clients draw around their rows.
_RULE = r"^(?=.*(?:---|===|───))[-=+|:─┌-╬ \t]+(?=\r?$)"
_FRAME = re.compile(rf"(?m){_RULE}|^\(?\d+ rows?\b[^|,\r\n]*")
_TOP = 10_000  # characters in which such a frame would show
_ALONE = "\x1f"  # In a file of one column, a comma belongs to the cell: 1,5.
_AS_IT_STANDS: dict[str, Any] = dict(header=None, skiprows=1, skip_blank_lines=False)
_AS_IT_STANDS |= dict(keep_default_na=False, skipinitialspace=True, low_memory=False)
if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):  # until then, its default rounds
    _AS_IT_STANDS["float_precision"] = "round_trip"


def read_delimited(
    path: Path, wanted: Sequence[str], as_text: Sequence[str], spelling: Spelling
) -> tuple[Header, pd.DataFrame]:
    """Return the header and the grid under it. Plain numbers are read, unless wanted `as_text`."""
    _refuse_long(path)
    text, options = decode(path.read_bytes(), spelling, wanted), spelling.options
    csv.field_size_limit(2**31 - 1)  # A long note in an unused column must not stop the read.
    if re.search(_RULE, text[:_TOP], re.MULTILINE):
        text = _FRAME.sub("", text).replace("│", "|")
    top = list(islice(_lines(text), (options.header_row or 0) + 2 * SEARCHED_ROWS))
    glued = "".join(top)
    for name in wanted:  # so that a name with a space is one word
        glued = glued.replace(name, name.replace(" ", "\xa0"))
    tried = {
        m: dict(_rows(glued if m == " " else "".join(top), m))
        for m in options.delimiter or ",;\t| "
    }
    headers = {mark: find_header(rows, wanted, options.header_row) for mark, rows in tried.items()}
    mark = max(
        headers, key=lambda m: (headers[m].matches, m != " ", sum(map(bool, headers[m].names)))
    )
    if not (header := headers[mark]).names:
        return header, pd.DataFrame()
    mark = mark if len(header.names) > 1 or options.delimiter else _ALONE
    text = text[sum(map(len, top[: header.line - 1])) :].rstrip("\r\n ")
    if mark == " ":
        text, mark, header = _spaced(text, header)
    elif mark == _ALONE:
        text = re.sub(r'(?m)^""(?=\r?$)', "NA", text)  # how such a file writes a missing value
    head = "".join(islice(_lines(text), SEARCHED_ROWS))
    sample = [row for _, row in islice(_rows(head, mark), 1, None) if any(row)]
    if _has_row_names(sample, len(header.names), mark, head):
        header = header._replace(names=["", *header.names])
    spelling.unit, spelling.found.delimiter, spelling.marks = "line", mark, marks_shown(sample)
    return header, _grid(text, header, sample, as_text, spelling)


def _grid(
    text: str, header: Header, sample: list[list[str]], as_text: Sequence[str], spelling: Spelling
) -> pd.DataFrame:
    delimiter, data = str(spelling.found.delimiter), text.encode(errors="replace")
    decimal = spelling.options.decimal or "".join(spelling.marks) or "." * (delimiter == ",")
    as_text = [*as_text, *(k for k, mark in spelling.fitted.decimal.items() if mark != decimal)]
    # With no sign of the mark, or with two, only whole numbers are beyond doubt.
    plain = re.compile(rf" *(?:[-+]?[\d{decimal * (len(decimal) == 1)}]+(?:[eE][-+]?\d+)?|NA|) *")
    fast = [
        k
        for k, name in enumerate(header.names)
        if fold(name) not in map(fold, as_text)
        and all(plain.fullmatch(row[k]) for row in sample if k < len(row))
    ]

    def split(typed: list[int]) -> pd.DataFrame:
        return pd.read_csv(
            io.BytesIO(data),
            sep=r"\s+" if delimiter == " " else delimiter,
            names=range(width),
            dtype={k: object for k in range(width) if k not in typed},
            na_values={k: ["", "NA"] if k in typed else [""] for k in range(width)},
            decimal="," if decimal == "," else ".",
            **_AS_IT_STANDS,
        )

    width, kinds = max(map(len, [header.names, *sample])), "iuf" if len(decimal) == 1 else "iu"
    with suppress(pd.errors.ParserError):
        grid = split(fast)
        stray = any(grid[k].dtype.kind not in kinds for k in fast)
        if stray or fast and grid.isna().all(axis=1).any():  # A row of NA is no blank one.
            grid = split([])
        if len(grid) == (text.count("\n") or text.count("\r")):
            return grid.set_axis(grid.index + header.line + 1)
    # A row is wider than the first ones, or a quote spans lines and had better be sound.
    rows = dict(islice(_rows(text, delimiter, header.line), 1, None))
    grid = pd.DataFrame(list(rows.values()), list(rows), dtype=object)
    return grid.mask(grid == "").reindex(columns=range(max(width, grid.shape[1])))


def _spaced(text: str, header: Header) -> tuple[str, str, Header]:
    """Split at any run of spaces if all rows then have as many cells, and else at the gutters."""
    lines = text.expandtabs().splitlines()
    lines[0] = COMMENT.sub(lambda found: " " * len(found[0]), lines[0])
    names = (
        header.names[-len(next(_rows(lines[0], " "))[1]) :] if lines[0].strip() else header.names
    )
    text = "\n".join(line.strip() for line in lines).replace('\\"', '""')  # as R escapes a quote
    rows = [row for _, row in _rows(text.replace("\n\n", "\n", 1).partition("\n\n")[0], " ")][1:]
    rows = [row for row in rows if row and not row[0].startswith("#")]
    if {len(row) for row in rows} <= {len(names)} or _has_row_names(rows, len(names), " ", text):
        return text, " ", header._replace(names=names)
    if len(names := next(_rows(tabbed := as_tabs(lines), "\t"))[1]) == 1:
        return text, " ", header
    return tabbed, "\t", header._replace(names=names)


def _has_row_names(rows: list[list[str]], width: int, delimiter: str, text: str) -> bool:
    """R gives each row a name of its own, and that column no cell in the header."""
    labels = [row[0] for row in rows]
    if {len(row) for row in rows} != {width + 1} or len(set(labels)) < len(labels):
        return False
    quoted, digits = f'\n"{labels[0]}"' in text, all(map(str.isdecimal, labels))
    if not any(row[-1] for row in rows):  # Or each line ends in a delimiter.
        return quoted and labels == [str(k + 1) for k in range(len(rows))]
    # Or a cell holds an unquoted delimiter, as in 1,5 or New York.
    rising = digits and labels == sorted(labels, key=int)
    return quoted or rising or delimiter not in (",", " ", _ALONE)


def _lines(text: str) -> Iterator[str]:
    return (found[0] for found in re.finditer(r"[^\r\n]*(?:\r\n?|\n|\Z)", text))


def _rows(text: str, delimiter: str, first_line: int | None = None) -> Iterator[tuple[int, Any]]:
    """Yield each record with its line; from a known first line on, quotes must be sound."""
    padding = (
        r" +(?=\r?\n|\Z)"
        if delimiter == " "
        else rf'(?<=[^"]") +(?=[{re.escape(delimiter)}\r\n]|\Z)'
    )
    stream, line = io.StringIO(re.sub(padding, "", text), newline=""), first_line or 1
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True, strict=bool(first_line))
    try:
        for row in reader:
            yield line, row
            line = (first_line or 1) + reader.line_num
    except csv.Error:
        advice = "close it, or double the quotes inside the cell"
        raise InputError(
            f'Line {line} opens a quote (") that does not close its cell; {advice}.'
        ) from None


def _refuse_long(path: Path) -> None:
    """Count the lines outside quotes, a piece at a time, before the file takes any memory."""
    rows, quoted = 0, False
    with path.open("rb") as stream:
        while path.stat().st_size > 2 * limits.LIMITS[limits.ROWS] and (
            chunk := stream.read(CHUNK)
        ):
            parts = chunk.split(b'"')
            outside, quoted = b"q".join(parts[quoted::2]), quoted != (len(parts) % 2 == 0)
            codes = np.frombuffer(outside.replace(b"\0", b""), np.uint8)
            ends = (codes == ord("\n")) | (codes == ord("\r"))
            rows += int(np.count_nonzero(ends[1:] & ~ends[:-1]))
            limits.check(
                limits.ROWS, rows - 1, "Take a sample of the rows, or split the file.", so_far=True
            )

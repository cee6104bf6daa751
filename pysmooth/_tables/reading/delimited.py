"""Read text files. Their first rows show the delimiter, the header and the decimal mark."""

import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from itertools import dropwhile, islice, takewhile
from pathlib import Path

import pandas as pd

from pysmooth._base.errors import InputError
from pysmooth._tables.cells.numerals import marks_shown
from pysmooth._tables.cells.spelling import Spelling
from pysmooth._tables.reading.aligned import as_tabs
from pysmooth._tables.reading.charsets import decode
from pysmooth._tables.reading.header import COMMENT, SEARCHED_ROWS, Header, find_header, fold
from pysmooth._tables.reading.records import by_pandas, records, refuse_long

# What database clients draw around their rows.
_RULE = r"^(?=.*(?:---|===|───))[-=+|:─┌-╬ \t]+(?=\r?$)"
_TYPES = r"^│(?: *(?:varchar|double|float|boolean|date|timestamp|u?int\d+|decimal\S+) *│)+"
_FRAME = re.compile(rf"(?m){_RULE}|{_TYPES}|^\(?\d+ rows?\b[^|,\r\n]*")
_COUNTER = re.compile(r"(?i)(?:.*id|no|nr|num.*|index|row|obs.*|case|[int#]|time|day|)\W*")
_TOP, _START = 10_000, 2**20  # where such a frame would show, and the rows that are sampled
_ALONE = "\x1f"  # In a file of one column, a comma belongs to the cell: 1,5.


def read_delimited(
    path: Path, wanted: Sequence[str], as_text: Sequence[str], spelling: Spelling
) -> tuple[Header, pd.DataFrame]:
    """Return the header and the grid under it. Plain columns get a type, unless `as_text`."""
    refuse_long(path)
    with path.open("rb") as stream, suppress(InputError):  # The whole file will show any fault.
        start = stream.read(_START).rpartition(b"\n")[0]
        text, header, sample, plain = _layout(start, wanted, spelling)
        long = text.count("\n") > SEARCHED_ROWS and header.matches
        if (
            plain
            and long
            and (grid := _quickly(path, header, sample, as_text, spelling)) is not None
        ):
            return header, grid.set_axis(grid.index + header.line + 1)
    text, header, _, _ = _layout(path.read_bytes(), wanted, spelling)
    rows = records(text, str(spelling.found.delimiter), header.line)
    return header, _grid(dict(islice(rows, 1, None)), header)


def _layout(
    data: bytes, wanted: Sequence[str], spelling: Spelling
) -> tuple[str, Header, pd.DataFrame, bool]:
    """Return the text from the header on, that, the first rows, and whether pandas can read it."""
    text, plain = decode(data, spelling, wanted)
    if re.search(_RULE, text[:_TOP], re.MULTILINE):
        text, plain = _FRAME.sub("", text).replace("│", "|"), False
    header, mark = _header(text, wanted, spelling)
    above = _first_lines(text, max(header.line - 1, 0))
    plain &= mark not in (" ", _ALONE) and mark.isascii() and '"' not in above
    text = text[len(above) :]
    if mark == " " and header.names:
        text, mark, header = _spaced(text, header)
    elif mark == _ALONE:
        text = re.sub(r'(?m)^""(?=\r?$)', "NA", text)  # how such a file writes a missing value
    head = _first_lines(text, SEARCHED_ROWS)
    rows = [row for _, row in islice(records(head, mark), 1, None) if any(row)]
    if _has_row_names(head, header.names, mark):
        header = header._replace(names=["", *header.names])
    spelling.unit, spelling.found.delimiter, spelling.marks = "line", mark, marks_shown(rows)
    return text, header, _grid(dict(enumerate(rows)), header), plain


def _header(text: str, wanted: Sequence[str], spelling: Spelling) -> tuple[Header, str]:
    """Return the header under the delimiter that reveals the most wanted names, and that."""
    line, given = spelling.options.header_row, spelling.options.delimiter
    glued = top = _first_lines(text, (line or SEARCHED_ROWS) + 1)
    for name in wanted:  # so that a name with a space is one word
        glued = glued.replace(name, name.replace(" ", "\xa0"))
    found = {
        mark: find_header(dict(records(glued if mark == " " else top, mark)), wanted, line)
        for mark in given or ",;\t| "
    }
    mark = max(found, key=lambda m: (found[m].matches, m != " ", sum(map(bool, found[m].names))))
    return found[mark], mark if len(found[mark].names) > 1 or given else _ALONE


def _quickly(
    path: Path, header: Header, sample: pd.DataFrame, as_text: Sequence[str], spelling: Spelling
) -> pd.DataFrame | None:
    delimiter = str(spelling.found.delimiter)
    standard = delimiter == "," and not spelling.marks
    decimal = spelling.decimal or ("." if standard else "")
    doubtful = [name for name, mark in spelling.fitted.decimal.items() if mark != decimal]
    texts = {fold(name) for name in (*as_text, *doubtful)}
    places = [k for k, name in enumerate(header.names) if fold(name) in texts]
    with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
        return by_pandas(path, header.line, delimiter, decimal, sample, places)


def _grid(rows: dict[int, list[str]], header: Header) -> pd.DataFrame:
    width = max(map(len, [header.names, *rows.values()]))
    padded = [row + [""] * (width - len(row)) for row in rows.values()]
    grid = pd.DataFrame(padded, list(rows), range(width), dtype=object)
    return grid.mask(grid == "")


def _spaced(text: str, header: Header) -> tuple[str, str, Header]:
    """Split at any run of spaces if all rows then have as many cells, and else at the gutters."""
    lines = re.split(r"\r\n?|\n", text.expandtabs())
    lines[0] = COMMENT.sub(lambda found: " " * len(found[0]), lines[0])
    names = header.names[-len(next(records(lines[0] + "\n", " "))[1]) :]
    lines[1:] = ["#" if line.startswith("#") else line for line in lines[1:]]
    text = "\n".join(line.strip() for line in lines).replace('\\"', '""')  # as R escapes a quote
    even = {len(row) for row in _first_block(text, " ")} <= {len(names)} or _has_row_names(
        text, names, " "
    )
    if even or len(aligned := next(records(tabbed := as_tabs(lines), "\t"))[1]) < 2:
        return text, " ", header._replace(names=names)
    return tabbed, "\t", header._replace(names=aligned)


def _first_block(text: str, delimiter: str) -> list[list[str]]:
    """Return the rows from under the header to the first gap, which leaves out any notes."""
    rows = (row for _, row in islice(records(text, delimiter), 1, None) if row != ["#"])
    return list(takewhile(any, dropwhile(lambda row: not any(row), rows)))


def _has_row_names(text: str, names: list[str], delimiter: str) -> bool:
    """R gives each row a name of its own, and that column no cell in the header."""
    rows = _first_block(text, delimiter)
    labels = [row[0] for row in rows]
    if {len(row) for row in rows} != {len(names) + 1} or len(set(labels)) < len(labels):
        return False
    quoted, digits = f'\n"{labels[0]}"' in text, all(map(str.isdecimal, labels))
    if not any(row[-1] for row in rows):  # Or each line ends in a delimiter.
        counted = len(rows) > 1 and labels == [str(k + 1) for k in range(len(rows))]
        if counted and not quoted and not _COUNTER.fullmatch(names[0]):
            raise InputError(
                "Each row has one more cell than the header. If the first is a row name, put a "
                "delimiter at the start of the header; if not, put one at its end."
            )
        return counted and quoted
    # Or a cell holds an unquoted delimiter, as in 1,5 or New York.
    rising = digits and labels == sorted(labels, key=int)
    return quoted or rising or delimiter not in (",", " ", _ALONE)


def _first_lines(text: str, count: int) -> str:
    lines = re.finditer(r"[^\r\n]*(?:\r\n?|\n|\Z)", text)
    return "".join(found[0] for found in islice(lines, count))

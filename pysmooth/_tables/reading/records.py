"""Split text into records: any text by the csv module, and a sound file far faster by pandas."""

import csv
import io
import mmap
import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pysmooth._base import limits
from pysmooth._base.errors import InputError
from pysmooth._tables.cells.values import PLAIN_TIME
from pysmooth._tables.reading.unpacking import CHUNK

SAMPLE = "Take a sample, or split the file."

_AS_IT_STANDS: dict[str, Any] = dict(header=None, compression=None, date_format="ISO8601")
_AS_IT_STANDS |= dict(keep_default_na=False, skip_blank_lines=False)
if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):  # until then, its default rounds
    _AS_IT_STANDS["float_precision"] = "round_trip"


def records(text: str, delimiter: str, first_line: int = 0) -> Iterator[tuple[int, Any]]:
    """Yield each record with its line. From a known first line on, quotes must be sound."""
    csv.field_size_limit(2**31 - 1)  # A long note in an unused column must not stop the read.
    ends = r"(?=[\r\n]|\Z)" if delimiter == " " else rf"(?=[{re.escape(delimiter)}\r\n]|\Z)"
    text = re.sub((" +" if delimiter == " " else '(?<=[^"]") +') + ends, "", text)
    stream, line = io.StringIO(text, newline=""), first_line or 1
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True, strict=first_line > 0)
    try:
        for row in reader:
            yield line, row
            line = (first_line or 1) + reader.line_num
    except csv.Error:
        advice = "Close it, or double the quotes inside the cell"
        raise InputError(
            f"Line {line} opens a quote that does not end its cell. {advice}."
        ) from None


def by_pandas(
    path: Path,
    skip: int,
    delimiter: str,
    decimal: str,
    sample: pd.DataFrame,
    as_text: Collection[int],
) -> pd.DataFrame | None:
    """Read a UTF-8 file, with types for the columns whose `sample` leaves no doubt of them.

    Return None if the rest is otherwise. With no `decimal`, only whole numbers are sure.
    """
    number = re.compile(rf"(?:[-+]?[\d{decimal}]+(?:[eE][-+]?\d+)?|NA|) *")
    free = [k for k in sample if k not in as_text]
    numbers = [k for k in free if all(map(number.fullmatch, sample[k].dropna()))]
    times = [
        k for k in free if k not in numbers and all(map(PLAIN_TIME.fullmatch, sample[k].dropna()))
    ]
    texts = sample.drop(columns=numbers + times)
    with (
        suppress(ValueError),
        path.open("rb") as stream,
        mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data,
    ):
        grid = pd.read_csv(
            path,
            sep=delimiter,
            skiprows=skip,
            skipinitialspace=data.find(b" ") >= 0,  # it costs a third more
            names=list(sample),
            decimal=decimal or ".",
            dtype={k: "category" if 2 * c.nunique() < len(c) else str for k, c in texts.items()},
            parse_dates=times,
            na_values={k: ["", "NA"] if k in numbers else [""] for k in sample},
            **_AS_IT_STANDS,
        )
        kinds = dict.fromkeys(numbers, "iuf" if decimal else "iu") | dict.fromkeys(times, "M")
        if all(grid[k].dtype.kind in kind for k, kind in kinds.items()):
            return grid if _row_by_line(data, grid, skip) else None
    return None


def _row_by_line(data: mmap.mmap, grid: pd.DataFrame, skip: int) -> bool:
    """Rule out what pandas hides: a NUL, a quote that spans lines, and NA that looks blank."""
    if data.find(b'"') >= 0:
        pieces = (
            np.frombuffer(data[at : at + CHUNK], np.uint8) for at in range(0, len(data), CHUNK)
        )
        lines = sum(np.count_nonzero(each == ord("\n")) for each in pieces) + (data[-1:] != b"\n")
        if lines != skip + len(grid):
            return False
    blank = grid[grid[0].isna()].isna().all(axis=1).any()
    return data.find(b"\0") < 0 and not (blank and data.find(b"NA") >= 0)


def refuse_long(path: Path) -> None:
    """Count the lines outside quotes, a piece at a time, before the file takes any memory."""
    rows, quoted, last = 0, False, b"\n"
    with path.open("rb") as stream:
        while chunk := stream.read(CHUNK):
            parts = chunk.split(b'"')
            outside, quoted = last + b"q".join(parts[quoted::2]), quoted != (len(parts) % 2 == 0)
            codes, last = np.frombuffer(outside.replace(b"\0", b""), np.uint8), outside[-1:]
            ends = (codes == ord("\n")) | (codes == ord("\r"))
            rows += int(np.count_nonzero(ends[:-1] & ~ends[1:]))
            limits.check(limits.ROWS, rows - 1, SAMPLE, so_far=True)
            if rows * path.stat().st_size < stream.tell() * limits.LIMITS[limits.ROWS] / 2:
                return  # At this rate it is nowhere near the limit.

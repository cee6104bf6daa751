"""Read the wanted columns of a file, whatever its format."""

import os
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from pysmooth._base.errors import InputError
from pysmooth._tables.cells.column import Column
from pysmooth._tables.cells.labels import as_written, parse_labels
from pysmooth._tables.cells.spelling import Spelling
from pysmooth._tables.cells.values import Kind, read_values
from pysmooth._tables.reading import typed
from pysmooth._tables.reading.body import body
from pysmooth._tables.reading.delimited import read_delimited
from pysmooth._tables.reading.header import REST, Header, locate
from pysmooth._tables.reading.sheets import read_sheet
from pysmooth._tables.reading.unpacking import unpacked

# How each format starts, and the flags for which it has a use. A header may begin with PAR1 too.
_FORMATS = {
    "a workbook": (b"PK\x03\x04|\xd0\xcf\x11\xe0", {"sheet", "header_row"}),
    "a Parquet file": (b"PAR1[\0-\x08\x0e-\x1f]", set()),
    "a Stata file": (b"<stata_dta>|[n-s][\x01\x02]\x01\0", set()),
    "an SPSS file": (rb"\$FL[23]", set()),
    "a text file": (b"", {"encoding", "delimiter", "header_row"}),
}


def read_table(
    path: str | os.PathLike[str],
    columns: Mapping[str, Kind],
    spelling: Spelling,
    *,
    optional: Sequence[str] = (),
    rest: bool = False,
    levels: Mapping[str, Collection[str]] | None = None,
) -> pd.DataFrame:
    """Return floats, times and categories of text, with a row for each row of data in the file.

    `optional` columns are copied as text if they are there, and `rest` reads all others too.
    `levels` are those that a fit knows. `spelling` is told how the file was read.
    """
    optional, levels = [name for name in optional if name not in columns], levels or {}
    _remember(spelling)
    try:
        with unpacked(Path(path)) as plain:
            real = {*spelling.options.not_missing}.union(*levels.values())
            raw = _cells(plain, columns, optional + [REST] * rest, spelling, real)
    except OSError as error:
        raise InputError(f"Cannot read {str(path)!r}: {error.strerror}.") from None
    if not len(raw):
        raise InputError("The file has a header but no rows.")
    found = {}
    for name, cells in raw.items():
        kind = columns.get(name, "auto")
        coded = cells.dtype == "category" and not spelling.found.delimiter  # by the file itself
        if name in optional:
            column = Column(cells, spelling)
            found[name] = pd.Series(as_written(column)[column.codes], raw.index, object).replace(
                "", None
            )
        elif coded and kind == "auto" or (values := read_values(cells, kind, spelling)) is None:
            found[name] = _categories(cells, spelling, levels.get(name, ()))
        else:
            found[name] = values
            if values.dtype == float and spelling.decimal:
                spelling.found.decimal.setdefault(name, spelling.decimal)
    return pd.DataFrame(found, raw.index, copy=False).reset_index(drop=True)


def _remember(spelling: Spelling) -> None:
    """Add the fit's missing values to those of the flags, and keep them for the next fit."""
    given, fitted, found = spelling.options, spelling.fitted, spelling.found
    found.missing = (
        *given.missing,
        *(each for each in fitted.missing if each not in given.not_missing),
    )
    found.not_missing = (
        *given.not_missing,
        *(each for each in fitted.not_missing if each not in given.missing),
    )
    found.encoding = given.encoding
    spelling.options = replace(given, missing=found.missing, not_missing=found.not_missing)


def _categories(cells: pd.Series, spelling: Spelling, levels: Collection[str]) -> pd.Series:
    column = Column(cells, spelling)
    codes, labels = pd.factorize(parse_labels(column, set(levels)))
    found = pd.Series(pd.Categorical.from_codes(codes[column.codes], labels), cells.index)
    if getattr(cells.dtype, "ordered", False):
        order = found.iloc[cells.cat.codes.argsort()].dropna().unique()
        return found.cat.reorder_categories(list(order), ordered=True)
    return found


def _cells(
    path: Path, kinds: Mapping[str, Kind], optional: list[str], spelling: Spelling, real: set[str]
) -> pd.DataFrame:
    with path.open("rb") as stream:
        start = stream.read(16)
    name, flags = next((k, flags) for k, (sign, flags) in _FORMATS.items() if re.match(sign, start))
    for idle in {"encoding", "delimiter", "sheet", "header_row"} - flags:
        if getattr(spelling.options, idle) is not None:
            raise InputError(f"--{idle.replace('_', '-')} does not apply to {name}; leave it out.")

    def choose(names: list[str]) -> dict[str, int]:
        return locate(Header(0, 0, names), list(kinds), optional)

    if name == "a Parquet file":
        return typed.read_parquet(path, choose)
    if not flags:
        reader = typed.read_stata if name == "a Stata file" else typed.read_spss
        return reader(path, choose, [k for k, kind in kinds.items() if kind.startswith("num")])
    wanted = list(kinds) or optional
    if name == "a workbook":
        header, grid = read_sheet(path, wanted, spelling)
    else:
        as_text = [k for k, kind in kinds.items() if kind in ("factor", "time")] + optional
        header, grid = read_delimited(path, wanted, as_text, spelling)
    try:
        positions = locate(header, list(kinds), optional)
    except InputError as error:
        garbled = spelling.guessed_encoding and not all(map(str.isascii, header.names))
        raise InputError(f"{error}{' It may need --encoding.' * bool(garbled)}") from None
    width, names = len(header.names), [each.strip() for each in header.names]
    grid = body(grid, names, spelling, real) if len(grid) else grid.reindex(columns=range(width))
    if grid.shape[1] > width and len(extra := grid.iloc[:, width:].dropna(how="all")):
        line, cells = extra.index[0], extra.iloc[0].last_valid_index() + 1
        raise InputError(
            f"Line {line} has {cells} cells but the header has {width}. Put "
            "quotes around cells that hold the delimiter, or pass --delimiter or --header-row."
        )
    return pd.DataFrame({name: grid[at] for name, at in positions.items()}, grid.index, copy=False)

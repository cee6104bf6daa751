"""Read the wanted columns of a file, whatever its format."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import pandas as pd

from pysmooth._base.errors import InputError
from pysmooth._tables.reading.cells import RawTable
from pysmooth._tables.reading.convert import Kind, convert, raw_text
from pysmooth._tables.reading.delimited import read_delimited
from pysmooth._tables.reading.excel import read_excel
from pysmooth._tables.reading.header import REST
from pysmooth._tables.reading.options import ReadOptions
from pysmooth._tables.reading.parquet import read_parquet

_DETECT = ReadOptions()
_IDLE_FLAGS = {
    read_delimited: ("a text file", ["sheet"]),
    read_excel: ("an xlsx file", ["encoding", "delimiter"]),
    read_parquet: ("a Parquet file", ["encoding", "delimiter", "sheet", "header_row"]),
}


def read_table(
    path: str | os.PathLike[str],
    columns: Mapping[str, Kind],
    options: ReadOptions = _DETECT,
    *,
    optional: Sequence[str] = (),
    rest: bool = False,
) -> pd.DataFrame:
    """Read some columns of a CSV, TSV, xlsx or Parquet file.

    Parameters
    ----------
    path : str or path
        The file. Its content decides the format, not its name.
    columns : mapping of str to Kind
        The wanted names, each with what it must hold: "numeric" (numbers), "time" (dates),
        "number" (either), "factor" (labels) or "auto" (any of the three, by content).
    options : ReadOptions
        What to take as given and not detect.
    optional : sequence of str
        Further columns to copy as text, if the file has them.
    rest : bool
        Read all other columns too, as "auto".

    Returns
    -------
    pandas.DataFrame
        A row for each row of the file that is not wholly blank. Numbers are floats, dates are
        ``datetime64[us]``, in UTC if they came with a zone, and labels are strings in an object
        column.

    Raises
    ------
    InputError
        If the file cannot be read or is ambiguous.
    """
    path = Path(path)
    optional = [name for name in optional if name not in columns]
    try:
        reader = _reader(path)
        _refuse_idle_flags(reader, options)
        raw = reader(path, list(columns), optional + [REST] * rest, options)
    except OSError as error:
        raise InputError(f"Cannot read {str(path)!r}: {error.strerror}.") from None
    if not raw.lines.size:
        raise InputError("The file has a header but no rows.")
    names = [name for name in raw.columns if name not in optional]
    arrays = {name: convert(name, columns.get(name, "auto"), raw, options) for name in names}
    arrays |= {name: raw_text(name, raw) for name in optional if name in raw.columns}
    # Naming the dtype keeps pandas 2 and 3 from choosing different ones for text.
    table = pd.DataFrame(
        {name: pd.Series(values, dtype=values.dtype) for name, values in arrays.items()},
        index=pd.RangeIndex(raw.lines.size),
    )
    for name in raw.zoned:
        if table[name].dtype.kind == "M":
            table[name] = table[name].dt.tz_localize("UTC")
    return table


def _reader(path: Path) -> Callable[..., RawTable]:
    if path.exists() and not path.is_file() and not path.is_dir():
        return read_delimited  # A pipe can be read only once.
    with path.open("rb") as stream:
        start = stream.read(8)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("The file is an old .xls workbook or has a password; save it as xlsx.")
    if start.startswith(b"PK\x03\x04"):
        return read_excel
    # A header may begin with PAR1 too, but goes on in printable characters.
    binary = len(start) > 4 and start[4] < 32 and start[4] not in b"\t\r\n"
    return read_parquet if start.startswith(b"PAR1") and binary else read_delimited


def _refuse_idle_flags(reader: Callable[..., RawTable], options: ReadOptions) -> None:
    file, idle = _IDLE_FLAGS[reader]
    for name in idle:
        if getattr(options, name) is not None:
            raise InputError(f"--{name.replace('_', '-')} does not apply to {file}; leave it out.")

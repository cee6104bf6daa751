"""Read Parquet files."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pysmooth._base.errors import InputError
from pysmooth._tables.reading.cells import RawTable, import_extra, to_cell
from pysmooth._tables.reading.header import Header, locate
from pysmooth._tables.reading.options import ReadOptions


def read_parquet(
    path: Path, wanted: Sequence[str], optional: Sequence[str], options: ReadOptions
) -> RawTable:
    """Read the wanted columns of a Parquet file."""
    arrow = import_extra("pyarrow", "Parquet")
    try:
        with import_extra("pyarrow.parquet", "Parquet").ParquetFile(path) as file:
            names = file.schema_arrow.names
            positions = locate(Header(0, names, 0), wanted, optional)
            table = file.read(sorted({names[at] for at in positions.values()}))
            keep = np.ones(file.metadata.num_rows, dtype=bool)
            # The other columns are read only if they decide whether a row is wholly blank.
            if len(names) > 1 and not _filled(table).all():
                keep = _filled(file.read())
    except (arrow.ArrowException, OSError) as error:
        raise InputError("The Parquet file is damaged or cut short; write it again.") from error
    columns = {
        name: _cells(name, table[names[at]], arrow.types)[keep] for name, at in positions.items()
    }
    zoned = {name for name, at in positions.items() if getattr(table[names[at]].type, "tz", None)}
    return RawTable(columns, np.flatnonzero(keep) + 1, zoned=zoned)


def _filled(table: Any) -> np.ndarray:
    """Mark the rows that have a value in some column."""
    filled = np.zeros(table.num_rows, dtype=bool)
    for column in table.columns:
        filled |= ~column.is_null(nan_is_null=True).to_numpy()
    return filled


def _cells(name: str, column: Any, types: Any) -> np.ndarray:
    if types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    kind = column.type
    if types.is_nested(kind):
        raise InputError(f"Column {name!r} holds lists or records, not one value a row.")
    if types.is_string(kind) or types.is_large_string(kind):
        return column.fill_null("").to_numpy()
    # Whole numbers with gaps would become floats, which round long identifiers.
    whole = types.is_integer(kind) and not column.null_count
    if whole or types.is_floating(kind) or types.is_timestamp(kind) or types.is_date(kind):
        return column.to_numpy()
    return np.array([to_cell(value) for value in column.to_pylist()], dtype=object)

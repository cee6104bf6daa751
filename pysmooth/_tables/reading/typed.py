"""Read the formats whose columns have names and types: Parquet, Stata and SPSS."""

import importlib
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from pysmooth._base import limits
from pysmooth._base.errors import InputError
from pysmooth._tables.reading.records import SAMPLE

Choose = Callable[[list[str]], dict[str, int]]
"""From a file's names to the position of each column to read."""


def read_parquet(path: Path, choose: Choose) -> pd.DataFrame:
    """Return the chosen columns. Those that pandas saved as categories stay categories."""
    with reading_with("pyarrow.parquet", "Parquet") as parquet, parquet.ParquetFile(path) as file:
        limits.check(limits.ROWS, file.metadata.num_rows, SAMPLE)
        schema, columns = file.schema_arrow, {}
        saved = (schema.pandas_metadata or {}).get("columns", [])
        coded = {each["name"] for each in saved if each["pandas_type"] == "categorical"}
        for name, at in choose(schema.names).items():
            if schema.types[at].num_fields:
                raise InputError(f"Column {name!r} holds lists or records, not one value a row.")
            # As floats, whole numbers with gaps would round long identifiers.
            column = file.read([schema.names[at]])[0].to_pandas(integer_object_nulls=True)
            columns[name] = column.astype("category") if schema.names[at] in coded else column
        table = pd.DataFrame(columns, pd.RangeIndex(file.metadata.num_rows))
        # The other columns are read only if they decide whether a row is wholly blank.
        if len(schema) > 1 and table.isna().all(axis=1).any():
            table = table[file.read().to_pandas(ignore_metadata=True).notna().any(axis=1)]
    return table.set_axis(table.index + 1)


def read_stata(path: Path, choose: Choose, as_numbers: list[str]) -> pd.DataFrame:
    """Return the chosen columns. Codes that all have labels become those, unless `as_numbers`."""
    with reading_with("pandas", "a Stata file"):
        limits.check(limits.ROWS, _stata_rows(path), SAMPLE)
        with pd.read_stata(path, iterator=True, compression=None) as reader:
            names = list(reader.variable_labels())
        chosen = {name: names[at] for name, at in choose(names).items()}
        read = partial(pd.read_stata, path, compression=None, columns=[*{*chosen.values()}] or None)
        table = read(convert_categoricals=False)
        try:
            coded = read().select_dtypes("category")
            labels = {name: dict(zip(table[name], coded[name], strict=True)) for name in coded}
        except ValueError:  # pandas refuses codes that share a label
            with reading_with("pyreadstat", "a Stata file") as pyreadstat:
                labels = pyreadstat.read_dta(str(path), metadataonly=True)[1].variable_value_labels
    return _labelled(table, labels, chosen, as_numbers)


def _stata_rows(path: Path) -> int:
    """Return the count in the file's header, which pandas does not show."""
    with path.open("rb") as stream:
        head = stream.read(128)
    if tagged := re.search(rb"(?s)([LM])SF</byteorder><K>.{2,4}</K><N>(.{4,8})</N>", head):
        return int.from_bytes(tagged[2], "little" if tagged[1] == b"L" else "big")
    return int.from_bytes(head[6:10], "little" if head[1] == 2 else "big")  # before Stata 13


def read_spss(path: Path, choose: Choose, as_numbers: list[str]) -> pd.DataFrame:
    """Do the same for SPSS. Codes that the file declares missing become NaN."""
    with reading_with("pyreadstat", "an SPSS file") as pyreadstat:
        about = pyreadstat.read_sav(str(path), metadataonly=True)[1]
        limits.check(limits.ROWS, about.number_rows or 0, SAMPLE)
        chosen = {name: about.column_names[at] for name, at in choose(about.column_names).items()}
        table, _ = pyreadstat.read_sav(str(path), usecols=[*chosen.values()] or None)
    return _labelled(table, about.variable_value_labels, chosen, as_numbers)


def _labelled(
    table: pd.DataFrame, labels: dict[str, Any], chosen: dict[str, str], as_numbers: list[str]
) -> pd.DataFrame:
    columns = {name: table[own] for name, own in chosen.items()}
    for name, codes in columns.items():
        own, used = labels.get(chosen[name], {}), sorted(codes.dropna().unique())
        if used and name not in as_numbers and all(isinstance(own.get(code), str) for code in used):
            order = list(dict.fromkeys(own[code] for code in used))
            columns[name] = codes.map(own).astype(pd.CategoricalDtype(order, ordered=True))
    return pd.DataFrame(columns, table.index).set_axis(table.index + 1)


@contextmanager
def reading_with(module: str, kind: str) -> Iterator[Any]:
    """Yield a library of the `cli` extra, and turn whatever damage provokes into one error."""
    try:
        yield importlib.import_module(module)
    except ImportError:
        advice = 'run pip install ".[cli]" in the source folder of pysmooth, or save it as CSV'
        raise InputError(f"Reading {kind} needs {module.partition('.')[0]}: {advice}.") from None
    except (InputError, KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:  # A panic in Rust is no Exception.
        raise InputError(
            f"The file looks like {kind}, but is damaged or locked. Save it again."
        ) from error

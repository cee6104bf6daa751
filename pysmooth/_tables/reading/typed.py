"""Read the formats whose columns have names and types: Parquet, Stata and SPSS."""

import importlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from pysmooth._base import limits
from pysmooth._base.errors import InputError

Choose = Callable[[list[str]], dict[str, int]]
"""From a file's names to the position of each column to read."""


def read_parquet(path: Path, choose: Choose) -> pd.DataFrame:
    """Return the chosen columns. Those that pandas saved as categories are so again."""
    with reading_with("pyarrow.parquet", "Parquet") as parquet, parquet.ParquetFile(path) as file:
        limits.check(limits.ROWS, file.metadata.num_rows, "Take a sample of the rows.")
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
        table = pd.read_stata(path, convert_categoricals=False, compression=None)
        named = pd.read_stata(path, compression=None)
    labels = {
        name: dict(zip(table[name], named[name], strict=True))
        for name in named.select_dtypes("category")
    }
    return _labelled(table, labels, choose, as_numbers)


def read_spss(path: Path, choose: Choose, as_numbers: list[str]) -> pd.DataFrame:
    """Do the same for SPSS. The codes that the file declares missing are so."""
    with reading_with("pyreadstat", "an SPSS file") as pyreadstat:
        table, about = pyreadstat.read_sav(str(path))
    return _labelled(table, about.variable_value_labels, choose, as_numbers)


def _labelled(
    table: pd.DataFrame, labels: dict[str, dict[Any, Any]], choose: Choose, as_numbers: list[str]
) -> pd.DataFrame:
    columns = {name: table.iloc[:, at] for name, at in choose(list(table)).items()}
    for name, codes in columns.items():
        own, used = labels.get(str(codes.name), {}), sorted(codes.dropna().unique())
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

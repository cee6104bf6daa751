"""Write records as the JSON and the arrays of the newest format version."""

import math
from typing import Any

import numpy as np
import pandas as pd

from pysmooth._base.arrays import Array
from pysmooth._storage.records import Record, Schema, SchemaError, check
from pysmooth._tables.zones import zone_name


class Writer:
    """Turns records into JSON values, and collects their arrays by file name."""

    def __init__(self, schema: Schema) -> None:
        self.arrays: dict[str, Array] = {}
        self._schema = schema
        self._names: dict[int, str] = {}
        self._tables: dict[int, dict[str, Any]] = {}

    def write(self, value: Any) -> Any:
        """Return the JSON for a record, or for anything that a record may hold."""
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float) and not math.isfinite(value):
            return self._node("float", text=str(value))
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, tuple | list):
            return [self.write(each) for each in value]
        if isinstance(value, dict):
            return self._node("dict", items=list(value.items()))
        if isinstance(value, slice):
            return self._node("slice", start=value.start, stop=value.stop)
        if isinstance(value, np.ndarray):
            # Once each: a stack's fits, and their means and scales, may share a large forest.
            name = self._names.setdefault(id(value), f"arrays/{len(self.arrays)}.npy")
            self.arrays[name] = value
            return self._node("array", file=name)
        if isinstance(value, pd.DataFrame):
            return self._table(value)
        if isinstance(value, pd.Index):
            return self._column(value)
        if isinstance(value, Record):
            return self._record(check(value, self._schema))
        raise SchemaError(f"the format has no place for a {type(value).__name__}")

    def _node(self, tag: str, /, **fields: Any) -> dict[str, Any]:
        return {"type": tag} | {name: self.write(each) for name, each in fields.items()}

    def _record(self, record: Record) -> dict[str, Any]:
        if record.tag == "scipy" and record.fields["args"] is None:  # a family, by name alone
            return self._node("scipy", name=record.fields["name"])
        return self._node(record.tag, **record.fields)

    def _table(self, table: pd.DataFrame) -> dict[str, Any]:
        if id(table) not in self._tables:  # a stack's fits share one table: write its arrays once
            index = table.index
            self._tables[id(table)] = self._node(
                "table",
                columns={name: pd.Index(table[name]) for name in table},
                index=[index.get_level_values(level) for level in range(index.nlevels)],
                names=[_plain(name) for name in index.names],
            )
        return self._tables[id(table)]

    def _column(self, values: pd.Index) -> dict[str, Any]:
        if isinstance(values, pd.RangeIndex):
            ends = {"start": values.start, "stop": values.stop, "step": values.step}
            return self._node("column.range", **ends)
        if isinstance(values, pd.CategoricalIndex):
            return self._node("column.factor", codes=values.codes, levels=values.categories)
        if isinstance(values, pd.DatetimeIndex) and values.tz is not None:
            utc = values.tz_convert(None).to_numpy()
            return self._node("column.zoned", utc=utc, zone=zone_name(values))
        if isinstance(values, pd.PeriodIndex):
            return self._node("column.period", ordinals=values.asi8, freq=values.freqstr)
        if isinstance(values.dtype, np.dtype) and values.dtype != object:
            return self._node("column.plain", values=values.to_numpy())
        return self._node("column.plain", values=[_plain(each) for each in values.tolist()])


def _plain(label: Any) -> Any:
    """Keep a label that JSON can hold, and spell out any other."""
    return label if label is None or isinstance(label, bool | int | float | str) else str(label)

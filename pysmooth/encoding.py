"""Fits as plain data: the vocabulary of the saved format, which docs/format.md describes.

The tags and the field names of these classes are the format. Changing one needs a new version
and a migration.
"""

import dataclasses
import io
import math
import zipfile
from typing import Any

import numpy as np
import pandas as pd

from pysmooth.arrays import Array
from pysmooth.design import bases
from pysmooth.design.covariates import Factor, Numeric, zone_name
from pysmooth.design.matrix import Block
from pysmooth.design.terms import Design, Term
from pysmooth.engines.base import Draws
from pysmooth.errors import InputError
from pysmooth.fit import Fit
from pysmooth.margins.calibrated import CalibratedMargin
from pysmooth.margins.masses import BoundedMargin, RoundedMargin
from pysmooth.margins.parametric import ScipyMargin
from pysmooth.margins.spline import SplineMargin
from pysmooth.priors.bvsc import BVSC, Selection
from pysmooth.priors.hsc import HSC, Horseshoe
from pysmooth.priors.psc import PSC, Autoregressive
from pysmooth.stack import Stack
from pysmooth.structure import Part, Recipe, Structure

_BASES: tuple[type[bases.Basis], ...] = (
    bases.Level,
    bases.Linear,
    bases.Indicators,
    *bases.SMOOTHS.values(),
    *bases.CYCLIC.values(),
)
_RECORDS: dict[str, type] = {
    "structure": Structure,
    "recipe": Recipe,
    "part": Part,
    "design": Design,
    "term": Term,
    "block": Block,
    "draws": Draws,
    "covariate.numeric": Numeric,
    "covariate.factor": Factor,
    "margin.spline": SplineMargin,
    "margin.scipy": ScipyMargin,
    "margin.bounded": BoundedMargin,
    "margin.rounded": RoundedMargin,
    "margin.calibrated": CalibratedMargin,
    "settings.psc": PSC,
    "settings.hsc": HSC,
    "settings.bvsc": BVSC,
    "prior.psc": Autoregressive,
    "prior.hsc": Horseshoe,
    "prior.bvsc": Selection,
    **{f"basis.{basis.name}": basis for basis in _BASES},
}
_TAGS = {record: tag for tag, record in _RECORDS.items()}


class Encoder:
    """Turns a fit into JSON values, and collects its arrays by file name."""

    def __init__(self) -> None:
        self.arrays: dict[str, Array] = {}
        self._tables: dict[int, Any] = {}

    def encode(self, value: Any) -> Any:
        """Return JSON for any part of a fit."""
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float) and not math.isfinite(value):
            return {"type": "float", "text": str(value)}
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, tuple | list):
            return [self.encode(each) for each in value]
        if isinstance(value, np.ndarray):
            name = f"arrays/{len(self.arrays)}.npy"
            self.arrays[name] = value
            return {"type": "array", "file": name}
        if isinstance(value, pd.DataFrame):  # a stack's fits share one table: write it once
            if id(value) not in self._tables:
                self._tables[id(value)] = self._record(*_table(value))
            return self._tables[id(value)]
        return self._record(*_fields(value))

    def _record(self, tag: str, fields: dict[str, Any]) -> dict[str, Any]:
        return {"type": tag} | {name: self.encode(each) for name, each in fields.items()}


def _fields(value: Any) -> tuple[str, dict[str, Any]]:
    if type(value) in _TAGS:
        return _TAGS[type(value)], {
            f.name: getattr(value, f.name) for f in dataclasses.fields(value)
        }
    if isinstance(value, dict):
        return "dict", {"items": list(value.items())}
    if isinstance(value, slice):
        return "slice", {"start": value.start, "stop": value.stop}
    if isinstance(value, pd.Index):
        return _column(value)
    if isinstance(value, Fit):
        return "fit", {"structure": value._structure, "draws": value._draws}
    if isinstance(value, Stack):
        return "stack", {"fits": value.fits, "table": value._table, "failures": value.failures}

    from scipy import stats

    is_frozen = hasattr(value, "dist")
    family = value.dist if is_frozen else value
    name = str(family.name)
    if type(getattr(stats, name, None)) is not type(family):
        raise InputError(
            "This fit's margin is not one of scipy.stats' named distributions, so it cannot be "
            "written as data. Use pickle for it; nothing was saved."
        )
    frozen = {"args": value.args, "kwds": value.kwds} if is_frozen else {}
    return "scipy", {"name": name, **frozen}


def _table(table: pd.DataFrame) -> tuple[str, dict[str, Any]]:
    index = table.index
    return "table", {
        "columns": {name: pd.Index(table[name]) for name in table},
        "index": [index.get_level_values(level) for level in range(index.nlevels)],
        "names": [_plain(name) for name in index.names],
    }


def _column(values: pd.Index) -> tuple[str, dict[str, Any]]:
    if isinstance(values, pd.RangeIndex):
        return "column.range", {"start": values.start, "stop": values.stop, "step": values.step}
    if isinstance(values, pd.CategoricalIndex):
        return "column.factor", {"codes": values.codes, "levels": values.categories}
    if isinstance(values, pd.DatetimeIndex) and values.tz is not None:
        return "column.zoned", {
            "utc": values.tz_convert(None).to_numpy(),
            "zone": zone_name(values),
        }
    if isinstance(values, pd.PeriodIndex):
        return "column.period", {"ordinals": values.asi8, "freq": values.freqstr}
    if isinstance(values.dtype, np.dtype) and values.dtype != object:
        return "column.plain", {"values": values.to_numpy()}
    return "column.plain", {"values": [_plain(each) for each in values.tolist()]}


def _plain(label: Any) -> Any:
    """Keep a label that JSON can hold, and spell out any other."""
    return label if label is None or isinstance(label, bool | int | float | str) else str(label)


class Decoder:
    """The inverse of `Encoder`. It builds only the classes that are listed here."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self._arrays: dict[str, Array] = {}

    def decode(self, value: Any) -> Any:
        """Return the object that a JSON value stands for."""
        if isinstance(value, list):
            return tuple(self.decode(each) for each in value)
        if not isinstance(value, dict):
            return value
        fields = {name: self.decode(each) for name, each in value.items() if name != "type"}
        if value["type"] == "array":
            return self._array(**fields)
        return (_RECORDS.get(value["type"]) or _BUILDERS[value["type"]])(**fields)

    def _array(self, file: str) -> Array:
        if file not in self._arrays:
            # Read whole, because zipfile checks the CRC only at a member's end.
            self._arrays[file] = np.load(io.BytesIO(self._archive.read(file)), allow_pickle=False)
        return self._arrays[file]


def _build_table(
    columns: dict[str, pd.Index], index: tuple[pd.Index, ...], names: tuple[Any, ...]
) -> pd.DataFrame:
    rows = (
        pd.MultiIndex.from_arrays(index, names=names)
        if len(index) > 1
        else index[0].rename(names[0])
    )
    return pd.DataFrame({name: each.array for name, each in columns.items()}, index=rows)


def _build_scipy(
    name: str, args: tuple[Any, ...] | None = None, kwds: dict[str, Any] | None = None
) -> Any:
    from scipy import stats

    family = getattr(stats, name)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise TypeError(f"{name!r} is not a distribution")
    return family if args is None else family(*args, **(kwds or {}))


def _build_factor(codes: Array, levels: pd.Index) -> pd.Index:
    levels = levels.astype(object) if pd.api.types.is_string_dtype(levels) else levels
    return pd.Index(pd.Categorical.from_codes(codes, levels))


_BUILDERS: dict[str, Any] = {
    "fit": Fit,
    "stack": Stack,
    "table": _build_table,
    "scipy": _build_scipy,
    "float": lambda text: float(text),
    "dict": lambda items: dict(items),
    "slice": lambda start, stop: slice(start, stop),
    "column.range": pd.RangeIndex,
    "column.factor": _build_factor,
    "column.zoned": lambda utc, zone: pd.DatetimeIndex(utc).tz_localize("UTC").tz_convert(zone),
    "column.period": lambda ordinals, freq: pd.PeriodIndex.from_ordinals(ordinals, freq=freq),
    "column.plain": lambda values: pd.Index(values),
}

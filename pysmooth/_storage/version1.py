"""Format version 1: its schema and its reader. docs/format.md says what each field means.

This version is released, so this file does not change. A new field or record needs a new version.
"""

import json
from collections.abc import Callable
from numbers import Real
from types import NoneType
from typing import Any

import numpy as np
import pandas as pd

from pysmooth._storage.records import DictOf, Kind, ListOf, Record, Schema, check

_BASES = ("level", "linear", "factor", "bspline", "cyclic", "fourier", "harmonics")
_BASES_WITH_KNOTS = ("truncated", "thinplate", "gaussian")

_BASIS = tuple(f"basis.{name}" for name in _BASES + _BASES_WITH_KNOTS)
_SETTINGS = ("settings.psc", "settings.hsc", "settings.bvsc")
_MARGIN = ("margin.spline", "margin.scipy", "margin.bounded", "margin.rounded", "margin.calibrated")
_NUMBERS: Kind = ListOf(Real)
_PARAMETER: Kind = (Real, np.ndarray, _NUMBERS)

SCHEMA: Schema = {
    "stack": {"fits": DictOf("fit"), "table": pd.DataFrame, "failures": DictOf(str)},
    "fit": {"structure": "structure", "draws": "draws"},
    "draws": {
        "values": DictOf(np.ndarray),
        "stats": DictOf(np.ndarray),
        "engine": str,
        "warmup": int,
        "thin": int,
    },
    "structure": {
        "recipe": "recipe",
        "data": pd.DataFrame,
        "kept": np.ndarray,
        "mean": "part",
        "scale": ("part", NoneType),
        "margin": _MARGIN,
    },
    "recipe": {
        "formula": str,
        "copula": _SETTINGS,
        "margin": (str, "scipy"),
        "scale": (str, NoneType),
        "calibrate": bool,
        "bounds": _NUMBERS,
    },
    "settings.psc": {"order": Real, "tau2_scale": Real, "psi_bounds": (_NUMBERS, np.ndarray)},
    "settings.hsc": {"tau_scale": Real, "tau2_scale": Real},
    "settings.bvsc": {"g": (Real, NoneType), "tau2_scale": Real},
    "part": {"design": "design", "prior": ("prior.psc", "prior.hsc", "prior.bvsc")},
    "design": {"terms": ListOf("term")},
    "term": {
        "name": str,
        "covariates": ListOf(("covariate.numeric", "covariate.factor")),
        "basis": _BASIS,
        "centre": np.ndarray,
    },
    "covariate.numeric": {
        "name": str,
        "edges": np.ndarray,
        "codes": np.ndarray,
        "zone": (str, NoneType),
        "period": (Real, NoneType),
    },
    "covariate.factor": {"name": str, "levels": ListOf(str)},
    **{f"basis.{name}": {"k": int} for name in _BASES},
    **{f"basis.{name}": {"k": int, "knots": np.ndarray} for name in _BASES_WITH_KNOTS},
    "prior.psc": {"blocks": ListOf("block"), "settings": "settings.psc"},
    "prior.hsc": {"blocks": ListOf("block"), "settings": "settings.hsc"},
    "prior.bvsc": {
        "blocks": ListOf("block"),
        "settings": "settings.bvsc",
        "R": np.ndarray,
        "n": int,
    },
    "block": {"name": str, "role": str, "columns": slice, "slots": slice},
    "margin.spline": {"y": np.ndarray, "z": np.ndarray, "slope": np.ndarray, "label": str},
    "margin.scipy": {"frozen": "scipy"},
    "margin.bounded": {"inner": _MARGIN, "bounds": _NUMBERS, "masses": _NUMBERS},
    "margin.rounded": {"inner": _MARGIN, "bounds": _NUMBERS},
    "margin.calibrated": {"inner": _MARGIN, "latent": "margin.spline"},
    "scipy": {
        "name": str,
        "args": (ListOf(_PARAMETER), NoneType),
        "kwds": (DictOf(_PARAMETER), NoneType),
    },
}


class Reader:
    """Turns the JSON of a manifest into records, given a way to fetch arrays by file name."""

    def __init__(self, array: Callable[[str], np.ndarray], schema: Schema = SCHEMA) -> None:
        self._array, self._schema = array, schema
        self._tables: dict[str, pd.DataFrame] = {}

    def read(self, node: Any) -> Any:
        """Return the record, or the plain value, that a JSON value stands for."""
        if isinstance(node, list):
            return tuple(self.read(each) for each in node)
        if not isinstance(node, dict):
            return node
        tag = node["type"]
        fields = {name: self.read(each) for name, each in node.items() if name != "type"}
        if tag == "array":
            return self._array(fields["file"])
        if tag == "table":  # the fits of a stack share one
            return self._tables.setdefault(json.dumps(node), _table(**fields))
        if tag in _VALUES:
            return _VALUES[tag](**fields)
        if tag == "scipy" and fields.keys() == {"name"}:  # a family, which has no parameters
            fields |= {"args": None, "kwds": None}
        return check(Record(tag, fields), self._schema)


def _table(
    columns: dict[str, pd.Index], index: tuple[pd.Index, ...], names: tuple[Any, ...]
) -> pd.DataFrame:
    if len(index) > 1:
        rows = pd.MultiIndex.from_arrays(index, names=names)
    else:
        rows = index[0].rename(names[0])
    return pd.DataFrame({name: each.array for name, each in columns.items()}, index=rows)


def _factor(codes: np.ndarray, levels: pd.Index) -> pd.Index:
    levels = levels.astype(object) if pd.api.types.is_string_dtype(levels) else levels
    return pd.Index(pd.Categorical.from_codes(codes, levels))


_VALUES: dict[str, Callable[..., object]] = {
    "float": lambda text: float(text),
    "dict": lambda items: dict(items),
    "slice": lambda start, stop: slice(start, stop),
    "column.plain": lambda values: pd.Index(values),
    "column.range": lambda start, stop, step: pd.RangeIndex(start, stop, step),
    "column.factor": _factor,
    "column.zoned": lambda utc, zone: pd.DatetimeIndex(utc).tz_localize("UTC").tz_convert(zone),
    "column.period": lambda ordinals, freq: pd.PeriodIndex.from_ordinals(ordinals, freq=freq),
}

"""Format version 3: version 2, interactions, Student noise, and the kinds of observation.

Once this version is released, this file does not change.
"""

from collections.abc import Callable
from numbers import Real
from types import NoneType

import numpy as np

from pysmooth._storage import version1, version2
from pysmooth._storage.records import DictOf, ListOf, Schema, with_fields

_OLD = version2.SCHEMA
_BASIS = (_OLD["term"]["basis"], "basis.process")
_COVARIATE = ("covariate.numeric", "covariate.factor")
_ROLES = ("weights", "exposure", "censored")
_FOREST = ("source", "level", "roots", "feature", "threshold", "children", "leaves")

SCHEMA: Schema = {
    **_OLD,
    "stack": {**_OLD["stack"], "findings": ListOf(str)},
    "structure": {
        **_OLD["structure"],
        "margin": (_OLD["structure"]["margin"], "margin.rate"),
        "df": (Real, NoneType),
    },
    "recipe": {
        **_OLD["recipe"],
        "noise": str,
        **dict.fromkeys(_ROLES, (str, NoneType)),
        "labels": ListOf(str),
        "conventions": ("conventions", NoneType),
    },
    "conventions": {
        "decimal": DictOf(str),
        "date_order": DictOf(str),
        "last_year": DictOf(int),
        "delimiter": (str, NoneType),
        "encoding": (str, NoneType),
        "missing": ListOf(str),
        "not_missing": ListOf(str),
    },
    "covariate.numeric": {**_OLD["covariate.numeric"], "local": bool},
    "margin.rate": {"centre": Real, "gain": Real, "slack": Real},
    "design": {"terms": ListOf(("term", "product"))},
    "term": {
        **_OLD["term"],
        "covariates": ListOf((_COVARIATE, "covariate.boosted")),
        "basis": _BASIS,
    },
    "product": {
        "name": str,
        "covariates": ListOf(_COVARIATE),
        "parts": ListOf((_BASIS, "basis.line", "basis.levels")),
        "centre": np.ndarray,
        "shown_with": ListOf(str),
    },
    "basis.line": {"zero": Real, "unit": Real},
    "basis.levels": {"k": int},
    "basis.process": {"k": int, "knots": np.ndarray, "rates": np.ndarray, "whitening": np.ndarray},
    "covariate.boosted": {
        "sources": ListOf(_COVARIATE),
        "forest": "forest",
        "ends": np.ndarray,
        "held_out": np.ndarray,
    },
    "forest": dict.fromkeys(_FOREST, np.ndarray),
    "block": {**_OLD["block"], "axes": ListOf("axis")},
    "axis": {"role": str, "size": int},
    "margin.spline": {**_OLD["margin.spline"], "tail": Real},
}

# What a record of version 2 means by the fields that it lacks.
_ADDED: dict[str, dict[str, object]] = {
    "stack": {"findings": ()},
    "structure": {"df": None},
    "recipe": {"noise": "normal", **dict.fromkeys(_ROLES), "labels": (), "conventions": None},
    "covariate.numeric": {"local": False},
    "block": {"axes": ()},
    "margin.spline": {"tail": 0.3},
}


def read(node: object, array: Callable[[str], np.ndarray]) -> object:
    """Return the record that the JSON of a manifest stands for."""
    return version1.Reader(array, SCHEMA).read(node)


def upgraded(value: object) -> object:
    """Turn what the reader of version 2 returns into what that of version 3 would."""
    return with_fields(value, _ADDED)

"""Format version 4: version 3, the joint model, and more kinds of observation.

Once this version is released, this file does not change.
"""

from collections.abc import Callable
from numbers import Real
from types import NoneType

import numpy as np
import pandas as pd

from pysmooth._storage import version1, version3
from pysmooth._storage.records import DictOf, ListOf, Schema, with_fields

_OLD = version3.SCHEMA
_OPTIONS: tuple[str, ...] = (
    "shape",
    "zeros",
    "event",
    "upper",
    "entry",
    "trials",
    "precision",
    "at_risk",
)
_OPTIONS += ("time", "series")

SCHEMA: Schema = {
    **_OLD,
    "structure": {
        **_OLD["structure"],
        "margin": (_OLD["structure"]["margin"], "margin.link", "margin.count"),
        "shape": ("part", NoneType),
        "zeros": ("part", NoneType),
        "joint": ("joint", NoneType),
        "optimism": (np.ndarray, NoneType),
        "dates": DictOf(np.ndarray),
        "selection": Real,
    },
    "stack": {**_OLD["stack"], "validation": (pd.DataFrame, NoneType)},
    "linked": {"fits": DictOf("fit"), "part": "part", "draws": ListOf("draws")},
    "recipe": {**_OLD["recipe"], **dict.fromkeys(_OPTIONS, (str, NoneType)), "missing": str},
    "term": {**_OLD["term"], "covariates": (_OLD["term"]["covariates"], ListOf("covariate.gap"))},
    "covariate.numeric": {**_OLD["covariate.numeric"], "gap": Real},
    "covariate.gap": {"source": "covariate.numeric"},
    "part": {**_OLD["part"], "prior": (_OLD["part"]["prior"], "prior.components")},
    "prior.components": {**_OLD["prior.psc"], "ridges": "ridges", "terms": np.ndarray},
    "ridges": {
        **dict.fromkeys(("root", "component", "hyperpriors", "pools"), np.ndarray),
        "labels": ListOf(str),
        "groups": ListOf("group"),
    },
    "group": {"labels": ListOf(str), "columns": np.ndarray, "loadings": np.ndarray},
    "basis.process": {**_OLD["basis.process"], "smoothness": Real},
    "joint": {
        "knots": np.ndarray,
        "priors": DictOf("ridges"),
        "offsets": DictOf(Real),
        "reach": ListOf(Real),
        "start": ListOf(np.ndarray),
        "law": (str, NoneType),
    },
    "margin.link": {
        "kind": str,
        **dict.fromkeys(("centre", "width", "shift", "unit"), Real),
        **dict.fromkeys(("edges", "bounds", "steepening"), ListOf(Real)),
        "closed": ListOf(bool),
        "whole": bool,
    },
    "margin.count": {"law": str},
    "margin.rounded": {
        **_OLD["margin.rounded"],
        "inner": (_OLD["margin.rounded"]["inner"], "margin.link"),
    },
}

# What a record of version 3 means by the fields that it lacks.
_ADDED: dict[str, dict[str, object]] = {
    "structure": dict.fromkeys(("shape", "zeros", "joint", "optimism"))
    | {"dates": {}, "selection": 0.0},
    "recipe": dict.fromkeys(_OPTIONS) | {"missing": "drop"},
    "stack": {"validation": None},
    "covariate.numeric": {"gap": np.nan},
    "basis.process": {"smoothness": np.inf},
}


def read(node: object, array: Callable[[str], np.ndarray]) -> object:
    """Return the record that the JSON of a manifest stands for."""
    return version1.Reader(array, SCHEMA).read(node)


def upgraded(value: object) -> object:
    """Turn what the reader of version 3 returns into what that of version 4 would."""
    return with_fields(value, _ADDED)

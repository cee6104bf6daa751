"""Format version 4: version 3, and the joint model.

Once this version is released, this file does not change.
"""

from collections.abc import Callable
from numbers import Real
from types import NoneType

import numpy as np

from pysmooth._storage import version1, version3
from pysmooth._storage.records import DictOf, ListOf, Schema, with_fields

_OLD = version3.SCHEMA

SCHEMA: Schema = {
    **_OLD,
    "structure": {
        **_OLD["structure"],
        "margin": (_OLD["structure"]["margin"], "margin.link"),
        "shape": ("part", NoneType),
        "joint": ("joint", NoneType),
        "optimism": (np.ndarray, NoneType),
    },
    "recipe": {**_OLD["recipe"], "shape": (str, NoneType)},
    "part": {**_OLD["part"], "prior": (_OLD["part"]["prior"], "prior.components")},
    "prior.components": {**_OLD["prior.psc"], "ridges": "ridges", "terms": np.ndarray},
    "ridges": {
        **dict.fromkeys(("root", "component", "hyperpriors", "pools"), np.ndarray),
        "labels": ListOf(str),
    },
    "joint": {
        "knots": np.ndarray,
        "priors": DictOf("ridges"),
        "offsets": DictOf(Real),
        "reach": ListOf(Real),
        "start": ListOf(np.ndarray),
    },
    "margin.link": {
        "kind": str,
        **dict.fromkeys(("centre", "width", "shift", "unit"), Real),
        **dict.fromkeys(("edges", "bounds", "steepening"), ListOf(Real)),
        "closed": ListOf(bool),
    },
    "margin.rounded": {
        **_OLD["margin.rounded"],
        "inner": (_OLD["margin.rounded"]["inner"], "margin.link"),
    },
}

# What a record of version 3 means by the fields that it lacks.
_ADDED: dict[str, dict[str, object]] = {
    "structure": {"shape": None, "joint": None, "optimism": None},
    "recipe": {"shape": None},
}


def read(node: object, array: Callable[[str], np.ndarray]) -> object:
    """Return the record that the JSON of a manifest stands for."""
    return version1.Reader(array, SCHEMA).read(node)


def upgraded(value: object) -> object:
    """Turn what the reader of version 3 returns into what that of version 4 would."""
    return with_fields(value, _ADDED)

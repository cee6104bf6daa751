"""Format version 2: version 1, natural splines, joint margins, and why a margin was chosen.

Once this version is released, this file does not change.
"""

from collections.abc import Callable
from numbers import Real
from types import NoneType

import numpy as np

from pysmooth._storage import version1
from pysmooth._storage.records import Schema, with_fields

_OLD = version1.SCHEMA

SCHEMA: Schema = {
    **_OLD,
    "structure": {**_OLD["structure"], "reason": str},
    "term": {**_OLD["term"], "basis": (_OLD["term"]["basis"], "basis.natural")},
    "basis.level": {"k": int, "height": Real},
    "basis.natural": {"k": int, "knots": np.ndarray, "heights": np.ndarray},
    "margin.spline": {**_OLD["margin.spline"], "slack": (Real, NoneType)},
}

# What a record of version 1 means by the fields that it lacks.
_ADDED: dict[str, dict[str, object]] = {
    "structure": {"reason": ""},
    "basis.level": {"height": 1.0},
    "margin.spline": {"slack": None},
}


def read(node: object, array: Callable[[str], np.ndarray]) -> object:
    """Return the record that the JSON of a manifest stands for."""
    return version1.Reader(array, SCHEMA).read(node)


def upgraded(value: object) -> object:
    """Turn what the reader of version 1 returns into what that of version 2 would."""
    return with_fields(value, _ADDED)

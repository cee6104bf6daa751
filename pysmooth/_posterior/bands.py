"""Pointwise credible bands."""

import numpy as np

from pysmooth._base.arguments import probability
from pysmooth._base.arrays import Array

BAND = ["mean", "lower", "upper"]


def band_ends(level: float) -> list[float]:
    """Return the probabilities at the ends of a central band."""
    tail = (1 - probability("level", level)) / 2
    return [tail, 1 - tail]


def band(values: Array, ends: list[float]) -> Array:
    """Reduce draws, shape (rows, draws), to the columns of `BAND`."""
    return np.column_stack([values.mean(axis=1), *np.quantile(values, ends, axis=1)])

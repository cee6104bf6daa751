"""Pointwise credible bands. All of them come from `pooled`."""

from collections.abc import Sequence

import numpy as np

from pysmooth._base.arguments import probability
from pysmooth._base.arrays import Array

BAND = ["mean", "lower", "upper"]
ESTIMATE = ["estimate", "lower", "upper"]

_CLEAR, _LEAST_SIZE = 2.0, 0.03  # in posterior sds, and in the units of an effect


def band_ends(level: float) -> list[float]:
    """Return the probabilities at the ends of a central band."""
    tail = (1 - probability("level", level)) / 2
    return [tail, 1 - tail]


def band(values: Array, ends: list[float]) -> Array:
    """Reduce draws, shape (rows, draws), to the columns of `BAND`."""
    return np.c_[values.mean(axis=1), pooled([values], [1.0], ends)]


def pooled(
    draws: Sequence[Array],
    weights: Sequence[float] | Array,
    levels: list[float],
    drawn: bool = False,
) -> Array:
    """Return quantiles of the draws of all a stack's fits together, shape (rows, levels).

    Each fit's draws have shape (rows, its draws), and share its weight. A stack's quantiles are
    values that were `drawn`, as a single fit's are if asked, so that a whole number stays one.
    """
    if len(draws) == 1:
        return np.quantile(draws[0], levels, axis=1, method="inverted_cdf" if drawn else "linear").T
    counts = [each.shape[1] for each in draws]
    shares = np.repeat(np.divide(weights, counts), counts)
    return np.quantile(np.hstack(draws), levels, axis=1, method="inverted_cdf", weights=shares).T


def clear_size(values: Array) -> float:
    """Return the root mean square of an effect of shape (rows, draws); 0 if it is not clear.

    It must stand out from its own uncertainty, and be large enough to matter on a log scale.
    """
    size, sd = np.sqrt([np.mean(values.mean(axis=1) ** 2), values.var(axis=1).mean()])
    return float(size) if size > max(_CLEAR * sd, _LEAST_SIZE) else 0.0

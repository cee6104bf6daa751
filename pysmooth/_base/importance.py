"""Importance weights: how far they can be trusted, and resampling by them.

Log weights lie along the last axis, and need not be normalised.
"""

import numpy as np
from scipy.special import softmax

from pysmooth._base.arrays import Array

HEAVY_TAIL = 0.7
"""The Pareto k past which more draws hardly reduce the error (Vehtari et al., 2024)."""

_SHORTEST_TAIL = 5


def efficiency(log_weights: Array) -> Array:
    """Return the effective sample size, (Σw)² / Σw², over the number of weights."""
    shares = softmax(log_weights, axis=-1)
    return 1 / (shares * shares).sum(axis=-1) / shares.shape[-1]


def pareto_k(log_weights: Array) -> Array:
    """Return the shape of a generalised Pareto distribution fitted to the largest weights.

    The weights have about 1 / k finite moments. It is NaN if they are too few, or tied, to tell.
    The estimate is Zhang and Stephens' (2009), with the tail and prior of Vehtari et al. (2024).
    """
    count = log_weights.shape[-1]
    size = int(np.ceil(min(count / 5, 3 * np.sqrt(count))))
    if size < _SHORTEST_TAIL:
        return np.full(log_weights.shape[:-1], np.nan)
    with np.errstate(all="ignore"):
        largest = np.sort(log_weights, axis=-1)[..., -size - 1 :]
        weights = np.exp(largest - largest[..., -1:])
        x = weights[..., 1:] - weights[..., :1]

        # For each b = -k / σ on a grid, the likelihood is greatest at k = mean log(1 - bx).
        points = 30 + int(np.sqrt(size))
        offsets = 1 - np.sqrt(points / (np.arange(points) + 0.5))
        quartile = x[..., [int(size / 4 + 0.5) - 1]]
        b = 1 / x[..., -1:] + offsets / (3 * quartile)
        k = np.stack([np.log1p(-b[..., [j]] * x).mean(axis=-1) for j in range(points)], axis=-1)
        posterior = softmax(size * (np.log(-b / k) - k - 1), axis=-1)
        k = np.log1p(-(posterior * b).sum(axis=-1, keepdims=True) * x).mean(axis=-1)
    return (size * k + 10 * 0.5) / (size + 10)  # as if ten more weights had k = ½


def resampled(log_weights: Array) -> Array:
    """Pick each row's draws in proportion to their weights, shape (rows, draws), at even steps."""
    rows, count = log_weights.shape
    ends = np.round(np.cumsum(softmax(log_weights, axis=1), axis=1) * count)
    copies = np.diff(ends, axis=1, prepend=0).astype(int)
    return np.repeat(np.tile(np.arange(count), rows), copies.ravel()).reshape(rows, count)

"""Array types, and the small array routines that several layers share."""

from collections.abc import Iterator
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Values = dict[str, Array]
"""Parameters by name. Every array has the same leading axes: draws, or chains, or both."""

Real = TypeVar("Real", float, Array)
"""A number, or an array of them."""

Seed = int | np.random.Generator | None

CHUNK = 1 << 19
"""Numbers in one working array: enough to hide Python's overhead, few enough for the cache."""


def chunks(length: int, width: int) -> Iterator[slice]:
    """Cut `length` items of `width` numbers each into pieces of about `CHUNK` numbers."""
    size = max(1, CHUNK // max(1, width))
    for start in range(0, length, size):
        yield slice(start, min(start + size, length))


def take(values: Values, index: Any) -> Values:
    """Index every parameter along its first axis."""
    return {name: array[index] for name, array in values.items()}


def spread(length: int, count: int) -> Array:
    """Return at most `count` evenly spaced positions among `length`."""
    count = min(length, count)
    return np.arange(count) * length // max(count, 1)


def evenly_by_weight(weights: Array, count: int) -> tuple[Array, Array]:
    """Return at most `count` positions, each in the middle of an equal share; and their weights."""
    if len(weights) <= count:
        return np.arange(len(weights)), weights
    ends = np.cumsum(weights)
    middles = (np.arange(count) + 0.5) / count * ends[-1]
    return np.unique(np.searchsorted(ends, middles), return_counts=True)


def mean_and_error(values: Array, weights: Array | None) -> tuple[float, float]:
    """Return the mean of values that count by their weights, and its standard error."""
    mean, size = (
        np.average(values, weights=weights),
        len(values) if weights is None else weights.sum(),
    )
    return float(mean), float(np.sqrt(np.average((values - mean) ** 2, weights=weights) / size))


def some_of(length: int, most: int) -> Array:
    """Return at most so many positions, in order. They are random, so as not to follow a cycle."""
    if length <= most:
        return np.arange(length)
    return np.sort(np.random.default_rng(0).choice(length, most, replace=False))


def antithetic(count: int, size: int, rng: np.random.Generator) -> Array:
    """Return standard normals in opposite pairs, whose mean has no Monte Carlo error."""
    half = rng.standard_normal(((count + 1) // 2, size))
    return np.vstack([half, -half])[:count]

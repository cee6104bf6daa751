"""The expectation of a function of y, from each row's quantiles and cdf.

Quantiles at evenly spaced normal scores cut the line into panels, and each panel is cut into equal
cells. A cell's probability is exact, from the cdf, and f is averaged over a few points in it. So f
may have kinks and jumps. Point masses lie on the panels' ends, and are counted there. For whole
numbers the points are whole too, and the sum is exact if no cell holds more than one.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy.special import ndtr

from pysmooth._base.arrays import Array

_SCORES = np.linspace(-6.4, 6.4, 33)
_CELLS, _POINTS = 12, 8


class Distributions(Protocol):
    """What is needed of `Predictive`."""

    def ppf(self, q: Array) -> Array: ...
    def cdf(self, y: Array) -> Array: ...


def expectation(
    f: Callable[[Array], Array],
    dist: Distributions,
    masses: Callable[[Array], Array],
    discrete: bool,
) -> Array:
    """Return E f(y). f takes shape (values, rows), and returns (values, ..., rows)."""

    def weighted(y: Array, probability: Array) -> Array:
        found = np.moveaxis(f(y), 0, -2)
        # f need not be finite where there is no probability, as log y is not at a bound of 0.
        return (np.where(probability > 0, found, 0) * probability).sum(axis=-2)

    ends = dist.ppf(ndtr(_SCORES)[:, None])
    total = weighted(ends[:1], dist.cdf(ends[:1])) + weighted(ends[-1:], 1 - dist.cdf(ends[-1:]))
    for low, high in zip(ends, ends[1:], strict=False):
        edges = np.linspace(low, high, _CELLS + 1)
        edges = np.floor(edges) if discrete else edges
        cells = np.diff(dist.cdf(edges), axis=0)
        shares = (np.arange(_POINTS)[:, None, None] + 0.5) / _POINTS
        points = edges[:-1] + shares * np.diff(edges, axis=0)
        if discrete:
            points = np.ceil(points)
        else:
            on_end = np.minimum(masses(high), cells[-1])
            cells[-1] -= on_end
            total = total + weighted(high[None], on_end[None])
        total = total + weighted(np.concatenate(points), np.tile(cells / _POINTS, (_POINTS, 1)))
    return total

"""The mean and variance of y in each draw of the joint model, from its cdf F.

About any centre c, with R = 1 - F above c and R = -F below it,

    E (y - c) = ∫ R(y) dy          E (y - c)² = ∫ 2 (y - c) R(y) dy

R is bounded, and stays smooth between modes and up to a point mass. The integrals are cut into
panels at the draw's own quantiles, and each panel gets Gauss-Legendre nodes. For whole numbers R
is a step function, and a panel with few steps is summed exactly.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.special import ndtr

from pysmooth._base.arrays import Array, chunks
from pysmooth._base.noise import Noise
from pysmooth._margins.base import Margin
from pysmooth._margins.masses import unrounded

_SCORES = np.array([-6, -4, -2.6, -1.3, 0, 1.3, 2.6, 4, 6])  # of the panels' ends; c is the middle
_SIGNS = np.where(_SCORES[:-1] < 0, -1.0, 1.0)[:, None]  # of R, in each panel
_NODES, _WEIGHTS = leggauss(4)
_WORKING_ARRAYS = 16  # so many are in use at once, and should fit the cache


class Latents(Protocol):
    """What is needed of `latents.Transformed`."""

    @property
    def m(self) -> Array: ...
    @property
    def noise(self) -> Noise: ...
    def standard(self, z: Array, row: Array, draw: Array) -> tuple[Array, Array]: ...
    def latent(self, e: Array, row: Array, draw: Array) -> Array: ...


def moments(latents: Latents, per_unit: Margin, exposure: Array | None) -> Array:
    """Return the means and the variances, shape (2, rows, draws)."""

    def of_part(part: slice) -> Array:
        row, draw = np.divmod(np.arange(part.start, part.stop), latents.m.shape[1])
        margin = per_unit if exposure is None else per_unit.times(exposure[row])

        def tail(y: Array) -> Array:
            # At a whole number plus ½, a rounded margin has the cdf of the one that it rounds.
            e = latents.standard(unrounded(margin).to_latent(y), row, draw)[0]
            return ndtr(-_SIGNS * latents.noise.score(e))

        e = latents.noise.from_score(_SCORES)[:, None]
        return _integrated(margin.from_latent(latents.latent(e, row, draw)), tail, margin.discrete)

    return _in_chunks(of_part, latents.m.size).reshape(2, *latents.m.shape)


def of_cdf(
    quantile: Callable[[Array, Array], Array],
    cdf: Callable[[Array, Array, Array], Array],
    count: int,
    discrete: bool,
) -> Array:
    """Return the same for so many distributions, from those methods of a `Mixture`: (2, count)."""

    def of_part(part: slice) -> Array:
        def at(method: Callable[..., Array], x: Array, *more: Array) -> Array:
            both = np.broadcast_arrays(x, np.arange(part.start, part.stop), *more)
            return method(*map(np.ravel, both)).reshape(both[0].shape)

        def tail(y: Array) -> Array:
            if not discrete:
                return at(cdf, y, -_SIGNS)
            whole, share = np.divmod(y - 0.5, 1)  # the steps are joined at their middles
            return (1 - share) * at(cdf, whole, -_SIGNS) + share * at(cdf, whole + 1, -_SIGNS)

        return _integrated(at(quantile, _SCORES[:, None]), tail, discrete)

    return _in_chunks(of_part, count)


def _in_chunks(of_part: Callable[[slice], Array], count: int) -> Array:
    parts = chunks(count, _WORKING_ARRAYS * len(_SIGNS) * len(_NODES))
    return np.hstack([np.zeros((2, 0)), *map(of_part, parts)])


def _integrated(ends: Array, tail: Callable[[Array], Array], discrete: bool) -> Array:
    """Return the mean and the variance, given the panels' ends and |R|."""
    (y, weights), centre = _nodes(ends[:-1], np.diff(ends, axis=0), discrete), ends[len(ends) // 2]
    areas = weights * _SIGNS * tail(y)
    first, second = areas.sum(axis=(0, 1)), 2 * (areas * (y - centre)).sum(axis=(0, 1))
    return np.array([centre + first, np.maximum(second - first * first, 0)])


def _nodes(start: Array, width: Array, discrete: bool) -> tuple[Array, Array]:
    """Return the nodes and weights of panels, with a first axis of nodes."""
    offsets = np.multiply.outer((1 + _NODES) / 2, width)
    weights = np.multiply.outer(_WEIGHTS / 2, width)
    if discrete:
        middles, few = np.arange(len(_NODES))[:, None, None] + 0.5, width <= len(_NODES)
        offsets, weights = np.where(few, middles, offsets), np.where(few, middles < width, weights)
    return start + offsets, weights

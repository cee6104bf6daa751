"""The mean and variance of y in each draw of the joint model, from its cdf F.

About any centre c, with R = 1 - F above c and R = -F below it,

    E (y - c) = ∫ R(y) dy          E (y - c)² = ∫ 2 (y - c) R(y) dy

R is bounded, and stays smooth between modes and up to a point mass. The integrals are cut into
panels at the draw's own quantiles, and each panel gets Gauss-Legendre nodes. For whole numbers R
is a step function, and a panel with few steps is summed exactly.
"""

from typing import Protocol

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.special import ndtr

from pysmooth._base.arrays import Array, chunks
from pysmooth._base.noise import Noise
from pysmooth._margins.base import Margin
from pysmooth._margins.masses import unrounded

_SCORES = np.array([-6, -4, -2.6, -1.3, 0, 1.3, 2.6, 4, 6])  # of the panels' ends; c is the middle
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
    out, middle = np.empty((2, latents.m.size)), len(_SCORES) // 2
    sign = np.where(_SCORES[:-1] < 0, -1.0, 1.0)[:, None]
    for part in chunks(latents.m.size, _WORKING_ARRAYS * len(sign) * len(_NODES)):
        row, draw = np.divmod(np.arange(part.start, part.stop), latents.m.shape[1])
        margin = per_unit if exposure is None else per_unit.times(exposure[row])
        e = latents.noise.from_score(_SCORES)[:, None]
        ends = margin.from_latent(latents.latent(e, row, draw))
        y, weights = _nodes(ends[:-1], np.diff(ends, axis=0), margin.discrete)
        # At a whole number plus ½, a rounded margin has the cdf of the one that it rounds.
        z = unrounded(margin).to_latent(y)
        areas = (
            weights * sign * ndtr(-sign * latents.noise.score(latents.standard(z, row, draw)[0]))
        )
        first = areas.sum(axis=(0, 1))
        second = 2 * (areas * (y - ends[middle])).sum(axis=(0, 1))
        out[:, part] = ends[middle] + first, np.maximum(second - first * first, 0)
    return out.reshape(2, *latents.m.shape)


def _nodes(start: Array, width: Array, discrete: bool) -> tuple[Array, Array]:
    """Return the nodes and weights of panels, with a first axis of nodes."""
    offsets = np.multiply.outer((1 + _NODES) / 2, width)
    weights = np.multiply.outer(_WEIGHTS / 2, width)
    if discrete:
        middles, few = np.arange(len(_NODES))[:, None, None] + 0.5, width <= len(_NODES)
        offsets, weights = np.where(few, middles, offsets), np.where(few, middles < width, weights)
    return start + offsets, weights

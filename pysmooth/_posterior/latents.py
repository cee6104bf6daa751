"""Each draw's distribution of the latent z at each row, which the margin then maps to y.

All of them map z to a standard noise e by an increasing function, and back. Arrays have shape
(rows, draws). Methods take the `row` and the `draw` that each value belongs to. With no
`draw`, the values have a last axis for all of them.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from pysmooth._base.arrays import Array, Values
from pysmooth._base.increasing import Splines
from pysmooth._base.noise import NORMAL, Noise
from pysmooth._margins.base import Margin
from pysmooth._margins.parametric import LatentMargin
from pysmooth._posterior import quadrature
from pysmooth._problem import free_noise
from pysmooth._problem.joint import Joint
from pysmooth._problem.row_likelihood import log_variance

_MOST_LOG = 200  # a draw far from the data can be wild, and its exponential must stay finite


@dataclass(frozen=True, eq=False)
class Normals:
    """e = (z - m) / s."""

    m: Array
    s: Array
    noise: Noise = NORMAL

    def standard(self, z: Array, row: Array, draw: Array | None = None) -> tuple[Array, Array]:
        """Return e and de/dz."""
        s = self.s[_at(row, draw)]
        with np.errstate(over="ignore"):
            return (z - self.m[_at(row, draw)]) / s, 1 / s

    def latent(self, e: Array, row: Array, draw: Array | None = None) -> Array:
        """Return the z that has this e."""
        return self.m[_at(row, draw)] + self.deviation(e, row, draw)

    def deviation(self, e: Array, row: Array, draw: Array | None = None) -> Array:
        """Return the noise that has this e, in the units of m."""
        return self.s[_at(row, draw)] * e

    def means(self, margin: Margin) -> Array:
        """Return the mean of y."""
        return margin.mean_given(self.m, self.s, self.noise)

    def variances(self, margin: Margin) -> Array:
        """Return the variance of y."""
        return margin.variance_given(self.m, self.s, self.noise)

    def noise_variances(self) -> Array:
        """Return the variance of the noise, in the units of m."""
        return self.variances(LatentMargin())

    def moved(self, m: Array, s: Array) -> Self:
        """Return the same shapes at another location and scale."""
        return replace(self, m=m, s=s)

    def location_of(self, other: "Normals") -> Array:
        """Return the m at which this, of one draw, has the median of each draw of another."""
        return other.m

    def pooled(self) -> Self:
        """Return the draws of all rows as those of one."""
        return self.moved(self.m.reshape(1, -1), self.s.reshape(1, -1))


@dataclass(frozen=True, eq=False)
class Transformed(Normals):
    """The joint model's e = T((h(z) - m) / s). A spline that is None is the identity.

    The splines have shape (1, draws) if all rows share them, and otherwise (rows, draws).
    """

    h: Splines | None = None
    T: Splines | None = None

    def standard(self, z: Array, row: Array, draw: Array | None = None) -> tuple[Array, Array]:
        z, of_h = self.h(z, _which(self.h, row, draw)) if self.h else (z, 1.0)
        w, slope = super().standard(z, row, draw)
        e, of_T = self.T(w, _which(self.T, row, draw)) if self.T else (w, 1.0)
        return e, of_T * slope * of_h

    def latent(self, e: Array, row: Array, draw: Array | None = None) -> Array:
        t = super().latent(e, row, draw)
        return self.h.inverse(t, _which(self.h, row, draw)) if self.h else t

    def deviation(self, e: Array, row: Array, draw: Array | None = None) -> Array:
        w = self.T.inverse(e, _which(self.T, row, draw)) if self.T else e
        return super().deviation(w, row, draw)

    def means(self, margin: Margin) -> Array:
        return self._moments(margin)[0]

    def variances(self, margin: Margin) -> Array:
        return self._moments(margin)[1]

    def noise_variances(self) -> Array:
        return replace(self, h=None).variances(LatentMargin())

    def location_of(self, other: Normals) -> Array:
        medians = other.latent(np.zeros(()), np.arange(len(self.m)))
        return self.h(medians, np.zeros((), int))[0] if self.h else medians

    def pooled(self) -> Self:
        h, T = (each and each.pooled(self.m.shape) for each in (self.h, self.T))
        return replace(super().pooled(), h=h, T=T)

    @cached_property
    def _known(self) -> dict[Margin, Array]:
        return {}

    def _moments(self, margin: Margin) -> Array:
        if margin not in self._known:
            self._known[margin] = quadrature.moments(self, margin)
        return self._known[margin]


def of_joint(values: Values, joint: Joint, noise: Noise) -> Normals:
    """Return the joint model's, given its predictors' values: (rows or 1, draws, components)."""

    def exp(x: Array) -> Array:
        return np.exp(np.clip(x, -_MOST_LOG, _MOST_LOG))

    m = values["mean"][..., 0]
    s = np.broadcast_to(exp(log_variance(values) / 2)[..., 0], m.shape)
    h, T = joint.spline.with_slopes(exp(values["margin"])) if joint.spline else None, None
    if (slopes := free_noise.slopes(values)) is not None:
        T = free_noise.BASIS.with_slopes(np.maximum(slopes, free_noise.least_slopes(joint.reach)))
    return Transformed(m, s, noise, h, T) if h or T else Normals(m, s, noise)


def _at(row: Array, draw: Array | None) -> Any:
    return row if draw is None else (row, draw)


def _which(splines: Splines, row: Array, draw: Array | None) -> Array:
    rows, draws = splines.values.shape[:2]
    row, draw = (row[:, None], np.arange(draws)) if draw is None else (row, draw)
    return row * draws + draw if rows > 1 else draw

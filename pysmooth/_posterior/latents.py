"""Each draw's distribution of the latent z at each row, which the margin then maps to y.

All of them map z to a standard noise e by an increasing function, and back. Arrays have shape
(rows, draws). Methods take the `row` and the `draw` that each value belongs to. With no
`draw`, the values have a last axis for all of them.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from pysmooth._base.arrays import Array, Values
from pysmooth._base.counting import LAWS, Hazard, Law
from pysmooth._base.increasing import Splines
from pysmooth._base.noise import NORMAL, Noise
from pysmooth._margins.base import Margin
from pysmooth._margins.parametric import LatentMargin
from pysmooth._posterior import quadrature
from pysmooth._problem import free_noise
from pysmooth._problem.combining import combined, log_nonzero, log_variance
from pysmooth._problem.dispersion import Dispersed
from pysmooth._problem.joint import Joint

_MOST_LOG = 200  # a draw far from the data can be wild, and its exponential must stay finite


@dataclass(frozen=True, eq=False)
class Normals:
    """e = (z - m) / s."""

    m: Array
    s: Array
    noise: Noise = NORMAL
    log_nonzero: Array | None = field(default=None, kw_only=True)
    """log(1 - π), where y is 0 with a chance π, and only otherwise comes from z."""
    given: Array | None = field(default=None, kw_only=True)
    """The mean and sd of y's normal score given other rows or responses, shape (2, rows, draws)."""
    recalibration: "Normals | None" = field(default=None, kw_only=True)
    """The distribution that y's normal score, so standardised, was found to have in new rows."""

    @property
    def of_score(self) -> list["Normals"]:
        """The maps that lead in turn from y's normal score to one that is standard normal."""
        given = None if self.given is None else Normals(*self.given)
        return [each for each in (given, self.recalibration) if each]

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

    def means(self, margin: Margin, exposure: Array | None = None) -> Array:
        """Return the mean of y. An `exposure`, shape (rows,), is for a margin that then rounds."""
        means = self._moment(0, margin, exposure)
        return means if self.log_nonzero is None else np.exp(self.log_nonzero) * means

    def variances(self, margin: Margin, exposure: Array | None = None) -> Array:
        """Return the variance of y."""
        variances = self._moment(1, margin, exposure)
        return self.with_zeros(variances, lambda: self._moment(0, margin, exposure))

    def with_zeros(self, variances: Array, means: Callable[[], Array]) -> Array:
        """Return the variance of y, given its variance and its mean where it is no extra zero."""
        if self.log_nonzero is None:
            return variances
        return np.exp(self.log_nonzero) * (variances - np.expm1(self.log_nonzero) * means() ** 2)

    def noise_variances(self) -> Array:
        """Return the variance of the noise, in the units of m."""
        return self._moment(1, LatentMargin(), None)

    def _moment(self, order: int, margin: Margin, exposure: Array | None) -> Array:
        return (margin.variance_given if order else margin.mean_given)(self.m, self.s, self.noise)

    def moved(self, m: Array, s: Array) -> Self:
        """Return the same shapes at another location and scale."""
        return replace(self, m=m, s=s)

    def location_of(self, other: "Normals") -> Array:
        """Return the m at which this, of one draw, has the median of each draw of another."""
        return other.m

    def reshaped(self, shape: tuple[int, int]) -> Self:
        """Lay the rows' draws out in another shape."""
        nonzero = None if self.log_nonzero is None else self.log_nonzero.reshape(shape)
        m, s = self.m.reshape(shape), self.s.reshape(shape)
        given = None if self.given is None else self.given.reshape(2, *m.shape)
        then = self.recalibration and self.recalibration.reshaped(shape)
        return replace(self, m=m, s=s, log_nonzero=nonzero, given=given, recalibration=then)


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

    def noise_variances(self) -> Array:
        return quadrature.moments(replace(self, h=None), LatentMargin(), None)[1]

    def location_of(self, other: Normals) -> Array:
        medians = other.latent(np.zeros(()), np.arange(len(self.m)))
        return self.h(medians, np.zeros((), int))[0] if self.h else medians

    def reshaped(self, shape: tuple[int, int]) -> Self:
        h, T = (each and each.reshaped(self.m.shape, shape) for each in (self.h, self.T))
        return replace(super().reshaped(shape), h=h, T=T)

    @cached_property
    def _known(self) -> dict[tuple[Margin, bool], Array]:
        return {}

    def _moment(self, order: int, margin: Margin, exposure: Array | None) -> Array:
        if (key := (margin, exposure is None)) not in self._known:
            self._known[key] = quadrature.moments(self, margin, exposure)
        return self._known[key][order]


@dataclass(frozen=True, eq=False, kw_only=True)
class Rates(Transformed):
    """z is the η of counts, with free noise about the linear predictor m (dispersion.py)."""

    law: Law

    @cached_property
    def eta(self) -> Dispersed:
        return Dispersed.about(self.law, self.m, self.s, self.T)

    def standard(self, z: Array, row: Array, draw: Array | None = None) -> tuple[Array, Array]:
        return self.eta.standard(z, _at(row, draw))[:2]

    def latent(self, e: Array, row: Array, draw: Array | None = None) -> Array:
        return self.eta.a[_at(row, draw)] + self.eta.bend(self.deviation(e, row, draw))

    def location_of(self, other: Normals) -> Array:
        return other.m

    def _moment(self, order: int, margin: Margin, exposure: Array | None) -> Array:
        if not order and not isinstance(self.law, Hazard):
            return self.law.mean(self.m)
        return self.eta.moments()[order]


def of_joint(values: Values, joint: Joint, noise: Noise) -> Normals:
    """Return the joint model's, given its predictors' values: (rows or 1, draws, components)."""

    def exp(x: Array) -> Array:
        return np.exp(np.clip(x, -_MOST_LOG, _MOST_LOG))

    values = combined(values)
    m = values["mean"][..., 0]
    s = np.broadcast_to(exp(log_variance(values) / 2)[..., 0], m.shape)
    h, T = joint.spline.with_slopes(exp(values["margin"])) if joint.spline else None, None
    if (slopes := free_noise.slopes(values)) is not None:
        slopes = free_noise.mild(slopes)[0] if joint.law else slopes
        T = free_noise.BASIS.with_slopes(np.maximum(slopes, free_noise.least_slopes(joint.reach)))
    nonzero = log_nonzero(values)[0][..., 0] if "zeros" in values else None
    if joint.law:
        return Rates(m + joint.offsets["counts"], s, T=T, law=LAWS[joint.law], log_nonzero=nonzero)
    if h or T or "precision" in values:
        return Transformed(m, s, noise, h, T, log_nonzero=nonzero)
    return Normals(m, s, noise, log_nonzero=nonzero)


def _at(row: Array, draw: Array | None) -> Any:
    return row if draw is None else (row, draw)


def _which(splines: Splines, row: Array, draw: Array | None) -> Array:
    rows, draws = splines.values.shape[:2]
    row, draw = (row[:, None], np.arange(draws)) if draw is None else (row, draw)
    return row * draws + draw if rows > 1 else draw

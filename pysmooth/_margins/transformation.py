"""The increasing maps h(y) among which the joint margin chooses, and h as a margin.

    g(y) = asinh((y - c) / w)          dh/dg = Σ slope_j × (quadratic B-spline j)(g)

So h is a cubic spline in g, increasing whenever its slopes are positive, and a line in g when they
are equal. Beyond its knots it goes on as a line.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
from scipy.special import ndtr

from pysmooth._base.arrays import Array
from pysmooth._margins.base import Margin
from pysmooth._margins.masses import BoundedMargin, RoundedMargin
from pysmooth._margins.spline import SplineMargin
from pysmooth._margins.support import UNBOUNDED, Support
from pysmooth._margins.warp import Warp

if TYPE_CHECKING:
    from scipy.interpolate import BSpline

LABEL = "joint"

_INTERVALS = 17  # so h has 20 cubic B-splines

# The candidates for g. A logarithm starts so many times the width of the outer tenth of the data
# beyond their end; a symmetric asinh bends at so many interquartile ranges from the median.
_OFFSETS = (0.03, 0.1, 0.3, 1, 3, 10, 30)
_WIDTHS = (0.1, 0.3, 1, 3)
_LOG_LIKE, _LINE_LIKE = 0.1, 1e3  # w over the offset; w over the range

_KNOTS_AN_INTERVAL, _TAIL_KNOTS = 12, 48
_FAR = 9.0  # the score past which there is no probability to speak of
_TAIL_REACH = 2.0  # in g: further out, a logarithm would give y a wild mean
_NEAREST = 25.0  # knots come within exp(-25) of the distance from the data to a bound


def warps(y: Array) -> list[Warp]:
    """Return the candidates for g, given sorted distinct values: a line, logarithms, asinhs."""
    least, tenth, lower, median, upper, ninth, most = np.quantile(
        y, [0, 0.1, 0.25, 0.5, 0.75, 0.9, 1]
    )
    found = [(median, _LINE_LIKE * (most - least))]
    for end, outward in (least, least - tenth), (most, most - ninth):
        found += [(end + k * outward, _LOG_LIKE * k * abs(outward)) for k in _OFFSETS]
    found += [(median, k * (upper - lower)) for k in _WIDTHS]
    return [Warp(centre, width, bent=True) for centre, width in found]


def log_slope(warp: Warp, y: Array) -> Array:
    """Return log dg/dy."""
    return -np.log(np.hypot(warp.width, y - warp.centre))


@dataclass(frozen=True, eq=False)
class Transformations:
    """The maps h with this g and these knots in g. One of them is picked by its `size` slopes."""

    warp: Warp
    knots: Array

    @classmethod
    def through(cls, warp: Warp, y: Array) -> Self:
        """Place knots on the average of the linear and the rank scale of sorted distinct y."""
        g = warp.forward(y)
        evened = ((g - g[0]) / (g[-1] - g[0]) + np.linspace(0, 1, len(g))) / 2
        places = np.linspace(0, 1, 1 + min(_INTERVALS, len(g) - 1))
        return cls(warp, np.interp(places, evened, g))

    @property
    def size(self) -> int:
        return len(self.knots) + 1

    def values(self, g: Array) -> Array:
        """Return A, shape (len(g), size), with h = A @ slopes."""
        inside = np.clip(g, self.knots[0], self.knots[-1])
        A, beyond = self._integrals(inside), g - inside
        A[:, 0] += np.minimum(beyond, 0)
        A[:, -1] += np.maximum(beyond, 0)
        return A

    def derivatives(self, g: Array) -> Array:
        """Return D, shape (len(g), size), with dh/dg = D @ slopes."""
        return self._splines(np.clip(g, self.knots[0], self.knots[-1]))

    def spline(self, slopes: Array, shift: float, forgiveness: float, slack: float) -> SplineMargin:
        """Return the margin with z = h(y) - `shift` within the knots.

        Beyond them, a distance d in z is drawn in to log(1 + fd) / f, with f the `forgiveness`,
        so that a new extreme value is not too unlikely.
        """
        pieces = np.linspace(self.knots[:-1], self.knots[1:], _KNOTS_AN_INTERVAL, endpoint=False)
        inside = np.append(pieces.T, self.knots[-1])
        first, last = self.values(self.knots[[0, -1]]) @ slopes - shift
        below = min(max(_FAR + first, 1) / slopes[0], max(inside[0], 0) + _TAIL_REACH)
        above = min(max(_FAR - last, 1) / slopes[-1], max(-inside[-1], 0) + _TAIL_REACH)
        tail = np.linspace(0, 1, _TAIL_KNOTS + 1)[1:] ** 2
        g = np.concatenate([inside[0] - below * tail[::-1], inside, inside[-1] + above * tail])
        knots, dg_dy = self.warp.inverse(g)
        z, slope = self.values(g) @ slopes - shift, self.derivatives(g) @ slopes * dg_dy
        beyond = z - np.clip(z, first, last)
        z += np.sign(beyond) * np.log1p(forgiveness * np.abs(beyond)) / forgiveness - beyond
        slope /= 1 + forgiveness * np.abs(beyond)
        return SplineMargin.through(knots, z, slope, LABEL, slack)

    @cached_property
    def _splines(self) -> "BSpline":
        from scipy.interpolate import BSpline

        return BSpline(np.pad(self.knots, 2, "edge"), np.eye(self.size), 2)

    @cached_property
    def _integrals(self) -> "BSpline":
        return self._splines.antiderivative()


def on_support(inner: SplineMargin, support: Support, y: Array) -> Margin:
    """Round or bound a joint margin, given the training response."""
    if support.discrete:
        return RoundedMargin(inner, support.bounds)
    return inner if support.bounds == UNBOUNDED else _bounded(inner, support.bounds, y)


def _bounded(inner: SplineMargin, bounds: tuple[float, float], y: Array) -> BoundedMargin:
    """A bound with rows on it censors the margin. One with none is approached, never reached."""
    low, high = bounds
    if -np.inf < low < y.min():
        inner = _squeezed(inner, low, y.min())
    if y.max() < high < np.inf:
        inner = _mirrored(_squeezed(_mirrored(inner), -high, -y.max()))
    z_low, z_high = inner.to_latent(np.array(bounds))
    below = float(ndtr(z_low)) if y.min() == low else 0.0
    above = float(ndtr(-z_high)) if y.max() == high else 0.0
    return BoundedMargin(inner, bounds, (below, above))


def _squeezed(margin: SplineMargin, bound: float, least: float) -> SplineMargin:
    """Fit the tail below the `least` value into the gap above a bound, by a logarithm."""
    gap = least - bound
    logs = -_NEAREST * np.linspace(1, 0, _TAIL_KNOTS) ** 2
    y, stretched = bound + gap * np.exp(logs), least + gap * logs
    z, slope = margin.to_latent(stretched), np.exp(margin.log_slope(stretched) - logs)
    kept, rest = np.append(False, np.diff(y) > 0), margin.y > y[-1]
    y, z, slope = y[kept], z[kept], slope[kept]
    return SplineMargin.through(
        np.r_[bound, y, margin.y[rest]],
        np.r_[min(z[0] - 1, -_FAR), z, margin.z[rest]],
        np.r_[slope[0], slope, margin.slope[rest]],
        margin.label,
        margin.slack,
        margin.tail,
    )


def _mirrored(margin: SplineMargin) -> SplineMargin:
    return replace(margin, y=-margin.y[::-1], z=-margin.z[::-1], slope=margin.slope[::-1])

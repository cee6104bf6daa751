"""Changes of scale that let one even grid resolve skewed data and wild outliers."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pysmooth._base.arrays import Array, spread

_FEWEST_TO_BEND = 20  # distinct values
_RESOLVED = 50  # a linear grid serves if the densest tenth of the data spans 1 / 50 of their bulk
_SAMPLE = 100  # quantiles that stand for the distinct values; twice as many for all values
_OUTER_SPANS, _LEAST_ORDERS = 3, 12  # extremes take up so many spans, at so many e-folds or more
_OUTSIDE_BULK = 50  # one value in so many, at each end


@dataclass(frozen=True)
class Warp:
    """u = (y - centre) / width, through asinh if `bent`, and logarithmic outside the fences."""

    centre: float
    width: float
    bent: bool
    fences: tuple[float, float] = (-np.inf, np.inf)
    reach: float = 1.0

    @classmethod
    def choose(cls, y: Array, *, always_bend: bool = False) -> Self:
        """Choose the scale for sorted data: linear, unless that would blur their densest part."""
        warp = cls(y[len(y) // 2], _bulk(y)[1], bent=False)._fenced(y)
        distinct = y[np.append(True, np.diff(y) > 0)]
        if len(distinct) < _FEWEST_TO_BEND:
            return warp
        sample = distinct[spread(len(distinct) - 1, _SAMPLE) + len(distinct) // (2 * _SAMPLE)]
        tenth = max(len(sample) // 10, 5)
        densest = (sample[tenth:] - sample[:-tenth]).min()
        if not always_bend and densest > warp.width / _RESOLVED:
            return warp
        sample = y[spread(len(y), 2 * _SAMPLE) + len(y) // (4 * _SAMPLE)]
        inside = sample[1:-1]  # so that one outlier does not choose the shape
        return cls(*_most_normal(inside, densest / 10, warp.width), bent=True)._fenced(y)

    def forward(self, y: Array) -> Array:
        """Return u."""
        x = (y - self.centre) / self.width
        x = np.arcsinh(x) if self.bent else x
        inside = np.clip(x, *self.fences)
        return inside + np.sign(x - inside) * self.reach * np.log1p(np.abs(x - inside) / self.reach)

    def inverse(self, u: Array) -> tuple[Array, Array]:
        """Return y and du/dy."""
        inside = np.clip(u, *self.fences)
        past = np.abs(u - inside) / self.reach
        x = inside + np.sign(u - inside) * self.reach * np.expm1(past)
        slope = np.exp(-past) / self.width
        if self.bent:
            x, slope = np.sinh(x), slope / np.cosh(x)
        return self.centre + self.width * x, slope

    def _fenced(self, y: Array) -> Self:
        u = self.forward(y)
        (low, high), span = _bulk(u)
        # However far out the extremes are, they take up at most three more spans of the grid.
        orders = np.log1p(max(low - u[0], u[-1] - high) / span)
        return replace(
            self,
            fences=(low - span, high + span),
            reach=_OUTER_SPANS * span / max(_LEAST_ORDERS, orders),
        )


def _bulk(y: Array) -> tuple[tuple[float, float], float]:
    """Return the ends and the length of the central 96% of sorted data."""
    skip = max(1, len(y) // _OUTSIDE_BULK)
    low, high = y[skip], y[-1 - skip]
    return (low, high), high - low if high > low else y[-1] - y[0]


def _most_normal(y: Array, least: float, span: float) -> tuple[float, float]:
    """Fit the centre and width of Johnson's asinh transformation, on a grid."""
    outside = span * np.geomspace(0.003, 3, 7)
    centres = np.concatenate(
        [y[0] - outside, np.quantile(y, np.linspace(0, 1, 11)), y[-1] + outside]
    )
    widths = np.geomspace(least, 10 * span, 14)
    x = (y - centres[:, None, None]) / widths[:, None]
    spreads = np.maximum(np.arcsinh(x).std(axis=2), 1e-300)
    fit = -np.log(spreads * widths) - np.log(np.hypot(1, x)).mean(axis=2)
    i, j = np.unravel_index((fit > fit.max() - 1e-6).argmax(), fit.shape)  # ties, in any units
    return float(centres[i]), float(widths[j])

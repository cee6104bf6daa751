"""Changes of scale that let one even grid resolve skewed data and wild outliers."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pysmooth._base.arrays import Array, spread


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
        if len(distinct) < 20:
            return warp
        sample = distinct[spread(len(distinct) - 1, 100) + len(distinct) // 200]
        tenth = max(len(sample) // 10, 5)
        densest = (sample[tenth:] - sample[:-tenth]).min()
        if not always_bend and densest > warp.width / 50:
            return warp
        sample = y[spread(len(y), 200) + len(y) // 400]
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
        return replace(self, fences=(low - span, high + span), reach=3 * span / max(12, orders))


def _bulk(y: Array) -> tuple[tuple[float, float], float]:
    """Return the ends and the length of the central 96% of sorted data."""
    skip = max(1, len(y) // 50)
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

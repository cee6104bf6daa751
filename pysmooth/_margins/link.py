"""The fixed scale g(y) on which the joint model's spline h is built: a line, a log or a logit.

g is that function only between two `edges`, at or near the ends of the data. Beyond them it is the
logarithm of the distance to a bound, so that y never passes it; or, with no bound, nearly a line in
y. A logarithm that went on for ever would give heavy-tailed noise no finite mean.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.special import expit, logit, ndtri

from pysmooth._base.arrays import Array
from pysmooth._margins.base import Margin
from pysmooth._margins.masses import RoundedMargin
from pysmooth._margins.responses import Responses
from pysmooth._margins.support import Support

Kind = Literal["line", "logarithm", "asinh", "logit"]

# Each function of x = (y - centre) / width, the log of its derivative, and its inverse.
_FUNCTIONS = {
    "line": (lambda x: x, lambda x: 0 * x, lambda u: u),
    "logarithm": (np.log, lambda x: -np.log(x), np.exp),
    "asinh": (np.arcsinh, lambda x: -np.log(np.hypot(1, x)), np.sinh),
    "logit": (logit, lambda x: -np.log(x) - np.log1p(-x), expit),
}
# A logarithm goes on to 1 + _REACH / √n times the greatest value. The fewer the rows, the more of
# the useful quantiles lie beyond them.
_REACH = 5.0
_RAMP = 0.25  # c, in distances between the edges
_SKEWED, _WILD = 1.2, 20.0  # an extreme's distance from the median, over the other's or a decile's
_CLEAR = 0.05  # of the outer tenth of the data. A nearer origin would put a spike on the last value
_NEAR = 3.0  # in ranges of the data. Seen from a bound that is further, a logarithm is a line
_BRINK = 1e-300  # the distance from a bound of a value that only rounding has put on it


@dataclass(frozen=True, eq=False, repr=False)
class Link(Margin):
    """g = (function(x) - shift) / unit. `width` and `unit` are negative for a mirrored logarithm.

    A bound that is `closed` holds a point mass: all that lies beyond it, and any extra zeros. At a
    distance d past an edge with no bound, g has gone on by its slope there times
    k d - (k - 1) c d / (c + d). So over a few times c, the slope grows by the factor k, which is
    that side's `steepening`. If it is `whole`, y times an exposure is rounded to a count.
    """

    kind: Kind
    centre: float
    width: float
    shift: float
    unit: float
    edges: tuple[float, float]
    bounds: tuple[float, float]
    closed: tuple[bool, bool]
    steepening: tuple[float, float] = (1.0, 1.0)
    whole: bool = False

    @property
    def slack(self) -> float:
        return 1.0

    @property
    def is_logarithm(self) -> bool:
        """Whether g is a logarithm that is not mirrored."""
        return self.kind == "logarithm" and self.width > 0

    @property
    def atoms(self) -> Array:
        return np.array(self.bounds)[list(self.closed)]

    def to_latent(self, y: Array) -> Array:
        low, high = self.bounds
        below = y < low if self.closed[0] else y <= low
        return np.where(below, -np.inf, np.where(y >= high, np.inf, self.forward(y)[0]))

    def latent_interval(self, y: Array) -> tuple[Array, Array]:
        (low, high), (g, _) = self.bounds, self.forward(y)
        at_low, at_high = (y == low) & self.closed[0], (y == high) & self.closed[1]
        g = np.where(y < low, -np.inf, np.where(y > high, np.inf, g))
        return np.where(at_low, -np.inf, g), np.where(at_high, np.inf, g)

    def log_slope(self, y: Array) -> Array:
        low, high = self.bounds
        return np.where((y <= low) | (y >= high), -np.inf, self.forward(y)[1])

    def from_latent(self, z: Array) -> Array:
        ends, log_slopes = self.forward(np.array(self.edges))
        inside = np.clip(z, *ends)
        y = self.centre + self.width * _FUNCTIONS[self.kind][2](self.shift + self.unit * inside)
        y = np.array(np.clip(y, *self.edges))
        for side, beyond in enumerate([z < ends[0], z > ends[1]]):
            distance = (z[beyond] - ends[side]) * np.exp(-log_slopes[side])
            if gap := self._gap(side):
                y[beyond] = self.bounds[side] + gap * np.exp(distance / gap)
            else:
                k, rise = self.steepening[side], np.abs(distance) / self._ramp
                d = (rise - 1 + np.hypot(rise - 1, 2 * np.sqrt(k * rise))) / (2 * k)
                y[beyond] = self.edges[side] + np.sign(distance) * self._ramp * d
        return np.clip(y, *self.bounds)

    def times(self, exposure: Array | None, trials: Array | None = None) -> Margin:
        scaled = super().times(exposure)
        return RoundedMargin(scaled, (0.0, np.inf)) if self.whole else scaled

    def forward(self, y: Array) -> tuple[Array, Array]:
        """Return g and log dg/dy, as if no bound were closed."""
        function, log_derivative, _ = _FUNCTIONS[self.kind]
        y = np.asarray(y, float)
        inside = np.clip(y, *self.edges)
        x, distance = (inside - self.centre) / self.width, np.array(y - inside)
        log_slope = log_derivative(x) - np.log(self.width * self.unit)
        slope, log_slope = np.exp(log_slope), np.array(log_slope)
        for side, beyond in enumerate([distance < 0, distance > 0]):
            if gap := self._gap(side):
                log_share = np.log(np.maximum((y[beyond] - self.bounds[side]) / gap, _BRINK))
                distance[beyond] = gap * log_share
                log_slope[beyond] -= log_share
            else:
                k, left = self.steepening[side], 1 / (1 + np.abs(distance[beyond]) / self._ramp)
                distance[beyond] *= k - (k - 1) * left
                log_slope[beyond] += np.log(k - (k - 1) * left * left)
        return (function(x) - self.shift) / self.unit + slope * distance, log_slope

    def describe(self) -> str:
        return f"{'an' if self.kind == 'asinh' else 'a'} {self.kind}"

    @property
    def _ramp(self) -> float:
        return _RAMP * (self.edges[1] - self.edges[0]) or 1.0

    def _gap(self, side: int) -> float:
        """Return the way from a bound to the edge; 0 if there is no bound, or the edge is on it."""
        return self.edges[side] - self.bounds[side] if np.isfinite(self.bounds[side]) else 0.0


def links(responses: Responses, support: Support) -> list[Margin]:
    """Return the scales that are worth trying for this response, a line first."""
    low, high = support.cells(responses)
    y = np.where(np.isinf(high), low, high)  # one finite end of each row
    values = np.unique(np.r_[low[np.isfinite(low)], y])
    least, tenth, median, ninth, most = np.quantile(values, [0, 0.1, 0.5, 0.9, 1])
    bounds = support.bounds
    closed = (bool(least <= bounds[0]), bool(most >= bounds[1]))
    if support.discrete and responses.exposure is None:  # the rounding takes care of the bounds
        bounds, closed = (-np.inf, np.inf), (False, False)

    shapes: list[tuple[Kind, float, float]] = [("line", median, 1.0)]
    if least < most:
        (below, above), span = support.bounds, most - least
        lean, two_sided = (most - median) / (median - least), np.isfinite(support.bounds).all()
        # Seen from this origin, the median is the geometric mean of the extremes.
        origin = median - (most - median) / (lean - 1) if lean != 1 else np.inf
        if 0 < least - below < _NEAR * span:
            shapes.append(("logarithm", below, 1.0))
        elif lean > _SKEWED:
            shapes.append(("logarithm", min(origin, least - _CLEAR * (tenth - least)), 1.0))
        if lean < 1 / _SKEWED and not two_sided:
            top = max(origin, most + _CLEAR * (most - ninth))
            shapes.append(("logarithm", above if 0 < above - most < _NEAR * span else top, -1.0))
        if two_sided and below < least and most < above:
            shapes.append(("logit", below, above - below))
        if max(most - median, median - least) > _WILD * (ninth - tenth) / 2:
            shapes.append(("asinh", median, (ninth - tenth) / 2))

    # Where censoring hides a tail, the edge lies as far out as a normal sample would have reached.
    hidden = [(np.isinf(low) & (y == least)).sum(), (np.isinf(high) & (y == most)).sum()]
    unseen = ndtri(np.maximum(hidden, 1) / (len(y) + 1)) - ndtri(1 / (len(y) + 1))
    found: list[Margin] = []
    for kind, centre, width in shapes:
        function, _, inverse = _FUNCTIONS[kind]
        u, sign = function((y - centre) / width), np.sign(width)
        lower, middle, upper = np.quantile(u, [0.1, 0.5, 0.9])
        unit = sign * ((upper - lower) / (2 * ndtri(0.9)) or u.std() or 1.0)
        edges = [least, most]
        if kind == "logarithm":
            far = int(sign > 0)
            reach = np.log1p(_REACH / np.sqrt(len(y))) + abs(unit) * unseen[far]
            edge = centre + width * inverse(function((edges[far] - centre) / width) + reach)
            edges[far] = edge if np.isinf(bounds[far]) else edges[far]
        link = Link(kind, centre, width, middle, unit, (edges[0], edges[1]), bounds, closed)
        if support.discrete and responses.exposure is None:
            found.append(RoundedMargin(link, support.bounds))
        else:
            found.append(replace(link, whole=support.discrete))
    return found

"""The rows' log likelihood, expanded to second order in all coefficients.

Each row depends on a pair of numbers, with Jacobian J in the coefficients, gradient d and
curvature LL' (row_likelihood.py). Summed over the rows,

    gradient = Σ J'd          H = Σ U'U          U = L'J

which for exact rows is H = Jz'Jz + Jl'Jl. H is never indefinite. A new predictor is more columns
of J. The two rows of U are rotated so that only the first has any entry for the mean.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self, cast

import numpy as np
from scipy.special import log_ndtr

from pysmooth._base.arrays import Array, Values, chunks, take
from pysmooth._base.increasing import SplineBasis
from pysmooth._problem import row_likelihood
from pysmooth._problem.combining import log_variance
from pysmooth._problem.counts import Counts
from pysmooth._problem.events import Events
from pysmooth._problem.normal_equations import Cholesky, Gram, Split, indicators
from pysmooth._problem.observations import Observations
from pysmooth._problem.predictors import Predictor
from pysmooth._problem.row_likelihood import Concave, Score

_NARROW = 1e-3  # of the interquartile range. The mass of such an interval is density × width
_LEAST_SIGMA = 1e-6  # as if g had an error of this sd: noise-free rows would take σ to 0
_ROW_WIDTH = 200  # about the numbers that a row's derivatives take, beside its columns

# A rule for the mean over a row's μ and log σ², in their sds. It is exact for a quadratic. It
# reaches far in μ, as a row with an open end says nothing until μ comes near its other end.
_SHARES = np.array([1, 1, 2, 2]) / 6
_FAR_REACHING = 3**0.5 * np.array([-1, 1, 0, 0]), 1.5**0.5 * np.array([0, 0, -1, 1])
# Another, with no node at μ itself. Where terms can pass through many rows, such a node would
# reward free noise for a spike at 0.
_OFF_CENTRE = np.array([-1.510, 1.510, -0.6, 0.6]), np.array([0.849, -0.849, -1.068, 1.068])


class Spread(NamedTuple):
    """The posterior sds of every row's μ and log σ², shape (n, 1)."""

    mean: Array | None
    log_variance: Array | None
    fields: Array | None = None
    """For rows in time, draws of what the error in μ does to all of them together."""
    crowded: bool = False
    """Whether free noise has few rows for each effective parameter."""


class Linearised(NamedTuple):
    """Some rows' log likelihoods, and by predictor their gradients and the two rows of U.

    All are in the predictors' values, for a weight of 1. The gradient is U' `residuals`.
    """

    log_likelihood: Array
    gradient: Values
    upper: Values
    lower: Values
    residuals: Array


class Expansion(NamedTuple):
    """Some `rows`, with their gradients and both rows of U in the dense coefficients."""

    rows: slice | Array
    found: Linearised
    slopes: Array
    upper: Array
    lower: Array
    at_level: Array
    """The entry of U's first row at the row's level of any wide factor."""
    expected: Array | None = None
    """For rows in time, the Jacobian of what the earlier rows predict of z; that level is last."""


@dataclass(frozen=True, eq=False)
class Rows:
    """Observations and their predictors, in the order of their coefficients, the mean last.

    `spline` is the basis of h, for a model with a "margin" predictor. `offsets` are known values,
    of shape (n, 1). `entry` is the g above which each row had to lie, or -∞.
    """

    observations: Observations
    predictors: dict[str, Predictor]
    spline: SplineBasis | None = None
    offsets: Values = field(default_factory=dict)
    entry: Array | None = None
    counts: Counts | None = None
    """What scores the ends (high, low, entry), if the rows are counts with a law."""

    def __len__(self) -> int:
        return len(self.observations.z)

    def __getitem__(self, rows: Array) -> Self:
        return replace(self, **self.fields_at(rows))

    def fields_at(self, rows: Array) -> dict[str, Any]:
        """Return the fields that some of the rows would have."""
        return {
            "observations": self.observations[rows],
            "predictors": {name: each[rows] for name, each in self.predictors.items()},
            "offsets": take(self.offsets, rows),
            "entry": None if self.entry is None else self.entry[rows],
            "counts": self.counts and self.counts[rows],
        }

    @cached_property
    def places(self) -> dict[str, slice]:
        """Where each predictor's coefficients lie."""
        ends = np.cumsum([0, *(each.size for each in self.predictors.values())]).tolist()
        return dict(zip(self.predictors, map(slice, ends, ends[1:]), strict=False))

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return int(self.places["mean"].stop)

    @property
    def columns(self) -> int:
        """The number of coefficients, less those of a wide factor."""
        return sum(each.columns for each in self.predictors.values())

    @property
    def level(self) -> Array:
        """Each row's level of each wide factor, shape (n, factors)."""
        return self._of_mean.level

    @property
    def factorised(self) -> int:
        """The number of coefficients in dense Cholesky factors, whose cube is their cost."""
        return self.columns + self._of_mean.linked

    @property
    def _of_mean(self) -> Split:
        mean = self.predictors["mean"].B
        assert mean is not None
        return mean

    def values(self, coefficients: Array) -> Values:
        """Return each predictor's value, and the offsets."""
        pairs = zip(self.predictors.items(), self.places.values(), strict=True)
        return {
            name: each.value(coefficients[place]) for (name, each), place in pairs
        } | self.offsets

    def log_likelihood(self, values: Values, spread: Spread | None = None) -> float:
        """Return the log likelihood; with a `spread`, as `expanded` averages it."""
        total = 0.0
        for rows in self.chunks():
            at = _at_points(self._take(values, rows), spread, rows)
            by_row = self.pairs(rows, at, derivatives=False)[0].log_likelihood - _barrier(at)
            total += float(self.weights[rows] @ _averaged(by_row)[:, 0])
        return total

    def expanded(self, values: Values, spread: Spread | None) -> tuple[float, Array, Gram]:
        """Return the log likelihood, its gradient and H, averaged over each row's `spread`.

        At the mode alone, residuals are too small by what the fit has absorbed. The average puts
        that back, as REML does, and centres the normal on the posterior's mean.
        """
        size = self.columns
        total, gradient, H = 0.0, np.zeros(self.size), Gram.zeros(size, self.size - size)
        in_log_slopes = {name: 0.0 for name in ("margin", "noise") if name in self.predictors}
        for rows, found, slopes, upper, lower, at_level, expected in self.expansions(
            values, spread
        ):
            weights = self.weights[rows]
            total += float(weights @ found.log_likelihood)
            gradient[:size] += weights @ slopes
            if self.size > size:
                in_mean = weights * found.gradient["mean"][:, 0]
                gradient[size:] += in_mean @ indicators(self.level[rows], self.size - size)
            for name in in_log_slopes:
                in_log_slopes[name] += weights @ found.gradient[name]
            roots = np.sqrt(weights)[:, None]
            H.add(roots * upper, self.level[rows], roots[:, 0] * at_level)
            used = self.places["mean"].start if expected is None else size
            lower = roots * lower[:, :used]
            H.dense[:used, :used] += lower.T @ lower
        # A slope is the exponential of its coefficients. Far out, where the prior holds it against
        # one row's pull, that adds much curvature, and a step that left it out would overshoot.
        for name, pulls in in_log_slopes.items():
            root, own = self.predictors[name].root, self.places[name]
            assert root is not None
            H.dense[own, own] += root.T * np.abs(pulls) @ root
        return total, gradient, H

    def expansions(self, values: Values, spread: Spread | None) -> Iterator[Expansion]:
        """Differentiate all the rows, a chunk at a time."""
        for rows in self.chunks():
            yield self.expansion(rows, self.linearised(values, spread, rows))

    def expansion(self, rows: slice | Array, found: Linearised) -> Expansion:
        """Turn derivatives in the values into those in the dense coefficients."""
        in_values = found.gradient, found.upper, found.lower
        out = np.empty((len(in_values), len(found.residuals), self.columns))
        for name, each in self.predictors.items():
            own = slice(self.places[name].start, self.places[name].start + each.columns)
            out[..., own] = each.jacobian(rows, np.array([part[name] for part in in_values]))
        return Expansion(rows, found, out[0], out[1], out[2], found.upper["mean"][:, 0])

    def linearised(self, values: Values, spread: Spread | None, rows: slice | Array) -> Linearised:
        """Differentiate some rows, given the values of all."""
        at = _at_points(self._take(values, rows), spread, rows)
        found, of_first, of_second = self.pairs(rows, at, derivatives=True)
        gradient, upper, lower = {}, {}, {}
        # Where only one point informs, U's mean has a far smaller square than U has on average.
        first, second = found.first, found.second
        gain = np.sqrt(
            _averaged(first**2 + second**2) / (_averaged(first) ** 2 + _averaged(second) ** 2)
        )
        # Rows in time are rotated so that only the first row of U tells where z lies.
        lead = "shift" if "shift" in of_first else "mean"
        for name in {lead, *self.predictors}:
            a, b = of_first[name], of_second[name]
            gradient[name] = _averaged(found.gradient[0] * a + found.gradient[1] * b)
            upper[name] = gain * _averaged(found.first * a + found.both * b)
            lower[name] = gain * _averaged(found.second * b)
        for name in {"sigma", "scale"} & gradient.keys():
            gradient[name] += _averaged(_barrier(at))
        above = found.gradient[0] / found.first
        below = (found.gradient[1] - found.both * above) / found.second

        rotated = rotation(upper[lead], lower[lead])
        for name in upper:
            upper[name], lower[name] = rotated(upper[name], lower[name])
        residuals = np.hstack(rotated(_averaged(above), _averaged(below)))
        by_row = _averaged(found.log_likelihood - _barrier(at))[:, 0]
        return Linearised(by_row, gradient, upper, lower, residuals)

    def log_chance_of_entry(self, values: Values) -> float:
        """Return the mean over the rows of log P(Y > entry), for a response with no law."""
        if self.entry is None or self.counts:
            return 0.0
        late, noise = np.isfinite(self.entry[:, None]), self.observations.noise
        g = np.where(late, self.entry[:, None], 0)
        z = row_likelihood.score(g, values, self.spline, noise, derivatives=False).z
        return float(np.mean(late * log_ndtr(-z)))

    def ends(self, values: Values) -> Array:
        """Return the interval of each row's z, shape (2, n). Its ends are equal if z is known."""
        (low, high, _), out = self.intervals, np.empty((2, len(self)))
        for rows in self.chunks():
            found = self._scores(rows, _at_points(self._take(values, rows), None, rows), False)
            out[:, rows] = found[-1].z[0, :, 0], found[0].z[0, :, 0]
        out[0, low == high] = out[1, low == high]
        return np.where(np.isinf([low, high]), [low, high], out)

    def adapted(self, spread: Spread | None, values: Values, of_mean: Cholesky) -> Spread | None:
        """Return the spread to average over, given the rows' own and the precision of the mean."""
        return spread

    def bent(self, w: Array, steps: Array) -> Array:
        """Bend steps from w, shape (batch, size), where the likelihood is far from quadratic.

        That of counts is nearly so in σ², and not in its logarithm.
        """
        if not self.counts:
            return steps
        bent, own = steps.copy(), self.places["sigma"]
        unit = self.predictors["sigma"].coefficients(np.ones(1))
        bent[:, own] = np.minimum(steps[:, own], np.log1p(unit * np.abs(steps[:, own])) / unit)
        return bent

    def chunks(self) -> Iterator[slice]:
        """Cut the rows into pieces whose derivatives fit the cache."""
        return chunks(len(self), min(self.columns, 2 * _ROW_WIDTH) + _ROW_WIDTH)

    @cached_property
    def weights(self) -> Array:
        return self.observations.weighed(np.ones(len(self)))

    def _take(self, values: Values, rows: slice | Array) -> Values:
        by_row = {name for name, each in self.predictors.items() if each.B} | self.offsets.keys()
        by_row |= {"given_mean", "given_sd"}
        return {name: each[rows] if name in by_row else each for name, each in values.items()}

    def pairs(
        self, rows: slice | Array, at: Values, derivatives: bool
    ) -> tuple[Concave, Values, Values]:
        """Return the likelihood in each row's pair, and the derivatives of both its members."""
        low, high, log_width = (each[rows, None] for each in self.intervals)
        known = low == high
        scores = self._scores(rows, at, derivatives)
        if "given_mean" in at:
            scores = [row_likelihood.given_the_others(each, at) for each in scores]
        (z, log_slope, dz, d_log_slope), *others = scores
        log_slope = np.broadcast_to(log_slope + log_width, z.shape)
        if isinstance(self.observations, Events):
            return row_likelihood.counted(self.observations[rows], z, log_slope), dz, d_log_slope
        found = row_likelihood.exact(z, log_slope)
        if known.all():
            return found, dz, d_log_slope
        z_low, _, dz_low, _ = others[0]
        between = row_likelihood.interval(
            np.where(np.isinf(high) | known, np.inf, z), np.where(np.isinf(low), -np.inf, z_low)
        )
        both: Iterator[tuple[Any, Any]] = zip(found, between, strict=True)
        found = Concave(*(cast(Any, np.where(known, a, b)) for a, b in both))
        if known.any():
            dz_low = {name: np.where(known, d_log_slope[name], dz_low[name]) for name in dz}
        return found, dz, dz_low

    def _scores(self, rows: slice | Array, at: Values, derivatives: bool) -> list[Score]:
        """Return the scores of the rows' high ends, and of their low ends if any differs."""
        low, high = (each[rows, None] for each in self.intervals[:2])
        # An open end has no score to differentiate, so the other stands in for it.
        ends = [finite(high, low), finite(low, high)][: 1 + (low < high).any()]
        if self.entry is not None:
            ends.append(finite(self.entry[rows, None], ends[0]))
        if self.counts:
            found = self.counts[rows].scores(at, derivatives)
        else:
            noise = self.observations.noise
            found = [row_likelihood.score(g, at, self.spline, noise, derivatives) for g in ends]
        if "zeros" in at:
            found = [row_likelihood.with_zeros(each, at) for each in found]
        if self.entry is None:
            return found
        late = np.isfinite(self.entry[rows, None])
        return [
            row_likelihood.given_entry(each, found[-1], late & np.isfinite(end))
            for each, end in zip(found[:-1], (high, low), strict=False)
        ]

    @property
    def tell_of_noise(self) -> Array:
        """Mark the rows that cannot be extra zeros."""
        return np.isfinite(self.observations.ends()[0]) | ("zeros" not in self.predictors)

    @cached_property
    def intervals(self) -> tuple[Array, Array, Array]:
        """Both ends of every row, with narrow intervals as exact; and the log widths of those."""
        z = self.observations.z
        if self.observations.exact or isinstance(self.observations, Events):
            return z, z, np.zeros(len(z))
        low, high = self.observations.ends()
        rest = z[:0] if self.counts else z[self.tell_of_noise]
        least = _NARROW * np.ptp(np.quantile(rest, [0.25, 0.75])) if len(rest) else 0
        narrow = (low < high) & (high - low < least)
        log_width = np.log(np.where(narrow, high - low, 1))
        low[narrow] = high[narrow] = (low[narrow] + high[narrow]) / 2
        if self.entry is not None:  # nothing lies below the entry, so an end there is open
            low[(low < high) & (low <= self.entry)] = -np.inf
        return low, high, log_width


def rotation(a: Array, b: Array) -> Callable[[Array, Array], tuple[Array, Array]]:
    """Return the rotation of each row's pair that takes (a, b) to the first axis."""
    cos, sin = np.cos(angle := np.arctan2(b, a)), np.sin(angle)
    return lambda first, second: (cos * first + sin * second, cos * second - sin * first)


def finite(end: Array, other: Array) -> Array:
    """Return one end of each interval, or the other where it is open, or 0 where both are."""
    return np.where(np.isfinite(end), end, np.where(np.isfinite(other), other, 0))


def _at_points(values: Values, spread: Spread | None, rows: slice | Array) -> Values:
    """Give the values a first axis of points, over which `_averaged` integrates."""
    if spread is None or spread.mean is None:
        return values | {"mean": values["mean"][None]}
    in_mean, in_log_variance = _OFF_CENTRE if spread.crowded else _FAR_REACHING
    moved = {"mean": values["mean"] + np.multiply.outer(in_mean, spread.mean[rows])}
    if spread.log_variance is not None:
        steps = np.multiply.outer(in_log_variance, spread.log_variance[rows])
        moved["scale"] = values.get("scale", 0.0) + steps
    return values | moved


def _averaged(at_points: Array) -> Array:
    if at_points.ndim < 3:
        return at_points
    return at_points[0] if len(at_points) == 1 else np.tensordot(_SHARES, at_points, 1)


def _barrier(values: Values) -> Array:
    """Return what the least error takes off a row's log likelihood. It is its own derivative."""
    return _LEAST_SIGMA**2 / 2 * np.exp(-log_variance(values))

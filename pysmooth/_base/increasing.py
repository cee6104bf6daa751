"""Increasing cubic splines: the form of the joint model's transformation h and of its noise T.

    f(x) = ∫₀ˣ Σ_j slope_j B_j(u) du          B_j the quadratic B-splines on the knots

f increases whenever its slopes are positive, and is a line when they are equal. Beyond its knots
it goes on as a line.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pysmooth._base.arrays import Array

_NEWTON_STEPS = 5  # from a start that has the right ends and slopes; they reach rounding error


@dataclass(frozen=True, eq=False)
class SplineBasis:
    """The increasing splines on these `knots`. One of them is picked by its `size` slopes."""

    knots: Array

    @property
    def size(self) -> int:
        return len(self.knots) + 1

    def at(self, x: Array) -> tuple[Array, Array, Array]:
        """Return the matrices that map the slopes to f, f' and f'', each (*x.shape, size)."""
        flat, (starts, coefficients) = np.ravel(x), self._pieces
        piece = np.searchsorted(self.knots, flat, "right")
        powers = np.zeros((len(flat), len(starts), 4))
        powers[np.arange(len(flat)), piece] = np.vander(flat - starts[piece], 4, increasing=True)
        value, first, second = powers.reshape(len(flat), 4 * len(starts)) @ coefficients
        shape = (*np.shape(x), self.size)
        return value.reshape(shape), first.reshape(shape), second.reshape(shape)

    def summed(self, x: Array, weights: Array) -> Array:
        """Return the matrix that maps the slopes to Σ weights × f(x), over the last axis of x."""
        (starts, coefficients), shape = self._pieces, x.shape[:-1]
        piece, count = np.searchsorted(self.knots, x, "right"), int(np.prod(shape))
        cell = (np.arange(count).reshape(*shape, 1) * len(starts) + piece).ravel()
        d, total = (x - starts[piece]).ravel(), np.zeros((count, self.size))
        weights = weights.ravel()
        for power in range(4):
            sums = np.bincount(cell, weights, count * len(starts)).reshape(count, len(starts))
            total, weights = total + sums @ coefficients[0, power::4], weights * d
        return total.reshape(*shape, self.size)

    def with_slopes(self, slopes: Array) -> "Splines":
        """Return the splines with these slopes, shape (..., size)."""
        values, derivatives, _ = self._at_knots
        flat, shape = slopes.reshape(-1, self.size), (*slopes.shape[:-1], len(self.knots))
        return Splines(
            self.knots, (flat @ values.T).reshape(shape), (flat @ derivatives.T).reshape(shape)
        )

    @cached_property
    def _at_knots(self) -> tuple[Array, Array, Array]:
        return self.at(self.knots)

    @cached_property
    def _pieces(self) -> tuple[Array, Array]:
        """Where each cubic is expanded, and the Taylor coefficients there of f, f' and f''.

        The first and the last piece are the lines beyond the knots. The shape is
        (3, pieces × 4, size).
        """
        from scipy.interpolate import BSpline

        f = BSpline(np.pad(self.knots, 2, "edge"), np.eye(self.size), 2).antiderivative()
        starts, nearest = np.append(self.knots[0], self.knots), np.clip(0, *self.knots[[0, -1]])
        # A cubic has no more, and SciPy 1.13 writes out of bounds if it is asked for them.
        derivatives = np.stack([f(starts, order) for order in range(4)], axis=1)
        derivatives = np.pad(derivatives, [(0, 0), (0, 2), (0, 0)])
        derivatives[:, 0] -= f(nearest) - nearest * f(nearest, 1)  # so that f(0) = 0
        derivatives[[0, -1], 2:] = 0
        taylor = [derivatives[:, k : k + 4] / np.c_[[1, 1, 2, 6]] for k in range(3)]
        return starts, np.reshape(taylor, (3, -1, self.size))


@dataclass(frozen=True, eq=False)
class Splines:
    """Many splines, held by their `values` and `derivatives` at the knots: (..., knots).

    Arguments broadcast against the leading axes, so each value has a spline of its own.
    """

    knots: Array
    values: Array
    derivatives: Array

    def __call__(self, x: Array, which: Array) -> tuple[Array, Array]:
        """Return f(x) and f'(x). `which` numbers each value's spline, as in a flattened array."""
        inside = np.clip(x, self.knots[0], self.knots[-1])
        piece = np.searchsorted(self.knots[1:-1], inside, "right")
        start, left, square, cube = self._cubics(piece, which)
        d = inside - self.knots[piece]
        slope = left + d * (2 * square + 3 * d * cube)
        return start + d * (left + d * (square + d * cube)) + (x - inside) * slope, slope

    def inverse(self, value: Array, which: Array, steps: int = _NEWTON_STEPS) -> Array:
        """Return the x at which f has this value."""
        table = self.values.reshape(-1, len(self.knots))
        piece = np.zeros(np.broadcast_shapes(np.shape(value), which.shape), np.intp)
        for at_knot in table.T[1:-1]:
            piece += value >= at_knot[which]
        start, left, square, cube = self._cubics(piece, which)
        width = np.diff(self.knots)[piece]
        secant = left + width * (square + width * cube)
        right = left + width * (2 * square + 3 * width * cube)
        rise = np.clip(value - start, 0, secant * width)
        # The start inverts the rational spline of Gregory and Delbourgo (1982).
        share = rise / (secant * width)
        b = (left - share * (left + right - 2 * secant)) / secant
        d = width * 2 * share / (b + np.sqrt(np.maximum(b * b + 4 * (1 - b) * share, 0)))
        for _ in range(steps):
            error = d * (left + d * (square + d * cube)) - rise
            d = np.clip(d - error / (left + d * (2 * square + 3 * d * cube)), 0, width)
        beyond = value - start - rise
        return self.knots[piece] + d + beyond / np.where(beyond < 0, left, right)

    def reshaped(self, old: tuple[int, ...], new: tuple[int, ...]) -> "Splines":
        """Broadcast the leading axes to the `old` shape, and lay them out in the `new` one."""
        size = len(self.knots)
        tables = (np.broadcast_to(each, (*old, size)) for each in (self.values, self.derivatives))
        return Splines(self.knots, *(each.reshape(*new, size) for each in tables))

    def _cubics(self, piece: Array, which: Array) -> tuple[Array, Array, Array, Array]:
        """Return the coefficients of each value's cubic, in the distance from its left knot."""
        at, width = which * len(self.knots) + piece, np.diff(self.knots)[piece]
        values, derivatives = self.values.ravel(), self.derivatives.ravel()
        start, left, right = values[at], derivatives[at], derivatives[at + 1]
        secant = (values[at + 1] - start) / width
        excess = (left + right - 2 * secant) / width
        return start, left, (secant - left) / width - excess, excess / width

"""The response of each row, with what is known of how it was observed."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._margins.base import Margin

_MOST_COPIES = 1_000_000  # in all; with more, a margin's shape no longer depends on their number


@dataclass(frozen=True, eq=False)
class Responses:
    """Arrays of shape (n,), or None where all rows are alike.

    `side` is 1 where the true response is above y, and at most any `upper`; -1 where it is at most
    y; and else 0. A row was seen only because the response is above its `entry`.
    """

    y: Array
    weights: Array | None = None
    exposure: Array | None = None
    trials: Array | None = None
    side: Array | None = None
    upper: Array | None = None
    entry: Array | None = None

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, rows: Any) -> "Responses":
        return Responses(**{k: each[rows] for k, each in vars(self).items() if each is not None})

    @property
    def size(self) -> Array | float:
        """What multiplies each row's mean."""
        exposure, trials = (1.0 if each is None else each for each in (self.exposure, self.trials))
        return exposure * trials

    @property
    def rate(self) -> Array:
        """y for a unit of exposure, or for one trial: what the margin is a distribution of."""
        return self.y / self.size

    @property
    def copies(self) -> Array:
        """How many times each row counts."""
        return np.ones(len(self)) if self.weights is None else self.weights

    @property
    def censored(self) -> Array:
        """Whether each row is."""
        return np.zeros(len(self), bool) if self.side is None else self.side != 0

    def ends(self) -> tuple[Array, Array]:
        """Return the interval (low, high] that holds each response; equal ends if it is known."""
        return self.widened(self.y, self.y, self.upper)

    def rate_ends(self) -> Array:
        """Return the same for the `rate`, shape (2, n)."""
        return np.array(self.ends()) / self.size

    def intervals(self, margin: Margin) -> tuple[Array, Array]:
        """Return the same for z under a margin, where a point mass is an interval too."""
        margin = margin.times(self.exposure, self.trials)
        low, high = margin.latent_interval(self.y)
        if self.side is None:
            return low, high
        top = None if self.upper is None else margin.to_latent(self.upper)
        return self.widened(low, np.where(self.side > 0, margin.to_latent(self.y), high), top)

    def widened(self, low: Array, high: Array, upper: Array | None) -> tuple[Array, Array]:
        """Open the censored rows' intervals, given those of y as recorded and of `upper`."""
        if self.side is None:
            return low, high
        # Nothing lies above the top of a range, so there a row is simply at the top.
        above, below = (self.side > 0) & (high < np.inf), self.side < 0
        top = np.where(above, np.inf if upper is None else upper, high)
        return np.where(above, high, np.where(below, -np.inf, low)), top

    def hidden_tails(self, margin: Margin) -> tuple[bool, bool]:
        """Say whether a censored row lies below all the others, and whether one lies above.

        An interval from the margin's bound is as open as a row that is censored on the left.
        """
        below, above = self.censored & np.isinf(self.intervals(margin))
        y = np.where(below & ~above, self.rate_ends()[1], self.rate)
        return bool((below & ~above)[y == y.min()].any()), bool(above[y == y.max()].any())

    def repeated(self) -> "Responses":
        """Return rows with no weights that stand for these: each as often as its weight says.

        Fractions are carried along the sorted response, so its cdf is right to half a row.
        """
        if self.weights is None:
            return self
        order = np.argsort(self.rate, kind="stable")
        ends = np.cumsum(self.weights[order])
        ends *= min(1, max(_MOST_COPIES, len(self)) / ends[-1])
        copies = np.diff(np.round(ends), prepend=0).astype(int)
        copies[[0, -1]] = np.maximum(copies[[0, -1]], 1)  # a margin must reach every row
        return replace(self[np.repeat(order, copies)], weights=None)

"""The response of each row, with what is known of how it was observed."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pysmooth._base.arrays import Array

_MOST_COPIES = 1_000_000  # in all; with more, a margin's shape no longer depends on their number


@dataclass(frozen=True, eq=False)
class Responses:
    """Arrays of shape (n,), or None where all rows are alike.

    `side` is 1 where the true response is above y, -1 where it is at most y, and else 0.
    """

    y: Array
    weights: Array | None = None
    exposure: Array | None = None
    side: Array | None = None

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, rows: Any) -> "Responses":
        fields = self.weights, self.exposure, self.side
        return Responses(self.y[rows], *(None if each is None else each[rows] for each in fields))

    @property
    def rate(self) -> Array:
        """y for a unit of exposure: what the margin is a distribution of."""
        return self.y if self.exposure is None else self.y / self.exposure

    @property
    def censored(self) -> Array:
        """Whether each row is."""
        return np.zeros(len(self), bool) if self.side is None else self.side != 0

    def hidden_tails(self) -> tuple[bool, bool]:
        """Say whether a censored row lies below all the others, and whether one lies above."""
        if self.side is None:
            return False, False
        y = self.rate
        return bool((self.side[y == y.min()] < 0).any()), bool((self.side[y == y.max()] > 0).any())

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
        rows = self[np.repeat(order, copies)]
        return Responses(rows.y, None, rows.exposure, rows.side)

    def widened(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Open the intervals of the censored rows, given those of the values as recorded."""
        if self.side is None:
            return low, high
        # Nothing lies above the top of a range, so there a row is simply at the top.
        above, below = (self.side > 0) & (high < np.inf), self.side < 0
        return np.where(above, high, np.where(below, -np.inf, low)), np.where(above, np.inf, high)

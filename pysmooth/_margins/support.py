"""Which values a response can take: its bounds, and whether they are whole numbers."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._margins.responses import Responses

UNBOUNDED = (-np.inf, np.inf)

_LEAST_SHARE, _LEAST_ROWS = 0.05, 3  # on the least or greatest value, for a point mass
_LEAST_BETWEEN = 3  # distinct values that are not on a bound, from which to estimate a density

# Whole numbers are small if they span this much at most; or if they are counts whose median,
# past the zeros, is at most this, or a tenth of which are within _NEAR_ZERO of zero.
_SMALL, _NEAR_ZERO = 25, 5
_MOST_WHOLE = 1e10  # past which rounding error would blur the probability of one whole number
_MOST_DISTINCT = 0.8  # of the rows: whole numbers that seldom repeat are as good as continuous


@dataclass(frozen=True)
class Support:
    """The bounds, with infinities for none; and, in words, whatever was found unasked."""

    bounds: tuple[float, float] = UNBOUNDED
    discrete: bool = False
    found: tuple[str, ...] = ()
    events: bool = False
    """Whether the response counts events over an exposure, or successes among trials."""

    @classmethod
    def of(cls, responses: Responses, bounds: tuple[float, float], strict: bool = False) -> Self:
        """Return what `detect` finds in the rows that are not censored, or else events.

        A `strict` support also keeps whole numbers whole, values that are not negative so, and
        shares within [0, 1]. So does that of censored rows, for the sign: their tail is unseen.
        """
        if responses.trials is not None:
            return cls(events=True)
        counts = responses.y[~responses.censored]
        if responses.exposure is not None and bounds[1] == np.inf and _are_events(counts):
            if strict and responses.y.max() == 1 and responses.side is None:
                return cls((0.0, 1.0), found=("its values are 0 and 1",), events=True)
            return cls(bounds, found=("its values are whole numbers",), events=True)
        rows = responses.repeated()
        y, seen = rows.rate, rows.rate[~rows.censored]
        given = responses.rate[~responses.censored]
        ends = rows.rate_ends()
        # An interval with a fraction at its end might hold no whole number.
        may_count = rows.exposure is None and not (ends[:, np.isfinite(ends).all(axis=0)] % 1).any()
        support = cls.detect(seen, given, bounds, may_count)
        (low, high), discrete, found = support.bounds, support.discrete, list(support.found)
        # A heap of exact values is no bound if censored rows lie beyond it.
        if y.min() < low or ends[np.isfinite(ends)].max() > high:
            (low, high), discrete, found = bounds, False, []
        if strict and not discrete and may_count and _are_whole(seen, (low, high)):
            discrete, found = True, [*found, "its values are whole numbers"]
        # A row that is at most 0 says that there is something below.
        side = np.zeros(len(y)) if rows.side is None else rows.side
        positive = y.min() >= 0 and not (y[side < 0] == 0).any()
        if low == -np.inf and positive and (strict or side.any()):
            low, found = 0.0, [*found, "no value is negative"]
        if strict and low >= 0 and high == np.inf and ends.max() <= 1:
            high, found = 1.0, [*found, "none is above 1"]
        return cls((low, high), discrete, tuple(found))

    @classmethod
    def detect(cls, y: Array, rows: Array, bounds: tuple[float, float], may_count: bool) -> Self:
        """Look for small counts, or for a heap at an end that `bounds` leaves open.

        y is the `rows`, each repeated by its weight. One heavy row is no heap, unless it is at 0.
        """
        values, counts = np.unique(y, return_counts=True)
        if may_count and _are_whole(values, bounds) and are_small_counts(y):
            low = 0.0 if values[0] >= 0 and bounds[0] == -np.inf else bounds[0]
            if values.tolist() == [0, 1] and bounds[1] == np.inf and low == 0:
                return cls((0.0, 1.0), True, ("its values are 0 and 1",))
            return cls((low, bounds[1]), True, ("its values are small whole numbers",))

        ends, found = list(bounds), []
        for end, word in [(0, "least"), (-1, "greatest")] if len(y) else []:
            shared = values[end] == 0 or (rows == values[end]).sum() >= _LEAST_ROWS
            heap = shared and counts[end] >= max(_LEAST_SHARE * len(y), _LEAST_ROWS)
            if np.isinf(ends[end]) and heap:
                ends[end] = float(values[end])
                found.append(f"{counts[end] / len(y):.0%} of rows have its {word} value")
        if ((values > ends[0]) & (values < ends[1])).sum() < _LEAST_BETWEEN:
            return cls(bounds)
        return cls((ends[0], ends[1]), False, tuple(found))

    @property
    def binary(self) -> bool:
        """Whether there are just two values."""
        return self.discrete and self.bounds[1] - self.bounds[0] == 1

    @property
    def kernel(self) -> str:
        """The name of the kernel margin for such values."""
        return "discrete" if self.discrete else "kde"

    def cells(self, responses: Responses) -> tuple[Array, Array]:
        """Return the ends of a continuous response behind each row that tells anything of it."""
        half, size = 0.5 if self.discrete else 0.0, responses.size
        y, upper = responses.y, responses.upper
        if self.discrete:
            y, upper = np.floor(y), None if upper is None else np.floor(upper)
        low = np.where(y <= self.bounds[0] * size, -np.inf, y - half)
        high = np.where(y >= self.bounds[1] * size, np.inf, y + half)
        low, high = responses.widened(low, high, None if upper is None else upper + half)
        low = np.where(low <= self.bounds[0] * size, -np.inf, low)
        telling = np.isfinite(low) | np.isfinite(high)
        return (low / size)[telling], (high / size)[telling]


def _are_events(y: Array) -> bool:
    """Zeros beside large whole numbers alone are amounts, such as costs, and no counts."""
    if not y.any() or y.min() < 0 or (y % 1).any():
        return False
    return bool(y.min() > 0 or np.quantile(y[y > 0], 0.1) <= _SMALL)


def _are_whole(y: Array, bounds: tuple[float, float]) -> bool:
    whole_bounds = not any(np.isfinite(bound) and bound % 1 for bound in bounds)
    return whole_bounds and len(y) > 0 and np.abs(y).max() <= _MOST_WHOLE and not (y % 1).any()


def are_small_counts(y: Array) -> bool:
    """Say whether whole numbers are so small that they cannot pass for continuous."""
    if len(values := np.unique(y)) > _MOST_DISTINCT * len(y):
        return False
    if values[-1] - values[0] <= _SMALL:
        return True
    tenth, median = np.quantile(y[y > values[0]], [0.1, 0.5])
    return bool(values[0] >= 0 and (median <= _SMALL or tenth <= _NEAR_ZERO))

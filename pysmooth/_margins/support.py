"""Which values a response can take: its bounds, and whether they are whole numbers."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pysmooth._base.arrays import Array

UNBOUNDED = (-np.inf, np.inf)

_LEAST_SHARE, _LEAST_ROWS = 0.05, 3  # on the least or greatest value, for a point mass
_LEAST_BETWEEN = 3  # distinct values that are not on a bound, from which to estimate a density

# Whole numbers are small if they span this much at most; or if they are counts whose median,
# past the zeros, is at most this, or a tenth of which are within _NEAR_ZERO of zero.
_SMALL, _NEAR_ZERO = 25, 5
_MOST_DISTINCT = 0.8  # of the rows: whole numbers that seldom repeat are as good as continuous


@dataclass(frozen=True)
class Support:
    """The bounds, with infinities for none; and, in words, whatever was found unasked."""

    bounds: tuple[float, float] = UNBOUNDED
    discrete: bool = False
    found: tuple[str, ...] = ()

    @classmethod
    def detect(cls, y: Array, bounds: tuple[float, float]) -> Self:
        """Look for small counts, or for a heap at an end that `bounds` leaves open."""
        values, counts = np.unique(y, return_counts=True)
        whole_bounds = not any(np.isfinite(bound) and bound % 1 for bound in bounds)
        if whole_bounds and _are_small_counts(y, values):
            low = 0.0 if values[0] >= 0 and bounds[0] == -np.inf else bounds[0]
            return cls((low, bounds[1]), True, ("its values are small whole numbers",))

        ends, found = list(bounds), []
        for end, word in (0, "least"), (-1, "greatest"):
            if np.isinf(ends[end]) and counts[end] >= max(_LEAST_SHARE * len(y), _LEAST_ROWS):
                ends[end] = float(values[end])
                found.append(f"{counts[end] / len(y):.0%} of rows have its {word} value")
        if ((values > ends[0]) & (values < ends[1])).sum() < _LEAST_BETWEEN:
            return cls(bounds)
        return cls((ends[0], ends[1]), False, tuple(found))

    @property
    def kernel(self) -> str:
        """The name of the kernel margin for such values."""
        return "discrete" if self.discrete else "kde"

    def cells(self, y: Array) -> tuple[Array, Array]:
        """Return the ends of what each y tells of a continuous response behind it."""
        half = 0.5 if self.discrete else 0.0
        low = np.where(y <= self.bounds[0], -np.inf, y - half)
        return low, np.where(y >= self.bounds[1], np.inf, y + half)


def _are_small_counts(y: Array, values: Array) -> bool:
    if (values % 1).any() or len(values) > _MOST_DISTINCT * len(y):
        return False
    if values[-1] - values[0] <= _SMALL:
        return True
    tenth, median = np.quantile(y[y > values[0]], [0.1, 0.5])
    return bool(values[0] >= 0 and (median <= _SMALL or tenth <= _NEAR_ZERO))

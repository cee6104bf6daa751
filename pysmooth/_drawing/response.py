"""The response's axis: the stretch worth showing, and its cells."""

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._problem.structure import Structure

_REACH = 1.5  # how far past the bulk of the data an axis goes, in widths of that bulk


def fences(y: Array) -> tuple[float, float]:
    """Return the limits past which a value would squeeze all the others into a corner."""
    # Rounding inwards leaves out the most extreme value even of a small sample.
    low, high = np.quantile(y, 0.02, method="higher"), np.quantile(y, 0.98, method="lower")
    if low == high:
        low, high = y.min(), y.max()
    return low - _REACH * (high - low), high + _REACH * (high - low)


def window(y: Array, curves: Array) -> tuple[float, float, str]:
    """Return limits around the data and the curves, and a remark on any values left outside."""
    low, high = fences(y)
    inside = y[(y >= low) & (y <= high)]
    shown = np.append(np.clip(curves, low, high), [inside.min(), inside.max()])
    count = len(y) - len(inside)
    remark = f"{count:,} value{'s' * (count > 1)} beyond the axis" if count else ""
    return float(shown.min()), float(shown.max()), remark


def cells(structure: Structure, low: float, high: float, count: int) -> Array:
    """Return the edges of at most `count` equal cells; whole numbers sit inside theirs."""
    if not structure.margin.discrete:
        return np.linspace(low, high, count + 1)
    low, values = np.floor(low), np.ceil(high) - np.floor(low) + 1
    width = np.ceil(values / count)
    return low - 0.5 + width * np.arange(np.ceil(values / width) + 1)


def height_label(structure: Structure, edges: Array) -> str:
    """Name what a cell's probability over its width is."""
    if not structure.margin.discrete:
        return "density"
    return "probability" if edges[1] - edges[0] == 1 else "probability per whole number"

"""The response's axis: its scale, the stretch worth showing, and its cells."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from matplotlib.axis import Axis
from matplotlib.ticker import (
    FixedLocator,
    FuncFormatter,
    LogLocator,
    NullFormatter,
    NullLocator,
)

from pysmooth._base.arrays import Array
from pysmooth._drawing import canvas
from pysmooth._problem.structure import Structure

_REACH = 1.5  # how far past the bulk of the data an axis goes, in widths of that bulk
_SKEWED = 5.0  # the bulk's reach above the median over that below, past which a density is crushed
_FEW_WHOLE, _PRESSED = 100, 0.15  # the latter is a share of the axis
_DECADES_TO_SUBDIVIDE, _MOST_DECADES = 2.5, 20


@dataclass(frozen=True, eq=False)
class Ruler:
    """An axis for the values `y`.

    It is linear if `width` is None, logarithmic if that is 0, and else asinh(y / width).
    """

    name: str
    y: Array
    discrete: bool
    atoms: Array
    labels: tuple[str, ...]
    width: float | None

    @classmethod
    def of(cls, structure: Structure, bend: bool = False, per_unit: bool = True) -> Self:
        """Return the axis of y over any exposure or trials, or of y itself. It may `bend`."""
        recipe, margin = structure.recipe, structure.margin
        name, y, discrete, atoms = recipe.response, structure.y, structure.discrete, margin.atoms
        if structure.divisors and per_unit:
            name, discrete = " / ".join([name, *structure.divisors]), False
            y = y / structure.data[structure.divisors].to_numpy().prod(axis=1)
        elif structure.divisors:
            atoms = atoms[(atoms == 0) & (not discrete)]
        width = _width(y, atoms) if bend and not discrete else None
        return cls(name, y, discrete, atoms, recipe.labels, width)

    def bent(self) -> Self:
        """Return the axis for quantiles, which bends if the median would lie against its foot."""
        low, high, _ = self.window(np.zeros(0))
        few = self.discrete and high - low <= _FEW_WHOLE
        if few or low < 0 or np.median(self.y) - low >= _PRESSED * (high - low):
            return self
        return replace(self, width=_width(self.y, self.atoms, skewed=0))

    def padded(self, low: float, high: float) -> Array:
        """Return the limits of an axis that shows this stretch."""
        ends = self.forward(np.array([low, high]))
        return self.inverse(ends + 0.04 * np.ptp(ends) * np.array([-1, 1]))

    def forward(self, y: Array) -> Array:
        """Return the places of values along the axis."""
        if self.width is None:
            return y
        if self.width:
            return np.arcsinh(y / self.width)
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(y, 0))

    def inverse(self, u: Array) -> Array:
        """Return the values at these places."""
        if self.width is None:
            return u
        return self.width * np.sinh(u) if self.width else np.exp(u)

    def stretch(self, y: Array) -> Array:
        """Return what turns a density of y into one along the axis."""
        return np.ones(y.shape) if self.width is None else np.hypot(self.width, y)

    def fences(self) -> tuple[float, float]:
        """Return the limits past which a value would squeeze all the others into a corner."""
        # Rounding inwards leaves out the most extreme value even of a small sample.
        u = self.forward(self.y)
        low, high = np.quantile(u, 0.02, method="higher"), np.quantile(u, 0.98, method="lower")
        if low == high:
            low, high = u.min(), u.max()
        reach = _REACH * (high - low)
        least, most = self.inverse(np.array([low - reach, high + reach]))
        return least, most

    def window(self, curves: Array) -> tuple[float, float, str]:
        """Return limits around the data and the curves, and a remark on any values left outside."""
        low, high = self.fences()
        inside = self.y[(self.y >= low) & (self.y <= high)]
        shown = np.append(np.clip(curves, low, high), [inside.min(), inside.max()])
        count = len(self.y) - len(inside)
        remark = f"{count:,} value{'s' * (count > 1)} beyond the axis" if count else ""
        return float(shown.min()), float(shown.max()), remark

    def cells(self, low: float, high: float, count: int) -> Array:
        """Return the edges of at most `count` equal cells; whole numbers sit inside theirs."""
        if not self.discrete:
            start, end = self.forward(np.array([low, high]))
            edges = self.inverse(np.linspace(start, end, count + 1))
            edges[[0, -1]] = low, high
            return edges
        low, values = np.floor(low), np.ceil(high) - np.floor(low) + 1
        width = np.ceil(values / count)
        return low - 0.5 + width * np.arange(np.ceil(values / width) + 1)

    def bins(self, low: float, high: float, count: int) -> Array:
        """Return `cells` whose edges lie between the recorded values, if those come in steps.

        Otherwise some bins would hold more of the steps than others, which makes a false comb.
        """
        edges, values = self.cells(low, high, count), np.unique(self.y)
        steps = (values - values[0]) / (step := np.diff(values).min(initial=high - low))
        if np.abs(steps - steps.round()).max() > 0.01 or (self.discrete and step == 1):
            return edges
        between = np.floor((edges - values[0]) / step + 1e-6) + 0.5
        between[0] = np.ceil((low - values[0]) / step) - 0.5  # a value at `low` is in the first bin
        edges = values[0] + step * np.unique(between)
        return np.where(np.isfinite(self.forward(edges)), edges, low / 2)

    def height_label(self, edges: Array) -> str:
        """Name what a cell's probability over its width is."""
        if not self.discrete:
            return "density" if self.width is None else "density on the log scale"
        return "probability" if edges[1] - edges[0] == 1 else "probability per whole number"

    def label(self, axis: Axis) -> None:
        """Give an axis its name, its scale and its ticks."""
        axis.set_label_text(canvas.literal(self.name))
        set_scale = axis.axes.set_xscale if axis is axis.axes.xaxis else axis.axes.set_yscale
        if self.labels:
            canvas.name_ticks(axis, np.arange(len(self.labels)), self.labels)
        elif self.width is None:
            canvas.number_ticks(axis, *self.fences(), whole=self.discrete)
        elif self.width:
            set_scale("asinh", linear_width=self.width)
            # A power of ten inside the linear stretch would be written over the 0.
            powers = 10 ** (np.ceil(np.log10(2 * self.width)) + np.arange(_MOST_DECADES))
            axis.set_major_locator(FixedLocator([*-powers[::-1], 0, *powers]))
            axis.set_minor_locator(NullLocator())
        else:
            set_scale("log")
            few = np.log10(self.y.max() / self.y.min()) < _DECADES_TO_SUBDIVIDE
            axis.set_major_locator(LogLocator(subs=(1, 2, 5) if few else (1,)))
            axis.set_minor_formatter(NullFormatter())
        if self.width is not None:
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))


def name_of_mean(structure: Structure) -> str:
    """Say what the mean of y is, over any exposure or trials."""
    return " / ".join([structure.recipe.name_of_mean, *structure.divisors])


def _width(y: Array, atoms: Array, skewed: float = _SKEWED) -> float | None:
    """Return the `Ruler.width` that suits values whose density is drawn."""
    between = y[~np.isin(y, [*atoms, 0])]
    low, tenth, median, high = np.quantile(between, [0.02, 0.1, 0.5, 0.98])
    if tenth <= 0 or high - median <= skewed * (median - low):
        return None
    return 0.0 if y.min() > 0 else float(tenth / 2)

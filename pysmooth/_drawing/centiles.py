"""The two pictures of a growth study: a centile chart, and the worm plot that checks it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.optimize import isotonic_regression
from scipy.special import ndtr, ndtri

from pysmooth._base import normal
from pysmooth._base.arrays import Array
from pysmooth._base.errors import InputError
from pysmooth._design.covariates import MISSING, Factor, equal_parts
from pysmooth._drawing import canvas, choices
from pysmooth._drawing.curves import scatter
from pysmooth._drawing.response import Ruler
from pysmooth._posterior.checking import left_out_pit
from pysmooth._posterior.effects import hold_others
from pysmooth._posterior.prediction import predict
from pysmooth._posterior.results import Result
from pysmooth._tables.columns import Table

_LABEL_GAP = 0.04  # of the axis, between two centiles' labels
_WORMS, _WORM_POINTS, _WORM_REACH = 4, 120, 3.0
_BAND_SDS = ndtri(0.975)


def centiles(
    result: Result,
    covariate: str | None,
    shares: Sequence[float],
    row: Table | None,
    ax: Axes | None,
) -> Axes:
    """Draw labelled quantile curves over the rows to which they apply."""
    structure, ruler = result.structure, Ruler.of(result.structure).bent()
    chosen, percents = choices.covariate(structure, covariate), np.sort(np.ravel(shares))
    if isinstance(chosen, Factor):
        raise InputError(f"{chosen.name!r} is a factor. Draw it with plots.quantiles.")
    if not len(percents) or percents[0] <= 0 or percents[-1] >= 100:
        raise InputError(f"centiles must lie between 0 and 100, as in (3, 50, 97), not {shares!r}.")
    shown = choices.span(structure, chosen, 200, most=2000)
    held = hold_others(structure, shown, row)
    curves = predict(result, held, choices.DRAWS, per_unit=True).ppf(percents[:, None] / 100)
    x = canvas.positions(chosen, shown[chosen.name])

    # The curves are those of one level of each factor, so only its rows belong under them.
    factors = [each for each in structure.inputs.values() if isinstance(each, Factor)]
    alike = np.ones(len(structure.data), bool)
    for each in factors:
        alike &= each.encode(structure.data[each.name])[0] == each.encode(held[each.name][:1])[0]
    levels = ", ".join(f"{each.name} = {held[each.name].iloc[0]}" for each in factors)
    numbers = held[[chosen.name, *(each.name for each in factors)]]

    ax = canvas.axes(ax)
    sampled = scatter(ax, structure, chosen, ruler, among=np.flatnonzero(alike))
    low, high, beyond = ruler.window(curves)
    ax.set_ylim(*ruler.padded(low, high))
    gap = _LABEL_GAP * np.ptp(ruler.forward(np.array([low, high])))
    heights = ruler.inverse(_apart(ruler.forward(curves[:, -1].clip(low, high)), gap))
    for percent, curve, height in zip(percents, curves, heights, strict=True):
        ax.plot(x, curve, color=canvas.BLUE, lw=2 if percent == 50 else 1)
        style: dict[str, Any] = {
            "textcoords": "offset points",
            "va": "center",
            "color": canvas.BLUE,
        }
        ax.annotate(f"{percent:g}%", (x[-1], height), (4, 0), fontsize="small", **style)
    ax.set_xlim(right=x[-1] + 0.13 * np.ptp(x))
    canvas.note(ax, levels, choices.held(structure, numbers, row), sampled, beyond)
    return ax


def worm(result: Result, by: str | None, ax: Axes | None) -> Axes:
    """Draw the normal Q-Q plot of left-out z-scores, less its diagonal, for each group of rows."""
    structure = result.structure
    rows, u = left_out_pit(result)
    weights = structure.responses[rows].weights
    table = pd.DataFrame(
        {"z": ndtri(u.clip(1e-9, 1 - 1e-9)), "w": 1 if weights is None else weights}
    )
    groups, remark, name = np.zeros(len(u), int), "", None
    if by is not None:
        name = choices.covariate(structure, by).name
        groups, remark = groups_of(structure.data[name].iloc[rows])

    ax, lines, reach = canvas.axes(ax), [], 0.0
    grid = np.linspace(-_WORM_REACH, _WORM_REACH, 200)
    worms = table.sort_values("z").groupby(pd.Series(groups), observed=True)
    for colour, (label, own) in zip(canvas.COLOURS, worms, strict=False):
        z, w = own["z"].to_numpy(), own["w"].to_numpy()
        expected = ndtri((np.cumsum(w) - w / 2) / w.sum())
        some = np.unique(
            np.searchsorted(expected, np.linspace(expected[0], expected[-1], _WORM_POINTS))
        )
        some = some[np.abs(expected[some]) < _WORM_REACH]
        gap = z[some] - expected[some]
        lines += ax.plot(expected[some], gap, ".-", color=colour, ms=3, lw=0.8)
        lines[-1].set_label(canvas.literal(label))
        # The standard error of a sample quantile.
        error = np.sqrt(ndtr(grid) * ndtr(-grid) * (w @ w)) / w.sum() / np.exp(normal.logpdf(grid))
        band = _BAND_SDS * error
        ax.fill_between(grid, -band, band, color="0.5", alpha=0.2 / worms.ngroups, lw=0)
        reach = max(reach, 1.1 * np.abs(gap).max(initial=0), 3 * band.min())
    ax.axhline(0, color="0.5", lw=0.6)
    ax.set(xlim=grid[[0, -1]], ylim=np.array([-1, 1]) * min(reach, _WORM_REACH))
    ax.set(xlabel="normal quantile", ylabel="left-out z-score, less that quantile")
    if name:
        canvas.legend(ax, lines, title=canvas.literal(name), title_fontsize="small", ncols=2)
    canvas.note(ax, "shaded: 95% range of each point, if the model is right", remark)
    return ax


def groups_of(column: pd.Series) -> tuple[pd.Categorical, str]:
    """Return a factor's commonest levels, or a number's quarters; and any remark."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        counts = column.value_counts()
        rare = counts.index[len(canvas.COLOURS) :]
        remark = f"the {len(canvas.COLOURS)} commonest of {len(counts)} levels" if len(rare) else ""
        return column.cat.remove_categories(rare).array, remark
    codes, names = np.full(len(column), -1), list[str]()
    for ends, rows in equal_parts(column, _WORMS):
        name = " to ".join(ends)
        while name in names:  # rounding has made two alike
            name += " "
        codes[rows] = len(names)
        names.append(name)
    if (gaps := codes < 0).any():
        codes[gaps] = len(names)
        names.append(MISSING)
    return pd.Categorical.from_codes(codes, names), ""


def _apart(heights: Array, gap: float) -> Array:
    """Move increasing heights as little as will leave a gap between each two."""
    steps = gap * np.arange(len(heights))
    return isotonic_regression(heights - steps).x + steps

"""What all plots share: colours, axes for any kind of covariate, and text that stays text."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from pysmooth._base.arrays import Array, spread
from pysmooth._base.errors import InputError
from pysmooth._design.covariates import Covariate, Factor

# Okabe and Ito's colours, without the yellow that vanishes on white paper.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, RED = COLOURS[:2]
GREY = "0.45"

NAMED_LEVELS = 20
_LABEL_LENGTH, _LONG_NUMBER = 20, 5
_RUG_MARKS = 200


def axes(ax: Axes | None) -> Axes:
    """Return `ax`, or the axes of a new figure."""
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(figsize=(6, 4), layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    return ax


def literal(text: object) -> str:
    """Keep matplotlib from reading the user's text as mathematics."""
    return str(text).replace("$", r"\$")


def legend(ax: Axes, handles: Sequence[Any] | None = None, **options: Any) -> None:
    """Add a legend. Given `handles` all appear, even those whose label starts with "_"."""
    handles = ax.get_legend_handles_labels()[0] if handles is None else handles
    box = ax.legend(handles, ["-"] * len(handles), fontsize="small", edgecolor="none", **options)
    for text, handle in zip(box.get_texts(), handles, strict=True):
        text.set_text(handle.get_label())


def note(ax: Axes, *remarks: str) -> None:
    """Say above the axes what was left out or held fixed."""
    text = "\n".join(literal(each) for each in remarks if each)
    ax.set_title(text, loc="right", fontsize="x-small", color="0.3")


def colour_bar(ax: Axes, image: ScalarMappable, label: str, **options: Any) -> None:
    """Add a labelled colour bar beside the axes."""
    ax.figure.colorbar(image, ax=ax, label=literal(label), **options)


def dots(ax: Axes, x: Array, y: Array, colour: str = GREY) -> None:
    """Scatter data, the fainter the more there are."""
    crowd = max(1.0, len(x) / 150)
    size, alpha = max(3, 12 * crowd**-0.4), max(0.2, 0.7 * crowd**-0.35)
    ax.scatter(x, y, size, color=colour, alpha=alpha, linewidths=0, zorder=1.5)


def estimates(
    ax: Axes, covariate: Covariate, x: Array, values: Array, group: int = 0, groups: int = 1
) -> Line2D:
    """Draw estimates and their ends, shape (x, 3), for one of so many groups, above any data.

    A factor gets a point and an interval for each level, and a number gets a curve and a band.
    """
    (middle, lower, upper), colour = values.T, COLOURS[group % len(COLOURS)]
    if not isinstance(covariate, Factor):
        ax.fill_between(x, lower, upper, color=colour, alpha=0.25, lw=0, zorder=1.8)
        whole = len(x) <= NAMED_LEVELS and (np.diff(x) == 1).all()
        return ax.plot(x, middle, ".-" if whole else "-", color=colour)[0]
    many = len(x) > NAMED_LEVELS
    ax.set_xlim(-0.6 - len(x) / 100, len(x) * 1.01 - 0.4)
    x = x + 0.5 * ((group + 0.5) / groups - 0.5)
    ax.vlines(x, lower, upper, color=colour, lw=0.7 if many else 2, zorder=3)
    return ax.plot(x, middle, "o", color=colour, ms=2 if many else 5, zorder=3)[0]


def rug(ax: Axes, x: Array) -> None:
    """Mark where the rows lie along the horizontal axis, by evenly spaced ranks."""
    marks, limits = np.sort(x)[spread(len(x), _RUG_MARKS)], ax.get_xlim()
    below = ax.get_xaxis_transform()
    ax.vlines(marks, 0, 0.025, color=GREY, lw=0.5, alpha=0.6, transform=below)
    ax.set_xlim(limits)


def positions(covariate: Covariate, values: Any) -> Array:
    """Return where values lie on the covariate's axis: levels by number, times as dates."""
    column = pd.Series(values)
    if isinstance(covariate, Factor):
        return covariate.encode(column)[0]
    if covariate.zone is None:
        return column.to_numpy(float)
    return np.asarray(dates.date2num(column.to_numpy(dtype="datetime64[us]")))


def jittered(x: Array, beside: bool = True) -> Array:
    """Spread the points of each level sideways: `beside` its interval, so as not to hide it."""
    return x + np.random.default_rng(0).uniform(
        *(-0.42, -0.16) if beside else (-0.25, 0.25), len(x)
    )


def label_axis(axis: Axis, covariate: Covariate, suffix: str = "") -> None:
    """Name an axis, and give it the covariate's levels or dates as ticks."""
    axis.set_label_text(literal(covariate.name + suffix))
    if isinstance(covariate, Factor):
        name_ticks(axis, np.arange(len(covariate.levels)), covariate.levels)
    elif covariate.zone is not None:
        zone = covariate.grid(2).tz or "UTC"
        # A change of units makes matplotlib forget the extent of meshes and scatters.
        extent = axis.axes.dataLim.get_points().copy()
        axis.axis_date(zone)
        axis.axes.dataLim.set_points(extent)
        axis.axes.autoscale_view()
        axis.labelpad = 14 if axis is axis.axes.xaxis else axis.labelpad  # clear of the year
        locator = dates.AutoDateLocator(tz=zone, minticks=3, maxticks=7)
        axis.set_major_locator(locator)
        axis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=zone))
        if covariate.zone:
            axis.set_label_text(literal(f"{covariate.name} ({covariate.zone}){suffix}"))
    else:
        low, high = covariate.edges[[0, -1]]
        number_ticks(axis, low, high, whole=not (low % 1 or high % 1) and high - low > 1)


def number_ticks(axis: Axis, low: float, high: float, whole: bool) -> None:
    """Choose ticks for about this range: `whole` ones, and few enough not to overprint."""
    # Matplotlib leaves room for three or four characters a tick, and a longitude has more.
    length = max(len(f"{tick:.10g}") for tick in MaxNLocator().tick_values(low, high))
    crowded = axis is axis.axes.xaxis and length >= _LONG_NUMBER
    steps = [1, 2, 2.5, 5, 10] if crowded else [1, 2, 5, 10]
    axis.set_major_locator(MaxNLocator(4 if crowded else "auto", steps=steps, integer=whole))


def name_ticks(axis: Axis, places: Array, names: Sequence[str]) -> None:
    """Write names along an axis: shortened if long, and only some if there are many."""
    step = -(-len(names) // NAMED_LEVELS)
    shown = [_shortened(name) for name in names[::step]]
    style: dict[str, Any] = {"fontsize": "small"} if len(shown) > 8 else {}
    if axis is axis.axes.xaxis and len(shown) * (max(map(len, shown)) + 1) > 36:
        style |= {"rotation": 45, "fontsize": "small", "ha": "right", "rotation_mode": "anchor"}
    axis.set_ticks(places[::step], [literal(name) for name in shown], **style)


def _shortened(name: str) -> str:
    # Long names often differ only at their ends, so the middle goes.
    half = _LABEL_LENGTH // 2
    return name if len(name) <= _LABEL_LENGTH else f"{name[: half - 1]}…{name[-half:]}"

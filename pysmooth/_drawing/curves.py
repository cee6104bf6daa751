"""The predictive distribution along one covariate: as curves, or as a heat map."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm

from pysmooth._base.arrays import Array
from pysmooth._base.errors import InputError
from pysmooth._design.covariates import Covariate, Factor
from pysmooth._drawing import canvas, choices
from pysmooth._drawing.response import Ruler
from pysmooth._posterior.bands import band_ends
from pysmooth._posterior.effects import hold_others
from pysmooth._posterior.prediction import predict
from pysmooth._posterior.predictive import masses
from pysmooth._posterior.results import Result
from pysmooth._problem.structure import Structure
from pysmooth._tables.columns import Table

_MASS_AREA = 120  # in square points, of the marker for probability 1


def quantiles(
    result: Result,
    covariate: str | None = None,
    row: Table | None = None,
    levels: float | Sequence[float] = (0.5, 0.9),
    ax: Axes | None = None,
) -> Axes:
    """Draw the data with the predictive mean, median and central intervals."""
    structure = result.structure
    chosen = choices.along(result, covariate)
    if not np.size(levels):
        raise InputError("levels needs at least one probability.")
    widest_first = sorted(np.ravel(levels).tolist(), reverse=True)
    ends = np.array([band_ends(level) for level in widest_first])
    shown = choices.span(structure, chosen, 200, most=2000)
    dist = predict(result, hold_others(structure, shown, row), choices.DRAWS, per_unit=True)
    x, bands = canvas.positions(chosen, shown[chosen.name]), dist.ppf(ends[..., None])

    ax, factor = canvas.axes(ax), isinstance(chosen, Factor)
    ruler = Ruler.of(structure).bent()
    sampled = scatter(ax, structure, chosen, ruler)
    for k, (level, (lower, upper)) in enumerate(zip(widest_first, bands, strict=True)):
        label, alpha = f"{100 * level:g}% interval", 0.18 + 0.25 * k / len(bands)
        if factor:
            ax.bar(x, upper - lower, 0.24, lower, color=canvas.BLUE, alpha=alpha, label=label)
        else:
            ax.fill_between(x, lower, upper, color=canvas.BLUE, alpha=alpha, lw=0, label=label)
    size = min(6, max(2, 150 / len(x)))
    ax.plot(x, dist.median(), "s" if factor else "-", color=canvas.BLUE, ms=size, label="median")
    ax.plot(
        x,
        mean := dist.mean(),
        "D" if factor else "--",
        color=canvas.RED,
        ms=0.8 * size,
        label="mean",
    )

    low, high, beyond = ruler.window(bands)
    ax.set_ylim(*ruler.padded(low, high))
    if mean.min() < ax.get_ylim()[0] or mean.max() > ax.get_ylim()[1]:
        beyond = f"{beyond}, as is some of the mean" if beyond else "mean partly beyond the axis"
    canvas.legend(ax)
    canvas.note(ax, choices.held(structure, shown, row), sampled, beyond)
    return ax


def density(result: Result, covariate: str | None, row: Table | None, ax: Axes | None) -> Axes:
    """Draw the predictive density along a covariate as a heat map, with the data on top."""
    structure = result.structure
    chosen = choices.along(result, covariate)
    shown = choices.span(structure, chosen, 150, most=600)
    dist = predict(result, hold_others(structure, shown, row), choices.DRAWS // 2, per_unit=True)
    x = canvas.positions(chosen, shown[chosen.name])
    ruler = Ruler.of(structure, bend=True)
    low, high, beyond = ruler.window(np.array(dist.interval(0.98)))
    edges, atoms = ruler.cells(low, high, 150), ruler.atoms
    # Cell averages, unlike values on a grid, cannot miss a narrow peak. A mass on the top edge
    # is taken out; one on the bottom edge is in no cell to begin with.
    below = dist.cdf(edges[:, None])
    below[-1] -= masses(dist, edges[-1])
    heights = np.maximum(np.diff(below, axis=0), 0) / np.diff(ruler.forward(edges))[:, None]

    ax = canvas.axes(ax)
    # The root scale keeps wide stretches visible beside narrow ones, which are far higher.
    centres, norm = (edges[1:] + edges[:-1]) / 2, PowerNorm(0.5, vmin=0)
    mesh = ax.pcolormesh(x, centres, heights, cmap="Blues", norm=norm, rasterized=True)
    canvas.colour_bar(ax, mesh, ruler.height_label(edges))
    sampled = scatter(ax, structure, chosen, ruler, "black", beside=False)
    if len(atoms):
        step = 1 if isinstance(chosen, Factor) else max(len(x) // 25, 1)
        _circles(ax, x[::step], atoms, masses(dist[::step], atoms[:, None]))
    ends = ruler.forward(edges[[0, -1]])
    room = 0.05 * np.ptp(ends) * bool(len(atoms))
    ax.set_ylim(*ruler.inverse(ends + [-room, room]))
    canvas.note(ax, choices.held(structure, shown, row), sampled, beyond)
    return ax


def scatter(
    ax: Axes,
    structure: Structure,
    chosen: Covariate,
    ruler: Ruler,
    colour: str = canvas.GREY,
    among: Array | None = None,
    beside: bool = True,
) -> str:
    """Draw the data, or the rows `among` them, and label both axes. Return any remarks."""
    among = np.arange(len(ruler.y)) if among is None else among
    some, remark = choices.some_rows(len(among))
    rows, remarks = among[some], [remark]
    x, y = canvas.positions(chosen, structure.data[chosen.name].iloc[rows]), ruler.y[rows]
    x = canvas.jittered(x, beside) if isinstance(chosen, Factor) else x
    side = structure.responses[rows].side
    side = np.zeros(len(rows)) if side is None else side
    canvas.dots(ax, x[side == 0], y[side == 0], colour)
    for sign, marker in (1, "^"), (-1, "v"):
        if (own := side == sign).any():
            ax.scatter(x[own], y[own], 12, marker=marker, fc="none", ec=colour, lw=0.6, zorder=1.5)
    remarks.append("triangles are censored" * bool(side.any()))
    remarks.append(
        "crude rates scatter more widely than true ones"
        * (structure.discrete and not ruler.discrete)
    )
    canvas.label_axis(ax.xaxis, chosen)
    ruler.label(ax.yaxis)
    return "; ".join(filter(None, remarks))


def _circles(ax: Axes, x: Array, atoms: Array, chances: Array) -> None:
    for atom, mass in zip(atoms, chances, strict=True):
        ax.scatter(x, np.full(len(x), atom), _MASS_AREA * mass, fc="none", ec=canvas.RED, zorder=3)
    keys = [
        ax.scatter([], [], _MASS_AREA * p, fc="none", ec=canvas.RED, label=f"mass of {p:.0%}")
        for p in (0.1, 0.5)
    ]
    canvas.legend(ax, keys)

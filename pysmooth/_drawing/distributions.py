"""Whole distributions of the response: the margin, and the predictions for chosen rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from pysmooth._base.arrays import Array
from pysmooth._base.errors import InputError
from pysmooth._drawing import canvas, choices
from pysmooth._drawing.response import Ruler
from pysmooth._margins.base import Margin
from pysmooth._posterior.prediction import predict, predict_on_average
from pysmooth._posterior.predictive import Predictive
from pysmooth._posterior.results import Result
from pysmooth._problem.structure import Structure
from pysmooth._tables.columns import Table, select

_STEMS = 80  # more whole numbers than this are pooled into cells
_AVERAGED_ROWS, _AVERAGED_DRAWS = 2_000, 2
_BULK = 0.96
_DASHES = ("-", "--", "-.")
_MOST_ROWS = len(canvas.COLOURS) * len(_DASHES)  # each pair of colour and dash is used once


def margin(source: Structure | Result, ax: Axes | None) -> Axes:
    """Draw the margin over a histogram of the response."""
    structure = source if isinstance(source, Structure) else source.structure
    shown, label, remark = _marginal(source, structure)
    ruler, responses = Ruler.of(structure, bend=True), structure.responses
    y, atoms, discrete = ruler.y, ruler.atoms, ruler.discrete
    low, high, beyond = ruler.window(atoms)
    bins = _STEMS if discrete else int(np.clip(1.5 * np.sqrt(len(y)), 8, 60))
    edges = ruler.bins(low, high, bins)
    w = responses.copies
    shares = np.histogram(
        y, edges, weights=w / w.sum() * ~(np.isin(y, atoms) | responses.censored)
    )[0]
    if responses.censored.any():
        remark = f"the histogram lacks {responses.censored.sum():,} censored rows"
    elif structure.discrete and not discrete:
        remark = "crude rates scatter more widely than true ones"

    ax = canvas.axes(ax)
    heights = shares / np.diff(ruler.forward(edges))
    bars = ax.stairs(heights, edges, fill=True, color="0.8", label="data")
    if not discrete:
        tails = _tails(shown, ruler)
        low, high = min(low, tails.min()), max(high, tails.max())
    line = _draw(ax, ruler, shown, low, high, color=canvas.BLUE, label=label)
    if len(atoms):
        side, masses = _mass_axis(ax), shown.pdf(atoms)
        _stems(side, atoms, masses, color=canvas.BLUE)
        for atom, mass in zip(atoms, masses, strict=True):
            inwards = 1 if atom == low else -1
            side.annotate(
                f"{mass:.1%}",
                (atom, mass),
                (5 * inwards, 5),
                textcoords="offset points",
                ha="left" if inwards > 0 else "right",
                fontsize="small",
            )
    ax.margins(y=0.25)  # room for the legend
    canvas.legend(ax, [bars, line])
    canvas.note(ax, beyond, remark)
    return ax


def predictive(result: Result, new: Table, labels: Sequence[str] | None, ax: Axes | None) -> Axes:
    """Draw the predictive density of each of a few rows."""
    structure = result.structure
    dist = predict(result, new, draws=5 * choices.DRAWS)
    if not 0 < len(dist) <= _MOST_ROWS:
        raise InputError(f"Choose 1 to {_MOST_ROWS} rows to draw, not {len(dist):,}.")
    labels = _row_labels(structure, new, dist) if labels is None else labels
    if isinstance(labels, str) or len(labels) != len(dist):
        raise InputError(f"labels must be a list with one label for each of {len(dist)} rows.")
    middle = np.array(dist.interval(0.5))
    if (missing := np.isnan(middle[0])).any():
        raise InputError(f"Row {dist.index[missing][0]} has a missing covariate. Leave it out.")
    ruler = Ruler.of(structure, bend=True, per_unit=False)
    ends = np.append(_tails(dist, ruler), middle)
    ends = ends[np.isfinite(ruler.forward(ends))]
    low, high, atoms = ends.min(), ends.max(), ruler.atoms
    atoms = atoms[(atoms >= low) & (atoms <= high)]

    ax, lines = canvas.axes(ax), []
    side = _mass_axis(ax) if len(atoms) else None
    for k, label in enumerate(labels):
        colour, dash = canvas.COLOURS[k % len(canvas.COLOURS)], _DASHES[k % len(_DASHES)]
        style = {"color": colour, "linestyle": dash, "label": canvas.literal(label)}
        # Side by side, so that the stems of one row do not hide another's.
        shift = 0.6 * (k - (len(dist) - 1) / 2) / len(dist)
        lines.append(_draw(ax, ruler, dist[k], low, high, shift, **style))
        if side:
            _stems(side, atoms, dist[k].pdf(atoms), **style)
    canvas.legend(ax, lines, ncols=1 + len(lines) // 11)
    return ax


def _marginal(
    source: Structure | Result, structure: Structure
) -> tuple[Margin | Predictive, str, str]:
    """Return what the histogram should match, its name, and any remark.

    A joint margin is far wider than the data by design, so it is not that.
    """
    if not structure.margin.slack:
        return structure.margin, "margin", ""
    if isinstance(source, Structure):
        return structure.margin, "margin", "a joint margin is not meant to match the data"
    return predict_on_average(source, _AVERAGED_ROWS, _AVERAGED_DRAWS), "average prediction", ""


def _tails(dist: Margin | Predictive, ruler: Ruler) -> Array:
    """Return far quantiles, or nearer ones where an outlier in y has dragged those away."""
    far, near = dist.ppf(np.array([[0.001, 0.999], [0.02, 0.98]])[..., None])
    low, high = ruler.fences()
    return np.where((far >= low) & (far <= high), far, np.clip(near, low, high))


def _row_labels(structure: Structure, new: Table, dist: Predictive) -> list[str]:
    names = list(choices.covariates(structure))
    table = select(new, names)
    if len(names) != 1 and not isinstance(dist.index[0], str):
        names = [name for name in names if table[name].nunique() > 1]
    if len(names) != 1:
        return [each if isinstance(each, str) else f"row {each}" for each in dist.index]
    values = table[names[0]]
    return [f"{names[0]} = {v:g}" if isinstance(v, float) else f"{names[0]} = {v}" for v in values]


def _draw(
    ax: Axes,
    ruler: Ruler,
    dist: Margin | Predictive,
    low: float,
    high: float,
    shift: float = 0.0,
    **style: Any,
) -> Artist:
    """Draw one distribution, apart from any masses on its bounds, and label the axes."""
    edges = ruler.cells(low, high, _STEMS)
    if not ruler.discrete:
        # The quantiles put points on any peak that is too narrow for the even grid.
        y = np.union1d(ruler.cells(low, high, 399), dist.ppf(np.linspace(0.005, 0.995, 100)))
        y = y[(y >= low) & (y <= high) & ~np.isin(y, ruler.atoms)]
        heights, among_data = (
            dist.pdf(y) * ruler.stretch(y),
            (y >= ruler.y.min()) & (y <= ruler.y.max()),
        )
        # A far tail that is pressed against a bound has a spike, which would dwarf the rest.
        in_bulk = np.abs(dist.cdf(y) - 0.5) < _BULK / 2
        shown = heights <= heights[among_data | in_bulk].max(initial=0)
        artist: Artist = ax.plot(y[shown], heights[shown], **style)[0]
    elif edges[1] - edges[0] == 1:
        y = edges[:-1] + 0.5
        artist = _stems(ax, y + shift, dist.pdf(y), **style)
    else:
        artist = ax.stairs(np.diff(dist.cdf(edges)) / np.diff(edges), edges, lw=1.5, **style)
    ruler.label(ax.xaxis)
    ax.set_ylabel(ruler.height_label(edges))
    # Unlike set_ylim, this leaves the top free to grow with whatever is drawn next.
    artist.sticky_edges.y.append(0)  # type: ignore[union-attr]
    ax.update_datalim([(low, 0)])
    return artist


def _stems(ax: Axes, y: Array, masses: Array, **style: Any) -> Artist:
    ax.vlines(y, 0, masses, color=style["color"], linestyle=style.pop("linestyle", "-"), lw=1.2)
    return ax.plot(y, masses, "o", markersize=4, **style)[0]


def _mass_axis(ax: Axes) -> Axes:
    """Add an axis for probabilities, which have other units than a density."""
    side = ax.twinx()
    side.set(ylim=(0, 1.05), ylabel="point mass (stems)")
    side.yaxis.set_major_formatter(PercentFormatter(1))
    return side  # type: ignore[return-value]

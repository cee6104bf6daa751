"""A fit beside what was observed: a rootogram for counts, and survival curves for times."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from pysmooth._base.arrays import Array
from pysmooth._base.errors import InputError
from pysmooth._drawing import canvas, choices
from pysmooth._drawing.centiles import groups_of
from pysmooth._margins.responses import Responses
from pysmooth._posterior.prediction import predict
from pysmooth._posterior.results import Result

_DRAWS, _BARS, _TIMES = 40, 40, 100
_MOST_ROUNDS, _SETTLED = 500, 1e-5


def rootogram(result: Result, ax: Axes | None) -> Axes:
    """Hang the root of each count's observed frequency from the root of the expected one."""
    structure = result.structure
    if not structure.discrete or structure.responses.censored.any():
        raise InputError("A rootogram needs whole numbers that are not censored. Try plots.margin.")
    rows, remark = choices.some_rows(len(structure.y), 10_000)
    seen, dist = structure.responses[rows], predict(result, draws=_DRAWS)[rows]
    w = seen.copies
    low, top = seen.y.min(), np.quantile(seen.y, 0.99, method="higher")
    width = np.ceil((top - low + 1) / _BARS)
    edges = np.append(low - 0.5, np.arange(low + 0.5, top + width, width))  # zeros stand alone
    entry = -np.inf if seen.entry is None else seen.entry
    above = dist.sf(np.maximum(edges[:, None], entry)) / dist.sf(entry)
    expected, observed = np.sqrt(
        [-np.diff(above @ w).clip(max=0), np.histogram(seen.y, edges, weights=w)[0]]
    )

    ax, middles = canvas.axes(ax), (edges[1:] + edges[:-1]) / 2
    ax.bar(
        middles,
        observed,
        0.85 * np.diff(edges),
        expected - observed,
        color="0.78",
        label="observed",
    )
    ax.plot(middles, expected, "o-", color=canvas.BLUE, ms=3, lw=1, label="expected")
    ax.axhspan(-1, 1, color=canvas.BLUE, alpha=0.12, lw=0, label="where 95% of bars should end")
    ax.axhline(0, color="0.3", lw=0.6)
    ax.set_ylim(1.1 * min(-1, (expected - observed).min()), 1.35 * expected.max())
    ax.set(xlabel=canvas.literal(structure.recipe.response), ylabel="square root of frequency")
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    if labels := structure.recipe.labels:
        canvas.name_ticks(ax.xaxis, np.arange(len(labels)), labels)
    canvas.legend(ax, loc="upper right")
    beyond = (seen.y > edges[-1]).sum()
    pooled = f"each bar but the first holds {width:g} values" * bool(width > 1)
    canvas.note(ax, remark, pooled, f"{beyond:,} beyond the axis" * bool(beyond))
    return ax


def survival(result: Result, by: str | None, ax: Axes | None) -> Axes:
    """Draw P(Y > y), averaged over each group's rows, beside their product-limit estimate."""
    structure = result.structure
    rows, remark = choices.some_rows(len(structure.y))
    seen, dist = structure.responses[rows], predict(result, draws=_DRAWS)[rows]
    groups, left_out, name = pd.Categorical(["fit"] * len(rows)), "", None
    if by is not None:
        name = choices.covariate(structure, by).name
        groups, left_out = groups_of(structure.data[name].iloc[rows])
    entry = np.full(len(rows), -np.inf) if seen.entry is None else seen.entry
    # A row that had to pass its entry stands for those like it that did not.
    w = seen.copies / dist.sf(entry)
    ends = np.array(seen.ends())
    start = min(0, seen.y.min())

    ax, lines = canvas.axes(ax), []
    for colour, label in zip(canvas.COLOURS, groups.categories, strict=False):
        own = np.flatnonzero(groups == label)
        first, last = max(start, entry[own].min()), ends[:, own][np.isfinite(ends[:, own])].max()
        times, left = product_limit(seen[own])
        ax.step(
            [first, *times, last],
            [1, *left, [1, *left][-1]],
            where="post",
            color=colour,
            lw=0.8,
            alpha=0.7,
        )
        grid = np.linspace(first, last, _TIMES)
        curve = dist[own].sf(grid[:, None]) @ w[own] / (dist[own].sf(entry[own].min()) @ w[own])
        lines += ax.plot(grid, curve, color=colour, lw=2, label=canvas.literal(label))
    theirs = "Turnbull" if np.isfinite(ends[1, seen.censored]).any() else "Kaplan-Meier"
    lines.append(Line2D([], [], color="0.3" if name else canvas.BLUE, lw=0.8, label=theirs))
    canvas.legend(ax, lines, title=name and canvas.literal(name), title_fontsize="small")
    ax.set(xlabel=canvas.literal(structure.recipe.response), ylabel="survival", ylim=(0, 1.02))
    canvas.note(ax, remark, left_out, "from the first entry" * bool(entry.min() > start))
    return ax


def product_limit(rows: Responses) -> tuple[Array, Array]:
    """Return the times at which the estimate of P(Y > y) falls, and its values after each.

    With exact and right-censored rows it is Kaplan and Meier's. A row in an interval is shared
    among the times there by the last estimate, until that settles (Turnbull, 1976).
    """
    (low, high), w = rows.ends(), rows.copies
    entry = np.full(len(rows), -np.inf) if rows.entry is None else rows.entry
    died, times = np.isfinite(high), np.unique(high[np.isfinite(high)])

    def beyond(values: Array, weights: Array) -> Array:
        """Sum the weights of the values that are at or beyond each time."""
        places = np.searchsorted(times, values, "right")
        return np.bincount(places, weights, len(times) + 1)[::-1].cumsum()[::-1][1:]

    last = np.searchsorted(times, high[died]) + 1
    first = np.minimum(np.searchsorted(times, np.maximum(low, entry)[died], "right"), last - 1)
    others = beyond(low[~died], w[~died]) - beyond(entry, w)
    left = np.linspace(1, 0, len(times) + 2)[:-1]
    for _ in range(_MOST_ROUNDS):
        masses = np.maximum(-np.diff(left), 1e-12)
        total = np.append(0, masses.cumsum())
        each = w[died] / (total[last] - total[first])
        steps = np.bincount(first, each, len(left)) - np.bincount(last, each, len(left))
        deaths = masses * steps.cumsum()[:-1]
        hazards = deaths / np.maximum(deaths[::-1].cumsum()[::-1] + others, deaths + 1e-12)
        before, left = left, np.append(1, np.cumprod(1 - hazards))
        if np.abs(left - before).max() < _SETTLED:
            break
    return times, left[1:]

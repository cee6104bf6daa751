"""Correlations: between responses along a covariate, and between the rows of a series."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pysmooth._base.arrays import Array
from pysmooth._base.errors import InputError
from pysmooth._base.normal import truncated_moments
from pysmooth._design.covariates import Factor
from pysmooth._drawing import canvas, choices
from pysmooth._drawing.curves import quantiles
from pysmooth._drawing.distributions import margin
from pysmooth._posterior import correlations
from pysmooth._posterior.bands import ESTIMATE, band_ends, pooled
from pysmooth._posterior.effects import hold_others
from pysmooth._posterior.forecasts import training_scores
from pysmooth._posterior.results import Fitted, Linked
from pysmooth._problem import serial
from pysmooth._tables.columns import Table

_PANEL = 4.4, 3.4  # inches
_LAGS, _LEAST_PAIRS, _MOST_ROWS = (10, 400), 20, 20_000
_BINS, _LEGEND_LINE = 30, 0.1  # the room that a pair's name takes, in correlation


def overview(linked: Linked) -> Figure:
    """Draw each response and the correlations along the first covariate, if there is one."""
    from matplotlib import pyplot

    count, along = len(linked.fits) + 1, next(iter(linked.structure.inputs), None)
    columns = 2 if count == 4 else 3
    rows = -(-count // columns)
    figure = pyplot.figure(figsize=(_PANEL[0] * columns, _PANEL[1] * rows), layout="constrained")
    *own, last = (figure.add_subplot(rows, columns, k + 1) for k in range(count))
    for fitted, ax in zip(linked.fits.values(), own, strict=True):
        _ = quantiles(fitted, along, ax=ax) if along else margin(fitted, ax=ax)
    between(linked, along, None, 0.95, last)
    return figure


def between(
    linked: Linked, covariate: str | None, row: Table | None, level: float, ax: Axes | None
) -> Axes:
    """Draw each pair's correlation with its band; with no covariates, as one interval each."""
    structure, ax = linked.structure, canvas.axes(ax)
    chosen = choices.covariate(structure, covariate) if structure.inputs else None
    shown = choices.span(structure, chosen, 100, most=2000) if chosen else pd.DataFrame(index=[0])
    table = correlations.table(linked, hold_others(structure, shown, row), level)
    x = canvas.positions(chosen, shown[chosen.name]) if chosen else np.zeros(1)
    pairs = table.groupby(["first", "second"], sort=False)
    for k, (pair, own) in enumerate(pairs):
        line = canvas.estimates(
            ax, chosen or Factor("", ("",)), x, own[ESTIMATE].to_numpy(), k, pairs.ngroups
        )
        line.set_label(canvas.literal(" with ".join(map(str, pair))))
    ax.tick_params(bottom=bool(chosen), labelbottom=bool(chosen))
    if chosen:
        canvas.label_axis(ax.xaxis, chosen)
        canvas.note(ax, choices.held(structure, shown, row))
    return _finished(ax, table["lower"].min() - _LEGEND_LINE * pairs.ngroups, loc="lower left")


def in_time(fitted: Fitted, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """Draw the fitted correlation at each gap, and that of the rows' own scores."""
    if not (calendar := fitted.structure.calendar):
        raise InputError("This fit has one response and no time, so it has no correlation to draw.")
    log_rho, share = serial.parameters(fitted.posterior.values["serial"])
    longest = float(np.clip(-3 / np.median(log_rho), *_LAGS))
    gaps = np.linspace(0, longest, 200)
    middle, lower, upper = pooled(
        [share * np.exp(gaps[:, None] * log_rho)], [1.0], [0.5, *band_ends(level)]
    ).T
    seen, ax = _of_scores(fitted, calendar.times, longest), canvas.axes(ax)
    per_gap, unit = calendar.unit(longest / 2)
    ax.fill_between(per_gap * gaps, lower, upper, color=canvas.BLUE, alpha=0.25, lw=0)
    ax.plot(per_gap * gaps, middle, color=canvas.BLUE, label="fitted")
    ax.plot(per_gap * seen[0], seen[1], "o", color=canvas.GREY, ms=4, label="among the residuals")
    ax.set_xlabel(canvas.literal(f"gap in {calendar.time.name}" + f" ({unit}s)" * bool(unit)))
    return _finished(ax, seen[1].min(initial=0))


def _of_scores(fitted: Fitted, times: serial.Times, longest: float) -> Array:
    """Return typical gaps, and the correlation of the scores of rows that are so far apart."""
    rows = times.order[:_MOST_ROWS]
    z, left = truncated_moments(*training_scores(fitted.posterior.average(), rows)[0])
    series, time, width = times.series[rows], times.time[rows], np.ceil(longest / _BINS)
    sums = np.zeros((4, _BINS + 2))
    for lag in range(1, min(int(longest) + 1, len(rows))):
        gap = time[lag:] - time[:-lag]
        near = (series[lag:] == series[:-lag]) & (gap <= longest)
        # To first order, the expected scores of two intervals covary by ρ times these shares.
        parts = np.ones(len(gap)), gap, z[lag:] * z[:-lag], (1 - left[lag:]) * (1 - left[:-lag])
        bins = np.round(gap[near] / width).astype(int)
        sums += [np.bincount(bins, each[near], _BINS + 2) for each in parts]
    count, gaps, products, shares = sums[:, sums[0] >= _LEAST_PAIRS]
    return np.array([gaps / count, products / shares / np.mean(z * z + left)])


def _finished(ax: Axes, least: float, loc: str = "best") -> Axes:
    ax.axhline(0, color="0.3", lw=0.6)
    ax.set(ylabel="correlation of normal scores", ylim=(min(least, 0) - 0.05, 1))
    canvas.legend(ax, loc=loc)
    return ax

"""What a covariate does in the units of y, averaged over the training rows."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.interpolate import pchip_interpolate

from pysmooth._base.errors import InputError
from pysmooth._design.covariates import Covariate, Factor, Numeric, sources
from pysmooth._drawing import canvas, choices
from pysmooth._drawing.response import name_of_mean
from pysmooth._posterior.averages import Averaging
from pysmooth._posterior.bands import band_ends
from pysmooth._posterior.quantities import Quantity, summed_up
from pysmooth._posterior.results import Result, inputs_of, shares_in_bands

WORK = 300_000
"""For one panel; see `Averaging.by_fit`."""

_POINTS, _POINTS_ALONE, _MOST_POINTS = 24, 150, 400
_MOST_LEVELS, _ANCHORS = 60, 3
_RIM = 0.005  # of the rows at each end, where the band would dwarf the rest
_SPREAD = Quantity((0.1, 0.9))


def average(
    result: Result,
    covariate: str | None = None,
    by: str | None = None,
    spread: bool = False,
    level: float = 0.95,
    ax: Axes | None = None,
    work: int = WORK,
) -> Axes:
    """Draw the mean of y, or the width of its central 80%, with every row set to each value."""
    band_ends(level)
    structure, chosen = result.structure, choices.along(result, covariate)
    groups = _groups(result, by, chosen)
    shown, remark = _grid(result, chosen, alone=len(inputs_of(result)) <= 1 + bool(by))
    settings = groups.merge(shown, how="cross")
    count = len(shown) if isinstance(chosen, Factor) else min(_ANCHORS, len(shown))
    anchors = np.add.outer(
        len(shown) * np.arange(len(groups)), np.linspace(0, len(shown) - 1, count).round()
    )
    quantity = _SPREAD if spread else Quantity()
    by_fit = Averaging(quantity, settings, anchors.astype(int).ravel(), True).by_fit(result, work)
    by_fit = [np.diff(each, axis=1) for each in by_fit] if spread else by_fit
    found = summed_up(by_fit, shares_in_bands(result), level)
    found = found.reshape(len(groups), len(shown), -1)

    ax, suffix = canvas.axes(ax), ""
    if isinstance(chosen, Factor) and len(shown) > canvas.NAMED_LEVELS:
        order, suffix = np.argsort(found[..., 0].mean(axis=0)), " (levels by effect)"
        shown, found = shown.iloc[order], found[:, order]
        chosen = Factor(chosen.name, tuple(shown[chosen.name]))
    x = canvas.positions(chosen, shown[chosen.name])
    if not choices.is_stepped(structure, chosen):  # each value is costly, so a few are joined
        fine = np.union1d(x, np.linspace(x[0], x[-1], _MOST_POINTS))
        x, found = fine, pchip_interpolate(x, found, fine, axis=1)
    lines = [canvas.estimates(ax, chosen, x, each, k, len(found)) for k, each in enumerate(found)]
    if by:
        for line, label in zip(lines, groups.iloc[:, 0], strict=True):
            line.set_label(canvas.literal(label))
        canvas.legend(ax, lines, title=canvas.literal(by), title_fontsize="small")
    if isinstance(chosen, Numeric):
        canvas.rug(ax, canvas.positions(chosen, structure.data[chosen.name].dropna()))
    canvas.label_axis(ax.xaxis, chosen, suffix)
    name = name_of_mean(structure)
    width = f"width of the central 80% of {name.partition(' of ')[2] or structure.recipe.response}"
    ax.set_ylabel(canvas.literal(width if spread else name))
    ax.ticklabel_format(axis="y", scilimits=(-5, 8), useOffset=False)
    canvas.note(ax, remark)
    return ax


def _groups(result: Result, by: str | None, chosen: Covariate) -> pd.DataFrame:
    """Return a row for each curve."""
    if by is None:
        return pd.DataFrame(index=[0])
    group = choices.along(result, by)
    if not isinstance(group, Factor) or len(group.levels) > len(canvas.COLOURS):
        raise InputError(
            f"by must be a factor of at most {len(canvas.COLOURS)} levels, not {by!r}."
        )
    if group.name == chosen.name:
        raise InputError(f"{by!r} is on the horizontal axis. Give by another covariate.")
    return choices.span(result.structure, group, 0)


def _grid(result: Result, chosen: Covariate, alone: bool) -> tuple[pd.DataFrame, str]:
    """Return the values to draw, and any remark. Each is cheap if the covariate is `alone`."""
    structure, name = result.structure, chosen.name
    shown = choices.span(structure, chosen, _POINTS_ALONE if alone else _POINTS, _MOST_POINTS)
    if isinstance(chosen, Factor):
        some, remark = choices.some_rows(len(shown), _MOST_LEVELS)
        return shown.iloc[some], remark.replace("rows", "levels")
    if choices.is_stepped(structure, chosen):
        return shown, ""
    x = (plain := Numeric.learn(structure.data[name])).numbers(structure.data[name])
    own = [each for each in sources(structure.covariates) if each.name == name]
    if own and all(isinstance(each, Numeric) and each.cyclic for each in own):
        assert chosen.period
        if np.ptp(plain.edges) > chosen.period:
            start = plain.edges[0] + np.linspace(0, chosen.period, 2 * _POINTS)
            return pd.DataFrame({name: plain.values(start)}), "one period"
    # Even steps draw the sparse stretches, and quantiles the crowded ones.
    ends = np.nanquantile(x, _RIM, method="lower"), np.nanquantile(x, 1 - _RIM, method="higher")
    ends = ends if ends[0] < ends[1] else tuple(plain.edges)
    quantiles = np.nanquantile(x, np.linspace(_RIM, 1 - _RIM, _POINTS // 2))
    values = np.union1d(np.linspace(*ends, len(shown)), quantiles)
    apart = np.diff(values, prepend=-np.inf) > 1e-4 * np.ptp(values)
    return pd.DataFrame({name: plain.values(values[apart])}), ""

"""What a covariate does in the units of y, averaged over the training rows."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pysmooth._base.errors import InputError
from pysmooth._design.covariates import Covariate, Factor, Numeric, sources
from pysmooth._drawing import canvas, choices
from pysmooth._drawing.response import name_of_mean
from pysmooth._posterior.averages import averaged
from pysmooth._posterior.bands import band_ends
from pysmooth._posterior.quantities import Quantity, summed_up
from pysmooth._posterior.results import Result, inputs_of, shares_in_bands

WORK = 400_000
"""For one panel; see `averaged`."""

_POINTS, _POINTS_ALONE, _MOST_POINTS = 24, 150, 400
_MOST_LEVELS = 60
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
    by_fit = averaged(result, settings, _SPREAD if spread else Quantity(), work, per_unit=True)
    by_fit = [np.diff(each, axis=1) for each in by_fit] if spread else by_fit
    found = summed_up(by_fit, shares_in_bands(result), level)
    found = found.reshape(len(groups), len(shown), -1)

    ax, suffix = canvas.axes(ax), ""
    if isinstance(chosen, Factor) and len(shown) > canvas.NAMED_LEVELS:
        order, suffix = np.argsort(found[..., 0].mean(axis=0)), " (levels by effect)"
        shown, found = shown.iloc[order], found[:, order]
        chosen = Factor(chosen.name, tuple(shown[chosen.name]))
    x = canvas.positions(chosen, shown[chosen.name])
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
    if choices.whole_values(structure, chosen) is not None:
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
    quantiles = np.nanquantile(x, np.linspace(_RIM, 1 - _RIM, _POINTS // 2))
    values = np.union1d(np.linspace(*ends, len(shown)), quantiles)
    return pd.DataFrame({name: plain.values(values)}), ""

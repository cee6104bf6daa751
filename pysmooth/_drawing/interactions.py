"""Effects of several covariates: a curve for each group, or a profile along each covariate."""

import textwrap

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pysmooth._design.covariates import Factor
from pysmooth._design.terms.base import grid
from pysmooth._drawing import canvas, choices
from pysmooth._posterior.bands import BAND
from pysmooth._posterior.effects import Effect

_POINTS = 80
_QUANTILES = [0.1, 0.5, 0.9]  # of a number that plays the part of a group
_MOST_CURVES, _NAME_LENGTH = 60, 30
_RANKS = np.linspace(0.01, 0.99, 50)


def curves(found: Effect, level: float, ax: Axes) -> str:
    """Draw the effect along one covariate, for each value of the other. Return any remark."""
    along, group = sorted(found.term.inputs, key=lambda each: isinstance(each, Factor))
    if isinstance(group, Factor):
        chosen, remark = choices.some_rows(len(group.levels), _MOST_CURVES)
        values = pd.Series(group.grid(0)[chosen])
        remark = remark.replace("rows", "levels")
    else:
        column = found.posterior.structure.data[group.name]
        values, remark = column.quantile(_QUANTILES, "nearest").drop_duplicates(), ""
    along = choices.as_drawn(structure := found.posterior.structure, along)
    stepped = choices.is_stepped(structure, along)
    shown = choices.span(structure, along, 0) if stepped else grid([along], _POINTS)
    at = pd.DataFrame({group.name: values}).merge(shown, how="cross")
    bands = found.table(at, level)[BAND].to_numpy().reshape(len(values), -1, len(BAND))
    x = canvas.positions(along, at[along.name][: bands.shape[1]])

    if len(values) > len(canvas.COLOURS):
        ax.plot(x, bands[..., 0].T, color=canvas.BLUE, lw=0.7, alpha=0.5)
        remark = remark or f"a line for each of {len(values)} levels of {group.name}"
    else:
        lines = [
            canvas.estimates(ax, along, x, each, k, len(values)) for k, each in enumerate(bands)
        ]
        for line, value in zip(lines, values, strict=True):
            line.set_label(canvas.literal(f"{value:.3g}" if isinstance(value, float) else value))
        canvas.legend(ax, lines, title=canvas.literal(group.name), title_fontsize="small")
    canvas.label_axis(ax.xaxis, along)
    return remark


def profiles(found: Effect, level: float, ax: Axes) -> str:
    """Draw the mean effect along each covariate's quantiles, with the others held."""
    structure, means = found.posterior.structure, {}
    for name in found.names:
        values = structure.data[name].dropna().sort_values()
        at = values.iloc[(_RANKS * len(values)).astype(int)].to_frame()
        means[name] = found.table(at, level)["mean"].to_numpy()
    widest = sorted(means, key=lambda name: -np.ptp(means[name]))[: len(canvas.COLOURS)]
    lines = [
        ax.plot(_RANKS, means[name], color=colour, label=canvas.literal(name))[0]
        for name, colour in zip(widest, canvas.COLOURS, strict=False)
    ]
    canvas.legend(ax, lines, ncols=2)
    ax.set(xlim=(0, 1), xlabel="quantile of the covariate")
    name = textwrap.shorten(found.term.name, _NAME_LENGTH, placeholder=" …)")
    some = f", the {len(widest)} widest of {len(means)}" * (len(widest) < len(means))
    return f"{name}{some}\n{choices.held(structure, pd.DataFrame(), None)}"

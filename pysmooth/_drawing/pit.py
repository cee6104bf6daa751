"""Calibration, as a histogram of the probability integral transform (PIT)."""

import numpy as np
from matplotlib.axes import Axes
from scipy.stats import binom

from pysmooth._base.arrays import Array
from pysmooth._drawing import canvas, choices
from pysmooth._posterior.checking import left_out_pit
from pysmooth._posterior.results import Result


def left_out(result: Result, bins: int = 10, ax: Axes | None = None) -> Axes:
    """Draw the histogram for the training rows, each as if it had been left out."""
    rows, u = left_out_pit(result)
    remark = choices.some_rows(len(result.structure.y), len(rows))[1]
    return histogram(u, "leave-one-out", bins, ax, remark, result.structure.responses[rows].weights)


def histogram(
    pit: Array,
    kind: str,
    bins: int,
    ax: Axes | None,
    remark: str = "",
    weights: Array | None = None,
) -> Axes:
    """Draw PIT values, with the range in which a calibrated model's bars end."""
    heights, edges = np.histogram(np.clip(pit, 0, 1), bins, (0, 1), density=True, weights=weights)
    n = len(pit) if weights is None else round(weights.sum() ** 2 / (weights @ weights))
    low, high = np.array(binom.interval(0.95, n, 1 / bins)) * bins / n

    ax = canvas.axes(ax)
    ax.bar(edges[:-1], heights, 1 / bins, align="edge", color="0.75", edgecolor="white")
    ax.axhspan(low, high, color=canvas.BLUE, alpha=0.18, lw=0, label="95% range if calibrated")
    ax.axhline(1, color=canvas.BLUE, lw=1)
    ax.set(xlim=(0, 1), ylim=(0, 1.25 * max(high, heights.max())))
    ax.set(xlabel=f"PIT, {kind}", ylabel="density")
    canvas.legend(ax, loc="upper center")
    canvas.note(ax, remark)
    return ax

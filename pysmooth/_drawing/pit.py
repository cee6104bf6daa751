"""Calibration, as a histogram of the probability integral transform (PIT)."""

import numpy as np
from matplotlib.axes import Axes
from scipy.stats import binom

from pysmooth._base.arrays import Array
from pysmooth._drawing import canvas, choices
from pysmooth._posterior import scores
from pysmooth._posterior.prediction import predict
from pysmooth._posterior.results import Result

_ROWS = 10_000
_SEED = 0x917C0DE  # a small seed might repeat the one that simulated the user's data


def in_sample(result: Result, bins: int = 10, ax: Axes | None = None) -> Axes:
    """Draw the histogram for some of the training rows."""
    structure = result.structure
    rows, remark = choices.some_rows(len(structure.y), _ROWS)
    dist = predict(result, draws=choices.DRAWS // 2)[rows]
    return histogram(
        scores.pit(dist, structure.responses[rows], _SEED), "in-sample", bins, ax, remark
    )


def histogram(pit: Array, kind: str, bins: int, ax: Axes | None, remark: str = "") -> Axes:
    """Draw PIT values, with the range in which a calibrated model's bars end."""
    heights, edges = np.histogram(np.clip(pit, 0, 1), bins, (0, 1), density=True)
    low, high = np.array(binom.interval(0.95, len(pit), 1 / bins)) * bins / len(pit)

    ax = canvas.axes(ax)
    ax.bar(edges[:-1], heights, 1 / bins, align="edge", color="0.75", edgecolor="white")
    ax.axhspan(low, high, color=canvas.BLUE, alpha=0.18, lw=0, label="95% range if calibrated")
    ax.axhline(1, color=canvas.BLUE, lw=1)
    ax.set(xlim=(0, 1), ylim=(0, 1.25 * max(high, heights.max())))
    ax.set(xlabel=f"PIT, {kind}", ylabel="density")
    canvas.legend(ax, loc="upper center")
    canvas.note(ax, remark)
    return ax

"""Calibration, as a histogram of the probability integral transform (PIT)."""

import numpy as np
from matplotlib.axes import Axes
from scipy.stats import binom

from pysmooth.errors import InputError, whole_number
from pysmooth.plots import canvas, choices
from pysmooth.predictor import Predictor
from pysmooth.scoring import Scores

_ROWS = 10_000


def calibration(source: Scores | Predictor, *, bins: int = 10, ax: Axes | None = None) -> Axes:
    """Draw a histogram of each row's predictive cdf at its response, which should be flat.

    A hump means that the predictions are too wide, and a U that they are too narrow. Each bar of
    a calibrated model ends inside the band with probability 95% or a little more. At a point mass
    the cdf is drawn at random within its jump.

    Parameters
    ----------
    source : Scores, Fit or Stack
        Scores from `pysmooth.cross_validate` are out of sample. A fit is checked on at most
        10,000 of its own training rows, and the axis says so.
    bins : int
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    bins = whole_number("bins", bins, 2)
    if isinstance(source, Scores):
        pit, kind, remark = source.pit, "cross-validated", ""
    elif isinstance(source, Predictor):
        structure, kind = source._structure, "in-sample"
        rows, remark = choices.some_rows(len(structure.y), _ROWS)
        dist, y = source.predict(structure.data.iloc[rows], draws=200), structure.y[rows]
        # Not a small seed: simulated covariates often come from one, and would be these numbers.
        pit = dist.cdf(y) - np.random.default_rng(0x917C0DE).random(len(y)) * dist.pmf(y)
    else:
        raise InputError(
            f"calibration takes Scores, a Fit or a Stack, not {type(source).__name__}."
        )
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

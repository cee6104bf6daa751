"""One term's effect on the latent scale, with its partial residuals."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pysmooth.arrays import Array
from pysmooth.design.covariates import Covariate, Factor, Numeric
from pysmooth.design.table import Table
from pysmooth.design.terms import Term
from pysmooth.errors import ExtrapolationWarning, InputError
from pysmooth.fit import Fit
from pysmooth.plots import canvas, choices, surfaces
from pysmooth.predictor import BAND

# Rows × draws behind the residuals. The more rows there are, the less the draws differ.
_RESIDUAL_WORK = 4_000_000


def effect(
    fit: Fit,
    term: str,
    *,
    scale: bool = False,
    level: float = 0.95,
    residuals: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw a term's effect on the latent scale, with a credible band and partial residuals.

    A factor gets an interval for each level, sorted by effect if there are more than 20. A cyclic
    smooth is drawn over one period. A surface is a contour map of the mean effect over its first
    two covariates, with any others at their medians.

    Parameters
    ----------
    fit : Fit
    term : str
        A term such as ``"s(nox)"``, or its covariate.
    scale : bool
        Draw a scale term's effect on log σ² instead. It has no partial residuals.
    level : float
        The probability inside the band.
    residuals : bool
        Draw the partial residuals, of at most 3,000 rows.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    structure = choices.single(fit, "effects")._structure
    part = structure.scale if scale else structure.mean
    if part is None:
        raise InputError("This model has no scale terms. Add them with scale='~ s(x)'.")
    found = part.design.terms[part.design.find(term)]
    label = "effect on log σ²" if scale else "effect on latent z"
    if len(found.covariates) > 1:
        return _surface(fit, found, scale, label, ax)

    (covariate,) = found.covariates
    table = along(fit, found, scale, {covariate.name: covariate.grid(200)}, level)
    x, (mean, lower, upper) = (
        canvas.positions(covariate, table.iloc[:, 0]),
        table[BAND].T.to_numpy(),
    )
    ax, suffix, remark, place = canvas.axes(ax), "", "", None
    if isinstance(covariate, Factor):
        many = len(x) > canvas.NAMED_LEVELS
        order = np.argsort(mean) if many else np.arange(len(x))
        place = np.argsort(order)
        ax.vlines(place, lower, upper, color=canvas.BLUE, lw=0.7 if many else 2)
        ax.plot(place, mean, "_", color=canvas.BLUE, ms=3 if many else 16, mew=1.5)
        suffix = f" ({len(x):,} levels, by effect)" * many
        ticks: Covariate = replace(covariate, levels=tuple(covariate.levels[k] for k in order))
        ax.set_xlim(-0.6 - len(x) / 100, len(x) * 1.01 - 0.4)
    else:
        ax.fill_between(x, lower, upper, color=canvas.BLUE, alpha=0.25, lw=0, zorder=1.8)
        ax.plot(x, mean, color=canvas.BLUE)
        ticks = covariate
        if covariate.period:
            suffix = f", period {covariate.period:g}" + " days" * (covariate.zone is not None)
    if residuals and not scale:
        rows, remark = choices.some_rows(len(structure.y))
        draws = int(np.clip(_RESIDUAL_WORK / len(structure.y), 4, choices.DRAWS))
        points = fit.partial_residuals(found.name, draws=draws).iloc[rows]
        at = _folded(covariate, points.iloc[:, 0])
        at = at if place is None else canvas.jittered(place[at.astype(int)])
        canvas.dots(ax, at, points["residual"].to_numpy())
    ax.axhline(0, color="0.7", lw=0.6, zorder=0)
    canvas.label_axis(ax.xaxis, ticks, suffix)
    ax.set_ylabel(label)
    canvas.note(ax, remark)
    return ax


def along(
    fit: Fit, term: Term, scale: bool, at: Table | None = None, level: float = 0.95
) -> pd.DataFrame:
    """Return `Fit.effect` on a grid that the user did not choose, and so with no warning."""
    # A cyclic term's period may start before the range of another term in the same covariate.
    with warnings.catch_warnings(action="ignore", category=ExtrapolationWarning):
        return fit.effect(term.name, at, level, scale=scale)


def _folded(covariate: Covariate, values: pd.Series) -> Array:
    """Return the positions of values, moved into the drawn period if there is one."""
    if not (isinstance(covariate, Numeric) and covariate.period):
        return canvas.positions(covariate, values)
    start, end = canvas.positions(covariate, covariate.grid(2))
    return start + (end - start) * covariate.encode(values)[0]


def _surface(fit: Fit, term: Term, scale: bool, label: str, ax: Axes | None) -> Axes:
    structure, pair = fit._structure, term.covariates[:2]
    at = surfaces.plane(structure, pair)
    rest = {each.name: structure.data[each.name].median() for each in term.covariates[2:]}
    for name, value in rest.items():
        at[name] = value
    values = fit.effect(term.name, at, scale=scale)["mean"].to_numpy()
    ax = surfaces.contours(ax, structure, pair, values, label, centred=True)
    canvas.note(ax, f"at the median of {', '.join(rest)}" * bool(rest))
    return ax

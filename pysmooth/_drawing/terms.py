"""One term's effect on the latent scale, in the way that the term asks to be shown."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pysmooth._base.arrays import Array
from pysmooth._base.errors import InputError
from pysmooth._design.covariates import Factor, Numeric
from pysmooth._design.terms.gaps import Gaps
from pysmooth._drawing import canvas, choices, interactions, surfaces
from pysmooth._drawing.response import name_of_mean
from pysmooth._posterior.bands import BAND
from pysmooth._posterior.effects import Effect, MeanAlong
from pysmooth._posterior.results import Fitted
from pysmooth._problem.structure import Structure

_CURVE_POINTS = 200

# Rows × draws behind the residuals. The more rows there are, the less the draws differ.
_RESIDUAL_WORK, _LEAST_DRAWS = 4_000_000, 4

Placing = Callable[[pd.Series], Array]
"""From a covariate's values to where their residuals go on the horizontal axis."""


def effect(
    fitted: Fitted,
    term: str,
    predictor: str = "mean",
    level: float = 0.95,
    residuals: bool = True,
    ax: Axes | None = None,
    response: bool = False,
) -> Axes:
    """Draw a term's effect, with a credible band and partial residuals."""
    if response and predictor != "mean":
        raise InputError("Such a term is shown in the response's units by plots.quantiles.")
    found, structure = (
        (MeanAlong if response else Effect)(fitted.posterior, term, predictor),
        fitted.structure,
    )
    label = canvas.literal(name_of_mean(structure)) if response else _name_of(predictor, structure)
    if isinstance(found.term, Gaps):
        raise InputError(f"{term!r} is one number. Use fit.effect({term!r}) to see it.")
    if found.term.display == "surface":
        return _surface(found, label, ax)

    ax, display = canvas.axes(ax), found.term.display
    if display == "curves":
        remark = interactions.curves(found, level, ax)
    elif display == "profiles" and term not in found.names:
        remark = interactions.profiles(found, level, ax)
    else:
        remark = _along_one(found, level, residuals and predictor == "mean" and not response, ax)
    if not response:
        ax.axhline(0, color="0.7", lw=0.6, zorder=0)
    elif "other covariates" not in remark:
        held = choices.held(fitted.structure, pd.DataFrame(columns=found.names), None)
        remark = "\n".join(filter(None, [remark, held]))
    ax.set_ylabel(label)
    canvas.note(ax, remark)
    return ax


def _name_of(predictor: str, structure: Structure) -> str:
    joint = structure.joint
    of_counts = {None: "h(y)", "binomial": "log odds"}.get(joint.law if joint else None, "log rate")
    of_zeros = "−log rate of claims" if structure.recipe.roles.at_risk else "log odds of a zero"
    names = {"mean": of_counts if joint else "latent z", "scale": "log σ²", "zeros": of_zeros}
    return f"effect on {names[predictor]}"


def _along_one(found: Effect, level: float, residuals: bool, ax: Axes) -> str:
    """Draw the effect of one covariate, and return any remark."""
    posterior, structure = found.posterior, found.posterior.structure
    covariate = found.term.inputs[found.names.index(found.asked) if found.names[1:] else 0]
    covariate = choices.as_drawn(structure, covariate)
    stepped = choices.is_stepped(structure, covariate)
    at = choices.span(structure, covariate, 0) if stepped else None
    table = found.table(at, level, _CURVE_POINTS)
    if isinstance(covariate, Factor):
        placing = _levels(ax, covariate, table)
    else:
        placing = _curve(ax, covariate, table, folded=bool(covariate.period) and not stepped)
    if found.names[1:]:  # the residuals would hold the term's other covariates too
        return choices.held(posterior.structure, table, None)
    if not residuals:
        return ""
    n = len(posterior.structure.y)
    rows, remark = choices.some_rows(n)
    draws = int(np.clip(_RESIDUAL_WORK / n, _LEAST_DRAWS, choices.DRAWS))
    points = Effect(posterior.thinned(draws), found.asked).partial_residuals().iloc[rows]
    points = points[points.iloc[:, 0].notna()]
    canvas.dots(ax, placing(points.iloc[:, 0]), points["residual"].to_numpy())
    return remark


def _levels(ax: Axes, factor: Factor, table: pd.DataFrame) -> Placing:
    count = len(table)
    many = count > canvas.NAMED_LEVELS
    order = np.argsort(table["mean"].to_numpy()) if many else np.arange(count)
    place = np.argsort(order)
    canvas.estimates(ax, factor, place, table[BAND].to_numpy())
    ticks = replace(factor, levels=tuple(factor.levels[k] for k in order))
    canvas.label_axis(ax.xaxis, ticks, f" ({count:,} levels, by effect)" if many else "")
    return lambda values: canvas.jittered(place[canvas.positions(factor, values).astype(int)])


def _curve(ax: Axes, covariate: Numeric, table: pd.DataFrame, folded: bool) -> Placing:
    x = canvas.positions(covariate, table.iloc[:, 0])
    canvas.estimates(ax, covariate, x, table[BAND].to_numpy())
    if not folded:
        canvas.label_axis(ax.xaxis, covariate)
        return lambda values: canvas.positions(covariate, values)
    unit = "" if covariate.zone is None else " days"
    canvas.label_axis(ax.xaxis, covariate, f", period {covariate.period:g}{unit}")
    # Residuals are folded onto the one period that is drawn.
    return lambda values: x[0] + (x[-1] - x[0]) * covariate.encode(values)[0]


def _surface(found: Effect, label: str, ax: Axes | None) -> Axes:
    structure, covariates = found.posterior.structure, found.term.inputs
    at = surfaces.plane(structure, covariates[:2])
    rest = {each.name: structure.data[each.name].median() for each in covariates[2:]}
    for name, value in rest.items():
        at[name] = value
    values = found.table(at, level=0.5)["mean"].to_numpy()
    ax = surfaces.contours(
        ax, structure, covariates[:2], values, label, centred=not isinstance(found, MeanAlong)
    )
    canvas.note(ax, f"at the median of {', '.join(rest)}" if rest else "")
    return ax

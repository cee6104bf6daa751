"""Maps over two axes: the regression surface, and the dependence between two responses."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from scipy.spatial import KDTree

from pysmooth._base.arguments import probability, suggest
from pysmooth._base.arrays import Array
from pysmooth._base.errors import InputError
from pysmooth._design.covariates import Covariate, Factor, Numeric
from pysmooth._drawing import canvas, choices
from pysmooth._drawing.response import name_of_mean
from pysmooth._posterior.copula import Copula, draws_of
from pysmooth._posterior.effects import hold_others
from pysmooth._posterior.prediction import predict
from pysmooth._posterior.results import Result
from pysmooth._problem.structure import Structure
from pysmooth._tables.columns import Table

_SIDE, _DRAWS = 50, 40
_TOO_FAR = 0.1  # from any data, in the unit square; a radial basis runs wild out there


def surface(
    result: Result,
    x: str | None = None,
    y: str | None = None,
    row: Table | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the regression function over two covariates, leaving it blank far from the data."""
    structure = result.structure
    known = list(choices.covariates(structure))
    names = known if x is None and y is None else [x, y]
    if len(names) != 2 or None in names:
        raise InputError(f"A surface needs two covariates, x and y. This model has {known}.")
    pair = [choices.covariate(structure, name) for name in names]
    if pair[0].name == pair[1].name:
        raise InputError(f"A surface needs two different covariates, not {pair[0].name!r} twice.")
    for each in pair:
        if isinstance(each, Factor):
            raise InputError(f"{each.name!r} is a factor; a surface needs numbers or dates.")
    shown = plane(structure, pair)
    mean = predict(result, hold_others(structure, shown, row), _DRAWS, per_unit=True).mean()
    ax = contours(ax, structure, pair, mean, name_of_mean(structure))
    canvas.note(ax, choices.held(structure, shown, row))
    return ax


def dependence(
    source: Copula,
    covariate: str | None,
    measure: str,
    q: float,
    row: Table | None,
    ax: Axes | None,
) -> Axes:
    """Draw the dependence between two responses, for every pair of values of a covariate."""
    measures: dict[str, tuple[str, Callable[..., Array]]] = {
        "spearman": ("Spearman's ρ", source.spearman),
        "kendall": ("Kendall's τ", source.kendall),
        "quantile": (
            f"quantile dependence at {probability('q', q):g}",
            partial(source.quantile_dependence, q=q),
        ),
    }
    if measure not in measures:
        raise InputError(f"There is no measure {measure!r}. {suggest(measure, measures)}")
    structure = draws_of(source).structure
    chosen = choices.covariate(structure, covariate)
    shown = choices.span(structure, chosen, 80, most=200)
    rows, (label, between) = hold_others(structure, shown, row), measures[measure]
    values, x = between(rows, rows), canvas.positions(chosen, shown[chosen.name])

    ax = canvas.axes(ax)
    # Shared covariates can lift the whole surface, which a scale around zero would show as flat.
    signed = measure != "quantile" and values.min() < values.max() / 2
    cmap, norm = ("RdBu_r", CenteredNorm()) if signed else ("viridis", None)
    mesh = ax.pcolormesh(x, x, values, cmap=cmap, norm=norm, rasterized=True)
    canvas.colour_bar(ax, mesh, label)
    canvas.label_axis(ax.xaxis, chosen, ", first point")
    canvas.label_axis(ax.yaxis, chosen, ", second point")
    ax.set_box_aspect(1)
    canvas.note(ax, choices.held(structure, shown, row))
    return ax


def plane(structure: Structure, pair: Sequence[Covariate]) -> pd.DataFrame:
    """Return a grid over two covariates, the second varying fastest."""
    first, second = (
        pd.DataFrame({c.name: Numeric.learn(structure.data[c.name]).grid(_SIDE)}) for c in pair
    )
    return first.merge(second, how="cross")


def contours(
    ax: Axes | None,
    structure: Structure,
    pair: Sequence[Covariate],
    values: Array,
    label: str,
    centred: bool = False,
) -> Axes:
    """Draw values at the rows of `plane` as filled contours, with the data's places on top."""
    rows = structure.data.iloc[choices.some_rows(len(structure.y), 50_000)[0]]
    data = np.column_stack([canvas.positions(each, rows[each.name]) for each in pair])
    data, grid = data[np.isfinite(data).all(axis=1)], plane(structure, pair)
    nodes = np.column_stack([canvas.positions(each, grid[each.name]) for each in pair])
    width = np.ptp(nodes, axis=0)
    far = KDTree(np.unique(data / width, axis=0)).query(nodes / width)[0] > _TOO_FAR
    x, y, heights = (
        each.reshape(_SIDE, _SIDE) for each in (*nodes.T, np.ma.masked_array(values, far))
    )

    ax = canvas.axes(ax)
    cmap, norm = ("RdBu_r", CenteredNorm()) if centred else ("viridis", None)
    canvas.colour_bar(ax, ax.contourf(x, y, heights, levels=14, cmap=cmap, norm=norm), label)
    some = data[choices.some_rows(len(data), 1000)[0]]
    ax.scatter(some[:, 0], some[:, 1], 2, color="black", alpha=0.3, linewidths=0)
    canvas.label_axis(ax.xaxis, pair[0])
    canvas.label_axis(ax.yaxis, pair[1])
    return ax

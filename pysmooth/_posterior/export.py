"""Draws in the form that ArviZ takes."""

from typing import Any

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._problem.draws import Draws
from pysmooth._problem.structure import Structure


def to_arviz(structure: Structure, draws: Draws, of_rows: dict[str, Array]) -> Any:
    """Return the fit in the form of whichever ArviZ is installed.

    `of_rows` maps the names of further groups to arrays of shape (chains, draws, rows).
    """
    import arviz

    old = arviz.__version__.startswith("0.")
    axes = {name: axis for name, axis in structure.axes().items() if axis}
    # The response cannot share its name with a dimension.
    response = structure.recipe.response
    response += "_" * (response in ("chain", "draw", "row"))
    response = response if old else response.replace("/", "_")  # a DataTree reads / as a path
    index = structure.data.index
    if getattr(index, "tz", None):  # NetCDF has no time zones
        index = index.tz_convert(None)
    coords: dict[str, Any] = dict(axes.values())
    plain = index.is_unique and index.nlevels == 1
    coords["row"] = index.to_numpy() if plain else np.arange(len(index))
    dims = {name: [dim] for name, (dim, _) in axes.items()}
    groups = {
        "posterior": {
            k: v.astype(int if v.dtype == bool else float) for k, v in draws.values.items()
        },
        "sample_stats": {name: each.copy() for name, each in draws.stats.items()},
    }
    # ArviZ tells counts from measurements by their type.
    kind = int if structure.discrete else float
    by_row = {
        name: {response: values if name == "log_likelihood" else values.astype(kind)}
        for name, values in ({"observed_data": structure.y} | of_rows).items()
    }

    if structure.recipe.roles.weights:
        by_row["constant_data"] = {"weights": structure.responses.copies}

    def convert(groups: dict[str, Any], dims: dict[str, list[str]]) -> Any:
        if old:
            return arviz.from_dict(**groups, coords=coords, dims=dims)
        return arviz.from_dict(groups, coords=coords, dims=dims)

    # Apart, because `dims` goes by name and the response may be called "g" or "tau".
    result, rows = (
        convert(groups, dims),
        convert(by_row, {name: ["row"] for each in by_row.values() for name in each}),
    )
    for name in by_row:
        result[name] = rows[name]
    result["posterior"].attrs["engine"] = draws.engine
    return result

"""From a recipe and a table to a structure."""

import pandas as pd

from pysmooth._base.errors import InputError
from pysmooth._design.design import Design
from pysmooth._design.formula import Formula
from pysmooth._design.rows import training_rows
from pysmooth._fitting.calibration import calibrated
from pysmooth._margins import build_margin
from pysmooth._priors.base import LinearPrior
from pysmooth._problem.structure import Part, Recipe, Structure
from pysmooth._tables.columns import Table


def learn(recipe: Recipe, table: Table) -> Structure:
    """Clean the rows, and learn the designs, priors and margin. Nothing changes them afterwards."""
    data, kept = training_rows(recipe.formulas, table)
    mean, *scale = (_part(recipe, formula, data) for formula in recipe.formulas)
    y = data[recipe.response].to_numpy()
    margin = build_margin(recipe.margin, y, recipe.response, recipe.bounds)
    structure = Structure(recipe, data, kept, mean, scale[0] if scale else None, margin)
    return calibrated(structure) if recipe.calibrate else structure


def _part(recipe: Recipe, formula: Formula, data: pd.DataFrame) -> Part:
    design = Design.learn(formula, data, recipe.copula.defaults)
    prior = recipe.copula.on(design.blocks, lambda: design.matrix_of(data))
    if recipe.scale is not None and not isinstance(prior, LinearPrior):
        raise InputError(
            f"The {recipe.copula.name.upper()} takes no scale terms, as its prior assumes "
            "one noise variance. Use copula='psc' or 'hsc', or drop scale."
        )
    return Part(design, prior)

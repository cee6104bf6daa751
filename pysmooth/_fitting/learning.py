"""From a recipe and a table to a structure."""

from dataclasses import replace
from functools import partial

import pandas as pd

from pysmooth._base.errors import InputError
from pysmooth._design.design import Design
from pysmooth._design.rows import training_rows
from pysmooth._fitting.calibration import calibrated
from pysmooth._fitting.choosing import Chosen, automatic_margin, joint_margin
from pysmooth._margins import build_margin
from pysmooth._margins.support import Support
from pysmooth._priors.base import LinearPrior, Settings
from pysmooth._priors.psc import PSC
from pysmooth._problem.structure import Part, Recipe, Structure
from pysmooth._tables.columns import Table

# Past this much, the prior scale of the variances grows with what a joint margin asks of them.
_VARIANCE_IN_REACH = 10.0


def learn(recipe: Recipe, table: Table, support: Support | None = None) -> Structure:
    """Clean the rows, and learn the designs, priors and margin. Nothing changes them afterwards.

    `support` stands for what margin="auto" would find, so that all folds of a table agree on it.
    """
    data, kept = training_rows(recipe.formulas, table)
    designs = _designs(recipe, data)
    parts = _parts(designs, recipe.copula, data)  # now, as it may refuse them
    margin, reason, variance = _margin(recipe, data, support)
    if variance and margin.slack:
        parts = _with_room(parts, variance, margin.slack)
    mean, *scale = parts
    structure = Structure(recipe, data, kept, mean, scale[0] if scale else None, margin, reason)
    return calibrated(structure) if recipe.calibrate else structure


def _designs(recipe: Recipe, data: pd.DataFrame) -> list[Design]:
    mean, *scale = recipe.formulas
    # With no level, the smooths are the paper's, unless the margin asked for is not.
    follow_data = mean.level or _is_named(recipe, "joint")
    defaults = replace(recipe.copula.defaults, follow_data=follow_data)
    for_mean = replace(defaults, wide_factor=isinstance(recipe.copula, PSC))
    return [Design.learn(mean, data, for_mean), *(Design.learn(f, data, defaults) for f in scale)]


def _parts(designs: list[Design], settings: Settings, data: pd.DataFrame) -> list[Part]:
    parts = [
        Part(each, settings.on(each.blocks, partial(each.matrix_of, data))) for each in designs
    ]
    if len(parts) > 1 and not isinstance(parts[0].prior, LinearPrior):
        raise InputError(
            f"The {settings.name.upper()} takes no scale terms, as its prior assumes "
            "one noise variance. Use copula='psc' or 'hsc', or drop scale."
        )
    return parts


def _with_room(parts: list[Part], variance: float, slack: float) -> list[Part]:
    """Make room in the prior for the v that a joint margin needs, which can be huge.

    Otherwise the prior would hold v down, and the noise would come out too large. The level's
    column is raised, so that it takes up the slack with a variance like the other terms', and no
    other term competes for it. The g prior needs a column of ones, and is not limited anyway.
    """
    mean, *scale = parts
    if isinstance(mean.prior, LinearPrior):
        mean, variance = Part(mean.design.with_level_at(slack), mean.prior), variance / slack**2
    wider = mean.prior.settings.widened(max(1, variance / _VARIANCE_IN_REACH))
    return [Part(part.design, replace(part.prior, settings=wider)) for part in (mean, *scale)]


def _margin(recipe: Recipe, data: pd.DataFrame, support: Support | None) -> Chosen:
    y = data[recipe.response].to_numpy()
    if _is_named(recipe, "auto"):
        return automatic_margin(recipe, data, support or Support.detect(y, recipe.bounds))
    if _is_named(recipe, "joint"):
        if recipe.calibrate:
            raise InputError(
                "The joint margin already does what calibration is for. Drop calibrate=True."
            )
        return joint_margin(recipe, data)
    return Chosen(build_margin(recipe.margin, y, recipe.response, recipe.bounds))


def _is_named(recipe: Recipe, name: str) -> bool:
    return isinstance(recipe.margin, str) and recipe.margin == name

"""From a recipe and a table to a structure."""

from dataclasses import replace
from functools import partial

import pandas as pd

from pysmooth._base.arguments import suggest
from pysmooth._base.errors import InputError
from pysmooth._design.design import Design
from pysmooth._design.dot import without_dots
from pysmooth._design.lessons import Lessons
from pysmooth._design.rows import training_rows
from pysmooth._fitting.calibration import calibrated
from pysmooth._fitting.choosing import Chosen, automatic_margin, joint_margin
from pysmooth._fitting.supervised import learn_lessons
from pysmooth._margins import build_margin
from pysmooth._margins.support import Support
from pysmooth._priors.base import LinearPrior, Settings
from pysmooth._priors.bvsc import BVSC
from pysmooth._priors.psc import PSC
from pysmooth._problem.structure import Part, Recipe, Structure
from pysmooth._tables.columns import Table

# Past this much, the prior scale of the variances grows with what a joint margin asks of them.
_VARIANCE_IN_REACH = 10.0

_NOISES = ("normal", "student")


def learn(
    recipe: Recipe, table: Table, support: Support | None = None, lessons: Lessons | None = None
) -> Structure:
    """Clean the rows, and learn the designs, priors and margin. Nothing changes them afterwards.

    `support` stands for what margin="auto" would find, so that all folds of a table agree on it.
    `lessons` are any that have been learnt from the same rows already.
    """
    _check(recipe)
    recipe = written_out(recipe, table)
    data, kept = training_rows(recipe.formulas, table)
    if _is_named(recipe, "auto"):
        support = support or Support.detect(data[recipe.response].to_numpy(), recipe.bounds)
    else:
        support = Support(recipe.bounds)
    lessons = learn_lessons(recipe, data, support, lessons or Lessons())
    designs = _designs(recipe, data, lessons)
    parts = _parts(designs, recipe.copula, data)  # now, as it may refuse them
    margin, reason, variance, noise = _margin(recipe, data, lessons, support)
    if variance and margin.slack:
        parts = _with_room(parts, variance, margin.slack)
    mean, scale = parts[0], parts[1] if len(parts) > 1 else None
    structure = Structure(recipe, data, kept, mean, scale, margin, reason, noise)
    return calibrated(structure) if recipe.calibrate else structure


def written_out(recipe: Recipe, table: Table) -> Recipe:
    """Return the recipe with the table's columns in place of any dot."""
    if not any(formula.has_dot for formula in recipe.formulas):
        return recipe
    mean, *scale = map(str, without_dots(recipe.formulas, table))
    return replace(recipe, formula=mean, scale=scale[0] if scale else None)


def _check(recipe: Recipe) -> None:
    if not isinstance(recipe.noise, str) or recipe.noise not in _NOISES:
        raise InputError(f"There is no noise {recipe.noise!r}. {suggest(recipe.noise, _NOISES)}")
    student = recipe.noise == "student"
    if student and not (_is_named(recipe, "auto") or _is_named(recipe, "joint")):
        raise InputError(
            "Student noise needs margin='joint' or 'auto': any other margin assumes normal scores."
        )
    if student and isinstance(recipe.copula, BVSC):
        raise InputError(
            "The BVSC takes no Student noise, as its prior assumes one noise variance. "
            "Use copula='psc' or 'hsc', or drop noise."
        )
    if recipe.calibrate and (student or _is_named(recipe, "joint")):
        raise InputError(
            "The joint margin already does what calibration is for. Drop calibrate=True."
        )


def _designs(recipe: Recipe, data: pd.DataFrame, lessons: Lessons) -> list[Design]:
    mean, *scale = recipe.formulas
    # With no level, the smooths are the paper's, unless the margin asked for is not.
    follow_data = mean.level or _is_named(recipe, "joint")
    context = replace(recipe.copula.context, follow_data=follow_data)
    for_mean = replace(context, wide_factor=isinstance(recipe.copula, PSC), lessons=lessons)
    for_scale = replace(context, lessons=lessons.for_scale())
    return [Design.learn(mean, data, for_mean), *(Design.learn(f, data, for_scale) for f in scale)]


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


def _margin(recipe: Recipe, data: pd.DataFrame, lessons: Lessons, support: Support) -> Chosen:
    if _is_named(recipe, "joint") or recipe.noise == "student":
        return joint_margin(recipe, data, lessons, support)
    if _is_named(recipe, "auto"):
        return automatic_margin(recipe, data, lessons, support)
    y = data[recipe.response].to_numpy()
    return Chosen(build_margin(recipe.margin, y, recipe.response, recipe.bounds))


def _is_named(recipe: Recipe, name: str) -> bool:
    return isinstance(recipe.margin, str) and recipe.margin == name

"""From a recipe and a table to a structure."""

from dataclasses import replace
from functools import partial

import pandas as pd

from pysmooth._base.arguments import suggest
from pysmooth._base.arrays import Array
from pysmooth._base.errors import InputError
from pysmooth._design.covariates import is_factor
from pysmooth._design.design import Design
from pysmooth._design.dot import without_dots
from pysmooth._design.lessons import Lessons
from pysmooth._design.roles import BOOLEAN, labels_of
from pysmooth._design.rows import training_rows
from pysmooth._fitting.calibration import calibrated
from pysmooth._fitting.choosing import Chosen, automatic_margin, joint_margin, rate_margin
from pysmooth._fitting.supervised import learn_lessons
from pysmooth._margins.censoring import margin_for
from pysmooth._margins.masses import probit
from pysmooth._margins.responses import Responses
from pysmooth._margins.support import UNBOUNDED, Support
from pysmooth._priors.base import LinearPrior, Settings
from pysmooth._priors.bvsc import BVSC
from pysmooth._priors.psc import PSC
from pysmooth._problem.structure import Part, Recipe, Structure
from pysmooth._tables.cells.spelling import Conventions
from pysmooth._tables.columns import Table, select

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
    recipe, data, kept = cleaned(recipe, table)
    support = support if support and recipe.has_margin("auto") else recipe.support(data)
    _check_observations(recipe, recipe.responses(data), support)
    lessons = learn_lessons(recipe, data, support, lessons or Lessons())
    designs = _designs(recipe, data, lessons)
    parts = _parts(designs, recipe.copula, data)  # now, as it may refuse them
    margin, reason, variance, noise = _margin(recipe, data, lessons, support)
    if variance and margin.slack:
        parts = _with_room(parts, variance, margin.slack)
    mean, scale = parts[0], parts[1] if len(parts) > 1 else None
    structure = Structure(recipe, data, kept, mean, scale, margin, reason, noise)
    return calibrated(structure) if recipe.calibrate else structure


def cleaned(recipe: Recipe, table: Table) -> tuple[Recipe, pd.DataFrame, Array]:
    """Return the recipe with its dot, labels and conventions filled in; the rows; their mask."""
    if any(formula.has_dot for formula in recipe.formulas):
        mean, *scale = map(str, without_dots(recipe.formulas, table, recipe.roles.named.values()))
        recipe = replace(recipe, formula=mean, scale=scale[0] if scale else None)
    recipe = recipe if recipe.labels else _with_labels(recipe, table)
    data, kept, of_text = training_rows(recipe.formulas, table, recipe.roles, recipe.labels)
    if recipe.conventions == Conventions():
        of_file = isinstance(table, pd.DataFrame) and table.attrs.get(Conventions.__name__)
        recipe = replace(recipe, conventions=of_file or of_text)
    return recipe, data, kept


def learn_fold(recipe: Recipe, rows: pd.DataFrame, support: Support) -> Structure:
    """Learn from some of the clean rows, going on without any covariate that is constant there."""
    constant = {name for name in rows if (rows[name] == rows[name].iloc[0]).all()}
    if not constant:
        return learn(recipe, rows, support)
    factors = {name for name in rows if is_factor(rows[name])}
    mean, *scale = (formula.dropping(constant, factors) for formula in recipe.formulas)
    scale_text = str(scale[0]) if scale and scale[0].terms else None
    return learn(replace(recipe, formula=str(mean), scale=scale_text), rows, support)


def _with_labels(recipe: Recipe, table: Table) -> Recipe:
    labels = labels_of(select(table, [recipe.response])[recipe.response])
    suited = recipe.has_margin("auto", "discrete", "joint") and recipe.roles.exposure is None
    if not labels or (labels == BOOLEAN and not suited):  # then they are the numbers 0 and 1
        return recipe
    if not suited or (recipe.bounds != UNBOUNDED and labels != BOOLEAN):
        raise InputError(
            f"The response {recipe.response!r} holds labels, so it takes no margin, bounds or "
            "exposure. Drop those."
        )
    return replace(recipe, labels=labels, bounds=(0.0, len(labels) - 1.0))


def _check(recipe: Recipe) -> None:
    if not isinstance(recipe.noise, str) or recipe.noise not in _NOISES:
        raise InputError(f"There is no noise {recipe.noise!r}. {suggest(recipe.noise, _NOISES)}")
    student = recipe.noise == "student"
    if student and not recipe.has_margin("auto", "joint"):
        raise InputError(
            "Student noise needs margin='joint' or 'auto': any other margin assumes normal scores."
        )
    if student and isinstance(recipe.copula, BVSC):
        raise InputError(
            "The BVSC takes no Student noise, as its prior assumes one noise variance. "
            "Use copula='hsc', or drop noise."
        )
    if recipe.calibrate and (student or recipe.has_margin("joint")):
        raise InputError(
            "The joint margin already does what calibration is for. Drop calibrate=True."
        )


def _check_observations(recipe: Recipe, responses: Responses, support: Support) -> None:
    weighted = responses.weights is not None
    if (weighted or support.events) and not isinstance(recipe.copula, PSC):
        needed = "weights" if weighted else "counts with an exposure"
        raise InputError(
            f"The {recipe.copula.name.upper()} takes no {needed}. "
            "Use copula='psc', with its own bases."
        )
    if recipe.calibrate and (weighted or support.events):
        raise InputError("Calibration takes no weights or counts of events. Drop calibrate=True.")
    if support.events and (responses.side is not None or recipe.noise == "student"):
        raise InputError(
            "Counts with an exposure take no censoring or Student noise. Drop that, or model the "
            "count over the exposure as a number, with margin='joint'."
        )
    if responses.exposure is not None and hasattr(recipe.margin, "pmf"):
        raise InputError("With an exposure, counts are Poisson given their rate. Drop margin.")


def _designs(recipe: Recipe, data: pd.DataFrame, lessons: Lessons) -> list[Design]:
    mean, *scale = recipe.formulas
    # With no level, the smooths are the paper's, unless the margin asked for is not.
    follow_data = mean.level or recipe.has_margin("joint")
    context = replace(
        recipe.copula.context, follow_data=follow_data, weights=recipe.responses(data).weights
    )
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
            "one noise variance. Use copula='hsc', or drop scale."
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
    if support.events:
        return rate_margin(recipe, data, lessons, support)
    free = recipe.has_margin("auto", "joint") and recipe.noise == "normal" and not recipe.calibrate
    if support.binary and free and recipe.formulas[0].level:
        return Chosen(probit(support.bounds), "; ".join(support.found))
    if recipe.has_margin("joint") or recipe.noise == "student":
        return joint_margin(recipe, data, lessons, support)
    if recipe.has_margin("auto"):
        return automatic_margin(recipe, data, lessons, support)
    return Chosen(margin_for(recipe.margin, recipe.responses(data), recipe.response, recipe.bounds))

"""From a recipe and a table to a structure."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pysmooth._base.arguments import suggest
from pysmooth._base.arrays import Array, Values, take
from pysmooth._base.errors import FormulaError, InputError, PysmoothWarning, warn
from pysmooth._design.covariates import Numeric, is_factor
from pysmooth._design.design import Design
from pysmooth._design.dot import without_dots
from pysmooth._design.learned import LearnedBases
from pysmooth._design.roles import BOOLEAN, labels_of
from pysmooth._design.rows import training_rows
from pysmooth._fitting import observing
from pysmooth._fitting.calibration import calibrated
from pysmooth._fitting.choosing import Chosen, automatic_margin, joint_margin
from pysmooth._fitting.designs import designs
from pysmooth._fitting.joint import Trial
from pysmooth._fitting.likelihoods import at_risk, best_likelihood
from pysmooth._fitting.supervised import learn_bases
from pysmooth._margins import check_responses
from pysmooth._margins.censoring import margin_for
from pysmooth._margins.masses import probit
from pysmooth._margins.support import UNBOUNDED, Support
from pysmooth._priors.base import Settings
from pysmooth._priors.psc import PSC
from pysmooth._problem import capabilities
from pysmooth._problem.copies import few_and_exact, without_copies
from pysmooth._problem.recipe import AUTO, Recipe
from pysmooth._problem.structure import Part, Structure
from pysmooth._tables.cells.spelling import Conventions
from pysmooth._tables.columns import Table, convert, date_names, names_of, select

NOISES = ("normal", "student", "free")
_MOST_DATES = 3
# Rows that each count m times cost about m p / 2n in log score, for p effective parameters and n
# distinct rows. They are left as they are while m p / n is below this.
_ROOMY = 0.2


def learn(
    recipe: Recipe,
    table: Table,
    support: Support | None = None,
    learned: LearnedBases | None = None,
) -> Structure:
    """Clean the rows, and learn the designs, priors and margin. Nothing changes them afterwards.

    `support` stands for what margin="auto" would find, so that all folds of a table agree on it.
    `learned` has any bases that have been learned from the same rows already.
    """
    _check(recipe)
    recipe, data, kept = cleaned(recipe, table)
    support = support if support and recipe.has_margin("auto") else recipe.support(data)
    _check_observations(recipe, data, support)
    recipe = at_risk(recipe, data, support)
    learned = learn_bases(recipe, data, support, learned or LearnedBases())
    dates = _unused_dates(table, data, kept)
    selection = sum(learned.optimism.get(str(term), 0.0) for term in recipe.mean.terms)
    if recipe.is_joint:
        trial = _joint_model(recipe, data, learned, support)
        reason = "; ".join(support.found)
        found = replace(trial.structure, kept=kept, reason=reason, dates=dates, selection=selection)
        return _unless_fooled_by_copies(found, trial, support)
    parts = _parts(designs(recipe, data, learned), recipe.copula, data)  # now, as it may refuse
    structure = _margin(recipe, data, learned, support).structure(recipe, data, kept, parts)
    return replace(
        calibrated(structure) if recipe.calibrate else structure, dates=dates, selection=selection
    )


def cleaned(recipe: Recipe, table: Table) -> tuple[Recipe, pd.DataFrame, Array]:
    """Return the recipe with its dot, labels and conventions filled in; the rows; their mask."""
    if not isinstance(recipe.missing, str) or recipe.missing not in ("keep", "drop"):
        raise InputError(f"missing must be 'keep' or 'drop', not {recipe.missing!r}.")
    if recipe.mean.other_responses:
        raise InputError("Only ps.fit takes several responses. Use that, or give one of them.")
    if not recipe.is_joint and recipe.scale == AUTO and AUTO in names_of(table):
        recipe = replace(recipe, scale=f"~ {AUTO}")  # a scale formula needs no tilde
    formulas = recipe.formulas
    if any(formula.has_dot for formula in formulas.values()):
        written = without_dots(
            list(formulas.values()), table, recipe.roles.named.values(), recipe.keeps_gaps
        )
        recipe = recipe.with_formulas(dict(zip(formulas, written, strict=True)))
    _check_directions(recipe)
    recipe = recipe if recipe.labels else _with_labels(recipe, table)
    formulas_used = list(recipe.formulas.values())
    data, kept, of_text = training_rows(
        formulas_used, table, recipe.roles, recipe.labels, recipe.keeps_gaps
    )
    if recipe.conventions == Conventions():
        of_file = isinstance(table, pd.DataFrame) and table.attrs.get(Conventions.__name__)
        recipe = replace(recipe, conventions=of_file or of_text)
    return recipe, data, kept


def learn_fold(
    recipe: Recipe, rows: pd.DataFrame, support: Support, learned: LearnedBases | None = None
) -> Structure:
    """Learn from some of the clean rows, going on without any covariate that is constant there."""
    return learn(without_constants(recipe, rows), rows, support, learned)


def without_constants(recipe: Recipe, rows: pd.DataFrame) -> Recipe:
    """Return what is left of a recipe on some of the clean rows."""
    if not (constant := {name for name in rows if rows[name].nunique() < 2}):
        return recipe
    factors = {name for name in rows if is_factor(rows[name])}
    left = {part: each.dropping(constant, factors) for part, each in recipe.formulas.items()}
    return recipe.with_formulas(left)


def _unused_dates(table: Table, data: pd.DataFrame, kept: Array) -> Values:
    names = [name for name in date_names(table) if name not in data][:_MOST_DATES]
    columns = (convert(select(table, [name])[name], "time")[kept] for name in names)
    useful = (each for each in columns if not each.hasnans and each.nunique() > 1)
    return {str(each.name): Numeric.learn(each).numbers(each) for each in useful}


def _with_labels(recipe: Recipe, table: Table) -> Recipe:
    labels = labels_of(select(table, [recipe.response])[recipe.response])
    sized = recipe.roles.exposure or recipe.roles.trials
    chance = len(labels) == 2 and recipe.has_margin("auto") and not recipe.roles.trials
    suited = chance if sized else recipe.has_margin("auto", "discrete", "joint")
    if not labels or (labels == BOOLEAN and not suited):  # then they are the numbers 0 and 1
        return recipe
    if not suited or (recipe.bounds != UNBOUNDED and labels != BOOLEAN):
        raise InputError(
            f"The response {recipe.response!r} holds labels, so it takes no margin, bounds or "
            "trials, and an exposure only if there are two. Drop those."
        )
    return replace(recipe, labels=labels, bounds=(0.0, len(labels) - 1.0))


def _check(recipe: Recipe) -> None:
    if not isinstance(recipe.noise, str) or recipe.noise not in NOISES:
        raise InputError(f"There is no noise {recipe.noise!r}. {suggest(recipe.noise, NOISES)}")
    student = recipe.noise == "student"
    asked = {capabilities.JOINT: recipe.is_free, capabilities.STUDENT: student}
    if recipe.is_joint and not recipe.is_free:
        asked |= dict.fromkeys(map(capabilities.need_of, recipe.joint_options or [""]), True)
    _check_copula(recipe, asked)
    if recipe.is_joint:
        return _check_joint(recipe)
    if student and not recipe.has_margin("auto", "joint"):
        raise InputError(
            "Student noise needs margin='joint' or 'auto': any other margin assumes normal scores."
        )
    if recipe.calibrate and (student or recipe.has_margin("joint")):
        raise InputError(
            "The joint margin already does what calibration is for. Drop calibrate=True."
        )


def _check_directions(recipe: Recipe) -> None:
    for part, formula in recipe.formulas.items():
        names = {name for term in formula.terms for name in term.names}
        if part != "mean" and formula.directions:
            raise FormulaError(f"Only the mean can be monotone. Take that out of {part}.")
        if absent := sorted(formula.directions.keys() - names):
            raise FormulaError(
                f"{absent[0]!r} is no covariate of trees(). {suggest(absent[0], names)}"
            )
        if part != "mean" and (both := sorted(recipe.mean.directions.keys() & names)):
            warn(
                f"{both[0]!r} is in {part} too, so only the median is monotone in it.",
                PysmoothWarning,
            )


def _check_copula(recipe: Recipe, asked: dict[str, bool]) -> None:
    capabilities.check_copula(recipe.copula.name, [need for need in asked if asked[need]])


def _check_joint(recipe: Recipe) -> None:
    assert isinstance(recipe.copula, PSC)
    if recipe.noise == "student" and "shape" in recipe.formulas:
        raise InputError("Student noise has one shape. For shape terms, use noise='free'.")
    if tuple(recipe.copula.psi_bounds) != PSC.psi_bounds:
        warn("The joint model has no psi, so psi_bounds has no effect on it.", PysmoothWarning)


def _check_observations(recipe: Recipe, data: pd.DataFrame, support: Support) -> None:
    weighted = recipe.roles.weights is not None
    _check_copula(recipe, {capabilities.WEIGHTS: weighted, capabilities.EVENTS: support.events})
    if recipe.calibrate and not recipe.is_joint and (weighted or support.events):
        raise InputError("Calibration takes no weights or counts of events. Drop calibrate=True.")
    observing.check(recipe, data, support)


def _joint_model(
    recipe: Recipe, data: pd.DataFrame, learned: LearnedBases, support: Support
) -> Trial:
    if recipe.has_margin("auto", "joint") or support.events:
        check_responses(recipe.responses(data), recipe.response, support)
    try:
        return best_likelihood(recipe, data, learned, support)
    except np.linalg.LinAlgError as error:
        raise InputError(
            f"The joint model cannot be fitted to {recipe.response!r}, as {error}. "
            "Look for rows that the terms fit exactly, or use fewer terms."
        ) from error


def _unless_fooled_by_copies(structure: Structure, trial: Trial, support: Support) -> Structure:
    """Copies agree exactly, so a fit may pass through them. If it might have, count each once."""
    recipe, copies = structure.recipe, structure.copies
    if not copies.are_many:
        few = 0 if structure.discrete else few_and_exact(recipe, structure.data)
        if few and few <= _parameters(trial):
            raise InputError(
                f"The table has only {few} distinct rows, and rows with the same covariates have "
                f"exactly the same {recipe.response!r}. That shows no noise, so no distribution "
                "could be fitted. If they are means, give their numbers of readings as precision=, "
                "not as weights. If they are copies, drop them."
            )
        return structure
    once, times = structure.data[~copies.surely], 1 / np.mean(~copies.surely)
    if _parameters(trial) * times < _ROOMY * len(once):
        return structure
    other = _joint_model(recipe, once, learn_bases(recipe, once, support, LearnedBases()), support)
    kept, dates = without_copies(structure.kept, copies), take(structure.dates, ~copies.surely)
    unchanged: dict[str, Any] = {"reason": structure.reason, "selection": structure.selection}
    return replace(other.structure, kept=kept, dates=dates, **unchanged)


def _parameters(trial: Trial) -> float:
    """Count the effective parameters. A search that did not settle may have any number."""
    return trial.search.effective() if trial.search.converged else np.inf


def _parts(of_parts: dict[str, Design], settings: Settings, data: pd.DataFrame) -> list[Part]:
    capabilities.check_copula(settings.name, [capabilities.SCALE_TERMS] * ("scale" in of_parts))
    return [
        Part(each, settings.on(each.blocks, partial(each.matrix_of, data)))
        for each in of_parts.values()
    ]


def _margin(recipe: Recipe, data: pd.DataFrame, learned: LearnedBases, support: Support) -> Chosen:
    free = recipe.has_margin("auto", "joint") and recipe.noise == "normal" and not recipe.calibrate
    if support.binary and free and recipe.mean.intercept:
        return Chosen(probit(support.bounds), "; ".join(support.found))
    if support.events or recipe.has_margin("joint") or recipe.noise == "student":
        return joint_margin(recipe, data, learned, support)
    if recipe.has_margin("auto"):
        return automatic_margin(recipe, data, learned, support)
    return Chosen(margin_for(recipe.margin, recipe.responses(data), recipe.response, recipe.bounds))

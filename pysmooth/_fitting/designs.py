"""From a recipe's formulas to the designs of its mean, scale, shape and zeros."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pysmooth._base import limits
from pysmooth._base.arrays import Array, spread
from pysmooth._design.automatic import Budget, periods, small_terms
from pysmooth._design.bases import BSplines
from pysmooth._design.design import Design
from pysmooth._design.formula import ERRORS, Formula, TermSpec
from pysmooth._design.learned import LearnedBases
from pysmooth._design.terms import gaps
from pysmooth._priors.psc import PSC
from pysmooth._problem.recipe import AUTO, Recipe

_BUDGETS = {
    "scale": Budget(16, 30, 250, 50),
    "shape": Budget(5, 12, 100, 12),
    "zeros": Budget(10, 30, 250, 50),
}
_TERMS_BESIDE_TREES = 30
_COLUMNS_OF_SMOOTHS = 0.8  # of the limit on columns, past which the joint model's get smaller


def designs(recipe: Recipe, data: pd.DataFrame, learned: LearnedBases) -> dict[str, Design]:
    """Return the design of each part that has any terms."""
    # With no intercept, the smooths are the paper's, unless the model or its margin is joint.
    follow_data = recipe.mean.intercept or recipe.has_margin("joint") or recipe.is_joint
    weights = recipe.responses(data).weights
    context = replace(recipe.copula.context, follow_data=follow_data, weights=weights)
    if recipe.is_joint:
        context = replace(context, centre_all=True, broad_departures=False)
    for_mean = replace(context, wide_factor=isinstance(recipe.copula, PSC), learned=learned)
    # A few gaps have an offset in the mean that fits them, so nothing is left to tell their spread.
    for_others = replace(context, learned=learned.for_scale(), least_gaps=gaps.ENOUGH)
    if recipe.is_joint:
        for_mean = replace(for_mean, k=_shared_k(recipe.mean))
    found = {}
    for part, formula in _formulas(recipe, data, learned).items():
        # A gap hides what the mean's terms would have explained, so it has a spread of its own.
        with_gaps = tuple(periods(recipe.mean)) if part == "scale" else ()
        for_others = replace(for_others, with_gaps=with_gaps)
        if part == "mean":
            found[part] = Design.learn(formula, data, for_mean)
        elif part == "zeros":
            found[part] = Design.learn(replace(formula, intercept=True), data, for_others)
        elif recipe.is_joint:  # centred, as σ and T already hold the constant
            with_intercept = Design.learn(replace(formula, intercept=True), data, for_others)
            found[part] = Design(with_intercept.terms[1:])
        else:
            found[part] = Design.learn(formula, data, for_others)
    return found


def _formulas(recipe: Recipe, data: pd.DataFrame, learned: LearnedBases) -> dict[str, Formula]:
    """Write out the automatic parts. The joint model needs an intercept, as h has no location."""
    found = (
        recipe.formulas | {"mean": replace(recipe.mean, intercept=True)} if recipe.is_joint else {}
    )
    found = found or dict(recipe.formulas)
    asked = {"scale": recipe.scale, "shape": recipe.shape if recipe.noise == "free" else None}
    asked["zeros"] = recipe.zeros
    # If the noise does not change with a monotone covariate, every quantile follows the mean.
    monotone = recipe.mean.directions.keys()
    trees = [t for t in recipe.mean.terms if t.function == "trees" and not monotone & set(t.names)]
    trees += [
        TermSpec(ERRORS, t.columns)
        for t in trees
        if t.columns in learned.of_errors and recipe.is_joint
    ]
    for part in (part for part, text in asked.items() if text == AUTO):
        budget = _BUDGETS[part]
        if trees and recipe.is_joint:  # among many covariates, trees find the spread more cheaply
            budget = budget._replace(terms=_TERMS_BESIDE_TREES)
        terms = [t for t in small_terms(recipe.mean, data, budget) if t.names[0] not in monotone]
        terms += [replace(term, options={"k": budget.k}) for term in trees]
        if terms or part == "zeros":
            found[part] = Formula(None, tuple(terms), False)
    return {part: found[part] for part in ("mean", *_BUDGETS) if part in found}


def _shared_k(formula: Formula) -> int:
    """Return the default size of a smooth, which is less than usual if there are very many."""
    smooths = sum(term.function == "s" for term in formula.terms)
    share = int(_COLUMNS_OF_SMOOTHS * limits.LIMITS[limits.COLUMNS]) // max(smooths, 1)
    return int(np.clip(share, BSplines.least_k, BSplines.default_k))


def in_order(recipe: Recipe, data: pd.DataFrame, most: int) -> Array:
    """Return the positions of so many rows, evenly through the sorted response, with both its ends.

    Ties are settled by the covariates, so that the order of the user's rows does not matter.
    """
    y = recipe.responses(data).rate
    order = np.argsort(y)
    if (np.diff(y[order]) == 0).any():
        order = data.reset_index(drop=True).sort_values(list(data)).index.to_numpy()
    if len(order) > most:
        order = order[np.append(spread(len(order) - 1, most - 1), -1)]
    return order

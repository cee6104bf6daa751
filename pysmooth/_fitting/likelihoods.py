"""Choose the joint model's likelihood: counts with a law or rounded, and any extra zeros."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pysmooth._base import normal
from pysmooth._base.arrays import Array, mean_and_error
from pysmooth._base.errors import InputError
from pysmooth._design.formula import TermSpec
from pysmooth._design.learned import LearnedBases
from pysmooth._fitting.joint import Trial, is_overdispersed, learn_joint
from pysmooth._margins.base import Margin
from pysmooth._margins.censoring import margin_for
from pysmooth._margins.link import Link, links
from pysmooth._margins.rates import CountMargin
from pysmooth._margins.responses import Responses
from pysmooth._margins.support import Support, are_small_counts
from pysmooth._problem.recipe import AUTO, Recipe

_LEAST_ZEROS, _LEAST_SHARE = 3, 0.01  # of the rows, for extra zeros to be tried unasked
_LEAST_GAIN = 2.0  # in total leave-one-out log score, for them to be kept
# Chances that vary widely have a longer tail towards 0 than the noise may take. Extra zeros then
# gain a little where there are none, and bend the mean. So there the gain must pass its error too.
_ERRORS_FOR_TRIALS = 2.0
_MOST_GAIN = 10.0  # the cap on one row's gain, so that an outlier does not decide
_COUNTS = Support((0.0, np.inf), discrete=True)


def at_risk(recipe: Recipe, data: pd.DataFrame, support: Support) -> Recipe:
    """Return the recipe in which the exposure of amounts with zeros makes those rarer.

    Dividing by it would leave their chance as it is. How the other amounts grow with it depends on
    how many claims make up each, so it becomes a covariate. Where zeros are clearly as common at
    any exposure, it divides y as usual.
    """
    name = recipe.roles.exposure
    if not name or support.events or not tries_zeros(recipe, data, support):
        return recipe
    if _zeros_ignore(recipe.responses(data)):
        return recipe
    terms, distinct = recipe.mean.terms, data[name].nunique()
    if distinct > 1 and not any(name in term.names for term in terms):
        terms += (TermSpec("s" if distinct > 2 else "", (name,)),)
    roles = replace(recipe.roles, exposure=None, at_risk=name)
    return replace(recipe, formula=str(replace(recipe.mean, terms=terms)), roles=roles)


def best_likelihood(
    recipe: Recipe, data: pd.DataFrame, learned: LearnedBases, support: Support
) -> Trial:
    """A margin that is named is the scale g, and h is a line in it unless it is calibrated."""
    responses = recipe.responses(data)
    if not recipe.has_margin("auto", "joint") and not support.events:
        margin = margin_for(recipe.margin, responses, recipe.response, recipe.bounds)
        return learn_joint(recipe, data, learned, [margin], recipe.calibrate)
    margins = _scales(recipe, responses, support)
    if not tries_zeros(recipe, data, support):
        return learn_joint(recipe, data, learned, margins)

    if not support.discrete and not support.events:
        rest = responses[responses.ends()[1] > 0]
        with_zeros = list(map(_closed, links(rest.repeated(), support)))
    else:
        with_zeros = margins
    if recipe.zeros != AUTO or recipe.roles.at_risk:
        return learn_joint(recipe, data, learned, with_zeros, zeros=True)
    without = learn_joint(recipe, data, learned, margins)
    if without.search.rows.counts and not is_overdispersed(without.search):
        return without  # extra zeros would have raised the variance
    try:
        inflated = learn_joint(recipe, data, learned, with_zeros, zeros=True)
    except np.linalg.LinAlgError:
        return without
    gains = np.nan_to_num(inflated.left_out_scores() - without.left_out_scores())
    weights = without.search.rows.weights
    gain, error = mean_and_error(gains.clip(-_MOST_GAIN, _MOST_GAIN), weights)
    least = max(_LEAST_GAIN / weights.sum(), _ERRORS_FOR_TRIALS * error * bool(recipe.roles.trials))
    return inflated if gain > least and inflated.search.converged else without


def _scales(recipe: Recipe, responses: Responses, support: Support) -> list[Margin]:
    """Counts may vary by less than their law allows, so rounded numbers are tried beside it."""
    if responses.trials is not None or (support.events and support.bounds[1] == 1):
        return [CountMargin("binomial" if responses.exposure is None else "hazard")]
    found = links(responses.repeated(), _COUNTS if support.events else support)
    small = support.bounds == _COUNTS.bounds and support.discrete and are_small_counts(responses.y)
    free = recipe.noise != "student" and not recipe.roles.precision
    return [CountMargin("poisson")] * (support.events or (small and free)) + found


def tries_zeros(recipe: Recipe, data: pd.DataFrame, support: Support) -> bool:
    """Say whether extra zeros are to be fitted. Refuse terms for them where they cannot be."""
    if recipe.zeros is None:
        return False
    rows, whole = recipe.responses(data), support.discrete or support.events
    zeros, from_zero = rows.ends()[1] == 0, support.events or support.bounds[0] == 0
    top = support.bounds[1] if rows.trials is None else rows.trials.max()
    varied = not recipe.labels and (top > 1 if whole else len(np.unique(rows.y[~zeros])) > 2)
    if recipe.zeros == AUTO:
        enough = zeros.sum() >= max(_LEAST_ZEROS, _LEAST_SHARE * len(zeros))
        enough |= bool(recipe.roles.at_risk)
        return from_zero and varied and enough
    if not varied:
        raise InputError(f"{recipe.response!r} has too few values for extra zeros. Drop zeros.")
    if not from_zero or not zeros.any():
        raise InputError(
            f"zeros needs a response whose least value is 0, but that of {recipe.response!r} is "
            f"{rows.y.min():g}, or its margin has no bound there. Drop zeros."
        )
    return True


def _zeros_ignore(rows: Responses) -> bool:
    """Say whether a constant chance of zero is clearly likelier than any exp(-λ × exposure)."""
    from scipy.optimize import minimize_scalar

    zero, w = rows.ends()[1] == 0, rows.copies
    relative = np.ones(len(rows)) * rows.size / np.median(rows.size)

    def best(exposure: Array) -> float:
        def loss(log_rate: float) -> float:
            events = np.exp(log_rate) * exposure
            return float(w @ np.where(zero, events, -normal.log1mexp(-events)))

        return -float(minimize_scalar(loss, bounds=(-20, 10)).fun)

    return best(np.ones(len(rows))) - best(relative) > _LEAST_GAIN


def _closed(link: Margin) -> Margin:
    assert isinstance(link, Link)
    return replace(link, closed=(True, link.closed[1]))

"""The paper's margins that need the covariates: "joint", that of a rate, and "auto"."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pysmooth._base.arrays import Array, mean_and_error
from pysmooth._base.errors import InputError
from pysmooth._base.noise import NORMAL, Noise
from pysmooth._design.design import Design
from pysmooth._design.learned import LearnedBases
from pysmooth._engines import laplace
from pysmooth._fitting.designs import designs
from pysmooth._fitting.freezing import Frozen, freeze
from pysmooth._fitting.joint import Trial, learn_joint, scales, simplified
from pysmooth._margins import check_responses
from pysmooth._margins.base import Margin
from pysmooth._margins.censoring import margin_for
from pysmooth._margins.optimism import MOST_ROWS, optimism
from pysmooth._margins.support import Support
from pysmooth._priors.psc import PSC, Autoregressive
from pysmooth._problem.deletion import left_out_log_likelihoods
from pysmooth._problem.recipe import Recipe
from pysmooth._problem.structure import Part, Structure

_LEAST_GAIN = 0.002  # in log score a row; short of this lead, the kernel margin is kept
_MOST_GAIN = 3.0  # the cap on one row's difference, so that outliers do not decide
_LEAST_VALUES = 4  # that are distinct and have no open end, for h to have a shape


class Chosen(NamedTuple):
    """A margin, why it was chosen, its noise, and each training row's optimism in log score."""

    margin: Margin
    reason: str = ""
    noise: Noise = NORMAL
    optimism: Array | None = None
    frozen: Frozen | None = None
    """For a joint margin, what it asks of the mean's prior."""

    def structure(
        self, recipe: Recipe, data: pd.DataFrame, kept: Array, parts: list[Part]
    ) -> Structure:
        """Return the paper's model with this margin, given its mean and any scale."""
        mean = self.frozen.with_room(parts[0]) if self.frozen else parts[0]
        scale = parts[1] if len(parts) > 1 else None
        margin, reason, noise, optimism, _ = self
        return Structure(recipe, data, kept, mean, scale, margin, reason, noise, optimism=optimism)


def joint_margin(
    recipe: Recipe, data: pd.DataFrame, learned: LearnedBases, support: Support
) -> Chosen:
    """Return the joint margin on this support, or that of a rate for counts of events."""
    check_responses(recipe.responses(data), recipe.response, support)
    if (trial := try_joint(recipe, data, learned, support)) is None:
        raise InputError(
            f"No joint margin could be fitted to {recipe.response!r}. Use margin='kde', or "
            "margin='discrete' for a few whole numbers, with normal noise."
        )
    return _frozen(recipe, trial)._replace(reason="; ".join(support.found))


def automatic_margin(
    recipe: Recipe, data: pd.DataFrame, learned: LearnedBases, support: Support
) -> Chosen:
    """Return the kernel margin on this support or the joint one, whichever predicts better."""
    responses = recipe.responses(data)
    kernel = Chosen(margin_for(support.kernel, responses, recipe.response, support.bounds))

    def verdict(chosen: Chosen, why: str) -> Chosen:
        return chosen._replace(reason="; ".join([*support.found, why]))

    if recipe.calibrate:
        return verdict(kernel, "calibration starts from a kernel margin")
    if not recipe.mean.terms and "scale" not in recipe.formulas:
        return verdict(kernel, "there are no covariates to fit a joint margin to")
    if (trial := try_joint(recipe, data, learned, support)) is None:
        return verdict(kernel, "no joint margin could be fitted")
    joint = _frozen(recipe, trial)
    if responses.censored.any():
        return verdict(joint, "censoring may depend on the covariates")

    # Both are scored under one PSC, less their optimism from having been fitted to these rows.
    kernel = kernel._replace(optimism=optimism(support.kernel, support, responses))
    stand_in = replace(trial.structure.recipe, shape=None)
    parts = [_as_psc(each) for each in designs(stand_in, data, learned).values()]
    gains = _scores(trial, parts, joint) - _scores(trial, parts, kernel)
    gains = np.nan_to_num(gains, nan=_MOST_GAIN).clip(-_MOST_GAIN, _MOST_GAIN)
    gain, error = mean_and_error(gains, responses[trial.rows].weights)
    figures = f"{gain:+.3f} ± {error:.3f} in leave-one-out log score"
    if gain > _LEAST_GAIN:
        return verdict(joint, f"the joint margin is better, {figures}")
    return verdict(kernel._replace(optimism=None), f"the joint margin is no better, {figures}")


def has_shape(recipe: Recipe, data: pd.DataFrame) -> bool:
    """Say whether the response has enough distinct values for h to fit."""
    ends = recipe.responses(data).rate_ends()
    return len(np.unique(ends[:, np.isfinite(ends).all(axis=0)])) >= _LEAST_VALUES


def try_joint(
    recipe: Recipe, data: pd.DataFrame, learned: LearnedBases, support: Support
) -> Trial | None:
    """Fit the joint model with the recipe's terms; None if y has too few distinct values."""
    if not support.events and not has_shape(recipe, data):
        return None
    try:
        return learn_joint(
            simplified(recipe), data, learned, scales(recipe.responses(data), support)
        )
    except np.linalg.LinAlgError:
        return None


def _frozen(recipe: Recipe, trial: Trial) -> Chosen:
    frozen = freeze(trial, has_intercept=recipe.mean.intercept)
    return Chosen(frozen.margin, "", trial.structure.noise, _optimism(trial), frozen)


def _optimism(trial: Trial) -> Array | None:
    """Return how much more each row's log density falls when h and any ν may move too."""
    search, rows = trial.search, trial.search.rows
    if len(trial.structure.data) > MOST_ROWS or "margin" not in rows.predictors:
        return None
    entries, values = search.hyperparameters.current().entries, search.values()
    held, free = (
        left_out_log_likelihoods(rows, values, search.quadratic.given_the_rest(entries, place))
        for place in (slice(rows.places["sigma"].start, rows.size), slice(0, rows.size))
    )
    return (held - free)[np.argsort(trial.rows)]


def _as_psc(design: Design) -> Part:
    """Radial columns have no order, so they get a ridge prior."""
    blocks = [replace(b, role="ridge") if b.role == "unordered" else b for b in design.blocks]
    return Part(design, Autoregressive(tuple(blocks), PSC()))


def _scores(trial: Trial, parts: list[Part], chosen: Chosen) -> Array:
    """Return the leave-one-out log scores of the trial's rows, under a PSC with this margin."""
    old, rows = trial.structure, trial.rows
    structure = chosen._replace(noise=NORMAL).structure(old.recipe, old.data, old.kept, parts)
    try:
        search = laplace.mode(structure.problem(rows=rows))
    except np.linalg.LinAlgError:
        return np.full(len(rows), np.nan)
    scores = Trial(structure, rows, search).left_out_scores()
    return scores - (0 if chosen.optimism is None else chosen.optimism[rows])

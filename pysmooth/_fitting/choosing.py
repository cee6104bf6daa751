"""The margins that need the covariates: "joint", that of a rate, and "auto", which chooses."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pysmooth._base.arrays import Array, mean_and_error
from pysmooth._base.errors import InputError
from pysmooth._base.noise import NORMAL, Noise
from pysmooth._base.parallel import one_blas_thread
from pysmooth._design.lessons import Lessons
from pysmooth._fitting.first_guess import has_shape
from pysmooth._fitting.joint import SLACK, Joint, fit_joint
from pysmooth._fitting.pilot import Pilot, left_out_scores
from pysmooth._fitting.rates import fit_rate
from pysmooth._margins import check_response
from pysmooth._margins.base import Margin
from pysmooth._margins.censoring import margin_for
from pysmooth._margins.support import Support
from pysmooth._priors.psc import PSC
from pysmooth._problem.structure import Recipe, observe

# The joint margin is clearly better if it gains so many standard errors, and so much a row.
# That is stricter than it looks: a kernel margin flatters its own rows more than a joint one does.
_STANDARD_ERRORS, _LEAST_GAIN = 1.0, 0.005
_MOST_GAIN = 3.0  # of one row, so that a few wild ones do not swamp the standard error


class Chosen(NamedTuple):
    """A margin, why it was chosen, and the v that it needs at a typical row if it is joint."""

    margin: Margin
    reason: str = ""
    variance: float | None = None
    noise: Noise = NORMAL


def joint_margin(recipe: Recipe, data: pd.DataFrame, lessons: Lessons, support: Support) -> Chosen:
    """Return the joint margin on this support."""
    y = recipe.responses(data).rate
    check_response(y, recipe.response, recipe.bounds, support.discrete)
    with one_blas_thread(), np.errstate(all="ignore"):
        pilot = Pilot.of(recipe, data, lessons)
        joint = try_joint(recipe, pilot, support, y)
    if joint is None:
        raise InputError(
            f"No joint margin could be fitted to {recipe.response!r}. Use margin='kde', or "
            "margin='discrete' for a few whole numbers, with normal noise."
        )
    return Chosen(joint.margin, "; ".join(support.found), joint.variance, joint.noise)


def rate_margin(recipe: Recipe, data: pd.DataFrame, lessons: Lessons, support: Support) -> Chosen:
    """Return the margin for counts of events over an exposure."""
    check_response(recipe.responses(data).y, recipe.response, (0, np.inf), discrete=True)
    with one_blas_thread(), np.errstate(all="ignore"):
        margin, variance = fit_rate(Pilot.of(recipe, data, lessons), _slack(recipe))
    return Chosen(margin, "; ".join(support.found), variance)


def automatic_margin(
    recipe: Recipe, data: pd.DataFrame, lessons: Lessons, support: Support
) -> Chosen:
    """Return the kernel margin on this support, unless the joint one is clearly better."""
    responses = recipe.responses(data)
    y, kernel = (
        responses.rate,
        margin_for(support.kernel, responses, recipe.response, support.bounds),
    )

    def chosen(verdict: str, joint: Joint | None = None) -> Chosen:
        reason = "; ".join([*support.found, verdict])
        return Chosen(joint.margin, reason, joint.variance) if joint else Chosen(kernel, reason)

    if recipe.calibrate:
        return chosen("calibration starts from a kernel margin")
    if not recipe.formulas[0].terms and recipe.scale is None:
        return chosen("there are no covariates to fit a joint margin to")
    with one_blas_thread(), np.errstate(all="ignore"):
        pilot = Pilot.of(recipe, data, lessons)
        joint = try_joint(recipe, pilot, support, y)
        if joint is None:
            return chosen("no joint margin could be fitted")
        if responses.censored.any():
            return chosen("censoring may depend on the covariates", joint)
        gains = joint.scores - _scores(pilot, kernel)
    gains = np.nan_to_num(gains, nan=_MOST_GAIN).clip(-_MOST_GAIN, _MOST_GAIN)
    gain, error = mean_and_error(gains, pilot.responses.weights)
    figures = f"{gain:+.3f} ± {error:.3f} in leave-one-out log score"
    if gain > max(_STANDARD_ERRORS * error, _LEAST_GAIN):
        return chosen(f"the joint margin is clearly better, {figures}", joint)
    return chosen(f"the joint margin is not clearly better, {figures}")


def try_joint(recipe: Recipe, pilot: Pilot, support: Support, y: Array) -> Joint | None:
    """Return the joint margin, or None if the response has too little shape for one."""
    if not has_shape(pilot.responses):
        return None
    try:
        joint = fit_joint(pilot, support, _slack(recipe), y, recipe.noise == "student")
    except np.linalg.LinAlgError:
        return None
    return joint if np.isfinite(joint.variance) and not np.isnan(joint.scores).any() else None


def _scores(pilot: Pilot, margin: Margin) -> Array:
    """Return the pilot's leave-one-out log scores of y under a fixed margin."""
    observations = observe(pilot.responses, margin)
    low, high = observations.ends()
    search = pilot.search(observations, PSC(), standardised=True)
    try:
        search.run()
    except np.linalg.LinAlgError:
        return np.full(len(low), np.nan)
    return left_out_scores(search) + np.where(low < high, 0, margin.log_slope(pilot.responses.rate))


def _slack(recipe: Recipe) -> float:
    return SLACK if recipe.formulas[0].level else 1.0  # only a level can take it up

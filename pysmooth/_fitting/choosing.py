"""The margins that need the covariates: "joint", and "auto", which chooses."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pysmooth._base.arrays import Array
from pysmooth._base.errors import InputError
from pysmooth._base.noise import NORMAL, Noise
from pysmooth._base.parallel import one_blas_thread
from pysmooth._design.lessons import Lessons
from pysmooth._fitting.first_guess import LEAST_VALUES
from pysmooth._fitting.joint import SLACK, Joint, fit_joint
from pysmooth._fitting.pilot import Pilot, left_out_scores
from pysmooth._margins import build_margin, check_response
from pysmooth._margins.base import Margin
from pysmooth._margins.support import Support
from pysmooth._priors.psc import PSC
from pysmooth._problem.observations import Observations
from pysmooth._problem.structure import Recipe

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
    y = data[recipe.response].to_numpy()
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


def automatic_margin(
    recipe: Recipe, data: pd.DataFrame, lessons: Lessons, support: Support
) -> Chosen:
    """Return the kernel margin on this support, unless the joint one is clearly better."""
    y = data[recipe.response].to_numpy()
    kernel = build_margin(support.kernel, y, recipe.response, support.bounds)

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
        gains = joint.scores - _scores(pilot, kernel)
    gains = np.nan_to_num(gains, nan=_MOST_GAIN).clip(-_MOST_GAIN, _MOST_GAIN)
    gain, error = gains.mean(), gains.std() / np.sqrt(len(gains))
    figures = f"{gain:+.3f} ± {error:.3f} in leave-one-out log score"
    if gain > max(_STANDARD_ERRORS * error, _LEAST_GAIN):
        return chosen(f"the joint margin is clearly better, {figures}", joint)
    return chosen(f"the joint margin is not clearly better, {figures}")


def try_joint(recipe: Recipe, pilot: Pilot, support: Support, y: Array) -> Joint | None:
    """Return the joint margin, or None if the response has too little shape for one."""
    if len(np.unique(pilot.y)) < LEAST_VALUES:
        return None
    # Only a level can take up slack.
    slack = SLACK if recipe.formulas[0].level else 1.0
    try:
        joint = fit_joint(pilot, support, slack, y, recipe.noise == "student")
    except np.linalg.LinAlgError:
        return None
    return joint if np.isfinite(joint.variance) and not np.isnan(joint.scores).any() else None


def _scores(pilot: Pilot, margin: Margin) -> Array:
    """Return the pilot's leave-one-out log scores of y under a fixed margin."""
    low, high = margin.latent_interval(pilot.y)
    search = pilot.search(Observations.between(low, high), PSC(), standardised=True)
    try:
        search.run()
    except np.linalg.LinAlgError:
        return np.full(len(low), np.nan)
    return left_out_scores(search) + np.where(low < high, 0, margin.log_slope(pilot.y))

"""Several normal approximations in place of one, for rows in time.

A slow wave may be a trend or correlated noise, and a short series cannot say which. The posterior
then runs from a small ρ with a wiggly curve and narrow bands, to a large ρ with a flat curve and
wide ones. No one normal holds both. So the normal prior of logit ρ is written as a mixture of
narrow normals, the model is fitted under each, and the fits are weighted by their evidence.
"""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from pysmooth._base.arrays import Array
from pysmooth._engines.laplace.joint import Variances, joint_search
from pysmooth._engines.laplace.search import Search
from pysmooth._problem.serial import PRIOR_SD

_SD, _SPACING = 0.35, 0.7  # of the narrow priors. Their mixture ripples by under 2%
_WELL_KNOWN = 0.15  # a posterior sd of logit ρ, below which one normal will do
_MOST_ROWS, _MOST_STEPS = 20_000, 10  # with more rows it would take too long; steps to each side
_NEGLIGIBLE = 5.0  # a fall in the log evidence
_ROUGHLY = 3.0  # times the search's usual tolerance


def split(search: Search) -> tuple[list[Search], Array]:
    """Return the fits that stand for this one, and their shares of the posterior."""
    whole, place = ([search], np.ones(1)), search.rows.places.get("serial")
    if not place or not search.converged or len(search.rows) > _MOST_ROWS:
        return whole
    if PRIOR_SD * search.conditional.factor.covariance[place, place][0, 0] ** 0.5 < _WELL_KNOWN:
        return whole
    mode, fits, logs = float(search.values()["serial"][0, 0]), [], [-np.inf]
    for steps in range(_MOST_STEPS), range(-1, -_MOST_STEPS, -1):
        last = search
        for centre in mode + _SPACING * np.array(steps):
            try:
                last = _about(centre, last).run(_ROUGHLY)
            except np.linalg.LinAlgError:
                break
            if not last.converged:
                break
            fits.append(last)
            logs.append(_log_evidence(last) - centre**2 / (PRIOR_SD**2 - _SD**2) / 2)
            if logs[-1] < max(logs) - _NEGLIGIBLE:
                break
    return (fits, softmax(logs[1:])) if fits else whole


def _about(centre: float, near: Search) -> Search:
    """Return a search under a narrow prior about this logit ρ, starting from a near one."""
    assert isinstance(before := near.hyperparameters, Variances)
    rows, w = before.problem.rows, near.w.copy()
    narrow = replace(
        rows.predictors["serial"], root=np.diag([_SD, PRIOR_SD]), offset=np.array([centre, 0])
    )
    w[rows.places["serial"].start] = 0
    rows = replace(rows, predictors=rows.predictors | {"serial": narrow})
    found = joint_search(replace(before.problem, rows=rows, start=(before.x, w)))
    found.spread = near.spread
    return found


def _log_evidence(search: Search) -> float:
    assert isinstance(search.hyperparameters, Variances)
    return search.log_evidence() + search.hyperparameters.log_width(search.conditional)

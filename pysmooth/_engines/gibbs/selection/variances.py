"""The BVSC's update of g and of the level's variance τ0².

Target: p(log g, log τ0² | γ, z), tempered, with β integrated out.

Why it is invariant: it takes symmetric Metropolis steps along two paths, each a shift with
Jacobian 1. The first scales whichever of the two are sampled alike. The second, if both are,
changes their ratio at a fixed mean of b'Σb, which the data pin down.
"""

import math

import numpy as np

from pysmooth._base.compiled import lean
from pysmooth._engines.gibbs.kernels.loops import accepted
from pysmooth._engines.gibbs.selection.rows import Rows
from pysmooth._engines.gibbs.selection.subsets import Subset
from pysmooth._engines.gibbs.selection.target import Point, Target, Work, log_ratio, scored
from pysmooth._engines.gibbs.selection.tuning import RATIO
from pysmooth._priors.base import weibull_log_density


@lean
def update_variances(
    target: Target,
    rows: Rows,
    subset: Subset,
    work: Work,
    here: Point,
    path: int,
    reach: float,
    rng: np.random.Generator,
) -> tuple[Point, bool]:
    """Take a step of about `reach`, on the log scale, along one path."""
    factor = math.exp(reach * rng.standard_normal())
    g, tau2 = here.g, here.tau2 * factor
    if path == RATIO:
        from_g = g * max(here.size, 1) / rows.n  # the mean of b'Σb is this plus τ0²
        factor = (from_g + here.tau2) / (from_g + tau2)
        tau2 *= factor
    if target.samples_g:
        g *= factor

    new = scored(subset, rows, work, work.h, here.size, here.size, g, tau2)
    odds = log_ratio(target, rows.n, new, here)
    if target.has_level:
        odds += _log_prior(tau2, target.tau2_scale) - _log_prior(here.tau2, target.tau2_scale)
    if accepted(odds, rng):
        return new, True
    return here, False


@lean
def _log_prior(tau2: float, scale: float) -> float:
    return float(weibull_log_density(np.log(tau2), scale))

"""Normal approximations to the rows' likelihood, as a function of one predictor's coefficients.

They only shape proposals, and warm-up averages them over the positions that it visits.
"""

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._design.matrix import Matrix
from pysmooth._engines.gibbs.extended.rows import Predicted
from pysmooth._engines.gibbs.extended.whitened import NormalApproximation
from pysmooth._problem import likelihood
from pysmooth._problem.observations import Observations


def latent_normal(rows: Predicted) -> tuple[Array, Array]:
    """Return the location and scale of z, with ω integrated out."""
    noise = rows.sd**2
    return likelihood.latent_normal(rows.mu, noise + rows.signal, noise)


def for_mean(
    B: Matrix, observations: Observations, rows: Predicted, root_omega: Array
) -> NormalApproximation:
    """Expand each row's log likelihood in μ and √v.

    The slope in μ is E e / σ, and the curvature is the row's kept part over σ². The `anchor` is
    the derivative in both, so it says where μ goes when v changes.
    """
    m, s = latent_normal(rows)
    e, kept, anchor = map(observations.weighed, observations.tilt(m, s / root_omega))
    sd = rows.sd / root_omega
    curvature, anchor = kept / sd**2, anchor / sd**2
    pull = e / sd + curvature * rows.mu - anchor * np.sqrt(rows.sd**2 + rows.signal)
    return NormalApproximation(B.gram(curvature), B.tdot(pull[None])[0], anchor, False)


def for_scale(
    S: Matrix, observations: Observations, rows: Predicted, alpha: Array, of_unit: Array
) -> NormalApproximation:
    """Expand each row's log likelihood in log σ², through z ~ N(m, s²). S has centred columns.

    ∂m = -m s² / 2 and ∂log s = (1 - s²) / 2. `of_unit` is the information in the mean's hyperprior.
    """
    m, s = latent_normal(rows)
    found, (on_mean, on_sd) = observations.expansion(m, s), observations.information(m, s)
    by_m, by_log_s = -m * s / 2, (1 - s * s) / 2
    slope = observations.weighed(found.in_m * by_m + found.in_log_s * by_log_s)
    G = S.gram(observations.weighed(on_mean * by_m**2 + on_sd * by_log_s**2)) + of_unit
    return NormalApproximation(G, G @ alpha + S.tdot(slope[None])[0], np.zeros(0), False)

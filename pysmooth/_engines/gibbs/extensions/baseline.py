"""Updates of a horseshoe scale term in which the rows play no part.

Target: p(λ, τ, the constant in α | all else).

B-splines sum to one, so adding a constant to a term's α changes only the unit. The horseshoe
prefers constants that put many α_j near zero. Each flat stretch of the curve is then a mode, and
no step given λ can leave it.

Why they are invariant: λ_j is drawn by Gibbs steps on an auxiliary variable (Makalic and Schmidt,
2016), and τ takes a random walk given λ. The constant takes a random walk that holds every
|α_j| / λ_j fixed. In (α, log λ²) that has Jacobian 1, and the density along it is the unit's prior
times Π 1 / (1 + λ_j² / τ²).
"""

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import inner
from pysmooth._engines.gibbs.extensions import terms as priors
from pysmooth._engines.gibbs.extensions.regression import Unit
from pysmooth._engines.gibbs.extensions.terms import COLUMN, HORSESHOE, KIND, SHAPE, Terms
from pysmooth._engines.gibbs.kernels import loops
from pysmooth._engines.gibbs.kernels.elementary import log

_ROUNDS = 10  # together they cost about as much as one Hamiltonian step
_TAU_STEP = 6.0  # over √k: log τ² has sd √(8 / k) given k half-Cauchy scales
_LONGEST_SHIFT, _LOG_RANGE = 8.0, 5.0  # modes lie at any distance, so the steps have all sizes


@inner
def update_baselines(
    terms: Terms, sums_to_one: Array, u: Array, unit: Unit, alpha: Array, rng: np.random.Generator
) -> None:
    """Update each smooth, writing into u and α."""
    log_unit = loops.dot(unit.means, alpha)
    for term in range(priors.count(terms)):
        if terms.table[KIND, term] != HORSESHOE:
            continue
        own = alpha[terms.table[COLUMN, term] : terms.table[COLUMN, term + 1]]
        k, first = len(own), terms.table[SHAPE, term]
        lambda2, new = np.empty(k), np.empty(k)
        for j in range(k):
            lambda2[j] = np.exp(u[first + j])

        for _ in range(_ROUNDS):
            tau2 = np.exp(u[term])
            for j in range(k):
                auxiliary = rng.standard_exponential() / (1 / tau2 + 1 / lambda2[j])
                lambda2[j] = (auxiliary + own[j] ** 2 / 2) / rng.standard_exponential()
            density = _log_cauchy(lambda2, tau2)

            if sums_to_one[term]:
                shift = _LONGEST_SHIFT * np.exp(-_LOG_RANGE * rng.random()) * rng.standard_normal()
                for j in range(k):
                    new[j] = lambda2[j] * (1 + shift / own[j]) ** 2
                new_density = _log_cauchy(new, tau2)
                of_unit = priors.log_unit_prior(unit.terms, unit.u, log_unit + shift)
                of_unit -= priors.log_unit_prior(unit.terms, unit.u, log_unit)
                if loops.accepted(new_density - density + of_unit, rng):
                    lambda2, new, density, log_unit = new, lambda2, new_density, log_unit + shift
                    for j in range(k):
                        own[j] += shift

            step = _TAU_STEP / np.sqrt(k) * rng.standard_normal()
            log_ratio = _log_cauchy(lambda2, tau2 * np.exp(step)) - density - k * step / 2
            log_ratio += priors.log_tau_prior(terms, term, u[term] + step)
            if loops.accepted(log_ratio - priors.log_tau_prior(terms, term, u[term]), rng):
                u[term] += step

        for j in range(k):
            u[first + j] = np.log(lambda2[j])


@inner
def _log_cauchy(lambda2: Array, tau2: float) -> float:
    """Return -Σ log(1 + λ² / τ²)."""
    total, ratios = 0.0, 0.0
    for j in range(len(lambda2)):
        total -= log(1 + lambda2[j] / tau2)
        ratios += lambda2[j] / tau2
    return total if np.isfinite(ratios) else -np.inf

"""Changes in the size of whole terms, and the hyperprior that they are weighed by.

A term's *part* is its mean of b'Σb over the rows. Known scores pin down the total of the parts,
which sets the noise, far better than any one of them. So there is a *direction* for each term,
which changes its part against the others' and may hold the total, and a last one for the total.

Each direction is a line in the log ratios of the parts and the log of their total. From the log
variances to those coordinates the Jacobian is 1.
"""

from typing import NamedTuple, Self

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import inner
from pysmooth._engines.mcmc.metropolis import accepted, symmetric_step
from pysmooth._priors.base import LinearPrior, weibull_log_density
from pysmooth._priors.hsc import Horseshoe, half_cauchy_log_density

_TAU_STEP = 6.0  # over √k; given k half-Cauchy scales, log τ² has the sd √(8 / k)


class Hyperpriors(NamedTuple):
    """Each term's prior on τ²: Weibull(½, scale), or for a horseshoe, τ / √scale half-Cauchy."""

    log_scale: Array
    is_horseshoe: Array

    @classmethod
    def of(cls, prior: LinearPrior) -> Self:
        """Read them from a PSC or an HSC."""
        log_scale = np.full(len(prior.blocks), np.log(prior.settings.tau2_scale))
        is_horseshoe = np.zeros(len(prior.blocks), bool)
        if isinstance(prior, Horseshoe):
            log_scale[prior.smooths] = 2 * np.log(prior.settings.tau_scale)
            is_horseshoe[prior.smooths] = True
        return cls(log_scale, is_horseshoe)

    def in_units(self, log_unit: float) -> "Hyperpriors":
        """Return the priors of τ² / exp(`log_unit`)."""
        return Hyperpriors(self.log_scale - log_unit, self.is_horseshoe)


@inner
def log_prior_of_tau2(priors: Hyperpriors, log_tau2: Array) -> float:
    """Return the log density of all terms' log τ², with which a prior's u starts."""
    total = 0.0
    for term in range(len(priors.log_scale)):
        x = log_tau2[term] - priors.log_scale[term]
        horseshoe = priors.is_horseshoe[term]
        total += half_cauchy_log_density(x) if horseshoe else weibull_log_density(x, 1.0)
    return total


@inner
def coordinate(parts: Array, direction: int, hold_total: bool) -> float:
    """Return the position along a direction: a log part, its log odds, or the log total."""
    if direction == len(parts):
        return np.log(parts.sum())
    others = parts[:direction].sum() + parts[direction + 1 :].sum()
    return np.log(parts[direction] / others if hold_total and others else parts[direction])


@inner
def log_factors(parts: Array, direction: int, hold_total: bool, change: float) -> Array:
    """Return the log of the factor on each term's Σ that changes that position by so much."""
    logs, new_total = np.zeros(len(parts)), 0.0
    for term in range(len(parts)):
        logs[term] = change if direction in (term, len(parts)) else 0.0
        new_total += parts[term] * np.exp(logs[term])
    if hold_total and direction < len(parts) > 1:
        return logs + np.log(parts.sum() / new_total)
    return logs


@inner
def step_tau(log_tau2: float, lambda2: Array, log_scale: float, rng: np.random.Generator) -> float:
    """Return a horseshoe's log τ² after a random-walk step on p(τ | λ), which needs no rows."""
    new = log_tau2 + _TAU_STEP / np.sqrt(len(lambda2)) * symmetric_step(rng)
    log_ratio = half_cauchy_log_density(new - log_scale)
    log_ratio -= half_cauchy_log_density(log_tau2 - log_scale)
    tau2, new_tau2 = np.exp(log_tau2), np.exp(new)
    for each in lambda2:  # the density of λ is ∝ τ / (τ² + λ²)
        log_ratio += (new - log_tau2) / 2 + np.log((tau2 + each) / (new_tau2 + each))
    return new if accepted(log_ratio, rng) else log_tau2


@inner
def draw_lambda2(log_tau2: float, rng: np.random.Generator) -> float:
    """Draw λ² from its prior, λ ~ half-Cauchy(0, τ)."""
    return np.exp(log_tau2) * np.tan(np.pi / 2 * rng.random()) ** 2

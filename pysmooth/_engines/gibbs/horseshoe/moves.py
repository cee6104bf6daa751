"""Proposals for a smooth's variances a_j = λ_j², its τ², and the level's variance a_0.

The data pin down v = σ² + Σ a_j b_j², so a large a_j can change only by about a fixed amount, its
*knee*, unless another variance makes room. A small a_j is free to change by any factor.

Each function writes into `new` and returns its part of the Metropolis-Hastings ratio for a target
density in log a. Each is undone by the opposite step.
"""

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import lean
from pysmooth._engines.gibbs.kernels.elementary import exp, log
from pysmooth._engines.gibbs.kernels.loops import dot

_LOGIT_AT_HALF = 4  # the slope of logit(x) at x = ½


@lean
def log_half_cauchy(a: float, tau2: float) -> float:
    """Return the log density of log a, up to a constant, for √a ~ half-Cauchy(0, τ)."""
    return log(np.sqrt(a) * np.sqrt(tau2) / (a + tau2))


@lean
def fresh(a: Array, new: Array, j: int, log_tau2: float, uniform: float) -> float:
    """Draw λ_j from its half-Cauchy prior, which is all that an idle column needs."""
    tau2 = exp(log_tau2)
    new[j] = tau2 * np.tan(np.pi / 2 * uniform) ** 2
    return log_half_cauchy(a[j], tau2) - log_half_cauchy(new[j], tau2)


@lean
def slide(a: Array, new: Array, j: int, knee: float, step: float) -> float:
    """Multiply a_j by exp(step) if it is far below the knee, and add step × knee if far above.

    With x = a_j / knee, the step is added to y = log(exp(x) - 1), and
    d log x / dy = (1 - exp(-x)) / x.
    """
    x = a[j] / knee
    rise = -np.expm1(-x)
    y = x + np.log(rise) + step
    new_x = max(y, 0.0) + np.log1p(np.exp(-abs(y)))
    new[j] = new_x * knee
    return np.log(-np.expm1(-new_x) / new_x * x / rise)


@lean
def hand_over(a: Array, new: Array, j: int, k: int, worth: float, knee: float, step: float) -> None:
    """Change the odds a_j : worth × a_k, and keep their sum. The Jacobian is 1."""
    total = a[j] + worth * a[k]
    odds = a[j] / (worth * a[k]) * np.exp(step / (1 + total / knee / _LOGIT_AT_HALF))
    new[j], new[k] = total * odds / (1 + odds), total / (1 + odds) / worth


@lean
def swap(a: Array, new: Array, j: int, k: int, worth: float) -> None:
    """Exchange a_j and worth × a_k. The Jacobian is 1."""
    new[j], new[k] = worth * a[k], a[j] / worth


@lean
def charge_level(a: Array, new: Array, changed: Array, cost: Array) -> float:
    """Take from the level what the `changed` columns gained. NaN if it has too little."""
    spent = 0.0
    for j in changed:
        spent += cost[j] * (new[j] - a[j])
    new[0] = a[0] - spent
    return np.log(a[0] / new[0])


@lean
def rescale(a: Array, new: Array, log_factor: float) -> None:
    """Multiply every variance alike, which trades signal against noise. The Jacobian is 1."""
    factor = np.exp(log_factor)
    for j in range(len(a)):
        new[j] = a[j] * factor


@lean
def reshare(a: Array, new: Array, cost: Array, step: float) -> float:
    """Scale the smooth against the level and keep cost'a. The Jacobian is 1.

    Unlike the others, this returns the log of the factor on the smooth.
    """
    total = dot(cost, a)
    level = a[0] * np.exp(-step)
    log_factor = np.log(total / (total + cost[0] * (level - a[0])))
    rescale(a, new, log_factor)
    new[0] = level * np.exp(log_factor)
    return log_factor

"""A Poisson count whose log mean is normal: y ~ Poisson(exp(a + be)), with e ~ N(0, 1).

Integrals over e are by Gauss-Hermite quadrature about the mode of e given y (Liu and Pierce, 1994).
There, W = b² exp(a + be) solves W + log W = log b² + a + b²y, and the curvature is 1 + W.
"""

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import gammainc, gammaincc, gammaincinv, gammaln, logsumexp, ndtr

from pysmooth._base.arrays import Array, Real
from pysmooth._base.compiled import inner

NODES, _HERMITE_WEIGHTS = hermegauss(14)
_PROBABILITIES = _HERMITE_WEIGHTS / _HERMITE_WEIGHTS.sum()
LOG_WEIGHTS = np.log(_PROBABILITIES) + NODES**2 / 2
"""With these, ∫ f(e) de / √(2π) = Σ exp(log weight) f(node)."""

_NEWTON_STEPS = 4  # they start just above the root of a convex function
MOST_LOG_MEAN = 600.0  # so that exp stays finite under a wild draw


@inner
def mode_and_sd(y: Real, a: Real, b: Real) -> tuple[Real, Real]:
    """Return the mode of e given y, and the sd that its curvature there implies."""
    x = 2 * np.log(b) + a + b * b * y
    log_W = np.minimum(x, np.log(np.maximum(x, 1.0)))
    for _ in range(_NEWTON_STEPS):
        W = np.exp(log_W)
        log_W = log_W - (W + log_W - x) / (1 + W)
    W = np.exp(log_W)
    # Two forms of the mode, of which the other would be a difference of large numbers.
    mode = (W > 1) * (log_W - 2 * np.log(b) - a) / b + (W <= 1) * (b * y - W / b)
    return mode, 1 / np.sqrt(1 + W)


@inner
def log_integrand(y: Real, a: Real, b: Real, e: Real) -> Real:
    """Return log(y! P(y | e)) - ½ e²."""
    log_mean = np.minimum(a + b * e, MOST_LOG_MEAN)
    return y * log_mean - np.exp(log_mean) - e * e / 2


def weighted_nodes(y: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """Return values of e, and logs whose exponentials sum to y! P(y). Both gain a first axis."""
    mode, sd = mode_and_sd(y, a, b)
    down = (-1, *[1] * mode.ndim)
    e = mode + sd * NODES.reshape(down)
    return e, LOG_WEIGHTS.reshape(down) + np.log(sd) + log_integrand(y, a, b, e)


def log_mass(y: Array, a: Array, b: Array) -> Array:
    """Return log P(Y = y), for whole y ≥ 0."""
    return logsumexp(weighted_nodes(y, a, b)[1], axis=0) - gammaln(y + 1)


def tail(y: Array, a: Array, b: Array, upper: Array) -> Array:
    """Return P(Y ≤ y), or P(Y > y) where `upper`. y and `upper` are columns; a and b are 2-D.

    Y ≤ y if arrival y + 1 of a unit process, a gamma variate G, comes after exp(a + be). The
    quadrature is over the narrower of log G and be, as the other's cdf is then smooth.
    """
    distinct, which = np.unique(y, return_inverse=True)
    log_G = np.log(gammaincinv(distinct + 1, ndtr(NODES)[:, None]))[:, which.reshape(y.shape)]
    out = _average(ndtr(np.where(upper, -1, 1) * (log_G - a) / b))
    for function, side in (gammainc, upper), (gammaincc, ~upper):
        narrow = (b * b * (y + 1) < 1) & side
        log_mean = np.minimum(a[narrow] + b[narrow] * NODES[:, None], MOST_LOG_MEAN)
        out[narrow] = _average(function(np.broadcast_to(y + 1, a.shape)[narrow], np.exp(log_mean)))
    return out


def _average(at_nodes: Array) -> Array:
    """Sum node by node, so that a row is rounded as it would be alone."""
    total = np.zeros(at_nodes.shape[1:])
    for probability, values in zip(_PROBABILITIES, at_nodes, strict=True):
        total += probability * values
    return total

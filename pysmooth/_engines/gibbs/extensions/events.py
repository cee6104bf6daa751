"""The quadrature of `_base/poisson.py` for one row, as compiled kernels need it."""

import numpy as np

from pysmooth._base.compiled import lean
from pysmooth._base.poisson import LOG_WEIGHTS, MOST_LOG_MEAN, NEWTON_STEPS, NODES


@lean
def integrated(y: float, a: float, b: float) -> tuple[float, float, float]:
    """Return log(y! P(y)), and the means of e and e² given y, for y ~ Poisson(exp(a + be))."""
    log_b2 = 2 * np.log(b)
    x = log_b2 + a + b * b * y
    log_W = x if x < 1 else np.log(x)
    for _ in range(NEWTON_STEPS):
        W = np.exp(log_W)
        log_W -= (W + log_W - x) / (1 + W)
    W = np.exp(log_W)
    mode = (log_W - log_b2 - a) / b if W > 1 else b * y - W / b
    sd, top = 1 / np.sqrt(1 + W), _log_integrand(y, a, b, mode)

    total = first = second = 0.0
    for k in range(len(NODES)):
        e = mode + sd * NODES[k]
        term = np.exp(LOG_WEIGHTS[k] + _log_integrand(y, a, b, e) - top)
        total, first, second = total + term, first + term * e, second + term * e * e
    return top + np.log(sd * total), first / total, second / total


@lean
def _log_integrand(y: float, a: float, b: float, e: float) -> float:
    log_mean = min(a + b * e, MOST_LOG_MEAN)
    return y * log_mean - np.exp(log_mean) - e * e / 2

"""The likelihood of the rows with their unknown scores integrated out, as Numba can compile it.

With v = σ² + b'Σb, a score z stands for the standard normal noise e = √ω (z √v - μ) / σ.

    a known score      has a density ∝ φ(e) √v / σ
    an interval        has the mass Φ(e_high) - Φ(e_low)
    a count of events  is Poisson with the log mean offset + gain × z

ω is 1 under normal noise. Every derivative follows from E e and E e², given what the row tells.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from pysmooth._base import poisson
from pysmooth._base.arrays import Array
from pysmooth._base.compiled import inner
from pysmooth._base.normal import LOG_ROOT_2PI
from pysmooth._base.poisson import LOG_WEIGHTS, NODES
from pysmooth._problem.events import Events
from pysmooth._problem.likelihood import MOST_SD, MOST_VARIANCE
from pysmooth._problem.observations import Observations

_FAR_TAIL = -30.0  # Φ is about to underflow, and four terms of its series are right to 2e-10


class Observed(NamedTuple):
    """The ends of each score's interval, which are equal if it is known; the weights; and √ω.

    If `gain` is not 0, the rows are counts of events. `low` then holds the counts, and `high` the
    offsets.
    """

    low: Array
    high: Array
    weight: Array
    root_omega: Array
    gain: float

    @classmethod
    def of(cls, observations: Observations) -> Self:
        """Return them with ω = 1."""
        ones = np.ones(len(observations.z))
        weight = observations.weighed(ones)
        if isinstance(observations, Events):
            counts, offset = observations.counts.astype(float), observations.offset.astype(float)
            return cls(counts, offset, weight, ones, float(observations.gain))
        return cls(*observations.ends(), weight, ones, 0.0)


class Predicted(NamedTuple):
    """Each row's μ, σ and b'Σb."""

    mu: Array
    sd: Array
    signal: Array


@inner
def log_likelihood(observed: Observed, rows: Predicted) -> tuple[float, Array, Array]:
    """Return the log likelihood up to a constant, and each row's E e and E e²."""
    root_v, root_precision = np.sqrt(rows.sd**2 + rows.signal), observed.root_omega / rows.sd
    mean = (observed.low * root_v - rows.mu) * root_precision
    square = mean * mean
    density = np.log(root_v * root_precision) - square / 2
    for i in range(len(mean)):
        if observed.gain:
            gain = observed.gain / root_v[i]
            a, b = observed.high[i] + gain * rows.mu[i], gain * rows.sd[i]
            density[i], mean[i], square[i] = _of_count(observed.low[i], a, b)
        elif observed.low[i] < observed.high[i]:
            high = (observed.high[i] * root_v[i] - rows.mu[i]) * root_precision[i]
            density[i], mean[i], square[i] = _of_interval(mean[i], high)
    return observed.weight @ density, mean, square


@inner
def slopes(
    observed: Observed, rows: Predicted, mean: Array, square: Array, in_scale: bool
) -> Array:
    """Return each row's derivative in μ, or in log σ², given its E e and E e²."""
    in_mu = observed.weight * observed.root_omega * mean / rows.sd
    if not in_scale:
        return in_mu
    # z has the mean m = μ / √v and the sd s = σ / √v. ∂m = -m s² / 2, and ∂log s = (1 - s²) / 2.
    noise = rows.sd**2
    in_log_s = observed.weight * (square - 1)
    return (in_log_s * rows.signal - in_mu * rows.mu * noise) / (noise + rows.signal) / 2


@inner
def within_limits(rows: Predicted) -> bool:
    """Say whether all v and σ are in range. They must be in units of the geometric mean of σ."""
    within = True
    for i in range(len(rows.sd)):
        sd = rows.sd[i]
        within &= (sd < MOST_SD) & (sd > 1 / MOST_SD) & (sd**2 + rows.signal[i] <= MOST_VARIANCE)
    return within


@inner
def _of_interval(low: float, high: float) -> tuple[float, float, float]:
    """Return log P(low < e ≤ high), and the means of e and e² there."""
    log_mass, mean, square = _log_mass(low, high), 0.0, 1.0
    for end, sign in (low, 1.0), (high, -1.0):
        if np.isfinite(end):
            height = sign * np.exp(-end * end / 2 - LOG_ROOT_2PI - log_mass)
            mean, square = mean + height, square + end * height
    return log_mass, mean, square


@inner
def _of_count(y: float, a: float, b: float) -> tuple[float, float, float]:
    """Return log(y! P(y)), and the means of e and e² given y, for y ~ Poisson(exp(a + be))."""
    mode, sd = poisson.mode_and_sd(y, a, b)
    top, total, first, second = poisson.log_integrand(y, a, b, mode), 0.0, 0.0, 0.0
    for k in range(len(NODES)):
        e = mode + sd * NODES[k]
        term = np.exp(LOG_WEIGHTS[k] + poisson.log_integrand(y, a, b, e) - top)
        total, first, second = total + term, first + term * e, second + term * e * e
    return top + np.log(sd * total), first / total, second / total


@inner
def _log_mass(low: float, high: float) -> float:
    """Return log(Φ(high) - Φ(low)), working in the lower tail, where Φ keeps its precision."""
    if low > -high:
        low, high = -high, -low
    if high > _FAR_TAIL:
        return np.log((math.erfc(-high / math.sqrt(2)) - math.erfc(-low / math.sqrt(2))) / 2)
    near = _log_far_tail(high)
    return near + np.log(-np.expm1(_log_far_tail(low) - near))


@inner
def _log_far_tail(x: float) -> float:
    """Return log Φ(x) ≈ log(φ(x) / |x| × (1 - 1/x² + 3/x⁴ - 15/x⁶))."""
    y = 1 / (x * x)
    return np.log((1 - y * (1 - 3 * y * (1 - 5 * y))) / -x) - x * x / 2 - LOG_ROOT_2PI

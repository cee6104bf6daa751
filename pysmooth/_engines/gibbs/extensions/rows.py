"""The likelihood of the rows with their latent scores integrated out, in NumPy and as loops.

With v = σ² + b'Σb, a score z is the noise e = √ω (z √v - μ) / σ. A known score has a density
∝ φ(e) √v / σ, and an interval has the mass Φ(e_high) - Φ(e_low). ω is 1 under normal noise.
A count of events is Poisson with the log mean offset + gain × z. Each row counts by its weight.

Kernels hold all that this needs in one array of shape (FIELDS, n), which they call `rows`.
"""

import math

import numpy as np
from scipy.special import logsumexp, softmax

from pysmooth._base import normal, poisson
from pysmooth._base.arrays import Array, Real
from pysmooth._base.compiled import inner, lean, loop_form
from pysmooth._base.normal import LOG_ROOT_2PI
from pysmooth._engines.gibbs.extensions.events import integrated
from pysmooth._engines.gibbs.kernels.elementary import exp, log
from pysmooth._problem.events import Events
from pysmooth._problem.likelihood import MOST_VARIANCE
from pysmooth._problem.observations import Observations

FIELDS = 8
LOW, HIGH, MU, SD, SIGNAL, ROOT_OMEGA, WEIGHT, GAIN = range(FIELDS)
"""The ends of z's interval, which are equal for a known score; μ = b'β; σ; b'Σb; √ω; the weight;
and the gain, which is 0 unless all rows are counts of events."""

COUNT, OFFSET = LOW, HIGH
"""Events have no interval, and use its places."""

_MOST_SD = math.exp(20 / 2)  # exactly tied rows would otherwise pull their σ down for ever
_FAR_TAIL = -30.0  # Φ is about to underflow, and four terms of its series are right to 2e-10


def rows_of(observations: Observations) -> Array:
    """Return the rows with all that is observed, and with μ = 0, σ = 1, b'Σb = 0 and ω = 1."""
    rows = np.zeros((FIELDS, len(observations.z)))
    rows[[SD, ROOT_OMEGA]] = 1
    rows[WEIGHT] = 1 if observations.weights is None else observations.weights
    if isinstance(observations, Events):
        rows[COUNT], rows[OFFSET] = observations.counts, observations.offset
        rows[GAIN] = observations.gain
    else:
        rows[[LOW, HIGH]] = observations.ends()
    return rows


def select(rows: Array, which: Array) -> Array:
    """Return a copy of some of the rows."""
    return rows.take(which, axis=1)


@loop_form(select)
def _select(rows: Array, which: Array) -> Array:
    out = np.empty((len(rows), len(which)))
    for field in range(len(rows)):
        for i in range(len(which)):
            out[field, i] = rows[field, which[i]]
    return out


@inner
def log_likelihood(rows: Array) -> float:
    """Return `log_density`, or -inf past the limits on v and σ."""
    return log_density(rows) if within_limits(rows) else -np.inf


def within_limits(rows: Array) -> bool:
    """Say whether v and σ, in units of the geometric mean of σ, are all in range."""
    sd = rows[SD]
    moderate = (sd < _MOST_SD) & (sd > 1 / _MOST_SD)
    return bool((moderate & (sd * sd + rows[SIGNAL] <= MOST_VARIANCE)).all())


@loop_form(within_limits)
def _within_limits(rows: Array) -> bool:
    within = True
    for i in range(rows.shape[1]):
        sd = rows[SD, i]
        moderate = (sd < _MOST_SD) & (sd > 1 / _MOST_SD)
        within &= moderate & (sd * sd + rows[SIGNAL, i] <= MOST_VARIANCE)
    return within


def log_density(rows: Array) -> float:
    """Return the log likelihood, up to a constant."""
    if rows[GAIN].any():
        return float(rows[WEIGHT] @ _of_events(rows)[0])
    root_v, e = _noise(rows)
    density = np.log(root_v * rows[ROOT_OMEGA] / rows[SD]) - e[LOW] ** 2 / 2
    wide = rows[LOW] < rows[HIGH]
    if wide.any():
        density[wide] = normal.log_mass(*e[:, wide])
    return float(rows[WEIGHT] @ density)


@loop_form(log_density)
def _log_density(rows: Array) -> float:
    # Known scores first, in a loop with no branch, which runs on several rows at once.
    total, others = 0.0, 0
    for i in range(rows.shape[1]):
        root_v, inverse, e = _of_row(rows, i)
        density = rows[WEIGHT, i] * (log(root_v * inverse) - e * e / 2)
        total += density if _is_known(rows, i) else 0.0
        others += not _is_known(rows, i)
    for i in range(rows.shape[1] if others else 0):
        root_v, inverse, low = _of_row(rows, i)
        mu, sd, weight = rows[MU, i], rows[SD, i], rows[WEIGHT, i]
        if rows[GAIN, i] > 0:
            gain = rows[GAIN, i] / root_v
            total += weight * integrated(rows[COUNT, i], rows[OFFSET, i] + gain * mu, gain * sd)[0]
        elif rows[LOW, i] < rows[HIGH, i]:
            total += weight * _log_mass(low, (rows[HIGH, i] * root_v - mu) * inverse)
    return total


def slopes(rows: Array, in_scale: bool, out: Array) -> None:
    """Write each row's derivative of `log_density`, in log σ² if `in_scale` and else in μ.

    ∂e/∂μ = -√ω / σ, and ∂e/∂log σ² = (√ω z σ / √v - e) / 2.
    """
    if rows[GAIN].any():
        _, mean, square = _of_events(rows)
        out[:] = rows[WEIGHT] * _by_moments(
            in_scale, rows[MU], rows[SD], rows[SIGNAL], mean, square
        )
        return
    sd, w, (root_v, e) = rows[SD], rows[ROOT_OMEGA], _noise(rows)
    rate = (rows[:MU] * w * sd / root_v - e) / 2 if in_scale else np.stack([-w / sd] * 2)
    out[:] = -e[LOW] * rate[LOW] - in_scale * rows[SIGNAL] / root_v**2 / 2
    wide = rows[LOW] < rows[HIGH]
    if wide.any():
        heights = np.array(normal.densities_at_ends(*e[:, wide]))
        at_low, at_high = heights * np.where(heights > 0, rate[:, wide], 0)  # not 0 × ∞
        out[wide] = at_high - at_low
    out *= rows[WEIGHT]


@loop_form(slopes)
def _slopes(rows: Array, in_scale: bool, out: Array) -> None:
    others = 0
    for i in range(len(out)):  # as if every score were known
        root_v, inverse, e = _of_row(rows, i)
        s = rows[SD, i] / root_v
        by_scale = e * (rows[LOW, i] * rows[ROOT_OMEGA, i] * s - e) + 1 - s * s
        out[i] = rows[WEIGHT, i] * (-by_scale / 2 if in_scale else e * inverse)
        others += not _is_known(rows, i)
    for i in range(len(out) if others else 0):
        if _is_known(rows, i):
            continue
        (root_v, inverse, low), mu, sd = _of_row(rows, i), rows[MU, i], rows[SD, i]
        s, w, weight = sd / root_v, rows[ROOT_OMEGA, i], rows[WEIGHT, i]
        if rows[GAIN, i] > 0:
            gain = rows[GAIN, i] / root_v
            _, mean, square = integrated(rows[COUNT, i], rows[OFFSET, i] + gain * mu, gain * sd)
            out[i] = weight * _by_moments(in_scale, mu, sd, rows[SIGNAL, i], mean, square)
            continue
        high = (rows[HIGH, i] * root_v - mu) * inverse
        low_rate = (rows[LOW, i] * w * s - low) / 2 if in_scale else -inverse
        high_rate = (rows[HIGH, i] * w * s - high) / 2 if in_scale else -inverse
        log_divisor = _log_mass(low, high) + LOG_ROOT_2PI
        out[i] = 0.0
        if low > -np.inf:
            out[i] -= weight * low_rate * np.exp(-low * low / 2 - log_divisor)
        if high < np.inf:
            out[i] += weight * high_rate * np.exp(-high * high / 2 - log_divisor)


def displace(rows: Array, in_scale: bool, change: Array, out: Array) -> None:
    """Write to `out` the σ or the μ of rows whose log σ², or μ, is greater by `change`."""
    if in_scale:
        out[SD] = rows[SD] * np.exp(change / 2)
    else:
        out[MU] = rows[MU] + change


@loop_form(displace)
def _displace(rows: Array, in_scale: bool, change: Array, out: Array) -> None:
    field = SD if in_scale else MU
    old, new = rows[field], out[field]
    for i in range(len(change)):
        new[i] = old[i] * exp(change[i] / 2) if in_scale else old[i] + change[i]


@lean
def _is_known(rows: Array, i: int) -> bool:
    return (rows[LOW, i] == rows[HIGH, i]) & (rows[GAIN, i] == 0)


@lean
def _of_row(rows: Array, i: int) -> tuple[float, float, float]:
    """Return √v, √ω / σ, and e at the low end."""
    sd = rows[SD, i]
    root_v, inverse = np.sqrt(sd * sd + rows[SIGNAL, i]), rows[ROOT_OMEGA, i] / sd
    return root_v, inverse, (rows[LOW, i] * root_v - rows[MU, i]) * inverse


def _noise(rows: Array) -> tuple[Array, Array]:
    """Return √v, and e at both ends."""
    root_v = np.sqrt(rows[SD] ** 2 + rows[SIGNAL])
    return root_v, (rows[:MU] * root_v - rows[MU]) * rows[ROOT_OMEGA] / rows[SD]


def _of_events(rows: Array) -> tuple[Array, Array, Array]:
    """Return what `integrated` does, for every row."""
    gain = rows[GAIN] / np.sqrt(rows[SD] ** 2 + rows[SIGNAL])
    e, logs = poisson.weighted_nodes(rows[COUNT], rows[OFFSET] + gain * rows[MU], gain * rows[SD])
    p = softmax(logs, axis=0)
    return logsumexp(logs, axis=0), (p * e).sum(axis=0), (p * e * e).sum(axis=0)


@inner
def _by_moments(in_scale: bool, mu: Real, sd: Real, signal: Real, mean: Real, square: Real) -> Real:
    """Return a slope from E e and E e², through z ~ N(m, s²) with m = μ / √v and s² = σ² / v."""
    if not in_scale:
        return mean / sd
    return ((square - 1) * signal - mean * mu * sd) / (sd * sd + signal) / 2


@inner
def _log_mass(low: float, high: float) -> float:
    """Return log(Φ(high) - Φ(low)), working in the lower tail, where Φ keeps its precision."""
    if low > -high:
        low, high = -high, -low
    if high > _FAR_TAIL:
        below = math.erfc(-low / math.sqrt(2)) if low > -np.inf else 0.0
        return np.log((math.erfc(-high / math.sqrt(2)) - below) / 2)
    near = _log_far_tail(high)
    return near + np.log(-np.expm1(_log_far_tail(low) - near))


@inner
def _log_far_tail(x: float) -> float:
    """Return log Φ(x) ≈ log(φ(x) / |x| × (1 - 1/x² + 3/x⁴ - 15/x⁶))."""
    y = 1 / (x * x)
    return np.log((1 - y * (1 - 3 * y * (1 - 5 * y))) / -x) - x * x / 2 - LOG_ROOT_2PI

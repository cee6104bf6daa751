"""The likelihood of the rows with their latent scores integrated out, in NumPy and as loops.

With v = σ² + b'Σb, a score z is the noise e = √ω (z √v - μ) / σ. A known score has a density
∝ φ(e) √v / σ, and an interval has the mass Φ(e_high) - Φ(e_low). ω is 1 under normal noise.

Kernels hold all that this needs in one array of shape (FIELDS, n), which they call `rows`.
"""

import math

import numpy as np

from pysmooth._base import normal
from pysmooth._base.arrays import Array
from pysmooth._base.compiled import inner, loop_form
from pysmooth._base.normal import LOG_ROOT_2PI
from pysmooth._problem.likelihood import MOST_VARIANCE

FIELDS = 6
LOW, HIGH, MU, SD, SIGNAL, ROOT_OMEGA = range(FIELDS)
"""The ends of z's interval, which are equal for a known score; μ = b'β; σ; b'Σb; and √ω."""

_MOST_SD = math.exp(20 / 2)  # exactly tied rows would otherwise pull their σ down for ever
_FAR_TAIL = -30.0  # Φ is about to underflow, and four terms of its series are right to 2e-10
FULL_PRODUCT = 1e150  # a running product saves logs; past this, one is taken before it overflows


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
    root_v, e = _noise(rows)
    density = np.log(root_v * rows[ROOT_OMEGA] / rows[SD]) - e[LOW] ** 2 / 2
    wide = rows[LOW] < rows[HIGH]
    if wide.any():
        density[wide] = normal.log_mass(*e[:, wide])
    return float(density.sum())


@loop_form(log_density)
def _log_density(rows: Array) -> float:
    total, product = 0.0, 1.0
    for i in range(rows.shape[1]):
        mu, sd = rows[MU, i], rows[SD, i]
        root_v, inverse = np.sqrt(sd * sd + rows[SIGNAL, i]), rows[ROOT_OMEGA, i] / sd
        low = (rows[LOW, i] * root_v - mu) * inverse
        if rows[LOW, i] < rows[HIGH, i]:
            total += _log_mass(low, (rows[HIGH, i] * root_v - mu) * inverse)
            continue
        total -= low * low / 2
        product *= root_v * inverse
        if product > FULL_PRODUCT:
            total, product = total + np.log(product), 1.0
    return total + np.log(product)


def slopes(rows: Array, in_scale: bool, out: Array) -> None:
    """Write each row's derivative of `log_density`, in log σ² if `in_scale` and else in μ.

    ∂e/∂μ = -√ω / σ, and ∂e/∂log σ² = (√ω z σ / √v - e) / 2.
    """
    sd, w, (root_v, e) = rows[SD], rows[ROOT_OMEGA], _noise(rows)
    rate = (rows[:MU] * w * sd / root_v - e) / 2 if in_scale else np.stack([-w / sd] * 2)
    out[:] = -e[LOW] * rate[LOW] - in_scale * rows[SIGNAL] / root_v**2 / 2
    wide = rows[LOW] < rows[HIGH]
    if wide.any():
        heights = np.array(normal.densities_at_ends(*e[:, wide]))
        at_low, at_high = heights * np.where(heights > 0, rate[:, wide], 0)  # not 0 × ∞
        out[wide] = at_high - at_low


@loop_form(slopes)
def _slopes(rows: Array, in_scale: bool, out: Array) -> None:
    for i in range(len(out)):
        mu, sd = rows[MU, i], rows[SD, i]
        root_v, inverse = np.sqrt(sd * sd + rows[SIGNAL, i]), rows[ROOT_OMEGA, i] / sd
        s, w = sd / root_v, rows[ROOT_OMEGA, i]
        low = (rows[LOW, i] * root_v - mu) * inverse
        low_rate = (rows[LOW, i] * w * s - low) / 2 if in_scale else -inverse
        if not rows[LOW, i] < rows[HIGH, i]:
            out[i] = -low * low_rate - in_scale * (1 - s * s) / 2
            continue
        high = (rows[HIGH, i] * root_v - mu) * inverse
        high_rate = (rows[HIGH, i] * w * s - high) / 2 if in_scale else -inverse
        log_divisor = _log_mass(low, high) + LOG_ROOT_2PI
        out[i] = 0.0
        if low > -np.inf:
            out[i] -= low_rate * np.exp(-low * low / 2 - log_divisor)
        if high < np.inf:
            out[i] += high_rate * np.exp(-high * high / 2 - log_divisor)


def displace(rows: Array, in_scale: bool, change: Array, out: Array) -> None:
    """Write to `out` the σ or the μ of rows whose log σ², or μ, is greater by `change`."""
    if in_scale:
        out[SD] = rows[SD] * np.exp(change / 2)
    else:
        out[MU] = rows[MU] + change


@loop_form(displace)
def _displace(rows: Array, in_scale: bool, change: Array, out: Array) -> None:
    for i in range(len(change)):
        if in_scale:
            out[SD, i] = rows[SD, i] * np.exp(change[i] / 2)
        else:
            out[MU, i] = rows[MU, i] + change[i]


def _noise(rows: Array) -> tuple[Array, Array]:
    """Return √v, and e at both ends."""
    root_v = np.sqrt(rows[SD] ** 2 + rows[SIGNAL])
    return root_v, (rows[:MU] * root_v - rows[MU]) * rows[ROOT_OMEGA] / rows[SD]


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

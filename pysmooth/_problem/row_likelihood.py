"""One row's likelihood and its derivatives, for the joint model and the paper's alike.

    w = (h(g) - μ) / σ        z = T(w) ~ N(0, 1)        l = log dz/dg = log T' + log h' - log σ

g is the response on the scale of its fixed margin. What a model has depends on its predictors:

    "mean"             μ
    "sigma", "scale"   log σ² is their sum: a constant, and terms in the covariates
    "margin"           the log slopes of a spline h, in the joint model
    "signal"           q = b'Σb, in the paper's model, whose h(g) is g √v with v = σ² + q
    "noise"            the log slopes of a spline T, which "skew" and "tail" move row by row
    "df"               log(ν - 2), for a T that makes w Student's t
    "zeros"            the chance π of an extra zero, on the scale of its link

combining.py has some more, which only move these.

An exact row has log likelihood l - ½z². One that is only known to lie in an interval has
log(Φ(z_high) - Φ(z_low)). So every row depends on a *pair* of numbers, and is concave in them.

Extra zeros and late entry each multiply P(Y > y) by a factor, which makes a new z of the old one.
A count's z comes from dispersion.py. So all of them are the same two likelihoods, and whatever z
is, the expected curvature is the Fisher information.

Values have rows along their last axis but one, and their own components along the last.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from pysmooth._base import normal
from pysmooth._base.arrays import Array, Values
from pysmooth._base.increasing import SplineBasis
from pysmooth._base.noise import NORMAL, Noise, Student
from pysmooth._problem import free_noise
from pysmooth._problem.combining import chained, combined, log_nonzero, log_variance
from pysmooth._problem.events import Events

_DF_STEP = 0.25  # in log(ν - 2). T is interpolated between such steps, as each needs a table
# Of a row's chance to pass its entry. Without a floor, a search could move the whole distribution
# ever further below the entries, until rounding errors raised the likelihood.
_LEAST_LOG_SEEN = -30.0
_LEAST_INFORMATION = 1e-10  # of a row whose interval holds nearly all of its distribution


class Score(NamedTuple):
    """z and l, shape (..., rows, 1), and their derivatives in each predictor's value."""

    z: Array
    log_slope: Array
    dz: Values
    d_log_slope: Values


class Concave(NamedTuple):
    """A log likelihood, with its `gradient` in the pair and the curvature there.

    The negative Hessian is LL', for the lower triangle L = [[first, 0], [both, second]].
    """

    log_likelihood: Array
    gradient: tuple[Array, Array]
    first: Array
    both: Array
    second: Array


def score(
    g: Array, values: Values, spline: SplineBasis | None, noise: Noise, derivatives: bool = True
) -> Score:
    """Return z and l at these g, shape (rows, 1).

    `spline` is the basis of h. `noise` is the T of a model with no predictor for it.
    """
    given, values = values, combined(values)
    eta = log_variance(values)
    sigma = np.exp(eta / 2)
    h, log_h_slope, dh, d_log_h_slope = _transformed(g, values, spline, eta, derivatives)
    w = (h - values["mean"]) / sigma
    z, slope, bend, dz, d_log_slope = _noise(w, values, noise, derivatives)
    log_slope = np.log(slope) + log_h_slope - eta / 2
    if not derivatives:
        return Score(z, log_slope, {}, {})

    dw = {name: each / sigma for name, each in dh.items()}
    dw["mean"], dw["scale"] = -1 / sigma, dw.get("scale", 0.0) - w / 2
    direct = d_log_h_slope | {"scale": d_log_h_slope.get("scale", 0.0) - 0.5}
    for name, each in dw.items():
        dz[name], d_log_slope[name] = slope * each, bend * each + direct.get(name, 0.0)
    return Score(z, log_slope, chained(dz, given), chained(d_log_slope, given))


def with_zeros(found: Score, values: Values) -> Score:
    """Return the score under P(Y > y) × (1 - π)."""
    log_factor, slope = log_nonzero(values)
    return _multiplied(found, log_factor, {"zeros": slope} if found.dz else {})


def given_entry(found: Score, at_entry: Score, late: Array) -> Score:
    """Return the score under P(Y > y) / P(Y > entry), for the rows that entered `late`."""
    log_survival = log_ndtr(-at_entry.z)
    hazard = (late & (log_survival > _LEAST_LOG_SEEN)) * np.exp(
        normal.logpdf(at_entry.z) - log_survival
    )
    slopes = {name: hazard * each for name, each in at_entry.dz.items()}
    return _multiplied(found, late * -np.maximum(log_survival, _LEAST_LOG_SEEN), slopes)


def given_the_others(found: Score, values: Values) -> Score:
    """Return the score where, given the other rows of its series, z is no longer standard.

    "shift" stands for a change in the old z itself. "serial" moves nothing once the rest is given.
    """
    mean, sd = values["given_mean"], values["given_sd"]
    z, log_slope = (found.z - mean) / sd, found.log_slope - np.log(sd)
    if not found.dz:
        return Score(z, log_slope, {}, {})
    none = {"shift": 0 * sd, "serial": 0 * sd * values["serial"]}
    dz = none | {name: each / sd for name, each in (found.dz | {"shift": 1 + 0 * sd}).items()}
    return Score(z, log_slope, dz, none | found.d_log_slope)


def _multiplied(found: Score, log_factor: Array, d_log_factor: Values) -> Score:
    """Solve Φ(-z) = factor × Φ(-old z), and differentiate that."""
    old, same = found.z, log_factor == 0
    z = np.where(same, old, normal.thinned(old, log_factor))
    log_gain = log_factor + normal.logpdf(old) - normal.logpdf(z)  # log dz / d(old z)
    gain, mills = np.exp(log_gain), np.where(same, 0, np.exp(log_ndtr(-z) - normal.logpdf(z)))
    dz, d_log_slope = {}, {}
    for name in found.dz.keys() | d_log_factor.keys():
        d_old, d_factor = found.dz.get(name, 0.0), d_log_factor.get(name, 0.0)
        dz[name] = gain * d_old - mills * d_factor
        d_log_slope[name] = found.d_log_slope.get(name, 0.0) + d_factor - old * d_old + z * dz[name]
    return Score(z, found.log_slope + log_gain, dz, d_log_slope)


def exact(z: Array, log_slope: Array) -> Concave:
    """Return the likelihood of known values, in the pair (z, l).

    It is linear in l. But by Stein's lemma, a curvature of 1 there makes the expected curvature in
    the coefficients equal to the Fisher information, with no second derivative of z or l.
    """
    ones = np.ones(z.shape)
    return Concave(normal.logpdf(z) + log_slope, (-z, ones), ones, 0 * ones, ones)


def interval(high: Array, low: Array) -> Concave:
    """Return the likelihood of intervals, in the pair (z_high, z_low). Either may be infinite."""
    log_mass = normal.log_mass(low, high)
    p, q = (np.exp(normal.logpdf(end) - log_mass) for end in (low, high))
    low, high = np.where(p > 0, low, 0), np.where(q > 0, high, 0)  # not ∞ × 0
    first = np.sqrt(np.maximum(q * (q + high), _LEAST_INFORMATION))
    both = -p * q / first
    second = np.sqrt(np.maximum(p * (p - low) - both * both, _LEAST_INFORMATION))
    return Concave(log_mass, (q, -p), first, both, second)


def counted(events: Events, z: Array, log_slope: Array) -> Concave:
    """Return the likelihood of counts, in the pair (z, l) at their crude rates.

    The log rate is N(m, s²), with l = -log s and z = (crude - m) / s. The likelihood is flat as s
    vanishes, and not concave, so its expected information stands for the curvature.
    """
    z, s = z[..., 0], np.exp(-log_slope[..., 0])
    m = events.z - z * s
    found = events.expansion(m, s)
    # d(m / s) = z dl - dz, with s held in the divisor; and d log s = -dl.
    gradient = -found.in_m[..., None], (z * found.in_m - found.in_log_s)[..., None]
    first, second = (np.sqrt(np.maximum(each, _LEAST_INFORMATION)) for each in found[2::2])
    triangle = (each[..., None] for each in (first, -z * first, second))
    return Concave(events.log_density(m, s)[..., None], gradient, *triangle)


def _transformed(
    g: Array, values: Values, spline: SplineBasis | None, eta: Array, derivatives: bool
) -> tuple[Array, Array | float, Values, Values]:
    """Return h(g) and log h'(g), and the derivatives of both."""
    if "signal" in values:
        noise = np.exp(eta)
        v = noise + values["signal"]
        h, d_log_root = g * np.sqrt(v), {"signal": 0.5 / v, "scale": 0.5 * noise / v}
        return h, np.log(v) / 2, {name: h * each for name, each in d_log_root.items()}, d_log_root
    if spline is None:
        return g, 0.0, {}, {}
    slopes = np.exp(values["margin"])
    if not derivatives:
        h, slope = spline.with_slopes(slopes)(g, np.zeros((), int))
        return h, np.log(slope), {}, {}
    parts, slope_parts = (each * slopes for each in spline.at(g[:, 0])[:2])
    slope = _total(slope_parts)
    return _total(parts), np.log(slope), {"margin": parts}, {"margin": slope_parts / slope}


def _noise(
    w: Array, values: Values, noise: Noise, derivatives: bool
) -> tuple[Array, Array, Array | float, Values, Values]:
    """Return T, T' and T'' / T' at w, and the derivatives of T and of log T' at a fixed w."""
    if "df" in values:
        return _between_students(w, float(values["df"].item()) / _DF_STEP)
    if (slopes := free_noise.slopes(values)) is None:
        return *_fixed_noise(w, noise), {}, {}

    if not derivatives:
        z, slope = free_noise.BASIS.with_slopes(slopes)(w, np.arange(len(slopes))[:, None])
        return z, slope, 0.0, {}, {}
    parts, slope_parts, bend_parts = (each * slopes for each in free_noise.BASIS.at(w[..., 0]))
    slope = _total(slope_parts)
    dz, d_log_slope = (
        free_noise.in_predictors(d, slopes, values) for d in (parts, slope_parts / slope)
    )
    return _total(parts), slope, _total(bend_parts) / slope, dz, d_log_slope


def _fixed_noise(w: Array, noise: Noise) -> tuple[Array, Array, Array]:
    """Differentiate φ(T) T' = f, the noise's density, whose log has slope -ωw."""
    if noise == NORMAL:
        return w, np.ones((1, 1)), np.zeros((1, 1))
    z = noise.score(w)
    slope = np.exp(noise.logpdf(w) - normal.logpdf(z))
    return z, slope, z * slope - noise.weight(w) * w


def _between_students(w: Array, steps: float) -> tuple[Array, Array, Array, Values, Values]:
    """Return what `_noise` does, for the T that lies so many steps along log(ν - 2)."""
    below, share = divmod(steps, 1)
    (z, slope, bend), (next_z, next_slope, next_bend) = (
        _fixed_noise(w, Student(2 + np.exp(_DF_STEP * step))) for step in (below, below + 1)
    )
    mixed = slope + share * (next_slope - slope)
    curve = (1 - share) * slope * bend + share * next_slope * next_bend
    dz, d_log_slope = (next_z - z) / _DF_STEP, (next_slope - slope) / mixed / _DF_STEP
    return z + share * (next_z - z), mixed, curve / mixed, {"df": dz}, {"df": d_log_slope}


def _total(parts: Array) -> Array:
    """Sum over the last axis, and keep it. A product does that far faster than `sum`."""
    return parts @ np.ones((parts.shape[-1], 1))

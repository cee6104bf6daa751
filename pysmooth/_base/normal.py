"""The standard normal distribution, accurate far into both tails."""

import numpy as np
from scipy.special import log_ndtr, ndtri, ndtri_exp

from pysmooth._base.arrays import Array

LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)


def logpdf(z: Array) -> Array:
    """Return log φ(z)."""
    with np.errstate(over="ignore"):
        return -0.5 * z * z - LOG_ROOT_2PI


def log_mean_exp(x: Array) -> Array:
    """Return log mean exp over the last axis: the log density of an equal mixture."""
    top = x.max(axis=-1, keepdims=True)
    top = np.where(np.isfinite(top), top, 0)
    with np.errstate(divide="ignore"):
        return np.log(np.exp(x - top).mean(axis=-1)) + top[..., 0]


def score(log_below: Array, log_above: Array) -> Array:
    """Return Φ⁻¹ of a probability given as log P and log (1 - P), using the smaller tail."""
    z = ndtri_exp(np.minimum(log_below, log_above))
    return np.where(log_below <= log_above, z, -z)


def log1mexp(x: Array) -> Array:
    """Return log(1 - exp x), for x ≤ 0."""
    with np.errstate(divide="ignore"):
        return np.where(x > -np.log(2), np.log(-np.expm1(x)), np.log1p(-np.exp(x)))


def thinned(z: Array, log_factor: Array) -> Array:
    """Return the score whose upper tail is that of z times a factor; a very low one if none is."""
    return -ndtri_exp(np.minimum(log_ndtr(-z) + log_factor, -1e-300))


def log_mass(low: Array, high: Array) -> Array:
    """Return log(Φ(high) - Φ(low)), and -inf for an empty interval."""
    near, far, _ = _lower_tail(low, high)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(low >= high, -np.inf, near + np.log(-np.expm1(far - near)))


def truncated_ppf(u: Array, low: Array, high: Array) -> Array:
    """Return the u-quantile, 0 < u < 1, of the standard normal restricted to (low, high]."""
    near, far, flipped = _lower_tail(low, high)
    u = np.where(flipped, 1 - u, u)
    z = ndtri_exp(np.logaddexp(far + np.log1p(-u), near + np.log(u)))
    return np.where(flipped, -z, z)


def densities_at_ends(low: Array, high: Array) -> tuple[Array, Array]:
    """Return the density at both ends of the standard normal restricted to (low, high]."""
    mass = log_mass(low, high)
    return np.exp(logpdf(low) - mass), np.exp(logpdf(high) - mass)


def truncated_moments(low: Array, high: Array) -> tuple[Array, Array]:
    """Return the mean and variance of N(0, 1) on (low, high]. Equal ends are a point."""
    with np.errstate(all="ignore"):
        p, q = densities_at_ends(low, high)
        second = 1 + np.where(p > 0, low * p, 0) - np.where(q > 0, high * q, 0)  # not ∞ × 0
        wide = high - low > 1e-6
        return np.where(wide, p - q, high), np.where(wide, (second - (p - q) ** 2).clip(0, 1), 0)


def in_fixed_order(count: int, seed: int | list[int], columns: int = 1) -> Array:
    """Return the standard normal's quantiles, shuffled by this seed in each of so many columns.

    That leaves less Monte Carlo error than free draws, and gives the same answer every time. The
    columns are then made uncorrelated, if there are enough rows.
    """
    rng, quantiles = np.random.default_rng(seed), ndtri((np.arange(count) + 0.5) / count)
    e = np.column_stack([rng.permutation(quantiles) for _ in range(columns)])
    if not 1 < columns < count / 2:
        return e
    Q, R = np.linalg.qr(e)
    return Q * np.sign(R.diagonal()) * np.linalg.norm(quantiles)


def _lower_tail(low: Array, high: Array) -> tuple[Array, Array, Array]:
    """Mirror intervals into the lower tail, where log Φ keeps its precision."""
    flipped = low > -high
    near, far = np.where(flipped, -low, high), np.where(flipped, -high, low)
    return log_ndtr(near), log_ndtr(far), flipped

"""Rank-normalised R-hat and effective sample sizes (Vehtari et al., 2021).

These give ArviZ's numbers, as the tests check. Importing ArviZ takes longer than most Gibbs
fits, and every fit is diagnosed. Draws have shape (chains, draws, parameters); a parameter that
never moved gets NaN.
"""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.special import ndtri

from pysmooth._base.arrays import Array

MOST_RHAT, LEAST_ESS = 1.01, 400
"""What that paper asks of every parameter."""

_FEWEST_DRAWS = 8


def rhat(draws: Array) -> Array:
    """Return the larger of the bulk and the folded split R-hat, shape (parameters,)."""
    if draws.shape[1] < _FEWEST_DRAWS:
        return np.full(draws.shape[2], np.nan)
    halves = _split(draws)
    folded = np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True))
    return np.fmax(_rhat(_normal_scores(halves)), _rhat(_normal_scores(folded)))


def ess_bulk(draws: Array) -> Array:
    """Return the bulk effective sample size, shape (parameters,)."""
    return _ess(_normal_scores(_split(draws)))


def ess_tail(draws: Array) -> Array:
    """Return the lesser effective sample size of the 5% and 95% quantiles."""
    low, high = np.quantile(draws, [0.05, 0.95], axis=(0, 1))
    return np.fmin(ess_mean(draws <= low), ess_mean(draws <= high))


def ess_mean(draws: Array) -> Array:
    """Return the effective sample size of the mean."""
    return _ess(_split(draws))


def _split(draws: Array) -> Array:
    """Halve each chain, and put parameters first: (parameters, 2 × chains, draws / 2)."""
    half = draws.shape[1] // 2
    halves = np.concatenate([draws[:, :half], draws[:, draws.shape[1] - half :]])
    return np.ascontiguousarray(halves.transpose(2, 0, 1), dtype=float)


def _normal_scores(x: Array) -> Array:
    scores = np.empty_like(x)
    for score, each in zip(scores, x, strict=True):
        _, which, counts = np.unique(each.ravel(), return_inverse=True, return_counts=True)
        ranks = np.cumsum(counts) - (counts - 1) / 2
        score[...] = ndtri((ranks - 0.375) / (each.size + 0.25))[which].reshape(each.shape)
    return scores


def _rhat(x: Array) -> Array:
    n = x.shape[2]
    within, between = x.var(axis=2, ddof=1).mean(axis=1), x.mean(axis=2).var(axis=1, ddof=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt((n - 1) / n + between / within)


def _ess(x: Array) -> Array:
    _, chains, n = x.shape
    if 2 * n < _FEWEST_DRAWS:
        return np.full(len(x), np.nan)
    means, size = x.mean(axis=2, keepdims=True), next_fast_len(2 * n, real=True)
    power = (np.abs(rfft(x - means, size)) ** 2).mean(axis=1)
    covariance = irfft(power, size)[:, :n] / n
    with np.errstate(divide="ignore", invalid="ignore"):
        total = covariance[:, :1] + means.var(axis=1, ddof=1)
        rho = 1 - (covariance[:, :1] * n / (n - 1) - covariance) / total
    rho[:, 0] = 1
    # Geyer's initial monotone sequence of pair sums, ended by the next even lag.
    count = (n - 1) // 2
    pairs = rho[:, 0 : 2 * count : 2] + rho[:, 1 : 2 * count : 2]
    pairs[:, -1] = 0
    stop = (pairs > 0).argmin(axis=1)
    kept = np.minimum.accumulate(pairs, axis=1) * (np.arange(count) < stop[:, None])
    time = 2 * kept.sum(axis=1) - 1 + np.maximum(rho[np.arange(len(x)), 2 * stop], 0)
    ess = chains * n / np.maximum(time, 1 / np.log10(chains * n))
    return np.where(np.ptp(x, axis=(1, 2)) > 0, ess, np.nan)

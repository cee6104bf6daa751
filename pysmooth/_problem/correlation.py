"""The Gaussian copula of several responses, whose normal scores z have a correlation matrix R.

Each pair of responses j < k has a predictor η, and tanh η is their correlation given all the
responses before j. Those fill a Cholesky factor, so any η gives a valid R.

A row's scores are taken one at a time, each given the earlier ones. Those that are known go first.
After one that is only known to lie in an interval, the others are again taken as normal, with the
right means and covariances (Mendell and Elston, 1974). A missing score lies in (-∞, ∞).
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pysmooth._base import normal
from pysmooth._base.arrays import Array, Values
from pysmooth._problem import row_likelihood
from pysmooth._problem.row_likelihood import Concave
from pysmooth._problem.rows import Rows

_MOST_ETA, _LEAST_VARIANCE = 6.0, 1e-12
_STEP = 1e-4  # of differences in η


def pairs_of(responses: int) -> list[tuple[int, int]]:
    """Return the pairs, in the order of their η."""
    return [(j, k) for j in range(responses) for k in range(j + 1, responses)]


def matrices(eta: Array, responses: int) -> Array:
    """Return R, shape (..., responses, responses), given η of shape (..., pairs)."""
    L, eta = (
        np.zeros((*eta.shape[:-1], responses, responses)) + np.eye(responses),
        eta.clip(-_MOST_ETA, _MOST_ETA),
    )
    for position, (j, k) in enumerate(pairs_of(responses)):
        L[..., k, j] = L[..., k, k] * np.tanh(eta[..., position])
        L[..., k, k] /= np.cosh(eta[..., position])
    return L @ L.mT


class Swept(NamedTuple):
    """The scores' `mean` and `covariance` given what was seen; and each one's at its own turn."""

    mean: Array
    covariance: Array
    low: Array
    high: Array
    """Each interval, less the mean and over the sd that it had at its turn."""
    log_sd: Array

    def log_likelihoods(self) -> Array:
        """Return each score's log density, or the log probability of its interval."""
        with np.errstate(invalid="ignore"):
            density = normal.logpdf(self.high) - self.log_sd
            return np.where(self.low < self.high, normal.log_mass(self.low, self.high), density)


def swept(
    mean: Array | float, covariance: Array, low: Array, high: Array, at: Array | None = None
) -> Swept:
    """Take in scores that lie in (low, high], shape (..., responses); equal ends are exact.

    Where a probability `at` is given and is not NaN, the score is put at that quantile of its
    interval. An average over uniform ones then has no error from taking the others as normal.
    """
    shape = np.broadcast_shapes(covariance.shape[:-1], low.shape)
    mean, ends, log_sd = mean + np.zeros(shape), np.zeros((2, *shape)), np.zeros(shape)
    for turn in low == high, low < high:
        for k in (k for k in range(shape[-1]) if turn[..., k].any()):
            sd, now = np.sqrt(np.maximum(covariance[..., k, k], _LEAST_VARIANCE)), turn[..., k]
            own = np.array([(end[..., k] - mean[..., k]) / sd for end in (low, high)])
            ends[..., k] = np.where(now, own, ends[..., k])
            log_sd[..., k] += now * np.log(sd)
            (shift, left), gain = normal.truncated_moments(*own), covariance[..., k] / sd[..., None]
            if at is not None:
                point = normal.truncated_ppf(np.nan_to_num(at[..., k], nan=0.5), *own)
                put = ~np.isnan(at[..., k]) & np.isfinite(own).any(axis=0)
                shift, left = np.where(put, point, shift), np.where(put, 0, left)
            mean = mean + np.where(now, shift, 0)[..., None] * gain
            covariance = (
                covariance
                - (now * (1 - left))[..., None, None] * gain[..., None] * gain[..., None, :]
            )
    return Swept(mean, covariance, ends[0], ends[1], log_sd)


@dataclass(frozen=True, eq=False, kw_only=True)
class PairRows(Rows):
    """The likelihood of one `pair`'s η, which is the predictor "mean". The others' are `held`.

    `scores` has shape (2, n, responses). Of the `observations`, only the weights are used.
    """

    scores: Array
    held: Array
    pair: int

    def fields_at(self, rows: Array) -> dict[str, Any]:
        return super().fields_at(rows) | {"scores": self.scores[:, rows], "held": self.held[rows]}

    def pairs(
        self, rows: slice | Array, at: Values, derivatives: bool
    ) -> tuple[Concave, Values, Values]:
        def moved(step: float) -> Swept:
            eta = np.where(
                np.arange(self.held.shape[1]) == self.pair, at["mean"] + step, self.held[rows]
            )
            return swept(0.0, matrices(eta, self.scores.shape[-1]), *self.scores[:, rows])

        def total(found: Swept) -> Array:
            return found.log_likelihoods().sum(axis=-1, keepdims=True)

        found, (gradient, information) = moved(0), np.zeros((2, *at["mean"].shape))
        if derivatives:
            up, down = moved(_STEP), moved(-_STEP)
            gradient = (total(up) - total(down)) / (2 * _STEP)
            d_low, d_high, d_log_sd = np.nan_to_num(np.subtract(up[2:], down[2:]) / (2 * _STEP))
            L = row_likelihood.interval(found.high, found.low)
            between = (L.first * d_high + L.both * d_low) ** 2 + (L.second * d_low) ** 2
            each = np.where(found.low < found.high, between, d_high**2 + d_log_sd**2)
            information = each.sum(axis=-1, keepdims=True)
        none, first = 0 * gradient, np.sqrt(information + _LEAST_VARIANCE)
        likelihood = Concave(total(found), (gradient, none), first, none, none + _LEAST_VARIANCE)
        return likelihood, {"mean": none + 1}, {"mean": none}

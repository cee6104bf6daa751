"""Counts whose η has free noise, and the normal score Φ⁻¹(P(Y ≤ y)) that this gives each count.

    η = a + bend(σ w)          T(w) = e ~ N(0, 1)

`a` is set so that the rate has mean exp μ, or the chance has mean expit μ. So μ is the linear
predictor of a GLM, whatever the noise is. For a chance, bend(x) = x. For a rate it is
3 log(1 + x / 3) above 0, Wilson and Hilferty's form of a gamma variate: under exp x, a tail that
no row informs would decide the mean.

P(Y ≤ y) is the chance that η lies below the count's threshold (_base/counting.py). That is a
Gauss-Hermite sum over whichever of the two is the narrower, as the other's cdf is then smooth.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import log_ndtr, ndtr, ndtri_exp, softmax

from pysmooth._base import normal
from pysmooth._base.arrays import Array
from pysmooth._base.counting import Binomial, Law
from pysmooth._base.increasing import Splines

NODES, _WEIGHTS = hermegauss(9)
MASSES = _WEIGHTS / _WEIGHTS.sum()

_POWER = 3.0
_BLEND = 0.1  # both sums are used where their widths differ by less than a fifth
_NEWTON_STEPS, _CLOSE, _MOST_LOGIT = 12, 1e-5, 100.0
_MOST_LOG = 30.0  # of η above its median; there is no probability that far out
_UNDERFLOW, _STEP = -600.0, 1e-6  # a log tail that is about to lose its digits; a step in η


class Counted(NamedTuple):
    """The scores z of some counts, and dz / dη at the nodes of both sums.

    The noise's nodes are the entry's own. The threshold's lie at these values `w` of the noise.
    """

    z: Array
    at_own_nodes: Array
    w: Array
    at_thresholds: Array

    @property
    def slope(self) -> Array:
        """dz / da."""
        return (self.at_own_nodes + self.at_thresholds).sum(axis=1)


@dataclass(frozen=True, eq=False)
class Dispersed:
    """The distribution of η at each of some entries. `which` numbers each one's spline T.

    `w` has a last axis for the `NODES`. Methods take the index `at` of the entries that they are
    for. If it is not `bent`, bend(x) = x.
    """

    law: Law
    a: Array
    sigma: Array
    T: Splines | None
    which: Array
    w: Array
    bent: bool

    @classmethod
    def of(cls, law: Law, a: Array, sigma: Array, T: Splines | None, bent: bool = False) -> Self:
        """Return η = a + bend(σw). The other arrays, and T's leading axes, broadcast against a."""
        shape = T.values.shape[:-1] if T else ()
        which = np.arange(np.prod(shape, dtype=int)).reshape(shape)
        w = T.inverse(NODES, which[..., None]) if T else NODES
        sigma, which = np.broadcast_to(sigma, a.shape), np.broadcast_to(which, a.shape)
        return cls(law, a, sigma, T, which, np.broadcast_to(w, (*a.shape, len(NODES))), bent)

    @classmethod
    def about(cls, law: Law, mu: Array, sigma: Array, T: Splines | None) -> Self:
        """Return the η whose rate has mean exp μ, or whose chance has mean expit μ."""
        found = cls.of(law, np.zeros(mu.shape), sigma, T, law.of_rate)
        a = found.a.reshape(-1)
        if law.of_rate:
            a += (mu - np.log(np.exp(found.nodes()) @ MASSES)).ravel()
            return found
        # Newton's method, on the score of one trial's failure, which is nearly a line in a.
        a += (mu := np.clip(mu, -_MOST_LOGIT, _MOST_LOGIT).ravel())
        wanted, open_ = normal.score(-np.logaddexp(0, mu), -np.logaddexp(0, -mu)), np.arange(a.size)
        for _ in range(_NEWTON_STEPS):
            trial = found.all_succeed(1, np.unravel_index(open_, found.a.shape))
            a[open_] += (error := wanted[open_] - trial.z) / trial.slope
            if not len(open_ := open_[np.abs(error) > _CLOSE]):
                break
        return found

    @property
    def entries(self) -> tuple[Array, ...]:
        """The index of every entry, flattened."""
        return np.unravel_index(np.arange(self.a.size), self.a.shape)

    def all_succeed(self, n: int, at: tuple[Array, ...]) -> Counted:
        """Score n - 1 successes out of n, so that Φ(-z) is the mean of pⁿ."""
        y, ones = np.array([n - 1.0]), np.ones(len(at[0]))
        return self.scores(y * ones, n * ones, thresholds(self.law, y, y + 1) * ones[:, None], at)

    def centring(self) -> tuple[Counted, Array]:
        """Return the pulls of η on the mean that `about` fixes, and that of μ on its target."""
        if self.law.of_rate:
            shares = MASSES * np.exp(self.nodes() - self.a[..., None]).reshape(-1, len(NODES))
            return Counted(shares[:, 0], shares, shares, 0 * shares), shares.sum(axis=1)
        trial = self.all_succeed(1, self.entries)
        return trial, -np.exp(log_ndtr(trial.z) + log_ndtr(-trial.z) - normal.logpdf(trial.z))

    def moments(self) -> tuple[Array, Array]:
        """Return the mean and the variance of the law's mean: of the rate, or of the chance."""
        if isinstance(self.law, Binomial):
            mean, square = (
                ndtr(-self.all_succeed(n, self.entries).z).reshape(self.a.shape) for n in (1, 2)
            )
            return mean, np.maximum(square - mean * mean, 0)
        mean = (at_nodes := self.law.mean(self.nodes())) @ MASSES
        return mean, (at_nodes - mean[..., None]) ** 2 @ MASSES

    def nodes(self, at: Any = ...) -> Array:
        """Return η at the `NODES`, along a last axis."""
        return self.a[at][..., None] + self.bend(self.sigma[at][..., None] * self.w[at])

    def bend(self, x: Array) -> Array:
        """Return η - a, given σw."""
        if not self.bent:
            return x
        return np.minimum(x, 0) + _POWER * np.log1p(np.maximum(x, 0) / _POWER)

    def steepness(self, x: Array) -> Array | float:
        """Return the slope of `bend`."""
        return _POWER / (_POWER + np.maximum(x, 0)) if self.bent else 1.0

    def standard(self, eta: Array, at: Any) -> tuple[Array, Array, Array]:
        """Return e, de / dη and w."""
        x, sigma = eta - self.a[at], self.sigma[at]
        if self.bent:
            x = np.minimum(x, 0) + _POWER * np.expm1(np.clip(x, 0, _MOST_LOG) / _POWER)
        e, slope = self.T(w := x / sigma, self.which[at]) if self.T else (w := x / sigma, 1.0)
        return e, slope / (sigma * self.steepness(x)), w

    def scores(
        self, y: Array, n: Array, thresholds: Array, at: tuple[Array, ...], pulls: bool = True
    ) -> Counted:
        """Score counts y out of n, each at its own entry. All have shape (counts,).

        Without `pulls`, those are left at 0.
        """
        e, slope, w = self.standard(thresholds, tuple(each[:, None] for each in at))
        share, z, found = _narrowness(e), np.zeros(len(y)), np.zeros((2, *e.shape))

        def add(rule: int, own: Array, log_tail: Array, log_pulls: Callable[[], Array]) -> None:
            score, weight = ndtri_exp(log_tail), 1 - share[own] if rule else share[own]
            z[own] += weight * score
            if pulls:
                in_z = np.exp(log_pulls() - normal.logpdf(score)[:, None])
                found[rule, own] = -weight[:, None] * MASSES * in_z

        # The smaller tail is summed, so that it keeps its digits.
        sign = np.where(e[:, len(NODES) // 2] > 0, -1.0, 1.0)
        for upper in True, False:
            own = np.flatnonzero((share > 0) & (upper == (sign < 0)))
            counts = y[own, None], n[own, None], self.nodes(tuple(each[own] for each in at))
            log_tail = _log_tail(self.law, *counts, upper)
            share[own[(lost := ~np.isfinite(log_tail))]] = 0
            add(0, own, np.where(lost, -1, log_tail), partial(self.law.log_rise, *counts))
        own = np.flatnonzero(share < 1)
        in_logs = log_ndtr(sign[own, None] * e[own]) + np.log(len(NODES) * MASSES)
        slope = np.broadcast_to(slope, e.shape)[own]
        add(1, own, normal.log_mean_exp(in_logs), lambda: normal.logpdf(e[own]) + np.log(slope))
        return Counted(sign * z, found[0], w, found[1])


def _log_tail(law: Law, y: Array, n: Array, eta: Array, upper: bool) -> Array:
    """Sum a count's tail over the nodes. Where it underflows, it is density / |log slope|."""
    with np.errstate(all="ignore"):
        found = np.log(law.tail(y, n, eta, upper) @ MASSES)
        if (far := found < _UNDERFLOW).any():
            here, beside = (law.log_rise(y[far], n[far], eta[far] + h) for h in (0, _STEP))
            logs = here - np.log(np.abs(beside - here) / _STEP) + np.log(len(NODES) * MASSES)
            found[far] = normal.log_mean_exp(logs)
    return found


def _narrowness(e: Array) -> Array:
    """Return the share of the sum over η: 1 where η is the narrower, and 0 where it is the wider.

    η meets the threshold along the broken line through (`NODES`, e). What counts is its slope where
    it is likeliest, near the origin. The share changes smoothly, as a jump from one sum to the
    other could make P(Y = y) negative.
    """
    u, e = NODES[:, None], np.ascontiguousarray(e.T)
    run, rise, u, e = np.diff(u, axis=0), np.diff(e, axis=0), u[:-1], e[:-1]
    along = np.clip(-(u * run + e * rise) / (run * run + rise * rise), 0, 1)
    weights = softmax(-((u + along * run) ** 2 + (e + along * rise) ** 2) / 2, axis=0)
    steepness = (weights * rise / (run + rise)).sum(axis=0)
    return np.clip(0.5 + (steepness - 0.5) / _BLEND, 0, 1)


def thresholds(law: Law, y: Array, n: Array) -> Array:
    """Return the threshold of each count at the `NODES`, along a last axis."""
    distinct, which = np.unique(y + 1j * np.where(np.isfinite(n), n, 0), return_inverse=True)
    found = law.threshold(distinct.real[:, None], distinct.imag[:, None], ndtr(NODES))
    return found[which.reshape(y.shape)]

"""Predictive mixtures for counts that have a law, such as Poisson's, given their latent rate."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri_exp

from pysmooth._base import normal, poisson
from pysmooth._base.arrays import Array, chunks
from pysmooth._base.counting import MOST_COUNT, Binomial
from pysmooth._base.increasing import Splines
from pysmooth._margins.base import NUDGE
from pysmooth._margins.rates import RateMargin
from pysmooth._posterior.latents import Rates
from pysmooth._posterior.mixture import Mixture
from pysmooth._problem.dispersion import MASSES, NODES, Dispersed, thresholds

_GROUPS = 8  # normals that stand for a row's draws of log λ, as each costs a quadrature
_KNOTS = np.sinh(np.linspace(-3, 3, 31))  # of the spline that stands for a row's draws, in its sds
_LEAST_SLOPE = 1e-6


@dataclass(frozen=True, eq=False)
class CountMixture(Mixture):
    """A count is no function of z, so its quantiles are found from its cdf."""

    sizes: Array

    def quantile(self, score: Array, row: Array) -> Array:
        """Step away from the mean, doubling, until the probability is passed; then bisect."""
        sign = np.where(score > 0, -1.0, 1.0)
        needed = sign * ndtr(sign * (score - NUDGE))
        low, high = np.zeros(len(row)), self.margin_at(row).from_latent(np.full(len(row), np.inf))
        top, high, step = high, np.minimum(high, MOST_COUNT), 1.0
        y, at = np.floor(self._centre[row]).clip(0, high), np.flatnonzero(np.isfinite(score))
        while len(at := at[low[at] < high[at]]):
            enough = sign[at] * self.cdf(y[at], row[at], sign[at]) >= needed[at]
            high[at[enough]], low[at[~enough]] = y[at[enough]], y[at[~enough]] + 1
            middle = np.floor((low[at] + high[at]) / 2)
            down, up = np.maximum(y[at] - step, middle), np.minimum(y[at] + step, middle)
            y[at], step = np.where(enough, down, up), 2 * step
        return np.where(score == np.inf, top, np.where(np.isnan(score), np.nan, low))

    def at_scores(self, score: Array, row: Array, draw: Array) -> Array:
        return self.apart().quantile(score, row * self.latents.m.shape[1] + draw)

    def rough_means(self) -> Array:
        """Return where the search for a quantile may start, shape (rows, draws)."""
        return self.means()

    @cached_property
    def _centre(self) -> Array:
        return np.nan_to_num(np.median(self.rough_means(), axis=1))


@dataclass(frozen=True, eq=False)
class LognormalCounts(CountMixture):
    """The paper's models: y is Poisson, with the exposure times a lognormal rate as its mean."""

    margin: RateMargin

    def logpdf_by_draw(self, y: Array, row: Array) -> Array:
        return self._log_masses(y, row, *self._log_mean)

    def logpdf(self, y: Array, row: Array) -> Array:
        a, b, shares = self._groups
        return normal.log_mean_exp(self._log_masses(y, row, a, b) + np.log(len(shares) * shares))

    def cdf(self, y: Array, row: Array, sign: Array | int = 1) -> Array:
        (a, b, shares), upper = self._groups, np.broadcast_to(sign, y.shape) < 0
        whole = np.floor(np.nan_to_num(y)).clip(0, MOST_COUNT)
        inside = (poisson.tail(whole[:, None], a[row], b[row], upper[:, None]) * shares).sum(axis=1)
        return np.select([np.isnan(y), y < 0, y >= MOST_COUNT], [np.nan, upper, ~upper], inside)

    def logcdf(self, y: Array, row: Array, sign: int = 1) -> Array:
        # Far out, where the tail underflows, its nearest count is most of it.
        nearest = self.logpdf(np.floor(y) + (sign < 0), row)
        with np.errstate(divide="ignore"):
            return np.maximum(np.log(self.cdf(y, row, sign)), nearest)

    def means(self) -> Array:
        return self.sizes[:, :1] * self.latents.means(self.margin)

    def variances(self) -> Array:
        return self.means() + self.sizes[:, :1] ** 2 * self.latents.variances(self.margin)

    def draw_from(self, row: Array, draw: Array, rng: np.random.Generator) -> Array:
        z = self.latent_quantiles(rng.standard_normal(len(row)), row, draw)
        return rng.poisson(np.minimum(self.sizes[row, 0] * self.margin.from_latent(z), MOST_COUNT))

    def _log_masses(self, y: Array, row: Array, a: Array, b: Array) -> Array:
        out = np.repeat(np.where(np.isnan(y), np.nan, -np.inf)[:, None], a.shape[1], axis=1)
        mass = self.is_mass(y, row)
        out[mass] = poisson.log_mass(y[mass, None], a[row[mass]], b[row[mass]])
        return out

    @cached_property
    def _log_mean(self) -> tuple[Array, Array]:
        """The mean and sd of the log of the Poisson mean, each of shape (rows, draws)."""
        offset = self.margin.centre + np.log(self.sizes[:, :1])
        return offset + self.margin.gain * self.latents.m, self.margin.gain * self.latents.s

    @cached_property
    def _groups(self) -> tuple[Array, Array, Array]:
        """The same for groups of draws with like sds, and each group's share of the draws."""
        a, b = self._log_mean
        groups = np.array_split(np.argsort(b, axis=1), min(_GROUPS, b.shape[1]), axis=1)
        means, sds = [], []
        for draws in groups:
            own_a, own_b = (np.take_along_axis(each, draws, axis=1) for each in (a, b))
            means.append(own_a.mean(axis=1))
            sds.append(np.sqrt(own_a.var(axis=1) + (own_b * own_b).mean(axis=1)))
        shares = np.array([draws.shape[1] for draws in groups]) / b.shape[1]
        return np.column_stack(means), np.column_stack(sds), shares


@dataclass(frozen=True, eq=False)
class FreeCounts(CountMixture):
    """The joint model's: y has a law given η, which has free noise.

    A quadrature for every draw would be slow. So for all but the draws' own answers, one spline for
    each row stands for the mixture of η over the draws.
    """

    latents: Rates
    pooled: Dispersed | None = None
    """That spline, in a mixture whose `latents` then only hold the chance of an extra zero."""

    def logpdf(self, y: Array, row: Array) -> Array:
        return Mixture.logpdf(self._as_one, y, row)

    def cdf(self, y: Array, row: Array, sign: Array | int = 1) -> Array:
        return Mixture.cdf(self._as_one, y, row, sign)

    def logcdf(self, y: Array, row: Array, sign: int = 1) -> Array:
        return Mixture.logcdf(self._as_one, y, row, sign)

    def means(self) -> Array:
        return self.sizes[:, 1:] * self._exposed.means(self.margin)

    def variances(self) -> Array:
        n, (mean, variance) = self.sizes[:, 1:], self._exposed.eta.moments()
        counting = mean * (1 - mean) - variance if isinstance(self.latents.law, Binomial) else mean
        return self.latents.with_zeros(n * counting + n * n * variance, lambda: n * mean)

    def draw_from(self, row: Array, draw: Array, rng: np.random.Generator) -> Array:
        rates = Mixture(self.margin, self._exposed)
        eta = rates.latent_quantiles(rng.standard_normal(len(row)), row, draw)
        return self.latents.law.draw(self.sizes[row, 1], eta, rng).astype(float)

    def _log_densities(self, z: Array, row: Array) -> Array:
        return np.where(np.isnan(z), np.nan, -np.inf)[:, None]

    def _scores_of_the_rest(self, z: Array, row: Array) -> Array:
        eta, (ends, count) = self.pooled or self._exposed.eta, z.shape
        z = np.where(z > MOST_COUNT, np.inf, z)
        out = np.repeat(z.T[:, None], eta.a.shape[1], axis=1)
        for part in chunks(count, 8 * ends * len(NODES) * eta.a.shape[1]):
            value, draw, end = np.nonzero(np.isfinite(out[part]))
            y, n = np.floor(z.T[part]), np.broadcast_to(self.sizes[row[part], 1:], z.T[part].shape)
            cuts = thresholds(eta.law, np.where(np.isfinite(y), y, 0), n)[value, end]
            found = eta.scores(y[value, end], n[value, end], cuts, (row[part][value], draw), False)
            out[part][value, draw, end] = found.z
        return np.moveaxis(out, -1, 0)

    @cached_property
    def _exposed(self) -> Rates:
        return self.latents.moved(self.latents.m + np.log(self.sizes[:, :1]), self.latents.s)

    @cached_property
    def _as_one(self) -> "FreeCounts":
        latents, log_nonzero = self.latents, self.latents.log_nonzero
        if latents.m.shape[1] == 1 or latents.of_score:
            return self
        log_shares = np.zeros(latents.m.shape)
        if log_nonzero is not None:
            log_shares, log_nonzero = log_nonzero, normal.log_mean_exp(log_nonzero)[:, None]
            log_shares = log_shares - log_nonzero
        one = Rates(latents.m[:, :1], latents.s[:, :1], law=latents.law, log_nonzero=log_nonzero)
        return replace(self, latents=one, pooled=_pooled(self._exposed.eta, log_shares))


def _pooled(eta: Dispersed, log_shares: Array) -> Dispersed:
    """Return each row's mixture over its draws, whose shares average 1: shape (rows, 1)."""
    nodes = eta.nodes()
    centre = (nodes @ MASSES).mean(axis=1, keepdims=True)
    sd = np.sqrt(((nodes - centre[..., None]) ** 2 @ MASSES).mean(axis=1, keepdims=True))
    scores = np.empty((len(centre), len(_KNOTS)))
    for k, knot in enumerate(_KNOTS):
        sign, e = 1 if knot < 0 else -1, eta.standard(centre + knot * sd, ...)[0]
        scores[:, k] = sign * ndtri_exp(normal.log_mean_exp(log_ndtr(sign * e) + log_shares))
    # Slopes of at most three times the secants keep the cubics increasing (Fritsch and Carlson).
    scores += _LEAST_SLOPE * _KNOTS
    secants = np.pad(np.diff(scores) / np.diff(_KNOTS), [(0, 0), (1, 1)], "edge")
    most = 3 * np.minimum(secants[:, 1:], secants[:, :-1])
    slopes = np.minimum(np.gradient(scores, _KNOTS, axis=1), most)
    return Dispersed.of(eta.law, centre, sd, Splines(_KNOTS, scores[:, None], slopes[:, None]))

"""The numerical work behind predictive distributions, for a chunk of rows.

Each method takes values and, for each value, the row that it belongs to. No result depends on
what else is in the chunk.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from pysmooth._base import normal
from pysmooth._base.arrays import Array
from pysmooth._base.noise import Noise
from pysmooth._margins.base import NUDGE, Margin
from pysmooth._posterior.latents import Normals

_FAR_BELOW = -8.0  # a score below which there is no probability to speak of
_RESOLUTION = 1e-15


@dataclass(frozen=True, eq=False)
class Mixture:
    """y = F⁻¹(Φ(z)), where z is an equal mixture of each row's `latents` over the draws.

    `sizes` has each row's exposure and trials, shape (rows, 2). Without them, y is the margin's own
    variable.
    """

    margin: Margin
    latents: Normals
    sizes: Array | None = None

    @property
    def discrete(self) -> bool:
        return self.margin_at(np.zeros(0, int)).discrete

    @property
    def noise(self) -> Noise:
        return self.latents.noise

    def margin_at(self, row: Array) -> Margin:
        """Return the margin of y at these rows."""
        if self.sizes is None:
            return self.margin
        return self.margin.times(self.sizes[row, 0], self.sizes[row, 1])

    def is_mass(self, y: Array, row: Array) -> Array:
        return np.less(*self.margin_at(row).latent_interval(y))

    def logpdf_by_draw(self, y: Array, row: Array) -> Array:
        """Return each draw's log density, or log mass at a point mass: (len(y), draws)."""
        margin = self.margin_at(row)
        low, high = margin.latent_interval(y)
        with np.errstate(invalid="ignore"):
            jacobian = np.where(low < high, 0, margin.log_slope(y))
            return self.log_likelihoods(low, high, row) + jacobian[:, None]

    def log_likelihoods(self, low: Array, high: Array, row: Array) -> Array:
        """Return each draw's log mass of z in (low, high], or its density where those are equal."""
        out, mass = np.empty((len(row), self.latents.m.shape[1])), low < high
        out[~mass] = self._log_densities(high[~mass], row[~mass])
        out[mass] = normal.log_mass(*self.scores(np.array([high, low])[:, mass], row[mass])[::-1])
        return out

    def scores(self, z: Array, row: Array) -> Array:
        """Return Φ⁻¹ of each draw's cdf at z of shape (ends, values): (ends, values, draws)."""
        found, log_nonzero = self._scores_of_the_rest(z, row), self.latents.log_nonzero
        if log_nonzero is None:
            return found
        return np.where(
            np.isinf(z)[..., None], z[..., None], normal.thinned(found, log_nonzero[row])
        )

    def logpdf(self, y: Array, row: Array) -> Array:
        return normal.log_mean_exp(self.logpdf_by_draw(y, row))

    def cdf(self, y: Array, row: Array, sign: Array | int = 1) -> Array:
        """Return P(Y ≤ y), or P(Y > y) where `sign` is -1."""
        (w,) = self.scores(self.margin_at(row).to_latent(y)[None], row)
        return ndtr(w * np.reshape(sign, (-1, 1))).mean(axis=1)

    def logcdf(self, y: Array, row: Array, sign: int = 1) -> Array:
        (w,) = self.scores(self.margin_at(row).to_latent(y)[None], row)
        return normal.log_mean_exp(log_ndtr(sign * w))

    def quantile(self, score: Array, row: Array) -> Array:
        """Return the quantile at probability Φ(score)."""
        each = self.latent_quantiles(score[:, None], row)
        if each.shape[1] == 1:
            return self.margin_at(row).from_latent(each[:, 0])
        if self.latents.log_nonzero is not None:
            zero = log_ndtr(-score) >= normal.log_mean_exp(self.log_nonzero(row))
            least = self.latents.latent(self.noise.from_score(np.array(_FAR_BELOW)), row)
            each = np.where(zero[:, None], -np.inf, np.maximum(each, least))
        sign = np.where(score > 0, -1.0, 1.0)

        def score_at(z: Array, active: Array) -> tuple[Array, Array]:
            w, log_densities = self.scores_and_log_densities(z, row[active])
            tail = ndtr(sign[active, None] * w).mean(axis=1)
            return _scores(tail, np.exp(log_densities).mean(axis=1), sign[active])

        z = _solve(score_at, score, each.mean(axis=1), each.min(axis=1), each.max(axis=1))
        return self.margin_at(row).from_latent(z)

    def quantiles(self, score: float) -> Array:
        """Return each draw's quantile at probability Φ(score), shape (rows, draws)."""
        row, draw = np.indices(self.latents.m.shape).reshape(2, -1)
        return self.at_scores(np.full(len(row), score), row, draw).reshape(self.latents.m.shape)

    def mean(self) -> Array:
        return self.means().mean(axis=1)

    def variance(self) -> Array:
        return self.variances().mean(axis=1) + self.means().var(axis=1)

    def means(self) -> Array:
        """Return each draw's mean, shape (rows, draws)."""
        return self._scaled(self.latents.means, 1)

    def variances(self) -> Array:
        """Return each draw's variance."""
        return self._scaled(self.latents.variances, 2)

    def draw_from(self, row: Array, draw: Array, rng: np.random.Generator) -> Array:
        """Return one response for each row and posterior draw that are listed."""
        return self.at_scores(rng.standard_normal(len(row)), row, draw)

    def at_scores(self, score: Array, row: Array, draw: Array) -> Array:
        """Return the quantile at probability Φ(score), for each row and draw that are listed."""
        return self.margin_at(row).from_latent(self.latent_quantiles(score, row, draw))

    def apart(self) -> "Mixture":
        """Make each draw a row of its own, whose mixture has one part."""
        sizes = None if self.sizes is None else self.sizes.repeat(self.latents.m.shape[1], axis=0)
        return type(self)(self.margin, self.latents.reshaped((-1, 1)), sizes)

    def _scaled(self, moment: Callable[[Margin, Array | None], Array], power: int) -> Array:
        if self.sizes is None:
            return moment(self.margin, None)
        if self.discrete:
            return moment(self.margin, self.sizes[:, 0])
        return self.sizes[:, :1] ** power * moment(self.margin, None)

    def _scores_of_the_rest(self, z: Array, row: Array) -> Array:
        return self.noise.score(self.latents.standard(z[..., None], row)[0])

    def _log_densities(self, z: Array, row: Array) -> Array:
        (e, slope), log_nonzero = self.latents.standard(z[:, None], row), self.latents.log_nonzero
        found = self.noise.logpdf(e) + np.log(slope)
        return found if log_nonzero is None else found + log_nonzero[row]

    def scores_and_log_densities(self, z: Array, row: Array) -> tuple[Array, Array]:
        """Return both at a finite z, from one pass through the splines: (values, draws)."""
        (e, slope), log_nonzero = self.latents.standard(z[:, None], row), self.latents.log_nonzero
        scores, found = self.noise.score(e), self.noise.logpdf(e) + np.log(slope)
        if log_nonzero is None:
            return scores, found
        return normal.thinned(scores, log_nonzero[row]), found + log_nonzero[row]

    def log_nonzero(self, row: Array) -> Array:
        """Return the log chance of no extra zero at these rows, in each draw."""
        assert self.latents.log_nonzero is not None
        return self.latents.log_nonzero[row]

    def latent_quantiles(self, score: Array, row: Array, draw: Array | None = None) -> Array:
        """Return each draw's z at probability Φ(score). An extra zero has z = -∞."""
        if (log_nonzero := self.latents.log_nonzero) is None:
            return self.latents.latent(self.noise.from_score(score), row, draw)
        log_nonzero = log_nonzero[row if draw is None else (row, draw)]
        e = self.noise.from_score(normal.thinned(score, -log_nonzero))
        return np.where(log_ndtr(-score) >= log_nonzero, -np.inf, self.latents.latent(e, row, draw))


@dataclass(frozen=True, eq=False)
class Blend:
    """A weighted mixture of `Mixture`s, each with its own margin. A single fit has one."""

    weights: Array
    parts: Sequence[Mixture]

    def logpdf(self, y: Array, row: Array) -> Array:
        return self._log_average([part.logpdf(y, row) for part in self.parts])

    def cdf(self, y: Array, row: Array, sign: Array | int = 1) -> Array:
        return np.minimum(self._average([part.cdf(y, row, sign) for part in self.parts]), 1)

    def logcdf(self, y: Array, row: Array, sign: int = 1) -> Array:
        return self._log_average([part.logcdf(y, row, sign) for part in self.parts])

    def logpmf(self, y: Array, row: Array) -> Array:
        return np.where(self.parts[0].is_mass(y, row) | np.isnan(y), self.logpdf(y, row), -np.inf)

    def quantile(self, score: Array, row: Array) -> Array:
        each = np.array([part.quantile(score, row) for part in self.parts])
        low, high = each.min(axis=0), each.max(axis=0)
        if len(self.parts) == 1:
            return low
        sign = np.where(score > 0, -1.0, 1.0)
        if self.parts[0].discrete:
            # Past 2⁵³ whole numbers are further apart than 1, and the ends might never meet.
            while len(open_ := np.flatnonzero(high - low > _RESOLUTION * np.abs(low))):
                middle = np.floor((low[open_] + high[open_]) / 2)
                found = sign[open_] * ndtri(self.cdf(middle, row[open_], sign[open_]))
                reached = found >= score[open_] - NUDGE
                high[open_[reached]], low[open_[~reached]] = middle[reached], middle[~reached] + 1
            return low

        def score_at(y: Array, active: Array) -> tuple[Array, Array]:
            density = np.exp(self.logpdf(y, row[active]))
            return _scores(self.cdf(y, row[active], sign[active]), density, sign[active])

        # The cdf jumps only at the bounds: settle those cases, and the rest is smooth.
        at = np.flatnonzero(self.parts[0].is_mass(low, row))
        at = at[score_at(low[at], at)[0] >= score[at]]
        high[at] = low[at]
        at = np.flatnonzero(self.parts[0].is_mass(high, row))
        at = at[score_at(np.nextafter(high[at], -np.inf), at)[0] < score[at]]
        low[at] = high[at]
        return _solve(score_at, score, self._average(list(each)), low, high)

    def mean(self) -> Array:
        return self._average([part.mean() for part in self.parts])

    def variance(self) -> Array:
        if len(self.parts) == 1:
            return self.parts[0].variance()
        mean = self.mean()
        return self._average([part.variance() + (part.mean() - mean) ** 2 for part in self.parts])

    def draw(self, row: Array, rng: np.random.Generator) -> Array:
        which, y = rng.choice(len(self.parts), len(row), p=self.weights), np.empty(len(row))
        for k, part in enumerate(self.parts):
            own = row[which == k]
            y[which == k] = part.draw_from(
                own, rng.integers(part.latents.m.shape[1], size=len(own)), rng
            )
        return y

    def zscore(self, y: Array, row: Array) -> Array:
        """Return Φ⁻¹ of the cdf, taken halfway up any jump at y."""
        half = self.logpmf(y, row) - np.log(2)
        with np.errstate(invalid="ignore"):
            below, above = self.logcdf(y, row), np.logaddexp(self.logcdf(y, row, -1), half)
            share = np.where(np.isfinite(half), np.minimum(np.exp(half - below), 0.5), 0)
        return normal.score(below + np.log1p(-share), above)

    def _average(self, values: list[Array]) -> Array:
        return np.add.reduce([w * each for w, each in zip(self.weights, values, strict=True)])

    def _log_average(self, logs: list[Array]) -> Array:
        return normal.log_mean_exp(np.stack(logs, axis=1) + np.log(len(logs) * self.weights))


def _scores(tail: Array, density: Array, sign: Array) -> tuple[Array, Array]:
    """Return Φ⁻¹(cdf) and its slope, given the cdf or, where `sign` is -1, its complement."""
    score = sign * ndtri(tail)
    with np.errstate(all="ignore"):
        return score, density / np.exp(normal.logpdf(score))


def _solve(
    score_at: Callable[[Array, Array], tuple[Array, Array]],
    target: Array,
    guess: Array,
    low: Array,
    high: Array,
) -> Array:
    """Newton's method inside a bracket, on the probit scale, where the cdf is nearly a line."""
    x, active = np.clip(guess, low, high), np.flatnonzero((low < high) & np.isfinite(target))
    for attempt in range(200):
        if not len(active):
            break
        here = x[active]
        score, slope = score_at(here, active)
        error = score - target[active]
        low[active], high[active] = np.where(error < 0, (here, high[active]), (low[active], here))
        with np.errstate(all="ignore"):
            newton = here - error / slope
        close = np.abs(error) < 1e-6  # so that this last step leaves about 1e-12
        # Now and then bisect regardless, in case Newton's steps go round in circles.
        safe = (newton >= low[active]) & (newton <= high[active]) & (close | (attempt % 6 < 5))
        x[active] = np.where(safe, newton, np.where(close, here, (low[active] + high[active]) / 2))
        active = active[~close & (x[active] != here)]
    return x

"""Predictive mixtures for rows that have an exposure, which multiplies their mean."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from pysmooth._base import normal, poisson
from pysmooth._base.arrays import Array
from pysmooth._margins.base import NUDGE, Margin
from pysmooth._margins.rates import RateMargin
from pysmooth._posterior.latents import Normals
from pysmooth._posterior.mixture import Mixture

_GROUPS = 8  # normals that stand for a row's draws of log λ, as each costs a quadrature
_MOST_COUNT = 2.0**52  # past which floats are no longer whole numbers


def mixture_of(margin: Margin, latents: Normals, exposure: Array | None) -> Mixture:
    """Return the distribution of y at each row; with no exposure, that of the margin's variable."""
    if exposure is None:
        return Mixture(margin, latents)
    kind = Counts if isinstance(margin, RateMargin) else Amounts
    return kind(margin, latents, exposure=exposure)


@dataclass(frozen=True, eq=False, kw_only=True)
class Amounts(Mixture):
    """y is the `exposure`, shape (rows,), times the margin's variable."""

    exposure: Array

    def is_mass(self, y: Array, row: Array) -> Array:
        return super().is_mass(y / self.exposure[row], row)

    def logpdf_by_draw(self, y: Array, row: Array) -> Array:
        jacobian = np.where(self.is_mass(y, row), 0, np.log(self.exposure[row]))
        return super().logpdf_by_draw(y / self.exposure[row], row) - jacobian[:, None]

    def cdf(self, y: Array, row: Array, sign: Array | int = 1) -> Array:
        return super().cdf(y / self.exposure[row], row, sign)

    def logcdf(self, y: Array, row: Array, sign: int = 1) -> Array:
        return super().logcdf(y / self.exposure[row], row, sign)

    def quantile(self, score: Array, row: Array) -> Array:
        return self.exposure[row] * super().quantile(score, row)

    def quantiles(self, score: float) -> Array:
        return self.exposure[:, None] * super().quantiles(score)

    def means(self) -> Array:
        return self.exposure[:, None] * super().means()

    def variances(self) -> Array:
        return self.exposure[:, None] ** 2 * super().variances()

    def draw_from(self, row: Array, draw: Array, rng: np.random.Generator) -> Array:
        return self.exposure[row] * super().draw_from(row, draw, rng)


@dataclass(frozen=True, eq=False, kw_only=True)
class Counts(Amounts):
    """y is Poisson, with the amount as its mean."""

    @property
    def discrete(self) -> bool:
        return True

    def is_mass(self, y: Array, row: Array) -> Array:
        return (y >= 0) & (y == np.floor(y)) & (y < _MOST_COUNT)

    def logpdf_by_draw(self, y: Array, row: Array) -> Array:
        return self._log_masses(y, row, *self._log_mean)

    def logpdf(self, y: Array, row: Array) -> Array:
        a, b, shares = self._groups
        return normal.log_mean_exp(self._log_masses(y, row, a, b) + np.log(len(shares) * shares))

    def cdf(self, y: Array, row: Array, sign: Array | int = 1) -> Array:
        (a, b, shares), upper = self._groups, np.broadcast_to(sign, y.shape) < 0
        whole = np.floor(np.nan_to_num(y)).clip(0, _MOST_COUNT)
        inside = (poisson.tail(whole[:, None], a[row], b[row], upper[:, None]) * shares).sum(axis=1)
        return np.select([np.isnan(y), y < 0, y >= _MOST_COUNT], [np.nan, upper, ~upper], inside)

    def logcdf(self, y: Array, row: Array, sign: int = 1) -> Array:
        # Far out, where the tail underflows, its nearest count is most of it.
        nearest = self.logpdf(np.floor(y) + (sign < 0), row)
        with np.errstate(divide="ignore"):
            return np.maximum(np.log(self.cdf(y, row, sign)), nearest)

    def quantile(self, score: Array, row: Array) -> Array:
        """Double until the probability is reached, and then bisect."""
        sign = np.where(score > 0, -1.0, 1.0)
        needed = sign * ndtr(sign * (score - NUDGE))

        def reached(y: Array, at: Array) -> Array:
            return sign[at] * self.cdf(y, row[at], sign[at]) >= needed[at]

        low, high = np.zeros(len(row)), np.floor(self.mean()[row]).clip(max=_MOST_COUNT)
        at = np.flatnonzero(np.isfinite(score))
        while len(at := at[~reached(high[at], at)]):
            low[at], high[at] = high[at] + 1, 2 * high[at] + 1
        while len(at := np.flatnonzero((low < high) & np.isfinite(score))):
            middle = np.floor((low[at] + high[at]) / 2)
            enough = reached(middle, at)
            high[at[enough]], low[at[~enough]] = middle[enough], middle[~enough] + 1
        return np.where(np.isfinite(score), low, np.maximum(score, 0))

    def quantiles(self, score: float) -> Array:
        """Each draw becomes a row of its own, whose mixture has one part."""
        m, s = self.latents.m, self.latents.s
        each = Normals(m.reshape(-1, 1), s.reshape(-1, 1))
        apart = Counts(self.margin, each, exposure=self.exposure.repeat(m.shape[1]))
        return apart.quantile(np.full(m.size, score), np.arange(m.size)).reshape(m.shape)

    def variances(self) -> Array:
        return self.means() + super().variances()

    def draw_from(self, row: Array, draw: Array, rng: np.random.Generator) -> Array:
        return rng.poisson(np.minimum(super().draw_from(row, draw, rng), _MOST_COUNT))

    def _log_masses(self, y: Array, row: Array, a: Array, b: Array) -> Array:
        out = np.repeat(np.where(np.isnan(y), np.nan, -np.inf)[:, None], a.shape[1], axis=1)
        mass = self.is_mass(y, row)
        out[mass] = poisson.log_mass(y[mass, None], a[row[mass]], b[row[mass]])
        return out

    @cached_property
    def _log_mean(self) -> tuple[Array, Array]:
        """The mean and sd of the log of the Poisson mean, each of shape (rows, draws)."""
        assert isinstance(self.margin, RateMargin)
        offset = self.margin.centre + np.log(self.exposure[:, None])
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

"""A skewed multivariate t, fitted to a posterior and used to propose from it.

The constants here affect only how many proposals are accepted, never what is sampled.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import stdtrit

from pysmooth._base.arrays import Array

LogDensity = Callable[[Array], Array]
"""From points, shape (batch, d), to their log densities up to a constant."""

_LEAST_DF = 6.0  # plus one a dimension, as heavy tails cost more acceptance in more dimensions
_MEAN_HYPOT = 1.35  # E √(1 + y²) under a standard normal

_DIFFERENCE = 0.3  # in guessed sds: wide enough to see the curvature over the bulk
_LEAST_CURVATURE = 0.1  # so that a flat direction gets about three guessed sds

_QUANTILES = np.array([0.07, 0.5, 0.93])  # that set the centre, width and skew
_INFLATION = 1.08  # a proposal that is too wide costs much less than one that is too narrow
_MOST_NARROWING = 4  # in one refit, whose points may all lie in one corner
_MOST_SKEW = 0.6  # at 1 the map would stop being invertible
_BEND_RIDGE = 0.1  # shrinks a bend that few points support
_JITTER = 1e-6  # keeps a sum of squares regular

# The old fit counts for so many points: in each coordinate, and in the correlations, for each
# dimension. That steadies a refit to few points and keeps the correlations regular.
_OLD_POINTS, _OLD_POINTS_A_DIMENSION = 20, 2


@dataclass(frozen=True, eq=False)
class SkewT:
    """x = centre + width (y + skew (√(1 + y²) - 1)), with y = root e and e a spherical t.

    The later coordinates also bend with the leading ones, through `bend`, shape (d, leading).
    That shift is triangular, so it adds nothing to the Jacobian.
    """

    centre: Array
    width: Array
    skew: Array
    root: Array
    bend: Array

    @classmethod
    def at_mode(cls, log_density: LogDensity, mode: Array, unit: Array, leading: int) -> Self:
        """Match the curvature at a mode; `unit` is a guess at each posterior sd."""
        d = len(mode)
        i, j = np.triu_indices(d, 1)
        h = _DIFFERENCE * np.diag(unit)
        f = log_density(mode + np.vstack([np.zeros(d), h, -h, h[i] + h[j]]))
        here, up, down, both_up = np.split(f, [1, d + 1, 2 * d + 1])
        H = np.diag(2 * here - up - down)  # minus the second differences
        H[i, j] = H[j, i] = up[i] + up[j] - here - both_up

        values, vectors = np.linalg.eigh(np.nan_to_num(H, posinf=0, neginf=0) / _DIFFERENCE**2)
        covariance = vectors / np.maximum(np.abs(values), _LEAST_CURVATURE) @ vectors.T
        sd = np.sqrt(np.diag(covariance))
        root = np.linalg.cholesky(covariance / np.outer(sd, sd))
        return cls(mode, sd * unit, np.zeros(d), root, np.zeros((d, leading)))

    def refit(self, x: Array, weights: Array, worth: float) -> "SkewT":
        """Fit weighted points that are worth about `worth` independent ones."""
        d, weights = len(self.centre), weights / weights.sum()
        bend, unbent = self._fit_bend(x, weights, worth)
        centre, width, skew = self._fit_coordinates(unbent, weights)
        trust = worth / (worth + _OLD_POINTS)
        fitted = SkewT(
            trust * centre + (1 - trust) * self.centre,
            trust * (_INFLATION * width) + (1 - trust) * self.width,
            trust * skew + (1 - trust) * self.skew,
            self.root,
            bend,
        )

        y = fitted._straighten(x)
        sample = y.T * weights @ y + _JITTER * np.eye(d)
        sample /= np.sqrt(np.outer(np.diag(sample), np.diag(sample)))
        trust = worth / (worth + _OLD_POINTS_A_DIMENSION * d)
        correlation = trust * sample + (1 - trust) * self.root @ self.root.T
        return replace(fitted, root=np.linalg.cholesky(correlation))

    @property
    def df(self) -> float:
        """The degrees of freedom of the t."""
        return _LEAST_DF + len(self.centre)

    def draw(self, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
        """Return points, shape (size, d), and their log density up to a constant."""
        radius = np.sqrt(self.df / rng.chisquare(self.df, (size, 1)))
        return self.colour(rng.standard_normal((size, len(self.centre))) * radius)

    def nudge(self, e: Array, reach: Array, rng: np.random.Generator) -> Array:
        """Move whitened points reversibly under the t; a `reach` of 1 redraws a coordinate.

        This is the step of autoregressive.py, with one random variance for all coordinates.
        """
        variance = (self.df + (e * e).sum(axis=1)) / rng.chisquare(self.df + e.shape[1], len(e))
        noise = np.sqrt(variance)[:, None] * rng.standard_normal(e.shape)
        return np.sqrt(1 - reach * reach) * e + reach * noise

    def colour(self, e: Array) -> tuple[Array, Array]:
        """Return x and its log density."""
        y = e @ self.root.T
        x = self.centre + self.width * (y + self.skew * (np.hypot(1, y) - 1))
        return x + _arch(y[:, : self.bend.shape[1]]) @ self.bend.T, self._log_density(e, y)

    def whiten(self, x: Array) -> tuple[Array, Array]:
        """Return e and the log density of x."""
        y = self._straighten(x)
        e = np.linalg.solve(self.root, y.T).T
        return e, self._log_density(e, y)

    def _fit_bend(self, x: Array, weights: Array, worth: float) -> tuple[Array, Array]:
        """Regress the later coordinates on the leading ones' arches; also return x without them."""
        d, leading = self.bend.shape
        y = self._straighten(x)[:, :leading]
        X = np.column_stack([_arch(y), y, np.ones(len(y))])
        on_bend = np.full(leading, _BEND_RIDGE * d / (worth + 1))
        ridge = np.diag(np.append(on_bend, np.full(leading + 1, _JITTER)))
        bend = np.linalg.solve(X.T * weights @ X + ridge, X.T * weights @ x)[:leading].T
        bend[:leading] = 0
        return bend, x - _arch(y) @ bend.T

    def _fit_coordinates(self, x: Array, weights: Array) -> tuple[Array, Array, Array]:
        """Return the centre, width and skew that match three quantiles of each coordinate."""
        order = np.argsort(x, axis=0)
        levels = np.cumsum(weights[order], axis=0) - weights[order] / 2
        low, centre, high = np.transpose(
            [np.interp(_QUANTILES, levels[:, j], x[order[:, j], j]) for j in range(x.shape[1])]
        )
        end = stdtrit(self.df, _QUANTILES[-1])
        width = np.maximum((high - low) / (2 * end), self.width / _MOST_NARROWING)
        skew = (high + low - 2 * centre) / (2 * width * (np.hypot(1, end) - 1))
        return centre, width, np.clip(skew, -_MOST_SKEW, _MOST_SKEW)

    def _straighten(self, x: Array) -> Array:
        """Return y. The leading coordinates have no bend, so they give the others' bend."""
        leading = self._unskew(x)[:, : self.bend.shape[1]]
        return self._unskew(x - _arch(leading) @ self.bend.T)

    def _unskew(self, x: Array) -> Array:
        """Solve y + k √(1 + y²) = c, which is a quadratic in y."""
        k = self.skew
        c = (x - self.centre) / self.width + k
        return (c - k * np.sqrt(c * c + 1 - k * k)) / (1 - k * k)

    def _log_density(self, e: Array, y: Array) -> Array:
        spherical = -(self.df + e.shape[1]) / 2 * np.log1p((e * e).sum(axis=1) / self.df)
        log_jacobian = np.log1p(self.skew * y / np.hypot(1, y)).sum(axis=1)
        return spherical - log_jacobian


def _arch(y: Array) -> Array:
    """A parabola with straight sides, and mean about zero under a standard normal."""
    return np.hypot(1, y) - _MEAN_HYPOT

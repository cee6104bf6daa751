"""A skewed multivariate t, fitted to a posterior and used to propose from it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import stdtrit

from pysmooth.arrays import Array

LogDensity = Callable[[Array], Array]

_TAILS = np.array([0.07, 0.5, 0.93])


@dataclass(frozen=True, eq=False)
class Proposal:
    """x = centre + width (y + skew (√(1 + y²) - 1)), with y = root e and e a spherical t.

    The later coordinates also bend with the leading ones, through `bend`, shape (d, leading).
    """

    centre: Array
    width: Array
    skew: Array
    root: Array
    bend: Array

    @classmethod
    def at_mode(cls, log_density: LogDensity, mode: Array, unit: Array, leading: int) -> Self:
        """Match the curvature at a mode, found by differences of about `unit`."""
        d = len(mode)
        i, j = np.triu_indices(d, 1)
        h = 0.3 * np.diag(unit)
        f = log_density(mode + np.vstack([np.zeros(d), h, -h, h[i] + h[j]]))
        up, down = f[1 : d + 1], f[d + 1 : 2 * d + 1]
        H = np.diag(2 * f[0] - up - down)
        H[i, j] = H[j, i] = up[i] + up[j] - f[0] - f[2 * d + 1 :]
        values, vectors = np.linalg.eigh(np.nan_to_num(H, posinf=0, neginf=0) / 0.3**2)
        covariance = vectors / np.maximum(np.abs(values), 0.1) @ vectors.T
        sd = np.sqrt(np.diag(covariance))
        root = np.linalg.cholesky(covariance / np.outer(sd, sd))
        return cls(mode, sd * unit, np.zeros(d), root, np.zeros((d, leading)))

    def refit(self, x: Array, weights: Array, worth: float) -> "Proposal":
        """Fit weighted points that are worth about `worth` independent ones."""
        (d, lead), weights = self.bend.shape, weights / weights.sum()
        y = self._straighten(x)[:, :lead]
        X = np.column_stack([_arch(y), y, np.ones(len(y))])
        ridge = np.diag(np.append(np.full(lead, 0.1 * d / (worth + 1)), np.full(lead + 1, 1e-6)))
        bend = np.linalg.solve(X.T * weights @ X + ridge, X.T * weights @ x)[:lead].T
        bend[:lead] = 0
        flat = x - _arch(y) @ bend.T

        order = np.argsort(flat, axis=0)
        levels = np.cumsum(weights[order], axis=0) - weights[order] / 2
        low, centre, high = np.transpose(
            [np.interp(_TAILS, levels[:, j], flat[order[:, j], j]) for j in range(d)]
        )
        end = stdtrit(self.df, _TAILS[-1])
        width = np.maximum((high - low) / (2 * end), self.width / 4)
        skew = np.clip((high + low - 2 * centre) / (2 * width * (np.hypot(1, end) - 1)), -0.6, 0.6)
        # Few points keep part of the old fit, which also keeps the correlations regular.
        trust = worth / (worth + 20)
        parts = zip((centre, 1.08 * width, skew), (self.centre, self.width, self.skew), strict=True)
        centre, width, skew = (trust * new + (1 - trust) * old for new, old in parts)
        fitted = Proposal(centre, width, skew, self.root, bend)
        y = fitted._straighten(x)
        sample = y.T * weights @ y + 1e-9 * np.eye(d)
        sample /= np.sqrt(np.outer(np.diag(sample), np.diag(sample)))
        trust = worth / (worth + 2 * d)
        correlation = trust * sample + (1 - trust) * self.root @ self.root.T
        return replace(fitted, root=np.linalg.cholesky(correlation))

    @property
    def df(self) -> float:
        """Heavy tails cost more acceptance in more dimensions."""
        return 6.0 + len(self.centre)

    def draw(self, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
        """Return points, shape (size, d), and their log density up to a constant."""
        radius = np.sqrt(self.df / rng.chisquare(self.df, (size, 1)))
        return self.colour(rng.standard_normal((size, len(self.centre))) * radius)

    def nudge(self, e: Array, reach: Array, rng: np.random.Generator) -> Array:
        """Move whitened points reversibly under the t; a `reach` of 1 redraws a coordinate."""
        spread = (self.df + (e * e).sum(axis=1)) / rng.chisquare(self.df + e.shape[1], len(e))
        noise = np.sqrt(spread)[:, None] * rng.standard_normal(e.shape)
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

    def _straighten(self, x: Array) -> Array:
        """Return y."""
        k = self.skew

        def unskew(x: Array) -> Array:
            c = (x - self.centre) / self.width + k
            return (c - k * np.sqrt(c * c + 1 - k * k)) / (1 - k * k)

        return unskew(x - _arch(unskew(x)[:, : self.bend.shape[1]]) @ self.bend.T)

    def _log_density(self, e: Array, y: Array) -> Array:
        spherical = -(self.df + e.shape[1]) / 2 * np.log1p((e * e).sum(axis=1) / self.df)
        return spherical - np.log1p(self.skew * y / np.hypot(1, y)).sum(axis=1)


def _arch(y: Array) -> Array:
    """A parabola with straight sides, and mean about zero under a standard normal."""
    return np.hypot(1, y) - 1.35


def find_mode(log_density: LogDensity, start: Array, unit: Array, reach: float = 1e3) -> Array:
    """Maximise within `reach` of `start`; `unit` is a guess at each posterior sd."""
    from scipy.optimize import minimize

    h = 1e-3
    steps = np.vstack([np.zeros(len(start)), h * np.eye(len(start))])
    origin = log_density(start[None])[0]

    def cost(y: Array) -> tuple[float, Array]:
        f = origin - log_density(start + unit * (y + steps))
        return (f[0], (f[1:] - f[0]) / h) if np.isfinite(f).all() else (1e12, np.zeros(len(y)))

    bounds = np.column_stack([-reach / unit, reach / unit])
    options = {"gtol": 0.05, "ftol": 1e-9, "maxfun": 150}
    found = minimize(cost, 0 * start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return start + unit * found.x


def improve(
    proposal: Proposal, log_density: LogDensity, rng: np.random.Generator
) -> tuple[Proposal, float]:
    """Refit by adaptive importance sampling; also return the last round's efficiency."""
    size = 400 + 30 * len(proposal.centre)
    points, weights, efficiency = [], [], 0.0
    for attempt in range(4):
        x, log_q = proposal.draw(rng, size)
        excess = np.fmax(log_density(x) - log_q, -np.inf)
        w = np.exp(excess - excess.max())
        efficiency = w.sum() ** 2 / (w @ w) / size
        w = np.minimum(w, np.sort(w)[-size // 50])  # no few points may decide the next proposal
        if not efficiency > 0 or not w.any():
            return proposal, 0.0
        points.append(x)
        weights.append(w * w.sum() / (w @ w))  # a round counts for its effective size
        pooled = np.concatenate(weights)
        proposal = proposal.refit(np.vstack(points), pooled, pooled.sum())
        if attempt and not 0.02 < efficiency < 0.45:  # hopeless, or good enough
            break
    return proposal, efficiency

"""Margins from scipy.stats."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import ndtr

from pysmooth._base import normal
from pysmooth._base.arrays import Array
from pysmooth._base.errors import InputError
from pysmooth._base.noise import NORMAL, Noise
from pysmooth._margins.base import NUDGE, Margin

_ROUNDING = 1e-12  # in sds of y: a support that must reach a bound passes it by this much
_FAR = 37.0  # the last score whose tail probability is a normal float


@dataclass(frozen=True, eq=False, repr=False)
class ScipyMargin(Margin):
    """A frozen scipy.stats distribution, continuous or discrete."""

    frozen: Any

    @classmethod
    def fit(cls, family: Any, y: Array, bounds: tuple[float, float]) -> Self:
        """Fit a family by maximum likelihood; values on a bound count as censored."""
        from scipy import stats

        try:
            with np.errstate(all="ignore"):
                if isinstance(family, stats.rv_discrete):
                    return cls(family(*_fit_counts(family, y)))
                return cls(family(*_fit_continuous(family, y, bounds)))
        except (RuntimeError, ValueError) as error:
            raise InputError(
                f"The {family.name} family could not be fitted to the response ({error}). "
                "Pass a frozen distribution, or margin='kde'."
            ) from error

    @property
    def discrete(self) -> bool:
        return hasattr(self.frozen, "pmf")

    def to_latent(self, y: Array) -> Array:
        with np.errstate(all="ignore"):
            z = normal.score(self.frozen.logcdf(y), self.frozen.logsf(y))
        low, high = self._support
        lost = np.isinf(z) & (y > low) & (y < high)
        return np.where(lost, self._asymptote(y, z), z) if lost.any() else z

    def latent_interval(self, y: Array) -> tuple[Array, Array]:
        z = self.to_latent(y)
        return (self.to_latent(np.ceil(y) - 1) if self.discrete else z), z

    def from_latent(self, z: Array) -> Array:
        low, high = self._support
        z = z - NUDGE * self.discrete
        tail = ndtr(-np.minimum(np.abs(z), 8.0 if self.discrete else _FAR))
        y = np.full(np.shape(z), np.nan)
        with np.errstate(all="ignore"):
            y[z <= 0], y[z > 0] = self.frozen.ppf(tail[z <= 0]), self.frozen.isf(tail[z > 0])
        return np.where(np.isinf(z), np.where(z < 0, low, high), y)

    def log_slope(self, y: Array) -> Array:
        z = self.to_latent(y)
        if self.discrete:
            return np.where(np.isnan(y), np.nan, -np.inf)
        with np.errstate(all="ignore"):
            return np.where(np.isinf(z), -np.inf, self.frozen.logpdf(y) - normal.logpdf(z))

    def describe(self) -> str:
        if not hasattr(self.frozen, "args"):
            return str(self.frozen.dist.name)
        values = [f"{float(value):.4g}" for value in self.frozen.args if np.ndim(value) == 0]
        values += [f"{key}={float(value):.4g}" for key, value in self.frozen.kwds.items()]
        return f"{self.frozen.dist.name}({', '.join(values)})"

    @cached_property
    def _support(self) -> tuple[float, float]:
        return self.frozen.support()

    def _asymptote(self, y: Array, z: Array) -> Array:
        """Many families' tail probabilities underflow long before their log density does."""
        log_density = self.frozen.logpmf if self.discrete else self.frozen.logpdf
        with np.errstate(all="ignore"):
            reach = np.sqrt(-2 * log_density(np.floor(y) if self.discrete else y))
        return np.sign(z) * np.fmax(reach, _FAR + 2)


@dataclass(frozen=True, repr=False)
class LatentMargin(Margin):
    """The standard normal: y is z."""

    def to_latent(self, y: Array) -> Array:
        return y

    def from_latent(self, z: Array) -> Array:
        return z

    def log_slope(self, y: Array) -> Array:
        return np.zeros(np.shape(y))

    def mean_given(self, m: Array, s: Array, noise: Noise = NORMAL) -> Array:
        return m

    def variance_given(self, m: Array, s: Array, noise: Noise = NORMAL) -> Array:
        return s * s * sum(mass * sd * sd for mass, sd in noise.as_normals)

    def describe(self) -> str:
        return "standard normal"


def _fit_continuous(family: Any, y: Array, bounds: tuple[float, float]) -> list[float]:
    from scipy import stats

    # SciPy's optimiser starts near loc 0 and scale 1, so hand it standard units.
    centre, unit = np.median(y), y.std()
    x = (y - centre) / unit
    low, high = y <= bounds[0], y >= bounds[1]
    data = stats.CensoredData(x[~low & ~high], left=x[low], right=x[high])
    *shapes, loc, scale = family.fit(data if data.num_censored() else x)
    edges = (np.array(bounds) - centre) / unit
    start, end = family.support(*shapes, loc, scale)
    short = np.isfinite(edges) & [start > edges[0], end < edges[1]]
    if short.any():
        *shapes, loc, scale = _reaching(family, x, edges, [*shapes, loc, scale])
    # A fitted end point lands on the extreme value, whose score would be infinite.
    ends = np.array(family.support(*shapes, loc, scale))
    gaps = np.diff(np.unique(x))[[0, -1]] / 2
    gaps[short] = _ROUNDING + np.array([x.min() - edges[0], edges[1] - x.max()])[short]
    down, up = np.maximum([ends[0] - x.min(), x.max() - ends[1]] + gaps, 0)
    if np.isfinite(ends).all():
        wider = scale * (1 + (down + up) / (ends[1] - ends[0]))
        loc, scale = ends[0] - down - (ends[0] - loc) * wider / scale, wider
    else:
        loc += up - down
    return [*map(float, shapes), float(centre + unit * loc), float(unit * scale)]


def _reaching(family: Any, x: Array, edges: Array, free: list[float]) -> list[float]:
    """Refit with the support stretched to the bounds, where the `free` fit fell short of them.

    Otherwise values between a bound and the data would be impossible.
    """
    from scipy import optimize

    inside = x[(x > edges[0]) & (x < edges[1])]

    def stretched(values: Array) -> list[float]:
        *shapes, loc, log_scale = values
        scale = np.exp(log_scale)
        standard = np.array(family.support(*shapes))
        ends = loc + scale * standard
        reached = np.where(
            np.isfinite(edges), [min(ends[0], edges[0]), max(ends[1], edges[1])], ends
        )
        if np.isfinite(standard).all():
            scale = (reached[1] - reached[0]) / (standard[1] - standard[0])
        side = 0 if np.isfinite(standard[0]) else 1
        if np.isfinite(standard[side]):
            loc = reached[side] - scale * standard[side]
        return [*shapes, loc, scale]

    def misfit(values: Array) -> float:
        return float(np.nan_to_num(-family.logpdf(inside, *stretched(values)).sum(), nan=np.inf))

    start = [*free[:-1], np.log(free[-1])]
    return stretched(optimize.minimize(misfit, start, method="Nelder-Mead").x)


def _fit_counts(family: Any, y: Array) -> list[float]:
    from scipy import optimize

    mean = y.mean()
    if y.min() < 0:
        raise ValueError("counts cannot be negative")
    if family.name == "poisson":
        return [mean]
    if family.name != "nbinom":
        raise ValueError("of the discrete families, only poisson and nbinom can be")
    values, counts = np.unique(y, return_counts=True)

    def misfit(log_size: float) -> float:
        size = np.exp(log_size)
        return -counts @ family.logpmf(values, size, size / (size + mean))

    size = np.exp(optimize.minimize_scalar(misfit, bounds=(-10, 15)).x)
    return [size, size / (size + mean)]

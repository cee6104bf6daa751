"""From draws and coded rows to the normal distributions of z, one for each row and draw."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from pysmooth._base import limits
from pysmooth._base.arguments import whole_number
from pysmooth._base.arrays import Array, Values, chunks, spread, take
from pysmooth._base.noise import NORMAL, Noise
from pysmooth._design.matrix import Matrix
from pysmooth._priors.base import LinearPrior
from pysmooth._problem import likelihood
from pysmooth._problem.problem import SCALE
from pysmooth._problem.structure import Structure

# After very many rows, the draws of (m, s) at a typical row barely differ, and their mixture is
# one normal to within 2e-4 in probability. These are the limits on sd(m) / s and sd(s) / s.
TIGHT_ROWS, TIGHT_MEAN, TIGHT_SD = 20_000, 0.1, 0.01

_MOST_LOG_NOISE = 200  # a prior draw of α can be wild, and σ² must stay finite


@dataclass(frozen=True, eq=False)
class Posterior:
    """Draws of shape (draws, ...) on their structure. Draws of a prior have no `beta`."""

    structure: Structure
    values: Values

    def __len__(self) -> int:
        return len(next(iter(self.values.values())))

    def __getitem__(self, draws: Any) -> "Posterior":
        return type(self)(self.structure, take(self.values, draws))

    def __reduce__(self) -> tuple[Any, ...]:
        return Posterior, (self.structure, self.values)  # without the cached functions

    @property
    def width(self) -> int:
        """About the numbers that `normals` holds for each row."""
        return max(len(self), self.structure.mean.design.blocks[-1].slots.stop)

    @property
    def noise(self) -> Noise:
        return self.structure.noise

    def thinned(self, draws: int | None) -> "Posterior":
        """Keep at most `draws` evenly spaced draws."""
        if draws is None or whole_number("draws", draws, 1) >= len(self):
            return self
        return self[spread(len(self), draws)]

    @cached_property
    def theta(self) -> Values:
        return {name: self.values[name] for name in self.structure.mean.prior.names}

    def variances(self, coded: Array) -> tuple[Matrix, Array, Array]:
        """Return B, the variance that β leaves unexplained, and v; both (rows, draws)."""
        B, noise, of_new_levels = self._sources_of_variance(coded)
        noise = noise + of_new_levels
        return B, noise, self._signal(B) + noise

    def normals(self, coded: Array) -> tuple[Array, Array]:
        """Return the mean and sd of z, each of shape (rows, draws).

        Under normal noise a new level's coefficient is integrated out, so it widens the sd.
        """
        if self.noise != NORMAL:
            return self.normals_given_levels(coded)
        B, noise, v = self.variances(coded)
        return likelihood.latent_normal(B.by_row(self._beta), v, noise)

    def normals_given_levels(self, coded: Array) -> tuple[Array, Array]:
        """Return `normals`, with a new level's coefficient drawn, so that it moves the mean."""
        B, noise, of_new_levels = self._sources_of_variance(coded)
        mu = B.by_row(self._beta)
        for term, rows in self.new_levels(coded).items():
            mu[rows] += self.at_new_level(term, self.structure.split(coded)[0][rows], scale=False)
        return likelihood.latent_normal(mu, self._signal(B) + noise + of_new_levels, noise)

    def new_levels(self, coded: Array) -> dict[int, Array]:
        """Map each of the mean's terms that meets a new level to the rows that have one."""
        return self.structure.mean.design.new_levels(self.structure.split(coded)[0])

    def at_new_level(self, term: int, own: Array, scale: bool) -> Array:
        """Draw a term from its prior at one part's coded rows of a new level: (rows, draws)."""
        e = in_fixed_order(len(self), term if scale else [term, 1])  # the two are independent
        return e * np.sqrt(self._new_level_variance(term, own, scale))

    def is_open(self, coded: Array) -> Array:
        """Mark the rows for which `normals` integrates something out."""
        return np.any([np.zeros(len(coded), bool), *self.new_levels(coded).values()], axis=0)

    def tight(self, coded: Array) -> tuple[Array, Array, Array]:
        """Return the rows whose mixture is one normal, and its mean and sd, from moments."""
        design, prior = self.structure.mean.design, self.structure.mean.prior
        found, mean, sd = np.zeros(len(coded), bool), *np.ones((2, len(coded)))
        large = len(self.structure.data) >= TIGHT_ROWS and len(self) > 1
        large &= prior.p <= limits.LIMITS[limits.COLUMNS]  # a level's mean is never that certain
        large &= self.noise == NORMAL
        if not large or self.structure.scale or not isinstance(prior, LinearPrior):
            return found, mean, sd
        a_centre, a_root, b_centre, b_root = self._joint_moments
        for rows in chunks(len(coded), b_root.shape[1]):
            B = design.matrix(coded[rows])
            W = prior.features(B)
            u, v = B.by_row(b_centre)[:, 0], 1 + W.by_row(a_centre)[:, 0]
            du, dv = B.by_row(b_root), W.by_row(a_root)
            # The moments of m = u / √v and s² = 1 / v, to second order in du and dv.
            cv2 = (dv * dv).sum(axis=1) / (v * v)
            cross = (du[:, : dv.shape[1]] * dv).sum(axis=1) / v
            scatter = (du * du).sum(axis=1) - u * cross + u * u * cv2 / 4
            mean[rows] = (u * (1 + 3 * cv2 / 8) - cross / 2) / np.sqrt(v)
            sd[rows] = np.sqrt((1 + cv2 + scatter) / v)
            found[rows] = (scatter <= TIGHT_MEAN**2) & (cv2 / 4 <= TIGHT_SD**2)
        return found & ~self.is_open(coded), mean, sd

    def _sources_of_variance(self, coded: Array) -> tuple[Matrix, Array, Array | float]:
        """Return B, σ², and the prior variance of the coefficients of any new levels."""
        own, for_scale = self.structure.split(coded)
        noise = np.ones((len(coded), 1)) if self.structure.scale is None else self._noise(for_scale)
        of_new_levels: Array | float = 0.0
        for term, rows in self.new_levels(coded).items():
            variance = np.zeros((len(coded), len(self)))
            variance[rows] = self._new_level_variance(term, own[rows], scale=False)
            of_new_levels = of_new_levels + variance
        return self.structure.mean.design.matrix(own), noise, of_new_levels

    def _new_level_variance(self, term: int, own: Array, scale: bool) -> Array:
        part, prefix = self.structure.part(scale), SCALE if scale else ""
        theta = {name: self.values[prefix + name] for name in part.prior.names}
        coefficients, values = (
            self.values["alpha" if scale else "beta"],
            part.design.at_known_level(term, own),
        )
        return part.prior.new_level_variance(theta, coefficients, term, values)

    def _noise(self, coded: Array) -> Array:
        design = self.structure.part(scale=True).design
        log_noise = design.matrix(coded).by_row(self.values["alpha"].T)
        for term, rows in design.new_levels(coded).items():
            log_noise[rows] += self.at_new_level(term, coded[rows], scale=True)
        return np.exp(np.clip(log_noise, -_MOST_LOG_NOISE, _MOST_LOG_NOISE))

    @cached_property
    def _signal(self) -> Callable[[Matrix], Array]:
        return self.structure.mean.prior.variances(self.theta)

    @cached_property
    def _beta(self) -> Array:
        return np.ascontiguousarray(self.values["beta"].T)

    @cached_property
    def _joint_moments(self) -> tuple[Array, ...]:
        """The means of the weights a and of β, and their rows of a triangular covariance root."""
        assert isinstance(self.structure.mean.prior, LinearPrior)
        a = self.structure.mean.prior.weights(self.theta)
        both, m = np.hstack([a, self.values["beta"]]), a.shape[1]
        centre = both.mean(axis=0)[:, None]
        root = Matrix.from_dense((both - centre.T) / np.sqrt(len(both))).triangle().T
        return centre[:m], root[:m, :m].copy(), centre[m:], root[m:].copy()


def in_fixed_order(count: int, seed: int | list[int]) -> Array:
    """Return the standard normal's quantiles, shuffled by this seed.

    That leaves less Monte Carlo error than free draws, and gives the same answer every time.
    """
    return np.random.default_rng(seed).permutation(ndtri((np.arange(count) + 0.5) / count))

"""The horseshoe copula: a half-Cauchy scale for every coefficient of a smooth."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pysmooth._base.arguments import positive
from pysmooth._base.arrays import Array, Real, Values
from pysmooth._base.compiled import inner
from pysmooth._design.matrix import Block, Matrix
from pysmooth._priors.base import Axes, LinearPrior, Settings, weibull_log_density


@dataclass(frozen=True)
class HSC(Settings):
    """Settings of the horseshoe copula.

    Parameters
    ----------
    tau_scale : float
        Each smooth has ``tau ~ half-Cauchy(0, tau_scale)``, and its coefficients have standard
        deviations ``lambda ~ half-Cauchy(0, tau)``.
    tau2_scale : float
        The intercept, linear terms and factors have variances ``tau2 ~ Weibull(1/2, tau2_scale)``.
    """

    tau_scale: float = 1.0
    tau2_scale: float = 2.5

    name = "hsc"

    def __post_init__(self) -> None:
        positive("tau_scale", self.tau_scale)
        positive("tau2_scale", self.tau2_scale)

    def on(self, blocks: tuple[Block, ...], matrix: Callable[[], Matrix]) -> "Horseshoe":
        return Horseshoe(blocks, self)


@dataclass(frozen=True, eq=False)
class Horseshoe(LinearPrior):
    """The HSC on a design.

    u holds one log variance a term, log τ² whether ridge or smooth, then log λ² of every
    column of a smooth.
    """

    settings: HSC

    def axes(self, labels: Sequence[str]) -> Axes:
        axes = {
            "lambda": ("smooth_coef", [labels[column] for column in self.shrunk]),
            "tau": ("smooth", [self.blocks[term].name for term in self.smooths]),
            "tau2": ("term", [self.blocks[term].name for term in self.ridges]),
        }
        return {name: axis for name, axis in axes.items() if axis[1]}

    def draw(self, rng: np.random.Generator, size: int, fixed: Values) -> Values:
        def half_cauchy(count: int) -> Array:
            return np.abs(rng.standard_cauchy((size, count)))

        tau = fixed.get("tau", self.settings.tau_scale * half_cauchy(len(self.smooths)))
        own = np.searchsorted(self.smooths, self.term_of[self.shrunk])
        theta = {
            "lambda": tau[:, own] * half_cauchy(len(own)),
            "tau": tau,
            "tau2": self.settings.tau2_scale * rng.weibull(0.5, (size, len(self.ridges))),
        }
        return _present(theta) | fixed

    def check(self, name: str, value: Array) -> bool:
        return bool((value > 0).all())

    def constrain(self, u: Array) -> Values:
        sd = np.exp(u / 2)
        theta = {
            "lambda": sd[:, len(self.blocks) :],
            "tau": sd[:, self.smooths],
            "tau2": sd[:, self.ridges] ** 2,
        }
        return _present(theta)

    def log_density(self, u: Array) -> Array:
        terms = len(self.blocks)
        density = weibull_log_density(u[:, :terms], self.settings.tau2_scale)
        top = u[:, self.smooths] - 2 * np.log(self.settings.tau_scale)
        density[:, self.smooths] = half_cauchy_log_density(top)
        local = half_cauchy_log_density(u[:, terms:] - u[:, self.term_of[self.shrunk]])
        return density + local @ self.amplitudes.T[terms:]

    @cached_property
    def amplitudes(self) -> Array:
        terms = np.eye(len(self.blocks))
        return np.hstack([terms, terms[:, self.term_of[self.shrunk]]])

    def features(self, B: Matrix) -> Matrix:
        return B.squared()

    @property
    def term_of_feature(self) -> Array:
        return self.term_of

    def weights(self, theta: Values) -> Array:
        a = np.empty((len(next(iter(theta.values()))), self.p))
        if len(self.shrunk):
            a[:, self.shrunk] = theta["lambda"] ** 2
        for position, term in enumerate(self.ridges):
            a[:, self.blocks[term].columns] = theta["tau2"][:, [position]]
        return a

    @cached_property
    def pattern(self) -> tuple[Array, Array]:
        return np.arange(self.p), np.arange(self.p)

    def precision(self, theta: Values) -> tuple[Array, Array]:
        a = self.weights(theta)
        starts = [block.columns.start for block in self.blocks]
        return 1 / a, -np.add.reduceat(np.log(a), starts, axis=1)

    def root(self, theta: Values) -> Array:
        return np.sqrt(self.weights(theta))[:, None, :] * np.eye(self.p)

    def new_level_variance(self, theta: Values, beta: Array, term: int, rows: Matrix) -> Array:
        if term in self.smooths:  # a new λ would have no finite variance
            return self.like_known_levels(beta, term, rows)
        return np.outer(
            (rows.values**2).sum(axis=1), theta["tau2"][:, np.searchsorted(self.ridges, term)]
        )

    @cached_property
    def ridges(self) -> Array:
        """The positions of the terms that are not smooths."""
        return np.setdiff1d(np.arange(len(self.blocks)), self.smooths)

    @cached_property
    def shrunk(self) -> Array:
        """The columns that have a λ."""
        return np.flatnonzero(np.isin(self.term_of, self.smooths))

    @cached_property
    def source(self) -> Array:
        """Where in u each column finds its log variance."""
        source = self.term_of.copy()
        source[self.shrunk] = len(self.blocks) + np.arange(len(self.shrunk))
        return source


@inner
def half_cauchy_log_density(u: Real) -> Real:
    """Return the log density of u = log λ², up to a constant, for λ ~ half-Cauchy(0, 1)."""
    return -np.logaddexp(u / 2, -u / 2)


def _present(theta: Values) -> Values:
    return {name: value for name, value in theta.items() if value.shape[1]}

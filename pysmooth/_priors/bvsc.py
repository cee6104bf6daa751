"""The variable selection copula: a g prior on a random subset of the columns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.special import betaln

from pysmooth._base import limits
from pysmooth._base.arguments import positive
from pysmooth._base.arrays import Array, Values
from pysmooth._base.errors import InputError
from pysmooth._design.matrix import Block, Matrix
from pysmooth._design.terms.base import Context
from pysmooth._design.terms.intercept import INTERCEPT
from pysmooth._priors.base import Axes, Prior, Settings

DEPENDENT = 1e-9
"""A column this close to the span of the others, relative to its length, adds no rank."""


@dataclass(frozen=True)
class BVSC(Settings):
    """Settings of the Bayesian variable selection copula.

    Parameters
    ----------
    g : float, optional
        The g of the g prior. By default it is sampled, with density ∝ (1 + g/n)^(-3/2).
    tau2_scale : float
        The intercept has variance ``tau2 ~ Weibull(1/2, tau2_scale)``.
    """

    g: float | None = None
    tau2_scale: float = 2.5

    name = "bvsc"
    # The g prior's algebra needs every column to be orthogonal to the intercept.
    context = Context(basis="truncated", cyclic="fourier", centre_all=True)

    def __post_init__(self) -> None:
        positive("tau2_scale", self.tau2_scale)
        if self.g is not None:
            positive("g", self.g)

    def on(self, blocks: tuple[Block, ...], matrix: Callable[[], Matrix]) -> "Selection":
        B, intercept = matrix(), int(blocks[0].name == INTERCEPT)
        n, p = B.shape
        if p == intercept:
            raise InputError("The BVSC has no columns to select from. Add a term to the formula.")
        limits.check(limits.DENSE, n * p, "Use fewer rows or columns, or copula='psc'.")
        return Selection(blocks, self, B.triangle()[intercept:, intercept:], n)


@dataclass(frozen=True, eq=False)
class Selection(Prior):
    """The BVSC on a design of `n` rows.

    `R` is the triangular factor of the columns after the intercept. It has their inner products
    without the squared condition number of B'B.
    """

    settings: BVSC
    R: Array
    n: int

    def axes(self, labels: Sequence[str]) -> Axes:
        axes: Axes = {"gamma": ("column", list(labels[self.intercept :])), "g": None}
        return axes | ({"tau2": ("term", [INTERCEPT])} if self.intercept else {})

    def derived(self, theta: Values) -> Values:
        return {"size": theta["gamma"].sum(axis=-1)}

    def log_mass(self) -> Array:
        """Return log π(γ) by the number of included columns, shape (columns + 1,)."""
        size = np.arange(self.R.shape[1] + 1)
        return betaln(size[::-1] + 1, size + 1)

    def draw(self, rng: np.random.Generator, size: int, fixed: Values) -> Values:
        g = self.settings.g or self.n * ((1 - rng.random(size)) ** -2 - 1)
        theta = {"g": g * np.ones(size)}
        if self.intercept:
            theta["tau2"] = self.settings.tau2_scale * rng.weibull(0.5, (size, 1))
        if "gamma" in fixed:
            return theta | fixed | {"gamma": fixed["gamma"].astype(bool)}
        gammas: list[Array] = []
        while len(gammas) < size:
            gamma = np.less(rng.random(self.R.shape[1]), rng.random())
            if self.full_rank(gamma):
                gammas.append(gamma)
        return theta | fixed | {"gamma": np.array(gammas)}

    def check(self, name: str, value: Array) -> bool:
        if name == "gamma":
            return bool(np.isin(value, (0, 1)).all()) and self.full_rank(value.astype(bool))
        return bool((value > 0).all())

    def full_rank(self, gamma: Array) -> bool:
        """Say whether the included columns are independent."""
        if not 0 < gamma.sum() <= len(self.R):
            return not gamma.any()
        lengths = np.linalg.norm(self.R[:, gamma], axis=0)
        return bool((np.abs(np.diag(self._triangle(gamma))) > DEPENDENT * lengths).all())

    def variances(self, theta: Values) -> Callable[[Matrix], Array]:
        models, which = np.unique(theta["gamma"], axis=0, return_inverse=True)
        inverses = [self._inverse(gamma) for gamma in models]
        intercept = theta["tau2"][:, 0] if self.intercept else 0.0

        def variance(B: Matrix) -> Array:
            columns = B.toarray()[:, self.intercept :]
            h = np.empty((len(columns), len(models)))
            for j, (gamma, inverse) in enumerate(zip(models, inverses, strict=True)):
                # One product a row, so that a row rounds alike alone and in a batch.
                q = (columns.compress(gamma, axis=1)[:, None, :] @ inverse)[:, 0]
                h[:, j] = (q * q).sum(axis=1)
            return intercept + theta["g"] * h[:, which.ravel()]

        return variance

    def root(self, theta: Values) -> Array:
        gammas = theta["gamma"]
        F = np.zeros((len(gammas), self.p, 1 + gammas.sum(axis=1).max()))
        for each, gamma, g in zip(F, gammas, theta["g"], strict=True):
            included = self.intercept + np.flatnonzero(gamma)
            each[included, 1 : 1 + len(included)] = np.sqrt(g) * self._inverse(gamma)
        if self.intercept:
            F[:, 0, 0] = np.sqrt(theta["tau2"][:, 0])
        return F

    def new_level_variance(self, theta: Values, beta: Array, term: int, rows: Matrix) -> Array:
        # A g prior is undefined for an empty column, so let the known levels stand in.
        return self.like_known_levels(beta, term, rows)

    def _triangle(self, gamma: Array) -> Array:
        return np.triu(lapack.dgeqrf(self.R[:, gamma])[0][: gamma.sum()])

    def _inverse(self, gamma: Array) -> Array:
        return lapack.dtrtri(self._triangle(gamma))[0] if gamma.any() else np.zeros((0, 0))

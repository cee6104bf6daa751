"""What every prior offers to the engines and to prediction."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from pysmooth._base.arrays import Array, Real, Values, take
from pysmooth._base.compiled import inner
from pysmooth._design.matrix import Block, Matrix
from pysmooth._design.terms.base import Context
from pysmooth._design.terms.intercept import INTERCEPT

Axes = dict[str, tuple[str, list[str]] | None]
"""For each parameter, the name and labels of its axis; None for a scalar."""


class Settings(ABC):
    """A copula as users state it, before it has seen a design."""

    name: ClassVar[str]
    context: ClassVar[Context] = Context()

    tau2_scale: float

    def widened(self, factor: float) -> Self:
        """Return the settings with the Weibull prior's scale `factor` times as large."""
        return replace(self, tau2_scale=self.tau2_scale * factor)  # type: ignore[type-var]

    @abstractmethod
    def on(self, blocks: tuple[Block, ...], matrix: Callable[[], Matrix]) -> "Prior":
        """Return the prior for these terms. `matrix` builds the training B, if it is needed."""


@dataclass(frozen=True, eq=False)
class TermPrior(ABC):
    """β | θ ~ N(0, Σ(θ)) on the terms of a design. Every θ is a batch of draws."""

    blocks: tuple[Block, ...]
    settings: Settings

    @property
    def p(self) -> int:
        return int(self.blocks[-1].columns.stop)

    @property
    def intercept(self) -> int:
        """1 if the first column is the intercept, else 0."""
        return int(self.blocks[0].name == INTERCEPT)

    @property
    def names(self) -> list[str]:
        """The names of the hyperparameters."""
        return list(self.axes([""] * self.p))

    @abstractmethod
    def axes(self, labels: Sequence[str]) -> Axes:
        """Describe the hyperparameters, given the labels of B's columns."""

    def derived(self, theta: Values) -> Values:
        """Return further scalars that summarise θ."""
        return {}


@dataclass(frozen=True, eq=False)
class Prior(TermPrior):
    """The prior of one of the paper's copulas, whose likelihood depends on b'Σb."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, size: int, fixed: Values) -> Values:
        """Draw from the hyperprior, given the values in `fixed`."""

    @abstractmethod
    def check(self, name: str, value: Array) -> bool:
        """Say whether a hyperparameter may be fixed at this value."""

    @abstractmethod
    def variances(self, theta: Values) -> Callable[[Matrix], Array]:
        """Return the function from B to b'Σb, shape (rows, draws)."""

    @abstractmethod
    def root(self, theta: Values) -> Array:
        """Return F with Σ = FF', shape (draws, p, rank)."""

    @abstractmethod
    def new_level_variance(self, theta: Values, beta: Array, term: int, rows: Matrix) -> Array:
        """Return the variance of a term at a new level, shape (rows, draws).

        `rows` has the term's own columns, as they would be at a known level.
        """

    def like_known_levels(self, beta: Array, term: int, rows: Matrix) -> Array:
        """Return `new_level_variance` if new coefficients are as large as the term's known ones."""
        known = (beta[:, self.blocks[term].columns] ** 2).mean(axis=1)
        return np.outer((rows.values**2).sum(axis=1), known)


@dataclass(frozen=True, eq=False)
class LinearPrior(Prior):
    """A prior with b'Σb = W(b) a(θ), so that the rows enter through fixed features W.

    Samplers hold θ as an unconstrained vector u, of shape (batch, d).
    """

    @abstractmethod
    def features(self, B: Matrix) -> Matrix:
        """Return W, shape (n, m)."""

    @property
    @abstractmethod
    def term_of_feature(self) -> Array:
        """The term of each of W's columns."""

    @abstractmethod
    def weights(self, theta: Values) -> Array:
        """Return a, shape (batch, m)."""

    @property
    @abstractmethod
    def pattern(self) -> tuple[Array, Array]:
        """The rows and columns of the non-zeros of P = Σ⁻¹."""

    @abstractmethod
    def precision(self, theta: Values) -> tuple[Array, Array]:
        """Return P's entries at `pattern`, and each term's log det P, shape (batch, terms)."""

    @abstractmethod
    def constrain(self, u: Array) -> Values:
        """Return θ by name."""

    def named(self, u: Array) -> Values:
        """Return one θ by name, given one u."""
        return take(self.constrain(u[None]), 0)

    @abstractmethod
    def log_density(self, u: Array) -> Array:
        """Return each term's log hyperprior density of u, up to a constant: (batch, terms)."""

    @property
    @abstractmethod
    def amplitudes(self) -> Array:
        """Shape (terms, d): adding c times row l to u multiplies term l's Σ by exp(c)."""

    @property
    def d(self) -> int:
        """The length of u."""
        return int(self.amplitudes.shape[1])

    def rescaled(self, u: Array, log_factor: Array | float) -> Array:
        """Return the u whose whole Σ is exp(`log_factor`) times as large."""
        return u + log_factor * self.amplitudes.sum(axis=0)

    def variances(self, theta: Values) -> Callable[[Matrix], Array]:
        a = np.ascontiguousarray(self.weights(theta).T)
        return lambda B: self.features(B).by_row(a)

    @cached_property
    def smooths(self) -> Array:
        """The positions of the smooth terms."""
        return np.flatnonzero([block.role != "ridge" for block in self.blocks])

    @cached_property
    def term_of(self) -> Array:
        """The term of each column."""
        return np.repeat(np.arange(len(self.blocks)), [block.size for block in self.blocks])


@inner
def weibull_log_density(log_tau2: Real, scale: float) -> Real:
    """Return the log density of log τ², up to a constant, for τ² ~ Weibull(½, scale)."""
    return log_tau2 / 2 - np.exp(log_tau2 / 2) / np.sqrt(scale)

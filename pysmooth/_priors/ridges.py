"""The joint model's prior: coefficients = root w, with independent w_j ~ N(0, τ²).

The w_j fall into *components*, and each component has its own τ, with a heavy-tailed hyperprior.
So a component that the data do not need shrinks away, and one that they need is hardly shrunk.

On its own, each needless component would still spend about one degree of freedom. So like
components form a *pool*, whose hyperpriors are all narrowed by one unknown factor. The more of them
are needless, the smaller that factor is found to be.

The offsets and slopes of a `Group` are correlated. There each w_j has a regression on the earlier
effects of its level, and only what that leaves is independent: a Cholesky factor, as in lme4.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from pysmooth._base.arrays import Array, Values

FIXED = -1
"""Stands for the component of a w_j that is N(0, 1), with no τ."""

FLAT = 1e3
"""The sd of a prior that is as good as flat."""


NARROWINGS = np.geomspace(1, 0.003, 12)
"""The values of a pool's factor."""

LOG_PRIOR_OF_NARROWINGS = np.log(NARROWINGS) / 2

ALONE = -1
"""Stands for the pool of a component that is in none."""


SD_OF_REGRESSIONS = 1.0
"""That of the normal prior on each coefficient of a `Group`."""


class Hyperprior(NamedTuple):
    """p(τ) ∝ (1 + τ / scale)^-(1 + tail), the Lomax distribution.

    The smaller the `tail`, the less a large τ is resisted.
    """

    scale: float
    tail: float

    def times(self, factor: float) -> "Hyperprior":
        return Hyperprior(factor * self.scale, self.tail)


def log_hyperprior(log_tau: Array, hyperpriors: Array) -> tuple[Array, Array]:
    """Return the log density of log τ, and 1 less its derivative.

    Both have a first axis for the `NARROWINGS`. `hyperpriors` has a row for each component.
    """
    scale, tail = hyperpriors.T
    ratio = np.multiply.outer(1 / NARROWINGS, np.exp(log_tau) / scale)
    return np.log(tail * ratio) - (1 + tail) * np.log1p(ratio), (1 + tail) / (1 + 1 / ratio)


class Component(NamedTuple):
    """Some columns of a root. With no hyperprior, their τ is 1."""

    label: str
    columns: Array
    hyperprior: Hyperprior | None = None
    pool: int = ALONE


@dataclass(frozen=True, eq=False)
class Group:
    """Correlated effects, such as an offset and a slope: their w_j, shape (effects, levels).

    `loadings` takes a level's w to its effects as lme4 has them, with covariates measured from 0.
    """

    labels: tuple[str, ...]
    columns: Array
    loadings: Array

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """Each effect with each earlier one, in the order of their regression coefficients."""
        return [(i, j) for i in range(len(self.columns)) for j in range(i)]

    def root(self, sds: Array, regressions: Array) -> Array:
        """Return L, with LL' the covariance of a level's w: (draws, effects, effects)."""
        G = np.tile(np.eye(len(self.columns)), (len(sds), 1, 1))
        G[:, *np.transpose(self.pairs)] = -regressions
        return np.linalg.inv(G) * sds[:, None, self.columns[:, 0]]


@dataclass(frozen=True, eq=False)
class Ridges:
    """The prior of one predictor's coefficients.

    `component` numbers that of each w_j; `labels`, `hyperpriors` and `pools` are by component.
    Any w_j past the columns of the `root` are the levels of a wide factor, and are not rotated.
    """

    root: Array
    component: Array
    labels: tuple[str, ...]
    hyperpriors: Array
    pools: Array
    groups: tuple[Group, ...] = ()

    @classmethod
    def of(cls, components: Sequence[Component], levels: Sequence[int] = ()) -> Self:
        """Set components side by side. The last ones are wide factors with so many `levels`."""
        free = [each for each in components if each.hyperprior]
        numbers = np.cumsum([bool(each.hyperprior) for each in components]) - 1
        numbers[[not each.hyperprior for each in components]] = FIXED
        sizes = [each.columns.shape[1] for each in components]
        sizes[len(sizes) - len(levels) :] = levels
        return cls(
            np.hstack([each.columns for each in components]),
            np.repeat(numbers, sizes),
            tuple(each.label for each in free),
            np.array([each.hyperprior for each in free], float).reshape(-1, 2),
            np.array([each.pool for each in free], int),
        )

    def sds(self, tau: Array) -> Array:
        """Return the sd of each w_j, given τ of shape (..., components)."""
        return np.concatenate([tau, np.ones((*tau.shape[:-1], 1))], axis=-1)[..., self.component]

    @property
    def regressions(self) -> list[tuple[Array, Array]]:
        """For each of the groups' coefficients, the w_j that it predicts, and their predictors."""
        return [(g.columns[i], g.columns[j]) for g in self.groups for i, j in g.pairs]

    def roots(self, theta: Values) -> list[Array]:
        """Return `Group.root` of each group, given draws of "tau" and "regression"."""
        ends = np.cumsum([0, *(len(group.pairs) for group in self.groups)])
        own = (theta["regression"][:, a:b] for a, b in zip(ends, ends[1:], strict=False))
        return [group.root(self.sds(theta["tau"]), next(own)) for group in self.groups]

    def unrotated(self, coefficients: Array) -> Array:
        """Return w, given root w and then any wide factor's levels, along the last axis."""
        own, levels = np.split(coefficients, [len(self.root)], axis=-1)
        return np.concatenate([own @ self._inverse.T, levels], axis=-1)

    @cached_property
    def _inverse(self) -> Array:
        lengths = np.linalg.norm(self.root, axis=0)
        return np.linalg.pinv(self.root / lengths) / lengths[:, None]

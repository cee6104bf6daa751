"""What every term offers: its columns, its role in the prior, and its way of being shown."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, Self

import numpy as np
import pandas as pd

from pysmooth._base import limits
from pysmooth._base.arrays import Array, chunks
from pysmooth._design.covariates import Coding, Covariate, Factor, coded, sources
from pysmooth._design.learned import LearnedBases
from pysmooth._design.matrix import Axis, Role

Display = Literal["nothing", "levels", "curve", "curves", "surface", "profiles"]
"""The kind of picture that shows a term's effect."""

_CURVE_POINTS = 100
_SURFACE_POINTS = 900  # in all, however many covariates share them


@dataclass(frozen=True)
class Context:
    """What a term's own text leaves open.

    That is the bases, whether an intercept centres B-splines too, whether the number and spacing of
    knots follow the data, and what has been learnt from the response.
    """

    basis: str = "bspline"
    cyclic: str = "bspline"
    surface: str = "thinplate"
    k: int | None = None
    """The size of a B-spline smooth, if not the basis' own default."""
    centre_all: bool = False
    follow_data: bool = False
    broad_departures: bool = True
    """Whether curves by level get a second, coarser term, which an autoregressive prior needs."""
    wide_factor: bool = False
    """Whether one factor may pass the limit on columns."""
    learned: LearnedBases = field(default_factory=LearnedBases)
    others: tuple[frozenset[str], ...] = ()
    """The columns of each term in the formula."""
    by: dict[str, str] = field(default_factory=dict)
    """The factor by which a covariate's curves vary."""
    directions: dict[str, int] = field(default_factory=dict)
    """Those of the monotone covariates."""
    with_gaps: tuple[str, ...] = ()
    """Columns whose gaps get an offset, though the formula may not name them."""
    least_gaps: int = 1
    """The fewest gaps that get one."""
    weights: Array | None = None
    """Those of the training rows, on which columns are centred."""

    def has(self, columns: set[str]) -> bool:
        """Say whether the formula has a term in just these columns."""
        return columns in self.others


@dataclass(frozen=True, eq=False)
class Term(ABC):
    """Some columns of B, as functions of coded covariates x, shape (n, len(covariates)).

    `centre`, shape (size,), is taken off the columns.
    """

    name: str
    covariates: tuple[Coding, ...]
    centre: Array

    @abstractmethod
    def evaluate(self, x: Array) -> tuple[Array, Array | None]:
        """Return each row's uncentred values and their columns; None stands for all in order."""

    @property
    def size(self) -> int:
        """The number of columns."""
        return len(self.centre)

    @property
    def band(self) -> int | None:
        """The non-zeros in a row, if the columns are sparse."""
        return None

    @property
    def role(self) -> Role:
        """All that a prior may know of the term."""
        return "ridge"

    @property
    def axes(self) -> tuple[Axis, ...]:
        """The two sides of a grid."""
        return ()

    @property
    def inputs(self) -> list[Covariate]:
        """The covariates of the table on which the term depends."""
        return sources(self.covariates)

    def unseen(self, x: Array) -> Array:
        """Mark the rows that need a coefficient that was not fitted."""
        return np.zeros(len(x), bool)

    def by_level(self) -> Array:
        """Return the columns that belong to each level of its factors, shape (levels, ·)."""
        return np.arange(self.size)[None]

    def centred(self, data: pd.DataFrame, weights: Array | None) -> Self:
        """Return the term with its columns centred on these rows."""
        x, total = coded(self.covariates, data), np.zeros(self.size)
        for rows in chunks(len(x), self.band or self.size):
            values, columns = self.evaluate(x[rows])
            values = values if weights is None else values * weights[rows, None]
            if columns is None:
                total += values.sum(axis=0)
            else:
                total += np.bincount(columns.ravel(), values.ravel(), self.size)
        return replace(self, centre=total / (len(x) if weights is None else weights.sum()))

    @property
    @abstractmethod
    def kind(self) -> str:
        """One word for the term in a model's printout."""

    @property
    def display(self) -> Display:
        """How the term's effect is drawn."""
        factors = [isinstance(each, Factor) for each in self.inputs]
        if len(factors) == 1:
            return "levels" if factors[0] else "curve"
        if len(factors) == 2:
            return "curves" if any(factors) else "surface"
        return "profiles" if factors else "nothing"

    @property
    def labels(self) -> list[str]:
        """The name of each column."""
        return [self.name]

    def describe(self) -> str:
        """Say in a few words what the term is."""
        plural = "s" if self.size > 1 else ""
        return f"{self.name}: {self.kind}, {self.size} column{plural}"


def grid(covariates: Sequence[Covariate], points: int | None = None) -> pd.DataFrame:
    """Return every combination of `points` values a covariate, the last varying fastest."""
    numbers = sum(not isinstance(each, Factor) for each in covariates)
    if points is None:
        points = max(2, min(_CURVE_POINTS, round(_SURFACE_POINTS ** (1 / max(numbers, 1)))))
    levels = math.prod(len(each.levels) for each in covariates if isinstance(each, Factor))
    limits.check(limits.ROWS, levels * points**numbers, "Ask for fewer points.")
    values, names = [each.grid(points) for each in covariates], [each.name for each in covariates]
    return pd.MultiIndex.from_product(values, names=names).to_frame(index=False)

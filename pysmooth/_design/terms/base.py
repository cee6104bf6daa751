"""What every term offers: its columns, its role in the prior, and its way of being shown."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
import pandas as pd

from pysmooth._base.arrays import Array, chunks
from pysmooth._design.covariates import Covariate
from pysmooth._design.matrix import Role

Display = Literal["nothing", "levels", "curve", "surface"]
"""The kind of picture that shows a term's effect."""

_CURVE_POINTS = 100
_SURFACE_POINTS = 900  # in all, however many covariates share them


@dataclass(frozen=True)
class Defaults:
    """What a formula leaves open.

    That is the bases, whether a level centres B-splines too, and whether the number and spacing
    of knots follow the data.
    """

    basis: str = "bspline"
    cyclic: str = "bspline"
    k: int | None = None
    """The size of a B-spline smooth, if not the basis' own default."""
    centre_all: bool = False
    follow_data: bool = False
    wide_factor: bool = False
    """Whether one factor may pass the limit on columns."""


@dataclass(frozen=True, eq=False)
class Term(ABC):
    """Some columns of B, as functions of coded covariates x, shape (n, len(covariates)).

    `centre`, shape (size,), is taken off the columns.
    """

    name: str
    covariates: tuple[Covariate, ...]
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

    def unseen(self, x: Array) -> Array:
        """Mark the rows that need a coefficient that was not fitted."""
        return np.zeros(len(x), bool)

    def centred(self, data: pd.DataFrame) -> Self:
        """Return the term with its columns centred on these rows."""
        x, total = coded(self.covariates, data), np.zeros(self.size)
        for rows in chunks(len(x), self.band or self.size):
            values, columns = self.evaluate(x[rows])
            if columns is None:
                total += values.sum(axis=0)
            else:
                total += np.bincount(columns.ravel(), values.ravel(), self.size)
        return replace(self, centre=total / len(x))

    @property
    @abstractmethod
    def kind(self) -> str:
        """One word for the term in a model's printout."""

    @property
    @abstractmethod
    def display(self) -> Display:
        """How the term's effect is drawn."""

    @property
    def labels(self) -> list[str]:
        """The name of each column."""
        return [self.name]

    def describe(self) -> str:
        """Say in a few words what the term is."""
        plural = "s" if self.size > 1 else ""
        return f"{self.name}: {self.kind}, {self.size} column{plural}"

    def grid(self, points: int | None = None) -> pd.DataFrame:
        """Return every combination of `points` values a covariate, the last varying fastest."""
        if points is None:
            share = round(_SURFACE_POINTS ** (1 / len(self.covariates)))
            points = max(2, min(_CURVE_POINTS, share))
        values = [each.grid(points) for each in self.covariates]
        names = [each.name for each in self.covariates]
        return pd.MultiIndex.from_product(values, names=names).to_frame(index=False)


def coded(covariates: tuple[Covariate, ...], data: pd.DataFrame) -> Array:
    """Code clean training rows, shape (n, len(covariates))."""
    return np.column_stack([each.encode(data[each.name])[0] for each in covariates])

"""Factors: a categorical column, or any column in C()."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pysmooth._base.arrays import Array
from pysmooth._design.bases import Levels
from pysmooth._design.covariates import NEW_LEVEL, Factor, is_factor
from pysmooth._design.formula import TermSpec
from pysmooth._design.terms.base import Context, Term


@dataclass(frozen=True, eq=False)
class Indicators(Term):
    """One column a level; a new level has none."""

    covariates: tuple[Factor]

    kind, band = "factor", 1

    def evaluate(self, x: Array) -> tuple[Array, Array]:
        return Levels(self.size).evaluate(x)

    def unseen(self, x: Array) -> Array:
        return x[:, 0] == NEW_LEVEL

    def by_level(self) -> Array:
        return np.arange(self.size)[:, None]

    @property
    def labels(self) -> list[str]:
        return [f"{self.name}[{level}]" for level in self.covariates[0].levels]


def learn(name: str, spec: TermSpec, data: pd.DataFrame, context: Context) -> Indicators | None:
    """Return the term for a column that the training rows hold as categories, or for C()."""
    column = data[spec.columns[0]]
    if not is_factor(column) and spec.function != "C":
        return None
    factor = Factor.learn(column)
    return Indicators(name, (factor,), np.zeros(len(factor.levels)))

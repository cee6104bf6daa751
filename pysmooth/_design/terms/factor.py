"""Factors: a categorical column, or any column in C()."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pysmooth._base.arrays import Array
from pysmooth._design.covariates import NEW_LEVEL, Factor
from pysmooth._design.formula import TermSpec
from pysmooth._design.terms.base import Defaults, Term


@dataclass(frozen=True, eq=False)
class Indicators(Term):
    """One column a level; a new level has none."""

    covariates: tuple[Factor]

    kind, display, band = "factor", "levels", 1

    def evaluate(self, x: Array) -> tuple[Array, Array]:
        return (x != NEW_LEVEL).astype(float), np.maximum(x, 0).astype(int)

    def unseen(self, x: Array) -> Array:
        return x[:, 0] == NEW_LEVEL

    @property
    def labels(self) -> list[str]:
        return [f"{self.name}[{level}]" for level in self.covariates[0].levels]


def learn(name: str, spec: TermSpec, data: pd.DataFrame, defaults: Defaults) -> Indicators | None:
    """Return the term for a column that the training rows hold as categories."""
    column = data[spec.columns[0]]
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return None
    factor = Factor.learn(column)
    return Indicators(name, (factor,), np.zeros(len(factor.levels)))

"""Linear terms: a bare column of numbers or times."""

import numpy as np
import pandas as pd

from pysmooth._base.arrays import Array
from pysmooth._design.covariates import Numeric
from pysmooth._design.formula import TermSpec
from pysmooth._design.terms.base import Context, Term


class Linear(Term):
    """The covariate itself, scaled to [0, 1]."""

    kind = "linear"

    def evaluate(self, x: Array) -> tuple[Array, None]:
        return x, None


def learn(name: str, spec: TermSpec, data: pd.DataFrame, context: Context) -> Linear | None:
    """Return the term for a bare column."""
    if spec.function:
        return None
    return Linear(name, (Numeric.learn(data[spec.columns[0]]),), np.zeros(1))

"""missing(x): the offset of the rows in which a number is missing."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pysmooth._base.arrays import Array
from pysmooth._design.covariates import Gap, Numeric, is_factor
from pysmooth._design.formula import GAPS, TermSpec
from pysmooth._design.terms.base import Context, Display, Term

ENOUGH = 10
"""The training rows that it takes to trust the offset and the spread of a number's gaps."""


@dataclass(frozen=True, eq=False)
class Gaps(Term):
    """One column, which is 1 at a gap. In the number's other terms, a gap stands at its median."""

    covariates: tuple[Gap]

    kind = "offset"

    def evaluate(self, x: Array) -> tuple[Array, None]:
        return x, None

    @property
    def display(self) -> Display:
        return "nothing"


def implied(names: list[str], data: pd.DataFrame, least: int) -> list[TermSpec]:
    """Return a term for each of these columns that is a number with at least so many gaps."""
    numbers = (name for name in dict.fromkeys(names) if not is_factor(data[name]))
    return [TermSpec(GAPS, (name,)) for name in numbers if data[name].isna().sum() >= least]


def learn(name: str, spec: TermSpec, data: pd.DataFrame, context: Context) -> Gaps | None:
    """Return the term. Users do not write it."""
    if spec.function != GAPS:
        return None
    return Gaps(name, (Gap(Numeric.learn(data[spec.columns[0]])),), np.zeros(1))

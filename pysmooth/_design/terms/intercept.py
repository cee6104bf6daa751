"""The formula's intercept."""

from dataclasses import dataclass

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._design.terms.base import Term

INTERCEPT = "(level)"
"""Its label among the terms and the draws."""


@dataclass(frozen=True, eq=False)
class Intercept(Term):
    """A constant column. Its variance frees the noise from the other terms' prior variance."""

    height: float = 1.0

    kind = "intercept"

    def evaluate(self, x: Array) -> tuple[Array, None]:
        return np.full((len(x), 1), self.height), None


def intercept() -> Intercept:
    """Return the intercept, which has nothing to learn."""
    return Intercept(INTERCEPT, (), np.zeros(1))

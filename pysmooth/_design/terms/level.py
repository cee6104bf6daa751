"""The level: the formula's intercept."""

from dataclasses import dataclass

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._design.terms.base import Term

LEVEL = "(level)"


@dataclass(frozen=True, eq=False)
class Level(Term):
    """A constant column. Its variance frees the noise from the other terms' prior variance."""

    height: float = 1.0

    kind = "level"

    def evaluate(self, x: Array) -> tuple[Array, None]:
        return np.full((len(x), 1), self.height), None


def level() -> Level:
    """Return the level, which has nothing to learn."""
    return Level(LEVEL, (), np.zeros(1))

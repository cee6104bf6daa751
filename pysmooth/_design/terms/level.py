"""The level: the formula's intercept."""

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._design.terms.base import Term

LEVEL = "(level)"


class Level(Term):
    """A column of ones. Its variance frees the noise from the other terms' prior variance."""

    kind, display = "level", "nothing"

    def evaluate(self, x: Array) -> tuple[Array, None]:
        return np.ones((len(x), 1)), None


def level() -> Level:
    """Return the level, which has nothing to learn."""
    return Level(LEVEL, (), np.zeros(1))

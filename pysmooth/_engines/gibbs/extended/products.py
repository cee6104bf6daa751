"""Products with a design matrix, in a form that Numba can compile."""

from typing import NamedTuple, Self

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import inner
from pysmooth._design.matrix import Matrix


class Sparse(NamedTuple):
    """The arrays of a `Matrix`: B = X + 1 offset', where X[i, indices[i]] = values[i]."""

    values: Array
    indices: Array
    offset: Array

    @classmethod
    def of(cls, B: Matrix) -> Self:
        """Give them one type, to compile for once. Unsigned indices need no check of their sign."""
        values, offset = (np.require(each, float, ["C", "W"]) for each in (B.values, B.offset))
        return cls(values, np.require(B.indices, np.int32, ["C", "W"]).view(np.uint32), offset)


@inner
def times(B: Sparse, x: Array) -> Array:
    """Return Bx."""
    values, indices, offset = B
    out = np.full(len(values), offset @ x)
    for i in range(len(values)):
        total = 0.0
        for slot in range(values.shape[1]):
            total += values[i, slot] * x[indices[i, slot]]
        out[i] += total
    return out


@inner
def transposed_times(B: Sparse, t: Array) -> Array:
    """Return B't."""
    values, indices, offset = B
    out = t.sum() * offset
    for i in range(len(values)):
        weight = t[i]
        for slot in range(values.shape[1]):
            out[indices[i, slot]] += weight * values[i, slot]
    return out

"""Products with a design matrix that keep its terms apart."""

from collections.abc import Sequence

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import entry
from pysmooth._design.matrix import Block
from pysmooth._engines.gibbs.kernels.loops import assign
from pysmooth._engines.gibbs.kernels.products import Sparse, multiply, multiply_transposed


def edges_of(blocks: Sequence[Block]) -> Array:
    """Return where each term's columns and slots start and stop, shape (terms, 4)."""
    return np.array(
        [(b.columns.start, b.columns.stop, b.slots.start, b.slots.stop) for b in blocks]
    )


@entry
def parts(B: Sparse, x: Array, edges: Array) -> Array:
    """Return each term's part of Bx, shape (terms, n)."""
    result = np.zeros((len(edges), len(B.values)))
    for term in range(len(edges)):
        own, first, last = np.zeros(len(x)), edges[term, 0], edges[term, 1]
        assign(own[first:last], x[first:last])
        multiply(B, own, edges[term, 2], edges[term, 3], result[term])
    return result


@entry
def transposed(B: Sparse, t: Array) -> Array:
    """Return B't, shape (p,)."""
    result = np.zeros(len(B.offset))
    multiply_transposed(B, t, result)
    return result

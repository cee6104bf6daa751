"""The HSC's design, and products with it that keep its terms apart."""

from typing import NamedTuple, Self

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import inner
from pysmooth._engines.gibbs.kernels.elementary import exp
from pysmooth._engines.gibbs.kernels.loops import assign, take
from pysmooth._engines.gibbs.kernels.products import Sparse, multiply
from pysmooth._priors.hsc import Horseshoe
from pysmooth._problem.collapsed import ExactRows


class Design(NamedTuple):
    """B, its squares W with their means over the rows, and where each term lies."""

    B: Sparse
    W: Sparse
    mean_squares: Array
    edges: Array
    """Shape (terms, 4): where each term's columns and slots start and stop."""
    is_smooth: Array
    source: Array
    """Where in u each column finds its log variance."""

    @classmethod
    def of(cls, prior: Horseshoe, rows: ExactRows) -> Self:
        """Lay them out."""
        edges = [
            (b.columns.start, b.columns.stop, b.slots.start, b.slots.stop) for b in prior.blocks
        ]
        is_smooth = np.isin(np.arange(len(edges)), prior.smooths)
        B, W = Sparse.of(rows.B), Sparse.of(rows.W)
        return cls(B, W, rows.W.column_means(), np.array(edges), is_smooth, prior.source)


@inner
def variances(design: Design, u: Array) -> Array:
    """Return each column's a."""
    a = take(u, design.source)
    for j in range(len(a)):
        a[j] = exp(a[j])
    return a


@inner
def total(B: Sparse, x: Array) -> Array:
    """Return Bx, shape (n,)."""
    result = np.empty(len(B.values))
    multiply(B, x, 0, B.values.shape[1], result)
    return result


@inner
def parts(B: Sparse, x: Array, edges: Array) -> Array:
    """Return each term's part of Bx, shape (terms, n)."""
    result = np.zeros((len(edges), len(B.values)))
    for term in range(len(edges)):
        own, first, last = np.zeros(len(x)), edges[term, 0], edges[term, 1]
        assign(own[first:last], x[first:last])
        multiply(B, own, edges[term, 2], edges[term, 3], result[term])
    return result

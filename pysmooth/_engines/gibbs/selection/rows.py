"""The sums over rows in the BVSC's likelihood, and the likelihood itself.

With Q an orthonormal basis of the included columns, and h_i the squared norm of its row i,

    v = 1 + τ0² + g h        t = z √v

    2 log p(z | γ, g, τ0²) = Σ log v - t't + |Q't|² g / (1 + g) - size × log(1 + g)
                             + (Σt)² τ0² / (1 + nτ0²) - log(1 + nτ0²)
"""

import math
from typing import NamedTuple

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import lean, loop_form
from pysmooth._engines.gibbs.kernels.elementary import log
from pysmooth._problem.likelihood import MOST_VARIANCE

COUNT, SCORE, SQUARE = range(3)


class Rows(NamedTuple):
    """The p selectable columns, scaled to length 1, at m rows that stand for the n of the data.

    The rows are either all of the data's, with equal ones merged or not, or the nodes of nodes.py.
    """

    n: int
    X: Array
    """Shape (p, min(n, p)): the columns in an orthonormal basis, so at a size free of n."""
    values: Array
    """Shape (layers, p, m). The first layer gives h. The last, times t, gives B't.
    With all rows they are the same, so there is one."""
    weights: Array
    """Shape (3, m): each row's weight in Σ log v, Σt and t't. For a lone row, 1, z and z²."""


def weights_of(z: Array) -> Array:
    """Return the weights of rows that each stand for themselves."""
    return np.array([np.ones(len(z)), z, z * z])


def merged(rows: Rows) -> Rows:
    """Merge the rows that have the same covariates, and hence the same v. Nothing is lost."""
    by_row = np.ascontiguousarray(rows.values[0].T)
    as_bytes = by_row.view(f"V{by_row[0].nbytes}")[:, 0]
    rank = np.searchsorted(as_bytes, as_bytes, sorter=as_bytes.argsort())  # makes no copy of B
    _, first, which = np.unique(rank, return_index=True, return_inverse=True)
    weights = np.array([np.bincount(which, each) for each in rows.weights])
    return rows._replace(values=rows.values.take(first, axis=2), weights=weights)


@lean
def log_likelihood(
    n: int, size: int, g: float, tau2: float, from_rows: float, total: float, explained: float
) -> float:
    """Return log p(z | γ, g, τ0²), given the two results of `row_sums` and |Q't|²."""
    from_columns = explained * g / (1 + g) - size * math.log1p(g)
    from_level = total * total * tau2 / (1 + n * tau2) - math.log1p(n * tau2)
    return (from_rows + from_columns + from_level) / 2


def row_sums(weights: Array, h: Array, g: float, tau2: float, t: Array) -> tuple[float, float]:
    """Fill t, and return Σ log v - t't and Σt. The first is -inf if any v passes the cap."""
    v = 1 + tau2 + g * h
    t[:] = weights[SCORE] * np.sqrt(v)
    from_rows = weights[COUNT] @ np.log(v) - weights[SQUARE] @ v
    return from_rows if v.max() <= MOST_VARIANCE else -np.inf, t.sum()


@loop_form(row_sums)
def _row_sums(weights: Array, h: Array, g: float, tau2: float, t: Array) -> tuple[float, float]:
    from_rows, total, too_large = 0.0, 0.0, 0
    for i in range(len(h)):
        v = 1 + tau2 + g * h[i]
        t[i] = weights[SCORE, i] * math.sqrt(v)
        total += t[i]
        from_rows += weights[COUNT, i] * log(v) - weights[SQUARE, i] * v
        too_large += not v <= MOST_VARIANCE
    return -np.inf if too_large else from_rows, total

"""Products with a design matrix, in NumPy and as the loops that compiled kernels run."""

from typing import NamedTuple, Self

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import entry, loop_form
from pysmooth._design.matrix import Matrix


class Sparse(NamedTuple):
    """The arrays of a `Matrix`, contiguous, and with indices that need no check of their sign."""

    values: Array
    indices: Array
    offset: Array

    @classmethod
    def of(cls, B: Matrix) -> Self:
        """Return them, without a copy where the layout allows it."""
        indices = np.ascontiguousarray(B.indices, np.int32).view(np.uint32)
        return cls(np.ascontiguousarray(B.values), indices, np.ascontiguousarray(B.offset))


def multiply(B: Sparse, x: Array, first: int, last: int, out: Array) -> None:
    """Write Bx to `out`, for an x that only the stored values `first` to `last` - 1 touch."""
    out[:] = np.einsum("ns,ns->n", B.values[:, first:last], x[B.indices[:, first:last]])
    out += B.offset @ x


@loop_form(multiply)
def _multiply(B: Sparse, x: Array, first: int, last: int, out: Array) -> None:
    values, indices, offset = B
    constant = 0.0
    for j in range(len(x)):
        constant += offset[j] * x[j]
    for i in range(len(out)):
        total = constant
        for slot in range(np.uint64(first), np.uint64(last)):
            total += values[i, slot] * x[indices[i, slot]]
        out[i] = total


def multiply_transposed(B: Sparse, t: Array, out: Array) -> None:
    """Write B't to `out`."""
    out[:] = np.bincount(B.indices.ravel(), (B.values * t[:, None]).ravel(), len(out))
    out += t.sum() * B.offset


@loop_form(multiply_transposed)
def _multiply_transposed(B: Sparse, t: Array, out: Array) -> None:
    values, indices, offset = B
    total = 0.0
    for i in range(len(t)):
        total += t[i]
    for j in range(len(out)):
        out[j] = total * offset[j]
    for i in range(len(t)):
        weight = t[i]
        for slot in range(values.shape[1]):
            out[indices[i, slot]] += weight * values[i, slot]


@entry
def weighted_gram(B: Sparse, weights: Array) -> Array:
    """Return B' diag(weights) B."""
    return _gram(B, weights)


def _gram(B: Sparse, weights: Array) -> Array:
    return Matrix(*B).gram(weights)


@loop_form(_gram)
def _gram_loop(B: Sparse, weights: Array) -> Array:
    # With B = X + 1o', it is X'DX + so' + os' + (Σd) oo', for s = X'd.
    values, indices, o = B
    G, s, total = np.zeros((len(o), len(o))), np.zeros(len(o)), 0.0
    for i in range(len(weights)):
        total += weights[i]
        for slot in range(values.shape[1]):
            weighted, j = weights[i] * values[i, slot], indices[i, slot]
            s[j] += weighted
            G[j, j] += weighted * values[i, slot] / 2  # half, as G + G' is taken below
            for earlier in range(slot):
                G[j, indices[i, earlier]] += weighted * values[i, earlier]
    for j in range(len(o)):
        for k in range(j + 1):
            G[j, k] = G[k, j] = G[j, k] + G[k, j] + s[j] * o[k] + o[j] * (s[k] + total * o[k])
    return G


def multiply_upper(C: Array, x: Array) -> None:
    """Overwrite x with C'x, for lower triangular C."""
    x[:] = x @ np.tril(C)


@loop_form(multiply_upper)
def _multiply_upper(C: Array, x: Array) -> None:
    for i in range(len(x)):
        entry = x[i]
        for k in range(i):
            x[k] += entry * C[i, k]
        x[i] = entry * C[i, i]


def quadratic(A: Array, x: Array) -> float:
    """Return x'Ax, given the lower triangle of a symmetric A."""
    return float(2 * x @ np.tril(A) @ x - A.diagonal() @ (x * x))


@loop_form(quadratic)
def _quadratic(A: Array, x: Array) -> float:
    total = 0.0
    for i in range(len(x)):
        below = 0.0
        for k in range(i):
            below += A[i, k] * x[k]
        total += x[i] * (2 * below + A[i, i] * x[i])
    return total


def subtract_symmetric(A: Array, x: Array, out: Array) -> None:
    """Take Ax from `out`, given the lower triangle of a symmetric A."""
    out -= np.tril(A) @ x + x @ np.tril(A, -1)


@loop_form(subtract_symmetric)
def _subtract_symmetric(A: Array, x: Array, out: Array) -> None:
    for i in range(len(x)):
        entry, total = x[i], A[i, i] * x[i]
        for k in range(i):
            total += A[i, k] * x[k]
            out[k] -= A[i, k] * entry
        out[i] -= total


def log_diagonal(C: Array) -> float:
    """Return log|C| for a triangular C."""
    return float(np.log(C.diagonal()).sum())


@loop_form(log_diagonal)
def _log_diagonal(C: Array) -> float:
    total = 0.0
    for j in range(len(C)):
        total += np.log(C[j, j])
    return total

"""The gain in log density from every swap, addition and drop at once, to first order.

With t and the slope of the likelihood in h held where they are, the log likelihood of any γ is
linear in the projection onto its columns. With G = B'B, that is

    tr(G_γγ⁻¹ M_γγ) = d/dε log|G_γγ + ε M_γγ|        M = B' (diag(slope) + ½ tt' g / (1 + g)) B

The sweep operator (Goodnight, 1979) takes a column into such a determinant or out of it. So the
tableau is G, swept on the included columns, and its derivative in ε. No rows are needed to move it.

A last, blank column stands for none: a swap with it is an addition or a drop.
"""

import math
from typing import NamedTuple

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import inner, loop_form
from pysmooth._engines.gibbs.kernels.loops import add, add_outer, dot
from pysmooth._engines.gibbs.selection.rows import COUNT, SQUARE, Rows
from pysmooth._engines.gibbs.selection.subsets import Subset, own_direction
from pysmooth._engines.gibbs.selection.target import Point, Target, Work, g_for, log_ratio

_LEAST_SQUARE = 1e-13  # added to a squared distance from the span, to drown its rounding
_MOST_DRIFT = 7  # columns more or fewer, up to which the first order in g is trusted


class Tableau(NamedTuple):
    """G and M, shape (p + 1, p + 1); copies of their diagonals; and what each size adds."""

    G: Array
    M: Array
    diagonals: Array
    by_size: Array


@inner
def tableau_at(target: Target, rows: Rows, subset: Subset, work: Work, here: Point) -> Tableau:
    """Return the tableau of a point that has just been scored.

    It is made from the orthogonal factors, since sweeping B'B itself would lose every digit.
    An excluded column stands in it by its residual, and an included one by its own direction.
    """
    p, m, size, g = len(rows.X), len(work.h), here.size, here.g
    C, Qt, shrink = subset.cosines[:size], work.Qt[:size], g / (1 + g)

    # The derivative of rows.log_likelihood in each h_i.
    slope = np.dot(Qt, subset.values[-1, :size])
    level = work.t.sum() * here.tau2 / (1 + rows.n * here.tau2)
    for i in range(m):
        v = 1 + here.tau2 + g * work.h[i]
        fitted = (shrink * slope[i] + level) * work.t[i]
        slope[i] = g / 2 * ((rows.weights[COUNT, i] + fitted) / v - rows.weights[SQUARE, i])

    # Each column is kept or not, and then has a combination of Q's rows added.
    kept, along = np.zeros(p + 1), np.zeros((p + 1, size))
    for j in range(p):
        kept[j] = 1.0
        add(along[j], -1.0, C[:, j])
    for place in range(size):
        kept[subset.columns[place]] = 0.0
        own_direction(subset.L, place, along[subset.columns[place]])
    X, B = np.dot(along, subset.Q[:size]), np.dot(along, subset.values[0, :size])
    Bt, sloped = np.dot(along, Qt), np.zeros((p + 1, m))
    for j in range(p):
        add(X[j], kept[j], rows.X[j])
        add(B[j], kept[j], rows.values[0, j])
        Bt[j] += kept[j] * dot(rows.values[-1, j], work.t)
        _multiply(B[j], slope, sloped[j])
    G, M = np.dot(X, X.T), np.dot(sloped, B.T)
    add_outer(M, shrink / 2, Bt, Bt)
    for k in subset.columns[:size]:
        for j in range(p):
            G[k, j] = G[j, k] = -dot(along[k], along[j])  # -(B'B)⁻¹, or a regression coefficient
    G[p, p] = -1.0

    by_size = np.full(p + 2, -np.inf)
    for other in range(max(size - _MOST_DRIFT, 0), min(size + _MOST_DRIFT, p) + 1):
        new_g = g_for(target, here, other)
        gain = dot(slope, work.h) * (new_g / g - 1) + dot(Qt, Qt) * new_g / (1 + new_g) / 2
        gain -= other * math.log1p(new_g) / 2
        by_size[other] = log_ratio(target, rows.n, Point(other, new_g, here.tau2, gain), here)
    tableau = Tableau(G, M, np.empty((2, p + 1)), by_size)
    _copy_diagonals(tableau)
    return tableau


@inner
def gains(tableau: Tableau, size: int, k: int, offsets: Array, out: Array) -> None:
    """Write the gain from putting each column in the place of the included k, plus its offset.

    The caller bars the included columns by an offset of -inf. They may then come out as NaN.
    """
    _swap_gains(tableau.G[k], tableau.M[k], tableau.diagonals, k, offsets, out)
    blank, by_size = len(out) - 1, tableau.by_size
    if k < blank:
        out[blank] += by_size[size - 1] - by_size[size]
    else:
        for j in range(blank):
            out[j] += by_size[size + 1] - by_size[size]
        out[blank] = -np.inf


@inner
def pivot(tableau: Tableau, k: int, entering: bool) -> None:
    """Sweep column k in or out. Each line for M is the derivative of that for G."""
    G, M = tableau.G, tableau.M
    g, m, d, sign = G[k].copy(), M[k].copy(), G[k, k], 1.0 if entering else -1.0
    a, a_slope = np.empty(len(g)), np.empty(len(g))
    for i in range(len(g)):
        a[i] = g[i] / d
        a_slope[i] = (m[i] - a[i] * m[k]) / d
    _eliminate(G, M, a, a_slope, g, m)
    for i in range(len(g)):
        G[i, k] = G[k, i] = sign * a[i]
        M[i, k] = M[k, i] = sign * a_slope[i]
    G[k, k], M[k, k] = -1 / d, m[k] / d**2
    _copy_diagonals(tableau)


@inner
def _copy_diagonals(tableau: Tableau) -> None:
    for j in range(len(tableau.G)):
        tableau.diagonals[0, j], tableau.diagonals[1, j] = tableau.G[j, j], tableau.M[j, j]


def _swap_gains(g: Array, m: Array, diagonals: Array, k: int, offsets: Array, out: Array) -> None:
    """A swap multiplies the determinant by G_kj² - G_kk G_jj. This is the slope of its log."""
    G_jj, M_jj = diagonals
    slope = m[k] * G_jj + g[k] * M_jj - 2 * g * m
    out[:] = slope / (g[k] * (G_jj + _LEAST_SQUARE) - g * g) + offsets


@loop_form(_swap_gains)
def _swap_loop(g: Array, m: Array, diagonals: Array, k: int, offsets: Array, out: Array) -> None:
    G_kk, M_kk = g[k], m[k]
    for j in range(len(out)):
        slope = M_kk * diagonals[0, j] + G_kk * diagonals[1, j] - 2 * g[j] * m[j]
        out[j] = slope / (G_kk * (diagonals[0, j] + _LEAST_SQUARE) - g[j] * g[j]) + offsets[j]


def _eliminate(G: Array, M: Array, a: Array, a_slope: Array, g: Array, m: Array) -> None:
    G -= np.outer(a, g)
    M -= np.outer(a_slope, g) + np.outer(a, m)


@loop_form(_eliminate)
def _eliminate_loop(G: Array, M: Array, a: Array, a_slope: Array, g: Array, m: Array) -> None:
    for i in range(len(g)):
        factor, factor_slope = a[i], a_slope[i]
        for j in range(len(g)):
            G[i, j] -= factor * g[j]
            M[i, j] -= factor_slope * g[j] + factor * m[j]


def _multiply(x: Array, y: Array, out: Array) -> None:
    out[:] = x * y


@loop_form(_multiply)
def _multiply_loop(x: Array, y: Array, out: Array) -> None:
    for i in range(len(x)):
        out[i] = x[i] * y[i]

"""The gain in log density from every swap, addition and drop at once, to first order.

With t and the slope of the likelihood in h held where they are, the log likelihood of any γ is
linear in the projection onto its columns. With G = B'B, that is

    tr(G_γγ⁻¹ M_γγ) = d/dε log|G_γγ + ε M_γγ|        M = B' (diag(slope) + ½ tt' g / (1 + g)) B

The sweep operator (Goodnight, 1979) takes a column into such a determinant or out of it. So the
tableau is G, swept on the included columns, and its derivative in ε. No rows are needed to move it.

A last, blank column stands for none: a swap with it is an addition or a drop.
"""

from typing import NamedTuple

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import inner
from pysmooth._engines.gibbs.bvsc.likelihood import Columns, Summary, Target, g_for, log_ratio
from pysmooth._engines.gibbs.bvsc.subsets import Subset, own_direction
from pysmooth._engines.mcmc.linear import add, assign

_ROUNDING = 1e-13  # added to a squared distance from the span
_MOST_DRIFT = 7  # columns more or fewer, up to which the first order in g is trusted


class Tableau(NamedTuple):
    """G and M, shape (p + 1, p + 1); copies of their diagonals; and what each size adds."""

    G: Array
    M: Array
    G_jj: Array
    M_jj: Array
    by_size: Array


@inner
def tableau_at(target: Target, columns: Columns, subset: Subset, here: Summary) -> Tableau:
    """Return the tableau of a model.

    It is made from the orthogonal factors, since sweeping B'B itself would lose every digit.
    An excluded column stands in it by its residual, and an included one by its own direction.
    """
    (size, g, tau2, _), p, members = here, len(columns.X), subset.members[: here.size]
    v, shrink = 1 + tau2 + g * subset.h, g / (1 + g)
    t = columns.z * np.sqrt(v)
    Qt, intercept = subset.values[-1, :size] @ t, t.sum() * tau2 / (1 + columns.n * tau2)
    fitted = shrink * (Qt @ subset.values[-1, :size]) + intercept
    slope = g / 2 * ((columns.counts + fitted * t) / v - columns.squares)  # in each h_i

    # Each column is kept or not, and then has a combination of Q's rows added.
    kept, along = np.ones(p), np.zeros((p + 1, size))
    for j in range(p):
        add(along[j], -1.0, subset.cosines[:size, j])
    for j in members:
        kept[j] = 0.0
        assign(along[j], own_direction(subset, size, j))
    X, B, Bt = along @ subset.Q[:size], along @ subset.values[0, :size], along @ Qt
    sloped = np.zeros(B.shape)
    for j in range(p):
        add(X[j], kept[j], columns.X[j])
        add(B[j], kept[j], columns.values[0, j])
        Bt[j] += kept[j] * (columns.values[-1, j] @ t)
        assign(sloped[j], B[j] * slope)
    G, M = X @ X.T, sloped @ B.T
    for j in range(p):
        add(M[j], shrink / 2 * Bt[j], Bt)
        for k in members:
            G[k, j] = G[j, k] = -(along[k] @ along[j])  # -(B'B)⁻¹, or a regression coefficient
    G[p, p] = -1.0

    by_size = np.full(p + 2, -np.inf)
    for other in range(max(size - _MOST_DRIFT, 0), min(size + _MOST_DRIFT, p) + 1):
        new_g = g_for(target, here, other)
        gain = slope @ subset.h * (new_g / g - 1) + Qt @ Qt * new_g / (1 + new_g) / 2
        gain -= other * np.log1p(new_g) / 2
        by_size[other] = log_ratio(target, columns.n, Summary(other, new_g, tau2, gain), here)
    tableau = Tableau(G, M, np.empty(p + 1), np.empty(p + 1), by_size)
    _copy_diagonals(tableau)
    return tableau


@inner
def gains(tableau: Tableau, size: int, k: int, offsets: Array) -> Array:
    """Return the gain from putting each column in the place of the included k, plus its offset.

    A swap multiplies the determinant by G_kj² - G_kk G_jj, and gains the slope of its log. The
    caller bars the included columns by an offset of -inf. They may then come out as NaN.
    """
    (G, M, G_jj, M_jj, by_size), blank = tableau, len(offsets) - 1
    slope = M[k, k] * G_jj + G[k, k] * M_jj - 2 * G[k] * M[k]
    added = by_size[size + 1] - by_size[size] if k == blank else 0.0
    out = slope / (G[k, k] * (G_jj + _ROUNDING) - G[k] * G[k]) + offsets + added
    out[blank] += by_size[size - 1] - by_size[size] if k < blank else -np.inf
    return out


@inner
def pivot(tableau: Tableau, k: int, sign: float) -> None:
    """Sweep column k in, or out for a `sign` of -1. Each line for M is the slope of that for G."""
    G, M = tableau.G, tableau.M
    g, m, d = G[k].copy(), M[k].copy(), G[k, k]
    a = g / d
    a_slope = (m - a * m[k]) / d
    for i in range(len(g)):
        a_i, a_slope_i = a[i], a_slope[i]
        for j in range(len(g)):
            G[i, j] -= a_i * g[j]
            M[i, j] -= a_slope_i * g[j] + a_i * m[j]
    for i in range(len(g)):
        G[i, k] = G[k, i] = sign * a[i]
        M[i, k] = M[k, i] = sign * a_slope[i]
    G[k, k], M[k, k] = -1 / d, m[k] / d**2
    _copy_diagonals(tableau)


@inner
def _copy_diagonals(tableau: Tableau) -> None:
    for j in range(len(tableau.G)):
        tableau.G_jj[j], tableau.M_jj[j] = tableau.G[j, j], tableau.M[j, j]

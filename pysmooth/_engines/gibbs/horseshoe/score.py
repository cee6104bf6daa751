"""The likelihood of one term's variances a, with its coefficients integrated out.

The other terms are held. They give each row the variance `rest` and the mean o. With e = t - o,
D = diag(1 / σ²), A = B'DB + diag(1 / a) and r = B'De:

    log p(z | a, ·) = ½ Σ log v - ½ e'De  +  ½ r'A⁻¹r - ½ Σ log a - ½ log|A|
                      from the rows          from the fit

Only changes are computed. A change in a few entries of a costs their rows and O(q²), for q columns.
"""

from typing import NamedTuple

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import inner, lean, loop_form
from pysmooth._engines.gibbs.horseshoe.band import Band, add_column, extent, project
from pysmooth._engines.gibbs.kernels.elementary import log
from pysmooth._engines.gibbs.kernels.loops import (
    add,
    add_outer,
    assign,
    cholesky,
    dot,
    invert,
    solve_lower,
)
from pysmooth._problem.likelihood import MOST_VARIANCE

MOST_CHANGED = 3  # entries of a, beyond which A is factorised anew


class Given(NamedTuple):
    """What is fixed while a term's variances move: k rows in full, and a quadratic for others."""

    B: Band
    z: Array
    weight: Array
    gram: Array
    curvature: Array
    """Shape (q, q): the Hessian in a of the other rows' part. It has no rows if there are none."""
    r_slope: Array
    """Shape (q, q): row j is the derivative in a_j of the other rows' part of r."""


class Point(NamedTuple):
    """A value of a, and what follows from it. `slope` is the gradient of the quadratic."""

    a: Array
    v: Array
    t: Array
    e: Array
    r: Array
    slope: Array
    m: Array
    """A⁻¹r."""
    A_inverse: Array


class Trial(NamedTuple):
    """Room for a proposal. Only the rows that it touches are written."""

    a: Array
    v: Array
    t: Array
    De_change: Array
    r_change: Array
    m: Array
    C: Array
    small: Array


@inner
def room(here: Point) -> Trial:
    """Return a trial that proposes no change."""
    q, k = len(here.a), len(here.v)
    v, t, De_change = np.zeros(k), np.zeros(k), np.zeros(k)
    C, small = np.zeros((q, q)), np.zeros((MOST_CHANGED, MOST_CHANGED + 1))
    trial = Trial(np.zeros(q), v, t, De_change, np.zeros(q), np.zeros(q), C, small)
    assign(trial.a, here.a)
    return trial


@lean
def from_rows(given: Given, here: Point, trial: Trial, changed: Array) -> float:
    """Return the change in the rows' part, and fill in the trial's v, t and change in r."""
    first, last = extent(given.B, changed)
    assign(trial.v[first:last], here.v[first:last])
    for j in changed:
        add_column(trial.v, trial.a[j] - here.a[j], given.B, j, True)
    rows = slice(first, last)
    total = _rescore(
        given.z[rows],
        given.weight[rows],
        (here.v[rows], here.t[rows], here.e[rows]),
        (trial.v[rows], trial.t[rows], trial.De_change[rows]),
    )
    project(given.B, trial.De_change, first, last, trial.r_change)
    if len(given.curvature):
        for j in changed:
            step = trial.a[j] - here.a[j]
            add(trial.r_change, step, given.r_slope[j])
            total += step * here.slope[j]
            for k in changed:
                total += step * given.curvature[j, k] * (trial.a[k] - here.a[k]) / 2
    return total


@lean
def from_fit(here: Point, trial: Trial, changed: Array) -> float:
    """Return the change in the fit's part, for at most `MOST_CHANGED` entries of a.

    The change Δr gives m' = m + A⁻¹Δr, and adds Δr'(m' + m) to r'A⁻¹r. Each entry then adds
    d = 1/a' - 1/a to A_jj. By the Sherman-Morrison formula, that multiplies |A| by
    gain = 1 + d (A⁻¹)_jj, and takes d m_j² / gain from r'A⁻¹r.
    """
    assign(trial.m, here.m)
    _add_product(trial.m, here.A_inverse, trial.r_change)
    total = dot(trial.r_change, trial.m) + dot(trial.r_change, here.m)

    # The changed rows and columns of A⁻¹, with their entries of m' as a last column.
    size, small = len(changed), trial.small
    for i in range(size):
        small[i, size] = trial.m[changed[i]]
        for k in range(size):
            small[i, k] = here.A_inverse[changed[i], changed[k]]
    determinant = 1.0
    for i in range(size):
        old, new = here.a[changed[i]], trial.a[changed[i]]
        d = 1 / new - 1 / old
        gain = 1 + d * small[i, i]
        total -= d * small[i, size] ** 2 / gain
        determinant *= gain * new / old if gain > 0 else np.nan
        for later in range(i + 1, size):
            for k in range(i + 1, size + 1):
                small[later, k] -= small[later, i] * small[i, k] * d / gain
    return (total - np.log(determinant)) / 2


@lean
def whole_fit(given: Given, here: Point, trial: Trial) -> float:
    """Return the fit's part itself, and leave A = CC' in the trial."""
    assign(trial.m, here.r)
    add(trial.m, 1.0, trial.r_change)
    for j in range(len(trial.a)):
        assign(trial.C[j, : j + 1], given.gram[j, : j + 1])
        trial.C[j, j] += 1 / trial.a[j]
    if not cholesky(trial.C):
        return -np.inf
    solve_lower(trial.C, trial.m)
    total = dot(trial.m, trial.m)
    for j in range(len(trial.a)):
        total -= log(trial.a[j] * trial.C[j, j] ** 2)
    return total / 2


@lean
def take_rows(given: Given, here: Point, trial: Trial, changed: Array) -> None:
    """Move v, t, e, r and the slope to the trial."""
    first, last = extent(given.B, changed)
    add(here.e[first:last], -1.0, here.t[first:last])
    add(here.e[first:last], 1.0, trial.t[first:last])
    assign(here.v[first:last], trial.v[first:last])
    assign(here.t[first:last], trial.t[first:last])
    add(here.r, 1.0, trial.r_change)
    if len(given.curvature):
        for j in changed:
            add(here.slope, trial.a[j] - here.a[j], given.curvature[j])


@lean
def take_fit(here: Point, trial: Trial, changed: Array) -> None:
    """Move a, m and A⁻¹ to a trial that `from_fit` weighed."""
    assign(here.m, trial.m)
    column = trial.m
    for j in changed:
        d = 1 / trial.a[j] - 1 / here.a[j]
        gain, m_j = 1 + d * here.A_inverse[j, j], here.m[j]
        assign(column, here.A_inverse[j])
        add(here.m, -m_j * d / gain, column)
        add_outer(here.A_inverse, -d / gain, column, column)
        # The same values by division: a difference would lose them when a_j becomes tiny.
        for k in range(len(column)):
            here.A_inverse[j, k] = here.A_inverse[k, j] = column[k] / gain
        here.a[j], here.m[j] = trial.a[j], m_j / gain


@lean
def take_whole_fit(here: Point, trial: Trial) -> None:
    """Move a, m and A⁻¹ to a trial that `whole_fit` weighed, once `take_rows` has moved r."""
    assign(here.a, trial.a)
    invert(trial.C, here.A_inverse)
    for j in range(len(here.m)):
        here.m[j] = dot(here.A_inverse[j], here.r)


Rowwise = tuple[Array, Array, Array]


def _rescore(z: Array, weight: Array, old: Rowwise, new: Rowwise) -> float:
    """Fill in t' and D(e' - e), and return the change in ½ Σ log v - ½ e'De."""
    (v, t, e), (new_v, new_t, De_change) = old, new
    new_t[:] = z * np.sqrt(new_v)
    De_change[:] = weight * (new_t - t)
    if (new_v > MOST_VARIANCE).any():
        return -np.inf
    return float(np.log(new_v / v).sum() - De_change @ (2 * e + new_t - t)) / 2


@loop_form(_rescore)
def _rescore_loop(z: Array, weight: Array, old: Rowwise, new: Rowwise) -> float:
    (v, t, e), (new_v, new_t, De_change) = old, new
    refused, total = 0, 0.0
    for i in range(len(z)):
        new_t[i] = z[i] * np.sqrt(new_v[i])
        refused += not 0 < new_v[i] <= MOST_VARIANCE
    for i in range(len(z)):
        change = new_t[i] - t[i]
        De_change[i] = weight[i] * change
    for i in range(len(z)):
        total += log(new_v[i] / v[i]) - De_change[i] * (2 * e[i] + new_t[i] - t[i])
    return -np.inf if refused else total / 2


def _add_product(y: Array, A: Array, x: Array) -> None:
    """Add A'x to y."""
    y += x @ A


@loop_form(_add_product)
def _add_product_loop(y: Array, A: Array, x: Array) -> None:
    for j in range(len(x)):
        factor = x[j]
        if factor:
            for k in range(len(y)):
                y[k] += factor * A[j, k]

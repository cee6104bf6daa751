"""The BVSC's update of γ: flip some indicators, and keep g × size.

Target: p(γ, g × size | τ0², z), tempered, with β integrated out; or p(γ | τ0², z) if g is fixed.

Why it is invariant: it is a Metropolis-Hastings step, and the same flips lead back. In log g,
holding g × size fixed is a shift, with Jacobian 1.

g × size / n is the mean of b'Σb, which the data pin down, so a fixed g would block most additions.
"""

import math

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import lean
from pysmooth._engines.gibbs.kernels.loops import accepted, add, add_squares, assign, dot, dots
from pysmooth._engines.gibbs.selection.rows import Rows
from pysmooth._engines.gibbs.selection.subsets import (
    Subset,
    append,
    divide,
    factorise,
    flip,
    own_direction,
    place_of,
    remove,
    subtract_rows,
)
from pysmooth._engines.gibbs.selection.target import (
    Point,
    Target,
    Work,
    g_for,
    log_ratio,
    scored,
)
from pysmooth._priors.bvsc import DEPENDENT


@lean
def update_flips(
    target: Target,
    rows: Rows,
    subset: Subset,
    work: Work,
    gamma: Array,
    here: Point,
    count: int,
    log_odds_back: float,
    rng: np.random.Generator,
) -> tuple[Point, bool]:
    """Try to flip the first `count` of `work.flips`. Keep γ, the factors and h in step.

    `log_odds_back` is log q(old | new) - log q(new | old) of the proposal.
    """
    flips, size = work.flips[:count], here.size
    for j in flips:
        size += -1 if gamma[j] else 1
    g = g_for(target, here, size)

    # The new columns go into the factors' spare rows, and the dropped ones stay for now. So a
    # rejection, which is the usual outcome, has nothing to undo.
    assign(work.new_h, work.h)
    used = _append_new(subset, rows, work, gamma, here.size, flips)
    afresh = used < 0
    if afresh:  # a new column depends on the others, but perhaps only through a dropped one
        if size == here.size + count:
            return here, False
        flip(gamma, flips)
        has_rank = factorise(subset, rows, gamma, work.new_h) > DEPENDENT
        flip(gamma, flips)
        if not has_rank:
            factorise(subset, rows, gamma, work.h)
            return here, False
        used = size
    else:
        _find_lost(subset, work, gamma, used, flips)
    new = scored(subset, rows, work, work.new_h, used, size, g, here.tau2)

    if not accepted(log_ratio(target, rows.n, new, here) + log_odds_back, rng):
        if afresh:
            factorise(subset, rows, gamma, work.h)
        return here, False
    if not afresh:
        for i in range(here.size, used):
            dots(rows.X, subset.Q[i], subset.cosines[i])
        for j in flips:
            if gamma[j]:
                remove(subset, used, place_of(subset.columns, j))
                used -= 1
    flip(gamma, flips)
    assign(work.h, work.new_h)
    return new, True


@lean
def _append_new(
    subset: Subset, rows: Rows, work: Work, gamma: Array, size: int, flips: Array
) -> int:
    """Append the columns that come in. Return the size then, or -1 if one adds no rank."""
    for j in flips:
        if not gamma[j]:
            if not append(subset, size, rows, j) > DEPENDENT:
                return -1
            add_squares(work.new_h, 1.0, subset.values[0, size])
            size += 1
    return size


@lean
def _find_lost(subset: Subset, work: Work, gamma: Array, size: int, flips: Array) -> None:
    """Find orthonormal directions that only the dropped columns span, and take them out of h."""
    count, first = 0, size
    for j in flips:
        if gamma[j]:
            a, place = work.lost[count, :size], place_of(subset.columns, j)
            own_direction(subset.L, place, a)
            for k in range(count):
                earlier = work.lost[k, :size]
                add(a, -dot(a, earlier), earlier)
            divide(a, math.sqrt(dot(a, a)))
            first = min(first, place)  # a is zero before it
            work.t.fill(0.0)
            subtract_rows(work.t, a[first:], subset.values[0, first:size])
            add_squares(work.new_h, -1.0, work.t)
            count += 1

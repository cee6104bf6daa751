"""The BVSC's update of γ: flip some indicators, and keep g × size.

Target: p(γ, g × size | τ0², z), tempered, with β integrated out; or p(γ | τ0², z) if g is fixed.

Why it is invariant: it is a Metropolis-Hastings step, and the same flips lead back. In log g,
holding g × size fixed is a shift, with Jacobian 1.

g × size / n is the mean of b'Σb, which the data pin down, so a fixed g would block most additions.
"""

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import inner
from pysmooth._engines.gibbs.bvsc.likelihood import (
    Columns,
    Summary,
    Target,
    g_for,
    log_ratio,
    scored,
)
from pysmooth._engines.gibbs.bvsc.subsets import (
    Subset,
    add_squares,
    append,
    factorise,
    own_direction,
    remove,
    score_of,
)
from pysmooth._engines.mcmc.linear import add, assign
from pysmooth._engines.mcmc.metropolis import accepted
from pysmooth._priors.bvsc import DEPENDENT


@inner
def try_flips(
    target: Target,
    columns: Columns,
    subset: Subset,
    gamma: Array,
    here: Summary,
    flips: Array,
    log_hastings: float,
    rng: np.random.Generator,
) -> tuple[Subset, Summary, bool]:
    """Try to flip these indicators, writing into γ. Return the factors, and whether it moved."""
    # The new columns go into the factors' spare rows, and the dropped ones stay for now. So a
    # rejection, which is the usual outcome, has nothing to undo.
    h, size, is_independent = subset.h.copy(), here.size, True
    for j in flips:
        if is_independent and not gamma[j]:
            is_independent = append(subset, size, columns, j, h) > DEPENDENT
            size += 1

    if is_independent:
        lost = _lost_directions(subset, size, gamma, flips, h)
        g = g_for(target, here, size - len(lost))
        new_subset, new = subset, scored(columns, subset.values[-1, :size], lost, h, g, here.tau2)
    else:  # a new column depends on the others, but perhaps only through one that is dropped
        new_subset, size, least = factorise(columns, _flipped(gamma.copy(), flips))
        if not least > DEPENDENT:
            return subset, here, False
        new = score_of(columns, new_subset, size, g_for(target, here, size), here.tau2)
    if not accepted(log_ratio(target, columns.n, new, here) + log_hastings, rng):
        return subset, here, False

    if is_independent:
        for i in range(here.size, size):
            assign(subset.cosines[i], columns.X @ subset.Q[i])
        for j in flips:
            if gamma[j]:
                remove(subset, size, j)
                size -= 1
        assign(subset.h, h)
    _flipped(gamma, flips)
    return new_subset, new, True


@inner
def _lost_directions(subset: Subset, size: int, gamma: Array, flips: Array, h: Array) -> Array:
    """Return orthonormal directions that only the dropped columns span, and take them out of h."""
    lost, count = np.zeros((len(flips), size)), 0
    for j in flips:
        if gamma[j]:
            a = own_direction(subset, size, j)
            for earlier in range(count):
                add(a, -(a @ lost[earlier]), lost[earlier])
            add(lost[count], 1 / np.sqrt(a @ a), a)
            add_squares(h, -1.0, lost[count] @ subset.values[0, :size])
            count += 1
    return lost[:count]


@inner
def _flipped(gamma: Array, flips: Array) -> Array:
    for j in flips:
        gamma[j] = not gamma[j]
    return gamma

"""The density that a chain follows, and the chain's position with the factors that score it.

The density is p(z | γ, g, τ0²)^(1 / temperature) p(γ) p(log g) p(log τ0²), with β integrated out.
"""

import math
from typing import NamedTuple

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import lean
from pysmooth._engines.gibbs.kernels.loops import dot, dots
from pysmooth._engines.gibbs.selection.rows import Rows, log_likelihood, row_sums
from pysmooth._engines.gibbs.selection.subsets import Subset

_SPARE = 5  # rows of `lost`, which a swap borrows for its proposal


class Target(NamedTuple):
    """The prior, and how much the likelihood counts against it."""

    log_mass: Array
    """log p(γ), by the number of included columns."""
    samples_g: bool
    has_level: bool
    tau2_scale: float
    temperature: float = 1.0


class Point(NamedTuple):
    """The scalars of a position. τ0² is zero without a level."""

    size: int
    g: float
    tau2: float
    log_likelihood: float


class Work(NamedTuple):
    """The arrays that proposing and scoring fill."""

    h: Array
    """The leverages of the present subset, shape (m,)."""
    new_h: Array
    t: Array
    Qt: Array
    lost: Array
    """The directions that a proposal would drop, one a row, as combinations of those of Q."""
    flips: Array
    """The columns that it would flip."""


def work_for(rows: Rows) -> Work:
    """Return the arrays, not yet filled."""
    _, p, m = rows.values.shape
    h, new_h, t = np.empty((3, m))
    return Work(h, new_h, t, np.empty(p), np.empty((p + _SPARE, p)), np.empty(p, np.int64))


@lean
def scored(
    subset: Subset, rows: Rows, work: Work, h: Array, used: int, size: int, g: float, tau2: float
) -> Point:
    """Score the first `used` directions of Q, less as many of `work.lost` as leave `size`."""
    from_rows, total = row_sums(rows.weights, h, g, tau2, work.t)
    Qt = work.Qt[:used]
    dots(subset.values[-1, :used], work.t, Qt)
    explained = dot(Qt, Qt)
    for k in range(used - size):
        along = dot(work.lost[k, :used], Qt)
        explained -= along * along
    density = log_likelihood(rows.n, size, g, tau2, from_rows, total, explained)
    return Point(size, g, tau2, density)


@lean
def g_for(target: Target, here: Point, size: int) -> float:
    """Return the g that goes with another size. If it is sampled, g × size is kept."""
    return here.g * max(here.size, 1) / max(size, 1) if target.samples_g else here.g


@lean
def log_ratio(target: Target, n: int, new: Point, old: Point) -> float:
    """Return the log of the ratio of two points' densities, but for the prior of τ0².

    p(g) ∝ (1 + g/n)^(-3/2), and the Jacobian of log g is g.
    """
    of_gamma = target.log_mass[new.size] - target.log_mass[old.size]
    of_g = math.log(new.g / old.g) - 1.5 * math.log((n + new.g) / (n + old.g))
    return (new.log_likelihood - old.log_likelihood) / target.temperature + of_gamma + of_g

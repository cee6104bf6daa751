"""Metropolis steps for one of the horseshoe's λ_j and its coefficient, on that column's rows alone.

Target: p(λ_j, its coefficient | all else but the latent scores, which are integrated out).

Why it is invariant: each is a Metropolis-Hastings step on log λ_j² given ξ = c √(g + 1 / λ_j²), for
the coefficient c, as in stretches.py. One takes for g the rows' usual information about c. The
other takes 0, for the rows that bound c on one side only, and let it run far into its heavy tail.

The steps are taken forward or backward at random, which makes the whole scan reversible. So a
caller may impose the limits on v and σ afterwards, by undoing a scan that ends outside them.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from pysmooth._base.arrays import Array, chunks
from pysmooth._base.compiled import entry, inner
from pysmooth._design.matrix import Matrix
from pysmooth._engines.gibbs.extensions.rows import MU, SD, SIGNAL, displace, log_density, select
from pysmooth._engines.gibbs.kernels import loops
from pysmooth._priors.hsc import Horseshoe, half_cauchy_log_density

# A draw from the prior suits a column that the data do not need, and a walk one that they do.
_FROM_PRIOR, _WALK_SD = 0.6, 2.5


class Shrunk(NamedTuple):
    """The `columns` that have a λ, and the `term` of each. The others hold them compressed."""

    columns: Array
    term: Array
    starts: Array
    rows: Array
    values: Array

    @classmethod
    def of(cls, B: Matrix, prior: Horseshoe) -> Self:
        """Take them from B."""
        parts = [sparse.csr_array(B[rows].toarray()[:, prior.shrunk]) for rows in chunks(*B.shape)]
        kept = sparse.vstack(parts).tocsc()
        starts, rows = kept.indptr.astype(np.int64), kept.indices.astype(np.uint32)
        return cls(prior.shrunk, prior.term_of[prior.shrunk], starts, rows, kept.data)

    def matrix(self, n: int) -> sparse.csc_array:
        """Return the columns, shape (n, columns)."""
        parts = self.values, self.rows.astype(np.int64), self.starts
        return sparse.csc_array(parts, shape=(n, len(self.columns)))

    def places(self) -> Array:
        """Return each column, the place of its log λ² from the end of u, and its term."""
        return np.column_stack([self.columns, np.arange(-len(self.columns), 0), self.term])


@inner
def update_columns(
    shrunk: Shrunk,
    u: Array,
    G: Array,
    in_scale: bool,
    coefficients: Array,
    rows: Array,
    rng: np.random.Generator,
) -> None:
    """Take two steps for each column, writing into u, the coefficients and the rows."""
    count, backward = len(shrunk.columns), rng.random() < 0.5
    moved = SD if in_scale else MU
    for turn in range(count):
        k = count - 1 - turn if backward else turn
        j, at = shrunk.columns[k], len(u) - count + k
        which = shrunk.rows[shrunk.starts[k] : shrunk.starts[k + 1]]
        b = shrunk.values[shrunk.starts[k] : shrunk.starts[k + 1]]
        own, change = select(rows, which), np.empty(len(b))
        fit = log_density(own)
        for g in (0.0, G[j, j]) if backward else (G[j, j], 0.0):
            new_u, log_ratio = _propose(u[at], u[shrunk.term[k]], rng)
            old, new, c = np.exp(u[at]), np.exp(new_u), coefficients[j]
            gain = (1 + g * old) / (1 + g * new)
            new_c = c * np.sqrt(gain * new / old)
            log_ratio += (np.log(gain) + c * c / old - new_c * new_c / new) / 2

            change.fill(0.0)
            loops.add(change, new_c - c, b)
            displace(own, in_scale, change, own)
            if not in_scale:
                loops.add_squares(own[SIGNAL], new - old, b)
            new_fit = log_density(own)
            if loops.accepted(log_ratio + new_fit - fit, rng):
                u[at], coefficients[j], fit = new_u, new_c, new_fit
                loops.put(rows[moved], which, own[moved])
                loops.put(rows[SIGNAL], which, own[SIGNAL])
            else:
                loops.assign(own[moved], loops.take(rows[moved], which))
                loops.assign(own[SIGNAL], loops.take(rows[SIGNAL], which))


run = entry(update_columns)


@inner
def _propose(log_lambda2: float, log_tau2: float, rng: np.random.Generator) -> tuple[float, float]:
    """Return a new log λ², and the log of its prior ratio times the Hastings ratio."""
    if rng.random() < _FROM_PRIOR:
        return log_tau2 + 2 * np.log(math.tan(np.pi / 2 * rng.random())), 0.0
    new = log_lambda2 + _WALK_SD * rng.standard_normal()
    return new, half_cauchy_log_density(new - log_tau2) - half_cauchy_log_density(
        log_lambda2 - log_tau2
    )

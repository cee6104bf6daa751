"""The likelihood of a block's variances a, with its coefficients integrated out.

The other terms are held. They give each row the mean o, and with σ², the variance `rest`. With
v = rest + Σ a_j b_j², e = z √v - o, D = diag(ω / σ²), A = B'DB + diag(1 / a) and r = B'De:

    log p(z | a, ·) = ½ Σ log v - ½ e'De  +  ½ r'A⁻¹r - ½ Σ log a - ½ log|A|

and the coefficients are N(A⁻¹r, A⁻¹). Rows may be left out, and seen through a quadratic.
"""

from typing import NamedTuple, Self

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import entry, inner
from pysmooth._engines.mcmc.linear import cholesky, solve_lower, solve_upper
from pysmooth._problem.likelihood import MOST_VARIANCE


class Held(NamedTuple):
    """What each row has that a block does not change: z, ω / σ², `rest` and o."""

    z: Array
    precision: Array
    rest: Array
    others: Array

    def of_rows(self, rows: Array | slice) -> "Held":
        """Return that of some rows."""
        return Held(*(each[rows] for each in self))


class VisitedRows(NamedTuple):
    """B and its squares, shape (rows, q). Column j lies under `rows[starts[j] : starts[j + 1]]`."""

    B: Array
    W: Array
    starts: Array
    rows: Array

    @classmethod
    def of(cls, B: Array) -> Self:
        """Index a dense B."""
        columns, rows = np.nonzero(B.T)
        starts = np.searchsorted(columns, np.arange(B.shape[1] + 1))
        return cls(np.ascontiguousarray(B), np.ascontiguousarray(B * B), starts, rows.copy())


class LeftOut(NamedTuple):
    """What the rows that are left out contribute, as a function of δ = a - `centre`.

    They add δ'(slope + ½ curvature δ) to ½ Σ log v - ½ e'De, and `r` + δ' `r_slope` to r.
    """

    centre: Array
    slope: Array
    curvature: Array
    r: Array
    r_slope: Array


class Likelihood(NamedTuple):
    """All that the formula needs. `gram` is B'DB, over all rows."""

    basis: VisitedRows
    given: Held
    left_out: LeftOut
    gram: Array


class Evaluated(NamedTuple):
    """The log likelihood at some a, with A = CC' and w = C⁻¹r."""

    log_density: float
    C: Array
    w: Array


@inner
def evaluate(likelihood: Likelihood, a: Array) -> Evaluated:
    """Evaluate the formula."""
    basis, given, left_out, gram = likelihood
    from_rows, De = row_sums(given, given.rest + basis.W @ a)
    delta = a - left_out.centre
    from_rows += delta @ left_out.slope + delta @ (left_out.curvature @ delta) / 2
    return integrate(from_rows, De @ basis.B + left_out.r + delta @ left_out.r_slope, gram, a)


@inner
def row_sums(given: Held, v: Array) -> tuple[float, Array]:
    """Return ½ Σ log v - ½ e'De, or -inf if a v passes its cap; and De."""
    e = given.z * np.sqrt(v) - given.others
    De = given.precision * e
    return (np.log(v).sum() - e @ De) / 2 if v.max() <= MOST_VARIANCE else -np.inf, De


@inner
def integrate(from_rows: float, r: Array, gram: Array, a: Array) -> Evaluated:
    """Add to the sum over rows what comes from integrating the coefficients out."""
    A = gram.copy()
    for j in range(len(a)):
        A[j, j] += 1 / a[j]
    C = cholesky(A)
    w = solve_lower(C, r)
    total = from_rows + w @ w / 2
    for j in range(len(a)):  # the cap on v does not reach a column with no rows under it
        total -= np.log(a[j] * C[j, j] ** 2) / 2 if a[j] < MOST_VARIANCE else np.inf
    return Evaluated(total, C, w)


integrate_compiled = entry(integrate)


@entry
def draw(at: Evaluated, current: Array, rng: np.random.Generator) -> Array:
    """Draw the coefficients; keep the `current` ones if A is numerically singular."""
    if not np.isfinite(at.log_density):
        return current
    return solve_upper(at.C, np.array([each + rng.standard_normal() for each in at.w]))

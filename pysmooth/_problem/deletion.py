"""What leaving one row out does to a normal posterior, to second order.

Row i adds U'U to the precision A and U'r to the gradient, with U of shape (2, p) (rows.py). Its
leverage is the 2 × 2 matrix C = U A⁻¹ U'. Without the row, by Woodbury's identity,

    the mean moves by -A⁻¹U'(I - C)⁻¹ r          the covariance grows by A⁻¹U'(I - C)⁻¹ U A⁻¹

and the row's log density falls by ½ r'C(I - C)⁻¹ r - ½ log|I - C|. Leaving out a weight of k
multiplies U and r by √k. In a linear regression U has one row, b / σ, and all of this is exact.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from pysmooth._base.arrays import Array, Values
from pysmooth._problem.normal_equations import Cholesky, indicators
from pysmooth._problem.rows import Expansion, Rows

_MOST_LEVERAGE = 1 - 1e-9  # of a row that is alone in its level, so that its variance is finite


@dataclass(frozen=True, eq=False)
class Pulls:
    """Some rows' U, shape (rows, 2, dense columns), and r, (rows, 2), for the weight left out.

    `at_level` is the entry of U's first row at the row's `level` of any wide factor.
    """

    log_likelihood: Array
    U: Array
    at_level: Array
    level: Array
    r: Array

    @classmethod
    def of(cls, rows: Rows, some: Expansion, leaving: Array, first: int = 0) -> Self:
        """Return those of some of the rows. Coefficients before the `first` are held."""
        roots, found = np.sqrt(leaving[some.rows]), some.found
        U = roots[:, None, None] * np.stack([some.upper, some.lower], axis=1)[..., first:]
        r = roots[:, None] * found.residuals
        return cls(found.log_likelihood, U, roots * some.at_level, rows.level[some.rows], r)

    def change(self, step: Array) -> Array:
        """Return U times one step in all the coefficients, shape (rows, 2)."""
        dense, levels = np.split(step, [self.U.shape[2]])
        found = self.U @ dense
        found[:, 0] += self.at_level * levels[self.level].sum(axis=1)
        return found

    def gains(self, factor: Cholesky) -> tuple[Array, Array]:
        """Return the dense columns of U A⁻¹, and the sum of those at each row's levels."""
        U, own = self.U, np.zeros((len(self.U), 2))
        if not len(factor.levels):
            return (U.reshape(-1, U.shape[2]) @ factor.covariance).reshape(U.shape), own
        Z = indicators(self.level, len(factor.levels))
        E, U = Z @ factor.E, U.copy()
        U[:, 0] -= self.at_level[:, None] * E
        dense = (U.reshape(-1, U.shape[2]) @ factor.covariance).reshape(U.shape)
        own[:, 0] = self.at_level * factor.levels.sparse_variances(Z)
        return dense, own - np.einsum("nap,np->na", dense, E)

    def leverages(self, gains: tuple[Array, Array]) -> tuple[Array, Array]:
        """Return the eigenvalues of each row's C, shape (rows, 2), and its eigenvectors."""
        C = gains[0] @ self.U.mT
        C[:, :, 0] += gains[1] * self.at_level[:, None]
        return np.linalg.eigh(C)


class Deleted(NamedTuple):
    """What leaving a row out does along each eigenvector of its C, in the units of r."""

    residual: Array
    """The row's distance from the mean that the other rows give."""
    variance: Array
    """The variance of that distance. With the row in, it is 1."""

    @classmethod
    def of(cls, r: Array, leverage: Array) -> Self:
        """Return r / (1 - h) and 1 / (1 - h), for the leverage h."""
        variance = 1 / (1 - np.clip(leverage, 0, _MOST_LEVERAGE))
        return cls(r * variance, variance)

    @property
    def surprise(self) -> Array:
        """Minus the row's log density given the others, up to a constant."""
        return (self.residual**2 / self.variance + np.log(self.variance)) / 2


def left_out_log_likelihoods(rows: Rows, values: Values, factor: Cholesky) -> Array:
    """Return each row's, given the `factor` of the last coefficients. The others are held."""
    out, leaving = np.empty(len(rows)), rows.weights.clip(max=1)
    for some in rows.expansions(values, None):
        pulls = Pulls.of(rows, some, leaving, rows.columns - len(factor.C))
        leverages, vectors = pulls.leverages(pulls.gains(factor))
        r = np.einsum("na,nab->nb", pulls.r, vectors)
        fall = Deleted.of(r, leverages).surprise - r * r / 2
        out[some.rows] = pulls.log_likelihood - fall.sum(axis=1)
    return out

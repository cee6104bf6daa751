"""The linear algebra of the BVSC: subsets of nearly collinear columns, never through B'B."""

import numpy as np
from scipy.linalg import qr, qr_delete, qr_insert

from pysmooth._base.arrays import Array
from pysmooth._priors.bvsc import DEPENDENT

_TINY = 1e-300  # keeps a column of zeros from dividing by zero


class Selectable:
    """The selectable columns, shape (n, p), as U'X diag(lengths), with U's rows orthonormal.

    A subset is then factorised in X alone, at a cost free of n.
    """

    def __init__(self, columns: Array) -> None:
        self.n, self.p = columns.shape
        U, X = qr(np.asfortranarray(columns), overwrite_a=True, mode="economic", check_finite=False)
        self.lengths = np.maximum(np.linalg.norm(X, axis=0), _TINY)
        self.U, self.X = U.T, np.asfortranarray(X / self.lengths)


class Subset:
    """The QR factors of the included columns of X, kept by Givens rotations as they come and go."""

    def __init__(self, X: Array, gamma: Array) -> None:
        self.X, self.columns = X, np.flatnonzero(gamma).tolist()
        self.Q, self.R = np.eye(len(X), order="F"), X[:, :0]
        if self.columns:
            self.Q, self.R = qr(X[:, self.columns], check_finite=False)

    def add(self, j: int) -> None:
        """Include column j, last."""
        end = len(self.columns)
        self.Q, self.R = qr_insert(self.Q, self.R, self.X[:, j], end, "col", check_finite=False)
        self.columns.append(j)

    def remove(self, j: int) -> None:
        """Leave out column j."""
        place = self.columns.index(j)
        self.Q, self.R = qr_delete(
            self.Q, self.R, place, which="col", overwrite_qr=True, check_finite=False
        )
        del self.columns[place]

    @property
    def basis(self) -> Array:
        """An orthonormal basis of the included columns, shape (len(X), size)."""
        return self.Q[:, : len(self.columns)]

    def directions(self, i: int, j: int) -> tuple[Array, Array]:
        """Return the unit vectors that i, j, and j after i would add, and whether each is new."""
        complement = self.Q[:, len(self.columns) :]
        parts = self.X.T[[i, j, j]] @ complement
        first, second = parts[:2]
        parts[2] -= first * (first @ second / (first @ first + _TINY))
        lengths = np.sqrt((parts * parts).sum(axis=1))
        return parts / (lengths[:, None] + _TINY) @ complement.T, lengths > DEPENDENT

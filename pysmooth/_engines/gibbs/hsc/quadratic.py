"""A quadratic in a block's variances a, in place of the rows whose v hardly moves.

Each row is expanded about the v₀ of typical variances, with δ = v - v₀ and d = ω / σ²:

    t ≈ z √v₀ + s δ                     s = z / 2√v₀
    ½ log v - ½ d (t - o)² ≈ constant + (1 / 2v₀ - d s (z √v₀ - o)) δ + ½ h δ²

The second derivative also depends on the row's residual. It is taken at its expectation,
h = -1 / 4v₀² - d s², which keeps the quadratic concave.
"""

import numpy as np

from pysmooth._base.arrays import Array, chunks
from pysmooth._design.matrix import Matrix
from pysmooth._engines.gibbs.hsc.likelihood import Held, LeftOut

_PRIOR_REACH = 100  # how many times its usual size a variance may become, if the data allow


def expand(B: Matrix, given: Held, centre: Array, rows: Array) -> LeftOut:
    """Expand the likelihood of some rows about the variances `centre`."""
    q = len(centre)
    (slope, r), (curvature, r_slope) = np.zeros((2, q)), np.zeros((2, q, q))
    for part in chunks(len(rows), q):
        b, (z, d, rest, others) = B[rows[part]].toarray(), given.of_rows(rows[part])
        squares = b * b
        v = rest + squares @ centre
        s, e = z / (2 * np.sqrt(v)), z * np.sqrt(v) - others
        scaled = squares * np.sqrt(0.25 / v**2 + d * s * s)[:, None]
        slope += (0.5 / v - d * s * e) @ squares
        curvature -= scaled.T @ scaled
        r += (d * e) @ b
        r_slope += (squares * (d * s)[:, None]).T @ b
    return LeftOut(centre, slope, curvature, r, r_slope)


def information(of_all_rows: LeftOut, gram: Array) -> Array:
    """Return the information about a: the rows' curvature, less what the coefficients absorb."""
    a, _, curvature, _, r_slope = of_all_rows
    G = -curvature - r_slope @ _inverse(gram + np.diag(1 / a)) @ r_slope.T
    np.fill_diagonal(G, np.maximum(G.diagonal(), 1e-20))  # a B-spline may have no rows under it
    return G


def by_uncertainty(B: Matrix, given: Held, a: Array, G: Array) -> Array:
    """Order the rows by the variance of their log v. A quadratic fails first where it is large."""
    covariance = _inverse(G + np.diag((1 + _PRIOR_REACH * a) ** -2))
    spread = np.empty(B.shape[0])
    for rows in chunks(*B.shape):
        squares = B[rows].toarray() ** 2
        v = given.rest[rows] + squares @ a
        spread[rows] = np.einsum("ij,ij->i", squares @ covariance, squares) / v**2
    return np.argsort(-spread, kind="stable")


def _inverse(A: Array) -> Array:
    """Invert a symmetric matrix that may be badly scaled, or singular up to rounding."""
    scale = np.outer(A.diagonal(), A.diagonal()) ** -0.5
    return np.linalg.pinv(A * scale, hermitian=True) * scale

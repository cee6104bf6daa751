"""The nearest coefficients that keep the mean monotone.

Let the posterior with no constraint be N(m, A⁻¹). The nearest point to w with Cw ≥ 0 is w + A⁻¹C'λ,

    λ = argmin ½ λ'Sλ + λ'Cw over λ ≥ 0          S = C A⁻¹ C'

which is least squares with no negative coefficient. The point nearest to m is the constrained mode,
and those nearest to draws are the constrained draws (Lin and Dunson, 2014). A draw can be exactly
flat over a stretch, as a truth often is.
"""

import numpy as np
from scipy.linalg import solve_triangular

from pysmooth._base.arrays import Array
from pysmooth._problem.normal_equations import Cholesky

_ROUNDING = 1e-12  # added to the diagonal of S, as a curve that has shrunk to a line ties its steps
_STEPS_A_CONSTRAINT = 50


def nearest(w: Array, C: Array, factor: Cholesky) -> tuple[Array, Array]:
    """Return the nearest points to w, shape (batch, size), and their squared distances under A."""
    from scipy.optimize import nnls

    moves = factor.solve(C.T)
    sds = np.sqrt(np.einsum("cp,pc->c", C, moves))
    C, moves = C / sds[:, None], moves / sds
    L, slack = np.linalg.cholesky(C @ moves + _ROUNDING * len(C) * np.eye(len(C))), w @ C.T
    multipliers, targets = np.zeros(slack.shape), solve_triangular(L, -slack.T, lower=True).T
    for k in np.flatnonzero((slack < 0).any(axis=1)):
        multipliers[k] = nnls(L.T, targets[k], maxiter=_STEPS_A_CONSTRAINT * len(C))[0]
    return w + multipliers @ moves.T, ((multipliers @ L) ** 2).sum(axis=1)

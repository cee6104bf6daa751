"""The nearest coefficients that keep the mean monotone.

The nearest point to w with Cw ≥ 0, in the metric of a precision A, is w + A⁻¹C'λ for

    λ = argmin ½ λ'Sλ + λ'Cw over λ ≥ 0          S = C A⁻¹ C'

which is least squares with no negative coefficient. The search's steps and the posterior's draws
are replaced by their nearest points (Lin and Dunson, 2014). So a draw can be exactly flat over a
stretch, as a truth often is.

A is the posterior's precision, but with little of the curve's prior. That would mend a dip by
tilting the whole plateau on which it lies, and the bands would miss at both ends of it.
"""

import numpy as np
from scipy.linalg import solve_triangular

from pysmooth._base.arrays import Array
from pysmooth._problem.quadratic import Quadratic

_ROUNDING = 1e-12  # added to the diagonal of S, as a curve that has shrunk to a line ties its steps
_STEPS_A_CONSTRAINT = 50
_SHARE_OF_PRIOR = 0.01


def nearest(w: Array, C: Array, quadratic: Quadratic, entries: Array) -> Array:
    """Return the nearest points to w, shape (batch, size), for a prior P with these entries."""
    from scipy.optimize import nnls

    shares = np.where(C.any(axis=0), _SHARE_OF_PRIOR, 1)[quadratic.pattern[0]]
    moves = quadratic.H_ww.factor(quadratic.pattern, shares * entries).solve(C.T)
    sds = np.sqrt(np.einsum("cp,pc->c", C, moves))
    C, moves = C / sds[:, None], moves / sds
    L, slack = np.linalg.cholesky(C @ moves + _ROUNDING * len(C) * np.eye(len(C))), w @ C.T
    multipliers, targets = np.zeros(slack.shape), solve_triangular(L, -slack.T, lower=True).T
    for k in np.flatnonzero((slack < 0).any(axis=1)):
        multipliers[k] = nnls(L.T, targets[k], maxiter=_STEPS_A_CONSTRAINT * len(C))[0]
    return w + multipliers @ moves.T

"""The weights with which candidates are stacked (Yao et al., 2018)."""

import numpy as np

from pysmooth._base.arrays import Array

_LEAST_WEIGHT = 0.04  # below this, a candidate is not worth its time in prediction
_STEPS, _TOLERANCE = 2_000, 1e-7


def stacking_weights(
    log_densities: Array, copies: Array | None = None, staying: Array | None = None
) -> Array:
    """Maximise the mixture's log score by EM, given shape (rows, candidates) and any weights.

    Each candidate gets one imaginary row of its own. That keeps weights from chasing the noise in
    a small sample, and makes the optimum unique when candidates are alike. Light ones are
    dropped, except for the heaviest of those that `staying` marks.
    """
    densities = np.exp(log_densities - log_densities.max(axis=1, keepdims=True))
    copies = np.ones(len(densities)) if copies is None else copies
    n, count = copies.sum(), densities.shape[1]
    weights = np.full(count, 1 / count)
    for _ in range(_STEPS):
        rows_won = weights * (densities.T @ (copies / (densities @ weights)))
        old, weights = weights, (rows_won + 1) / (n + count)
        if np.abs(weights - old).max() < _TOLERANCE:
            break
    light = weights < _LEAST_WEIGHT
    light[np.argmax(weights if staying is None or not staying.any() else weights * staying)] = False
    weights[light] = 0
    return weights / weights.sum()

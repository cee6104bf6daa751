"""Find a posterior's mode, and fit a proposal to it by adaptive importance sampling."""

import math

import numpy as np

from pysmooth._base import importance
from pysmooth._base.arrays import Array
from pysmooth._engines.mcmc.skew_t import LogDensity, SkewT

# The mode is only a start, so the search is loose. Lengths are in guessed posterior sds.
_DIFFERENCE = 1e-3
_OPTIONS = {"gtol": 0.05, "ftol": 1e-9, "maxfun": 150}
_WALL = 1e12  # the cost where the density is not finite, which turns the line search back

_ROUNDS = 4
_POINTS, _POINTS_A_DIMENSION = 400, 30  # in one round
_ONE_IN = 50  # one weight in so many is capped, or a few points would decide the next proposal
_GOOD_ENOUGH = 0.45  # an efficiency past which another round does not pay


def find_mode(log_density: LogDensity, start: Array, unit: Array, reach: float = 1e3) -> Array:
    """Maximise within `reach` of `start`; `unit` is a guess at each posterior sd."""
    from scipy.optimize import minimize

    d = len(start)
    steps = np.vstack([np.zeros(d), _DIFFERENCE * np.eye(d)])
    origin = log_density(start[None])[0]

    def cost_and_gradient(y: Array) -> tuple[float, Array]:
        cost = origin - log_density(start + unit * (y + steps))
        if not np.isfinite(cost).all():
            return _WALL, np.zeros(d)
        return cost[0], (cost[1:] - cost[0]) / _DIFFERENCE

    bounds = np.column_stack([-reach / unit, reach / unit])
    found = minimize(
        cost_and_gradient, np.zeros(d), jac=True, method="L-BFGS-B", bounds=bounds, options=_OPTIONS
    )
    return start + unit * found.x


def improve(
    proposal: SkewT, log_density: LogDensity, rng: np.random.Generator
) -> tuple[SkewT, float]:
    """Refit to the weighted draws of all rounds; also return the last round's efficiency."""
    size = _POINTS + _POINTS_A_DIMENSION * len(proposal.centre)
    points, weights, efficiency = [], [], 0.0
    for attempt in range(_ROUNDS):
        x, log_q = proposal.draw(rng, size)
        log_weights = np.fmax(log_density(x) - log_q, -np.inf)
        efficiency = float(importance.efficiency(log_weights))
        w = np.exp(log_weights - log_weights.max())
        w = np.minimum(w, np.sort(w)[-math.ceil(size / _ONE_IN)])
        if not efficiency > 0 or not w.any():
            return proposal, 0.0

        points.append(x)
        weights.append(w * w.sum() / (w @ w))  # a round counts for its effective size
        pooled = np.concatenate(weights)
        proposal = proposal.refit(np.vstack(points), pooled, pooled.sum())
        if attempt and efficiency > _GOOD_ENOUGH:
            break
    return proposal, efficiency

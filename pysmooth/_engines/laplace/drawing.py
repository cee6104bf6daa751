"""Draws from the approximation: hyperparameters about their mode, then coefficients given them."""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from pysmooth._base.arrays import Array, antithetic
from pysmooth._base.importance import efficiency
from pysmooth._engines.laplace.search import Search

# Distinct hyperparameters: as many as this much work, in multiplications, will factorise.
_WORK, _FEWEST_POINTS, _MOST_POINTS = 8e8, 32, 400
_WORK_A_POINT = 2e6  # Python's overhead
_LEAST_EFFICIENCY = 0.2  # the weights are tempered until they are worth this share of the points
_POWERS = 0.7 ** np.arange(40)
_CHECKS, _CHECKED_ROWS = 64, 4_000_000  # draws at which the quadratic is checked; rows in all
_SCREENED_ROWS = 40_000_000  # in all draws; some seconds of work
_RULED_OUT, _LEAST_KEPT = 2.0, 0.05  # a shortfall in log likelihood, beyond the usual; a share


class Sample(NamedTuple):
    """Draws of x, of the step in (ξ, w) from the quadratic's centre, and of w itself."""

    x: Array
    steps: Array
    w: Array
    log_weights: Array
    """The importance weights of the proposals from which x was drawn."""


def draw(search: Search, size: int, rng: np.random.Generator, share: float = 1.0) -> Sample:
    """Resample proposed hyperparameters by their importance weights, and draw w at each.

    An approximation that has only a `share` of the posterior gets that share of the proposals.
    """
    rows, quadratic, hyperparameters = search.rows, search.quadratic, search.hyperparameters
    dense, levels = rows.columns - len(quadratic.xi), rows.size - rows.columns
    work = _WORK_A_POINT + (rows.factorised - len(quadratic.xi)) ** 3 + 3 * dense**2 * levels
    count = int(np.clip(share * min(_WORK / work, _MOST_POINTS), _FEWEST_POINTS, None))
    x, log_q = hyperparameters.propose(quadratic, search.conditional, count, rng)
    found = hyperparameters.conditionals(quadratic, x)
    log_p = np.array([each.log_density if each else -np.inf for each in found])

    # Systematic resampling: each point gets its expected number of pairs, rounded at random.
    pairs, weights = (size + 1) // 2, softmax(tempering(log_p - log_q) * (log_p - log_q))
    ends = np.floor(np.cumsum(weights) * pairs + rng.random())
    counts = np.diff(np.minimum(ends, pairs), prepend=0).astype(int)
    # A pair's two draws lie half the sample apart, so that evenly spaced draws keep both.
    order, centre = rng.permutation(pairs), np.append(quadratic.xi, quadratic.w)
    steps = np.empty((2 * pairs, rows.size))
    for each, places in zip(found, np.split(order, np.cumsum(counts)[:-1]), strict=True):
        if each and len(places):
            both = np.append(places, pairs + places)
            steps[both] = np.append(each.xi, each.w) - centre
            steps[both, len(each.xi) :] += each.factor.colour(
                antithetic(len(both), len(each.w), rng)
            )
    own = slice(len(quadratic.xi), None)
    steps[:, own] = hyperparameters.allowed(quadratic, quadratic.w + steps[:, own]) - quadratic.w
    x = np.tile(np.repeat(x, counts, axis=0)[np.argsort(order)], (2, 1))
    w = (centre + search.curved(steps))[:, own]
    return Sample(x, steps, hyperparameters.allowed(quadratic, w), log_p - log_q)


def misfit(search: Search, sample: Sample) -> float:
    """Return how far the log likelihood is from its quadratic, for each effective parameter.

    Half the variance of their difference over the draws is about the Kullback-Leibler divergence
    between the two posteriors. It is infinite if the search did not settle.
    """
    if not search.converged:
        return np.inf
    count, wild = (
        min(_CHECKS, max(8, _CHECKED_ROWS // len(search.rows))),
        search.hyperparameters.wild,
    )
    errors = _errors(search, sample, count)
    tamed = np.clip(errors, *np.quantile(errors, [wild, 1 - wild]))
    return float(np.nan_to_num(np.var(tamed) / 2 / search.effective(), nan=np.inf))


def screened(search: Search, size: int, rng: np.random.Generator) -> Sample | None:
    """Draw again, without the pairs that the exact likelihood rules out; None if too few are left.

    The likelihood of a level with only zeros, or of separated outcomes, is flat on one side of the
    mode and falls steeply on the other. The normal puts draws past that fall.
    """
    pairs = (size + 1) // 2
    if not search.converged or 4 * pairs * len(search.rows) > _SCREENED_ROWS:
        return None
    found = draw(search, 4 * pairs, rng)
    errors = np.nan_to_num(_errors(search, found, 4 * pairs), nan=-np.inf).reshape(2, -1)
    least = np.quantile(errors, 0.9) - _RULED_OUT - 2 * np.sqrt(search.effective())
    kept = np.flatnonzero((errors > least).all(axis=0))
    if len(kept) < _LEAST_KEPT * 2 * pairs:
        return None
    kept = np.resize(kept, pairs)
    both = np.append(kept, 2 * pairs + kept)
    return Sample(found.x[both], found.steps[both], found.w[both], found.log_weights)


def _errors(search: Search, sample: Sample, count: int) -> Array:
    """Return the exact log likelihood less the quadratic at the first draws, up to a constant."""
    rows, xis = search.rows, search.hyperparameters.evaluate(sample.x[:count]).xi
    draws = zip(xis, sample.steps, sample.w, strict=False)
    return np.array(
        [
            rows.log_likelihood(rows.values(np.append(xi, w))) - search.quadratic.rise(step)
            for xi, step, w in draws
        ]
    )


def tempering(log_weights: Array) -> float:
    """Return the power that flattens importance weights as far as is needed to keep many points."""
    wanted = _LEAST_EFFICIENCY * np.isfinite(log_weights).mean()
    if not wanted:
        raise np.linalg.LinAlgError("the normal equations are numerically singular")
    enough = efficiency(_POWERS[:, None] * log_weights) >= wanted
    return float(_POWERS[enough].max(initial=_POWERS[-1]))

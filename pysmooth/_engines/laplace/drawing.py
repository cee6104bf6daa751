"""Draws from the approximation: hyperparameters about their mode, then coefficients given them."""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from pysmooth._base.arrays import Array, Values, chunks
from pysmooth._engines.laplace.coordinates import Hyper
from pysmooth._engines.laplace.marginal import Conditional
from pysmooth._engines.laplace.search import Search
from pysmooth._problem.collapsed import ExactRows, collapse
from pysmooth._problem.normal_equations import Factor
from pysmooth._problem.problem import SCALE, Problem

# Distinct hyperparameters: as many as this much work, in multiplications, will factorise.
_WORK, _FEWEST_POINTS, _MOST_POINTS = 8e8, 32, 400
_WORK_A_POINT = 2e6  # Python's overhead
_EXACT_ROWS = 5_000  # up to here a plain problem's points are weighed by the exact p(z | θ)

_DIFFERENCE = 0.05  # in conditional sds, of the gradient for the curvature
_LEAST_CURVATURE = 0.5  # half of a hyperprior's own
_LEAST_EFFICIENCY = 0.2  # the weights are tempered until they are worth this share of the points
_POWERS = 0.7 ** np.arange(40)

_CHECKS, _CHECKED_ROWS = 64, 8_000_000  # draws at which the quadratic is checked; rows in all


class Sample(NamedTuple):
    """Draws of x and w, each with a first axis of draws."""

    x: Array
    w: Array


def draw(search: Search, problem: Problem, size: int, rng: np.random.Generator) -> Sample:
    """Resample points of a normal about the mode by their weights, and draw w at each."""
    x, log_q = _points(search, rng)
    hyper = search.coordinates.evaluate(x)
    if problem.plain and len(search.rows) <= _EXACT_ROWS and not search.rows.B.levels:
        found = _exact_conditionals(search, problem, x, hyper)
    else:
        found = [search.marginal.conditional(Hyper(*each)) for each in zip(*hyper, strict=True)]
    log_p = np.array([each.log_density if each else -np.inf for each in found])

    # Systematic resampling: each point gets its expected number of draws, rounded at random.
    ends = np.floor(np.cumsum(_tempered(log_p - log_q)) * size + rng.random())
    counts = np.diff(np.minimum(ends, size), prepend=0).astype(int)
    order, w = rng.permutation(size), np.empty((size, len(search.w)))
    for each, places in zip(found, np.split(order, np.cumsum(counts)[:-1]), strict=True):
        if each and len(places):
            w[places] = each.w + each.factor.colour(_antithetic(len(places), w.shape[1], rng))
    return Sample(np.repeat(x, counts, axis=0)[np.argsort(order)], w)


def parameters(search: Search, sample: Sample) -> Values:
    """Return the draws by name, in the model's own units."""
    coordinates, prior = search.coordinates, search.coordinates.prior
    alpha, beta = np.split(sample.w, [len(search.scale_means)], axis=1)
    log_unit = alpha @ search.scale_means[:, None]
    values = prior.constrain(prior.rescaled(coordinates.mean_u(sample.x)[0], log_unit))
    values["beta"] = beta[:, coordinates.place]
    values["beta"] *= np.exp((coordinates.log_size(sample.x) + log_unit) / 2)
    if coordinates.scale:
        theta = coordinates.scale.constrain(coordinates.scale_u(sample.x))
        values |= {SCALE + name: each for name, each in theta.items()} | {"alpha": alpha.copy()}
    return values


def misfit(search: Search, sample: Sample) -> float:
    """Return how far the log likelihood is from its quadratic, for each effective parameter.

    Half the variance of their difference over the draws is about the Kullback-Leibler divergence
    between the two posteriors. It is infinite if the search did not settle.
    """
    if not search.converged:
        return np.inf
    rows, marginal = search.rows, search.marginal
    count = min(_CHECKS, max(8, _CHECKED_ROWS // len(rows)))
    xis = search.coordinates.evaluate(sample.x[:count]).xi
    errors = [
        rows.log_likelihood(rows.predictors(xi, w)) - marginal.log_likelihood(xi, w)
        for xi, w in zip(xis, sample.w, strict=False)
    ]
    entries = search.coordinates.evaluate(search.x[None]).entries[0]
    shrunk = entries @ search.conditional.factor.inverse_at(search.coordinates.pattern)
    effective = 1 + len(search.w) - shrunk  # the total variance, and tr(A⁻¹H)
    return float(np.nan_to_num(np.var(errors) / 2 / effective, nan=np.inf))


def _points(search: Search, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return points of the normal approximation to p(x), the mode first, with their log density."""
    size = len(search.w) - search.rows.B.levels
    work = _WORK_A_POINT + size**2 * (size + 3 * search.rows.B.levels)
    count = int(np.clip(_WORK / work, _FEWEST_POINTS, _MOST_POINTS))
    values, vectors = np.linalg.eigh(_curvature(search))
    e = _antithetic(count, len(values), rng)
    x = search.x + e / np.sqrt(np.maximum(values, _LEAST_CURVATURE)) @ vectors.T
    x[0] = search.x  # so that one point is surely valid; it weighs as a typical one would
    log_q = -(e * e).sum(axis=1) / 2
    log_q[0] = 0
    return x, log_q


def _curvature(search: Search) -> Array:
    """Return -∂² log p(x) at the mode, by differences of the gradient."""
    marginal, x = search.marginal, search.x
    rough = marginal.rough_curvature(x, search.conditional.factor)
    steps = _DIFFERENCE / np.sqrt(rough.diagonal())
    here, H = marginal.with_gradient(x), rough.copy()
    for j, step in enumerate(np.diag(steps)):
        there = marginal.with_gradient(x - step)
        if here and there:
            H[j] = (there[1] - here[1]) / steps[j]
    return (H + H.T) / 2


def _exact_conditionals(
    search: Search, problem: Problem, x: Array, hyper: Hyper
) -> list[Conditional | None]:
    """Return the exact p(x) and β | θ of a plain problem, in the units of `Rows`."""
    coordinates, prior = search.coordinates, search.coordinates.prior
    rows = ExactRows.of(problem.B, prior, problem.observations.z, problem.observations.weights)
    u, log_jacobian = coordinates.mean_u(x)
    log_prior = prior.log_density(u).sum(axis=1) + log_jacobian
    no_levels = np.zeros((0, prior.p)), np.zeros(0)
    found: list[Conditional | None] = []
    for batch in chunks(len(x), 4 * len(search.rows) + prior.p**2):
        exact = collapse(rows, prior, prior.constrain(u[batch]))
        for k, (density, C, w) in enumerate(zip(*exact, strict=True), batch.start):
            unit = np.exp(hyper.xi[k, 0] / 2)
            factor = Factor(C * unit, *no_levels)
            valid = np.isfinite(density + log_prior[k])
            mean = factor.colour(w[None])[0]
            found.append(
                Conditional(density + log_prior[k], hyper.xi[k], mean, factor) if valid else None
            )
    return found


def _tempered(log_weights: Array) -> Array:
    """Return importance weights, flattened as far as is needed to keep many points."""
    wanted = _LEAST_EFFICIENCY * np.isfinite(log_weights).sum()
    if not wanted:
        raise np.linalg.LinAlgError("the normal equations are numerically singular")
    for power in _POWERS:
        weights = softmax(power * log_weights)
        if 1 / (weights @ weights) >= wanted:
            break
    return weights


def _antithetic(count: int, size: int, rng: np.random.Generator) -> Array:
    """Return standard normals in opposite pairs, whose mean has no Monte Carlo error."""
    half = rng.standard_normal(((count + 1) // 2, size))
    return np.vstack([half, -half])[:count]

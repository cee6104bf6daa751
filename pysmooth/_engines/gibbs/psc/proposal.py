"""Fit a proposal to the PSC's p(θ | z): find the mode, and then adapt by importance sampling."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._engines.gibbs.psc.expansion import TOLERANCE, ExpandedSums
from pysmooth._engines.gibbs.psc.posterior import Marginal
from pysmooth._engines.mcmc.fitting import find_mode, improve
from pysmooth._engines.mcmc.skew_t import SkewT
from pysmooth._priors.psc import Autoregressive
from pysmooth._problem.collapsed import ExactSums, back_solve
from pysmooth._problem.problem import Problem

# Guesses at posterior sds, which scale the search: of the total, times √n, and of the rest.
_TOTAL_SD, _OTHER_SD = 1.5, 0.4
_LARGE_TOTAL = 4.0  # past this x, the total is about x⁴ / 4, and the sd of x grows with it

_EXPAND_FROM = 5_000  # rows; with fewer, the exact sums are cheap and the expansion is rough
_EXPANSIONS = 6  # times that its centre may be moved towards the mode
_TRUSTED_REACH = 1.5  # in x, from that centre
_CHECK_DRAWS, _CHECKS = 1_000, 12  # proposals, and the outermost of them that are checked


class Approximation(NamedTuple):
    """A proposal for a posterior, and its efficiency in importance sampling (0 if untried)."""

    posterior: Marginal
    proposal: SkewT
    efficiency: float

    def dispersed(self, rng: np.random.Generator) -> Array:
        """Return an x to start a chain from."""
        x, _ = self.proposal.draw(rng, 1)
        return x[0] if np.isfinite(self.posterior.log_density(x)) else self.proposal.centre


def approximate(problem: Problem, prior: Autoregressive, rng: np.random.Generator) -> Approximation:
    """Fit the proposal. Unless the problem is plain, it holds z and σ, and is only a start."""
    observations = problem.observations
    sums = ExactSums.of(problem.B, prior, observations.z, observations.weights)
    exact = Marginal.on(prior, sums)
    expand = len(observations.z) >= _EXPAND_FROM and observations.weights is None
    if expand and (found := _by_expansion(exact, sums, rng)):
        return found
    exact, mode = exact.sorted_at(_mode(exact, observations.size))
    unit = _guessed_sds(observations.size, mode)
    proposal = SkewT.at_mode(exact.log_density, mode, unit, len(exact.order))
    if not problem.plain:
        return Approximation(exact, proposal, 0.0)
    return Approximation(exact, *improve(proposal, exact.log_density, rng))


def _by_expansion(
    exact: Marginal, sums: ExactSums, rng: np.random.Generator
) -> Approximation | None:
    """Fit the proposal with `ExpandedSums`; None if they miss the exact density."""
    prior, n = exact.prior, len(sums.z)
    # A few thousand rows find the neighbourhood of the mode, where the expansion holds.
    some = rng.choice(n, _EXPAND_FROM, replace=False)
    pilot = replace(exact, sums=ExactSums.of(sums.B[some], prior, sums.z[some]))
    exact, x = exact.sorted_at(_mode(pilot, len(some)))

    unit = _guessed_sds(n, x)
    for _ in range(_EXPANSIONS):
        u, centre = exact.evaluate(x[None])
        a0, beta0 = prior.weights(prior.constrain(u))[0], back_solve(centre.C, centre.w)[0]
        expanded = ExpandedSums(sums, a0, beta0)
        rough = replace(exact, sums=expanded, width=prior.p**2)
        x = find_mode(rough.log_density, x, unit, _TRUSTED_REACH)
        if not abs(rough.log_density(x[None]) - exact.log_density(x[None]))[0] > TOLERANCE / 2:
            break
    else:
        return None

    rough, x = rough.sorted_at(x)
    first = SkewT.at_mode(rough.log_density, x, unit, len(rough.order))
    found = Approximation(rough, *improve(first, rough.log_density, rng))
    exact = replace(exact, order=rough.order)
    return found if _error_at_the_edge(found, expanded, exact, rng) <= TOLERANCE / 2 else None


def _error_at_the_edge(
    found: Approximation, expanded: ExpandedSums, exact: Marginal, rng: np.random.Generator
) -> float:
    """Return the expansion's greatest error at the posterior draws furthest from its centre."""
    rough, prior = found.posterior, exact.prior
    points, log_q = found.proposal.draw(rng, _CHECK_DRAWS)
    density = rough.log_density(points)
    # Rejection against the median weight drops the proposals that the posterior would not visit.
    shortfall = np.median(density - log_q) - density + log_q
    visited = np.flatnonzero(rng.standard_exponential(len(points)) > shortfall)
    u, _ = rough.to_u(points[visited])
    distance = expanded.distance(prior.weights(prior.constrain(u)))
    outermost = visited[np.argsort(distance)[-_CHECKS:]]
    return float(np.abs(density[outermost] - exact.log_density(points[outermost])).max())


def _mode(posterior: Marginal, n: float) -> Array:
    """Search from the origin, and again with longer steps if the total turns out to be large."""
    x = np.zeros(posterior.prior.d)
    x = find_mode(posterior.log_density, x, _guessed_sds(n, x))
    return find_mode(posterior.log_density, x, _guessed_sds(n, x)) if x[0] > _LARGE_TOTAL else x


def _guessed_sds(n: float, x: Array) -> Array:
    of_total = _TOTAL_SD / np.sqrt(n) * max(1, x[0] / _LARGE_TOTAL)
    return np.append(of_total, np.full(len(x) - 1, _OTHER_SD))

"""The PSC sampler: fit a proposal to p(θ | z), and choose the kernel that suits it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._engines.gibbs.expansion import TOLERANCE, ExpandedRows
from pysmooth._engines.gibbs.extensions.termwise import Termwise
from pysmooth._engines.gibbs.extensions.walks import Walks
from pysmooth._engines.gibbs.kernels.blocks import Blocks, BlockTuning
from pysmooth._engines.gibbs.kernels.independence import Independence
from pysmooth._engines.gibbs.proposal import Proposal
from pysmooth._engines.gibbs.search import find_mode, improve
from pysmooth._engines.gibbs.shares import Shares
from pysmooth._engines.gibbs.sweep import Sweep
from pysmooth._priors.psc import Autoregressive
from pysmooth._problem.collapsed import ExactRows, back_solve
from pysmooth._problem.problem import Problem

_LEAST_EFFICIENCY = 0.07  # of a proposal that is good enough to use in all dimensions at once

# Guesses at posterior sds, which scale the search: of the total, times √n, and of the rest.
_TOTAL_SD, _OTHER_SD = 1.5, 0.4

_LARGE_TOTAL = 4.0  # past this x, the total is about x⁴ / 4, and the sd of x grows with it

_EXPAND_FROM = 5_000  # rows; with fewer, the exact sums are cheap and the expansion is rough
_EXPANSIONS = 6  # times that the centre may be moved towards the mode
_TRUSTED_REACH = 1.5  # in x, from the centre of an expansion
_CHECK_DRAWS, _CHECKS = 1_000, 12  # proposals, and the outermost of them that are checked

# The cost of one evaluation: fixed, for the p × p factor, and for each stored entry of B.
_SECONDS, _SECONDS_A_SQUARE, _SECONDS_A_CUBE, _SECONDS_AN_ENTRY = 1e-5, 4e-9, 1e-11, 1e-9
_ENTRIES_A_ROW = 5  # the logs and roots of one row cost as much as so many entries


class Approximation(NamedTuple):
    """A proposal for a posterior, and its efficiency in importance sampling (0 if untried)."""

    shares: Shares
    proposal: Proposal
    efficiency: float


def sampler(
    problem: Problem, prior: Autoregressive, rng: np.random.Generator
) -> Independence | Sweep[BlockTuning] | Sweep[Walks]:
    """Return an independence sampler if a proposal can be fitted well, and a sweep otherwise."""
    n, p = problem.B.shape
    observations = problem.observations
    rows = ExactRows.of(problem.B, prior, observations.z, observations.weights)
    exact = Shares.on(prior, rows)
    expand = n >= _EXPAND_FROM and observations.weights is None
    found = _by_expansion(exact, rows, rng) if expand else None
    found = found or _by_exact_sums(exact, observations.size, problem.plain, rng)
    shares, proposal, efficiency = found
    if not problem.plain:  # z or σ change in every sweep, so no moments can be kept
        shares = replace(exact, order=shares.order)

    seconds = _SECONDS + _SECONDS_A_SQUARE * p * p + _SECONDS_A_CUBE * p**3
    if shares.rows is rows:
        seconds += _SECONDS_AN_ENTRY * n * (_ENTRIES_A_ROW + problem.B.values.shape[1])
    if not problem.plain:
        return Sweep(problem, prior, rows, Termwise(shares, proposal, seconds))
    if efficiency >= _LEAST_EFFICIENCY:
        return Independence(shares, proposal, efficiency, seconds)
    return Sweep(problem, prior, shares.rows, Blocks(shares, proposal, seconds))


def _by_exact_sums(exact: Shares, n: float, plain: bool, rng: np.random.Generator) -> Approximation:
    shares, mode = exact.sorted_at(_mode(exact, n))
    unit = _guessed_sds(n, mode)
    proposal = Proposal.at_mode(shares.log_density, mode, unit, len(shares.order))
    if not plain:  # this density holds z and σ fixed, so it is no more than a start
        return Approximation(shares, proposal, 0.0)
    return Approximation(shares, *improve(proposal, shares.log_density, rng))


def _by_expansion(exact: Shares, rows: ExactRows, rng: np.random.Generator) -> Approximation | None:
    """Fit the proposal with `ExpandedRows`; None if that misses the exact density."""
    prior, n = exact.prior, rows.z.size
    # A few thousand rows find the neighbourhood of the mode, where the expansion holds.
    some = rng.choice(n, _EXPAND_FROM, replace=False)
    B = rows.B[some]
    pilot = replace(exact, rows=ExactRows(B, rows.W[some], B.gram()[None], rows.z[:, some]))
    exact, x = exact.sorted_at(_mode(pilot, len(some)))

    unit = _guessed_sds(n, x)
    for _ in range(_EXPANSIONS):
        u, centre = exact.evaluate(x[None])
        a0, beta0 = prior.weights(prior.constrain(u))[0], back_solve(centre.C, centre.w)[0]
        expanded = ExpandedRows(rows, a0, beta0)
        shares = replace(exact, rows=expanded, width=prior.p**2)
        x = find_mode(shares.log_density, x, unit, _TRUSTED_REACH)
        if not abs(shares.log_density(x[None]) - exact.log_density(x[None]))[0] > TOLERANCE / 2:
            break
    else:
        return None

    shares, x = shares.sorted_at(x)
    first = Proposal.at_mode(shares.log_density, x, unit, len(shares.order))
    found = Approximation(shares, *improve(first, shares.log_density, rng))
    exact = replace(exact, order=shares.order)
    return found if _error_at_the_edge(found, expanded, exact, rng) <= TOLERANCE / 2 else None


def _error_at_the_edge(
    found: Approximation, expanded: ExpandedRows, exact: Shares, rng: np.random.Generator
) -> float:
    """Return the expansion's greatest error at the posterior draws furthest from its centre."""
    shares, prior = found.shares, exact.prior
    points, log_q = found.proposal.draw(rng, _CHECK_DRAWS)
    density = shares.log_density(points)
    # Rejection against the median weight drops the proposals that the posterior would not visit.
    shortfall = np.median(density - log_q) - density + log_q
    visited = np.flatnonzero(rng.standard_exponential(len(points)) > shortfall)
    u, _ = shares.to_u(points[visited])
    distance = expanded.distance(prior.weights(prior.constrain(u)))
    outermost = visited[np.argsort(distance)[-_CHECKS:]]
    return float(np.abs(density[outermost] - exact.log_density(points[outermost])).max())


def _mode(shares: Shares, n: float) -> Array:
    """Search from the origin, and again with longer steps if the total turns out to be large."""
    x = np.zeros(shares.prior.d)
    x = find_mode(shares.log_density, x, _guessed_sds(n, x))
    return find_mode(shares.log_density, x, _guessed_sds(n, x)) if x[0] > _LARGE_TOTAL else x


def _guessed_sds(n: float, x: Array) -> Array:
    of_total = _TOTAL_SD / np.sqrt(n) * max(1, x[0] / _LARGE_TOTAL)
    return np.append(of_total, np.full(len(x) - 1, _OTHER_SD))

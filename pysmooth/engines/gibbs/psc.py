"""The PSC sampler: Metropolis steps for θ with β integrated out, then β from its normal."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pysmooth import diagnostics
from pysmooth.arrays import Array, Values, chunks
from pysmooth.engines.base import Problem
from pysmooth.engines.gibbs.chains import ACCEPT, TRACE, Sampler
from pysmooth.engines.gibbs.collapsed import Collapsed, ExactRows, Rows, back_solve
from pysmooth.engines.gibbs.expansion import TOLERANCE, ExpandedRows
from pysmooth.engines.gibbs.moves import Lattice, keep, metropolis
from pysmooth.engines.gibbs.proposal import Proposal, find_mode, improve
from pysmooth.engines.gibbs.shares import Shares
from pysmooth.engines.gibbs.sweep import Kernel, State, Sweep, exact_rows
from pysmooth.priors.psc import Autoregressive

_EXPAND_FROM = 5_000  # rows
_LEAST_EFFICIENCY = 0.07  # of a proposal that is good enough to use in all dimensions at once
_BLOCK = 4
_CHECKS = 12


def sampler(problem: Problem, rng: np.random.Generator) -> Sampler[Any]:
    """Fit a proposal to the posterior of θ, and return the sampler that suits it."""
    prior, (n, p) = problem.prior, problem.B.shape
    assert isinstance(prior, Autoregressive)
    rows = exact_rows(problem, prior)
    means = np.zeros(prior.lags_used.shape)
    means[prior.lags_used] = rows.W.column_means()
    exact = Shares(prior, rows, means, np.arange(len(means)), 4 * n + p * p)
    unit = np.full(prior.members.shape[1], 0.4)
    unit[0] = 1.5 / np.sqrt(n)

    found = _by_expansion(exact, unit, rng) if n >= _EXPAND_FROM else None
    if found is None:
        shares, mode = exact.sorted_at(find_mode(exact.log_density, 0 * unit, unit))
        proposal, efficiency = Proposal.at_mode(shares.log_density, mode, unit, len(means)), 0.0
        if problem.plain:
            proposal, efficiency = improve(proposal, shares.log_density, rng)
    else:
        shares, proposal, efficiency = found
    if not problem.plain:  # z or σ change in every sweep, so no moments can be kept
        shares = replace(exact, order=shares.order)

    seconds = 1e-5 + 4e-9 * p * p + 1e-11 * p**3
    seconds += 1e-9 * n * (5 + problem.B.values.shape[1]) * (shares.rows is rows)
    if problem.plain and efficiency >= _LEAST_EFFICIENCY:
        return Independence(shares, proposal, efficiency, seconds)
    return Sweep(problem, prior, shares.rows, Blocks(shares, proposal, seconds), refresh)


def _by_expansion(
    exact: Shares, unit: Array, rng: np.random.Generator
) -> tuple[Shares, Proposal, float] | None:
    """Fit the proposal with `ExpandedRows`; None if that misses the exact density."""
    rows, prior = exact.rows, exact.prior
    assert isinstance(rows, ExactRows)
    # A few thousand rows find the neighbourhood of the mode, where the expansion holds.
    some = rng.choice(rows.z.size, _EXPAND_FROM, replace=False)
    B = rows.B[some]
    pilot = replace(exact, rows=ExactRows(B, rows.W[some], B.gram()[None], rows.z[:, some]))
    pilot_unit = np.append(1.5 / np.sqrt(len(some)), unit[1:])
    exact, x = exact.sorted_at(find_mode(pilot.log_density, 0 * unit, pilot_unit))

    for _ in range(6):
        u, centre = exact.evaluate(x[None])
        a0, beta0 = prior.weights(prior.constrain(u))[0], back_solve(centre.C, centre.w)[0]
        expanded = ExpandedRows(rows, a0, beta0)
        shares = replace(exact, rows=expanded, width=prior.p**2)
        x = find_mode(shares.log_density, x, unit, reach=1.5)
        if abs(shares.log_density(x[None]) - exact.log_density(x[None]))[0] > TOLERANCE / 2:
            continue
        shares, x = shares.sorted_at(x)
        exact = replace(exact, order=shares.order)
        start = Proposal.at_mode(shares.log_density, x, unit, len(shares.order))
        proposal, efficiency = improve(start, shares.log_density, rng)
        # Check the outskirts of the posterior: of many draws, those furthest from the centre.
        points, log_q = proposal.draw(rng, 1_000)
        density = shares.log_density(points)
        drawn = np.flatnonzero(
            rng.standard_exponential(len(points)) > np.median(density - log_q) - density + log_q
        )
        far = expanded.distance(prior.weights(prior.constrain(shares.to_u(points[drawn])[0])))
        chosen = drawn[np.argsort(far)[-_CHECKS:]]
        if np.abs(density[chosen] - exact.log_density(points[chosen])).max() <= TOLERANCE / 2:
            return shares, proposal, efficiency
        break
    return None


class Point(NamedTuple):
    """One chain's θ, its log importance weight, and the factors of β's conditional."""

    u: Array
    excess: float
    C: Array
    w: Array


class Independence(Sampler[Point]):
    """Proposals that ignore the current state, and so are evaluated in large batches."""

    warmup = 50

    def __init__(
        self, shares: Shares, proposal: Proposal, efficiency: float, seconds: float
    ) -> None:
        self.shares, self.proposal, self.seconds = shares, proposal, seconds
        self.thin = int(np.ceil(1.1 / efficiency))

    def start(self, rng: np.random.Generator, chains: int) -> Point:
        u, found = self.shares.evaluate(self.proposal.centre[None])
        return Point(u[0], -np.inf, found.C[0], found.w[0])  # so the first proposal is accepted

    def advance(
        self, state: Point, rng: np.random.Generator, draws: int, thin: int, rate: float
    ) -> tuple[Point, Values]:
        us: list[Array] = []
        betas, accepted = [], np.zeros(draws)
        for part in chunks(draws * thin, self.shares.width):
            x, log_q = self.proposal.draw(rng, part.stop - part.start)
            proposed, found = self.shares.evaluate(x)
            luck, noise = rng.standard_exponential(len(x)), rng.standard_normal(found.w.shape)
            for k, excess in enumerate((found.log_density - log_q).tolist()):
                if excess + luck[k] > state.excess:
                    state = Point(proposed[k], excess, found.C[k], found.w[k])
                    accepted[len(us)] += 1
                if (part.start + k + 1) % thin == 0:
                    us.append(state.u)
                    betas.append(back_solve([state.C], [state.w + noise[k]])[0])
        u = np.array(us)
        records = self.shares.prior.constrain(u) | {"beta": np.array(betas), TRACE: u}
        records[ACCEPT + "theta"] = accepted / thin
        return state, {name: each[None] for name, each in records.items()}


class Blocks(Kernel):
    """Redraw a few of the proposal's whitened coordinates at a time.

    Each block's reach shrinks until enough moves are accepted, so a poor proposal degrades to a
    random walk and never to a stuck chain.
    """

    def __init__(self, shares: Shares, proposal: Proposal, seconds: float) -> None:
        self.shares, self.proposal = shares, proposal
        d = len(proposal.centre)
        count = -(-(d - 1) // _BLOCK)
        # The total gets a block to itself: given z and σ, it is far narrower than overall.
        block_of = np.append(0, 1 + np.arange(d - 1) % max(count, 1))
        self.masks = np.eye(count + 1)[:, block_of]
        self.seconds = (count + 2) * (seconds + 6e-5)

    def start(self, rng: np.random.Generator, chains: int) -> tuple[Array, Any]:
        x = self.proposal.draw(rng, chains)[0]
        x[~np.isfinite(self.shares.log_density(x))] = self.proposal.centre
        return self.shares.to_u(x)[0], (self.proposal, np.full((len(self.masks), chains, 1), 0.7))

    def update(self, state: State, rows: Rows, rng: np.random.Generator, rate: float) -> State:
        shares = replace(self.shares, rows=rows)
        x = shares.from_u(state.u)
        proposal, reach = state.tuning[0], state.tuning[1].copy()
        e, log_q = proposal.whiten(x)
        (u, here), total = shares.evaluate(x, state.log_unit), np.zeros(len(x))
        for block, mask in enumerate(self.masks):
            new_e = proposal.nudge(e, reach[block] * mask, rng)
            x, new_log_q = proposal.colour(new_e)
            new_u, new = shares.evaluate(x, state.log_unit)
            accepted = metropolis(new.log_density - new_log_q - here.log_density + log_q, rng)
            pairs = zip((new_u, new_e, new_log_q, *new), (u, e, log_q, *here), strict=True)
            u, e, log_q, *found = (keep(accepted, *pair) for pair in pairs)
            here, total = Collapsed(*found), total + accepted
            reach[block] = np.minimum(reach[block] * np.exp(rate * (accepted[:, None] - 0.35)), 1)
        accept = {"theta": total / len(self.masks)}
        return replace(state, u=u, beta=here.draw(rng), tuning=(proposal, reach), accept=accept)

    def retune(self, tuning: Any, u: Array) -> Any:
        x = self.shares.from_u(u.reshape(-1, u.shape[2]))
        worth = np.median(np.nan_to_num(diagnostics.ess_mean(x.reshape(u.shape))))
        return tuning[0].refit(x, np.ones(len(x)), worth), tuning[1]


def refresh(prior: Autoregressive, u: Array, alpha: Array, rng: np.random.Generator) -> Array:
    """Update every term's τ², then its ψ, given the coefficients."""
    i, j = prior.pattern
    products, by_term = alpha[:, i] * alpha[:, j], np.eye(len(prior.blocks))[prior.term_of[i]]
    terms, count = len(prior.blocks), len(prior.smooths)
    kind = np.append(np.zeros(terms), 1 + np.arange(u.shape[1] - terms) // max(count, 1))
    for each in np.unique(kind):
        direction = prior.members * (kind == each)
        line = Lattice(np.full((len(u), terms), 0.7), rng, 6)
        candidates = (u + line.steps @ direction).reshape(-1, u.shape[1])
        entries, log_det = prior.precision(prior.constrain(candidates))
        form = (entries.reshape(-1, *products.shape) * products) @ by_term
        line.choose((prior.log_density(candidates) + log_det / 2).reshape(form.shape) - form / 2)
        u = u + line.pick(line.steps) @ direction
    return u

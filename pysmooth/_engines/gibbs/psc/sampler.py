"""The plain PSC's samplers.

Target: p(θ | z) p(β | θ, z).

Why it is invariant: Metropolis-Hastings steps keep p(θ | z), and β is then drawn from its normal.

The paper proposes each hyperparameter from a normal approximation to its conditional, which it
finds anew at every step. Here one approximation to all of them is fitted before the chains start.
"""

import math
from typing import NamedTuple

import numpy as np

from pysmooth._base.arrays import Array, chunks
from pysmooth._engines.gibbs.psc.proposal import Approximation, approximate
from pysmooth._engines.mcmc import blocks, metropolis
from pysmooth._engines.mcmc.chains import Kept, Sampler, Stretch, SweepSampler
from pysmooth._priors.psc import Autoregressive
from pysmooth._problem.collapsed import back_solve
from pysmooth._problem.draws import ACCEPT
from pysmooth._problem.problem import Problem

_LEAST_EFFICIENCY = 0.07  # of a proposal that is good enough to use in all dimensions at once
_BLOCK = 4  # coordinates: few enough that a full redraw is often accepted


def spline_sampler(
    problem: Problem, prior: Autoregressive, rng: np.random.Generator
) -> "Independence | Blockwise":
    """Return an independence sampler if a proposal can be fitted well, and blocks otherwise."""
    found = approximate(problem, prior, rng)
    return Independence(found) if found.efficiency >= _LEAST_EFFICIENCY else Blockwise(found)


class Weighted(NamedTuple):
    """A value of θ, its log importance weight, and the factors of β's normal given it."""

    u: Array
    log_weight: float
    C: Array
    w: Array


class Independence(Sampler[Weighted]):
    """Propose all of θ from q, and accept by the ratio of the weights p / q (Tierney, 1994).

    The proposals ignore the present state, so they are evaluated in batches.
    """

    warmup = 50  # nothing adapts, so the chain only has to forget its start

    def __init__(self, approximation: Approximation) -> None:
        self.posterior, self.proposal, efficiency = approximation
        self.thin = math.ceil(1 / efficiency)  # which leaves the draws about half independent

    def start(self, rng: np.random.Generator) -> Weighted:
        u, found = self.posterior.evaluate(self.proposal.centre[None])
        return Weighted(u[0], -np.inf, found.C[0], found.w[0])  # so the first proposal is accepted

    def advance(
        self, state: Weighted, rng: np.random.Generator, stretch: Stretch
    ) -> tuple[Weighted, Kept]:
        us, betas, moves = [], [], []
        for batch in chunks(stretch.draws * stretch.thin, self.posterior.width):
            x, log_q = self.proposal.draw(rng, batch.stop - batch.start)
            u, found = self.posterior.evaluate(x)
            factors, sides = [], []
            for k, log_weight in enumerate((found.log_density - log_q).tolist()):
                moves.append(metropolis.accepted(log_weight - state.log_weight, rng))
                if moves[-1]:
                    state = Weighted(u[k], log_weight, found.C[k], found.w[k])
                if len(moves) % stretch.thin == 0:
                    us.append(state.u)
                    factors.append(state.C)
                    sides.append(state.w + rng.standard_normal(len(state.w)))
            betas += list(back_solve(factors, sides))

        values = self.posterior.prior.constrain(np.array(us)) | {"beta": np.array(betas)}
        acceptance = np.reshape(moves, (-1, stretch.thin)).mean(axis=1)
        return state, Kept(values, {ACCEPT + "theta": acceptance}, np.array(us))


class BlockState(NamedTuple):
    """A chain's x, u and β; which of its last steps were accepted; and each block's reach."""

    x: Array
    u: Array
    beta: Array
    accepted: Array
    reach: Array


class Blockwise(SweepSampler[BlockState]):
    """Propose a few coordinates of θ at a time."""

    def __init__(self, approximation: Approximation) -> None:
        self.approximation, self.posterior = approximation, approximation.posterior
        others = self.posterior.prior.d - 1
        count = math.ceil(others / _BLOCK)
        # The total variance, which the data pin down, gets a block to itself.
        self.members = np.eye(count + 1)[:, np.append(0, 1 + np.arange(others) % max(count, 1))]

    def start(self, rng: np.random.Generator) -> BlockState:
        x, reach, none = self.approximation.dispersed(rng), np.ones(len(self.members)), np.empty(0)
        return BlockState(x, none, none, none, reach)

    def sweep(self, state: BlockState, rng: np.random.Generator, rate: float) -> BlockState:
        proposal, reaches = self.approximation.proposal, state.reach[:, None] * self.members
        x, accepted = blocks.scan(self.posterior.log_density, proposal, reaches, state.x, rng)
        u, found = self.posterior.evaluate(x[None])
        reach = metropolis.adapted(state.reach, accepted - metropolis.WANTED, rate, 1.0)
        return BlockState(x, u[0], found.draw(rng)[0], accepted, reach)

    def record(self, state: BlockState) -> Kept:
        values = self.posterior.prior.named(state.u) | {"beta": state.beta}
        return Kept(values, {ACCEPT + "theta": state.accepted.mean()}, state.u)

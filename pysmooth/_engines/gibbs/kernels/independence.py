"""Independence Metropolis for the PSC's θ, then β from its normal.

Target: p(θ | z) p(β | θ, z).

Why it is invariant: a proposal x' ~ q is accepted with probability min(1, w(x') / w(x)), for the
importance weight w = p / q (Tierney, 1994). β is drawn afresh from its conditional at each kept θ.

Proposals ignore the current state, so they are evaluated in large batches.
"""

from typing import NamedTuple

import numpy as np

from pysmooth._base.arrays import Array, chunks
from pysmooth._engines.gibbs.chains import Records, Sampler, Stretch
from pysmooth._engines.gibbs.proposal import Proposal
from pysmooth._engines.gibbs.shares import Shares
from pysmooth._problem.collapsed import back_solve

_EFFECTIVE_PROPOSALS = 1.1  # for each kept draw, which leaves the draws about half independent


class Point(NamedTuple):
    """One chain's θ, its log importance weight, and the factors of β's conditional."""

    u: Array
    log_weight: float
    C: Array
    w: Array


class Independence(Sampler[Point]):
    """The sampler, given a proposal and its efficiency in importance sampling."""

    warmup = 50  # nothing adapts, so the chain only has to forget its start

    def __init__(
        self, shares: Shares, proposal: Proposal, efficiency: float, seconds: float
    ) -> None:
        self.shares, self.proposal, self.seconds = shares, proposal, seconds
        self.thin = int(np.ceil(_EFFECTIVE_PROPOSALS / efficiency))

    def start(self, rng: np.random.Generator, chains: int) -> Point:
        u, found = self.shares.evaluate(self.proposal.centre[None])
        return Point(u[0], -np.inf, found.C[0], found.w[0])  # so the first proposal is accepted

    def advance(
        self, state: Point, rng: np.random.Generator, stretch: Stretch
    ) -> tuple[Point, Records]:
        us: list[Array] = []
        betas: list[Array] = []
        accepted = np.zeros(stretch.draws)
        for batch in chunks(stretch.draws * stretch.thin, self.shares.width):
            x, log_q = self.proposal.draw(rng, batch.stop - batch.start)
            proposed, found = self.shares.evaluate(x)
            log_uniform = -rng.standard_exponential(len(x))
            noise = rng.standard_normal(found.w.shape)
            for k, log_weight in enumerate((found.log_density - log_q).tolist()):
                if log_weight - log_uniform[k] > state.log_weight:
                    state = Point(proposed[k], log_weight, found.C[k], found.w[k])
                    accepted[len(us)] += 1
                if (batch.start + k + 1) % stretch.thin == 0:
                    us.append(state.u)
                    betas.append(back_solve([state.C], [state.w + noise[k]])[0])

        u = np.array(us)
        values = self.shares.prior.constrain(u) | {"beta": np.array(betas)}
        one_chain = {name: each[None] for name, each in values.items()}
        return state, Records(one_chain, {"theta": accepted[None] / stretch.thin}, u[None])

"""Metropolis steps for the PSC's θ, a few whitened coordinates at a time; then β.

Target: p(θ | z) p(β | θ, z).

Why it is invariant: `Proposal.nudge` is reversible under the proposal q, so the Hastings ratio is
that of the importance weights p / q. β is then drawn from its conditional.

Each block's reach shrinks until enough moves are accepted, so a poor proposal degrades to a
random walk and never to a stuck chain.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pysmooth._base import diagnostics
from pysmooth._base.arrays import Array
from pysmooth._engines.gibbs.kernels import metropolis
from pysmooth._engines.gibbs.kernels.base import Kernel, Mean
from pysmooth._engines.gibbs.proposal import Proposal
from pysmooth._engines.gibbs.shares import Shares
from pysmooth._problem.collapsed import Collapsed, Rows

_BLOCK = 4  # coordinates: few enough that a full redraw is often accepted
_FIRST_REACH = 0.7  # keeps half of a coordinate's variance
_WANTED_ACCEPTANCE = 0.35  # the best for a random walk in about that many dimensions
_SECONDS_A_BLOCK = 6e-5  # NumPy's overhead, beside the density itself


class BlockTuning(NamedTuple):
    """The proposal, refitted in warm-up, and the reach, shape (blocks, chains, 1)."""

    proposal: Proposal
    reach: Array


class _Position(NamedTuple):
    """Each chain's θ as u and as whitened coordinates e, with both its densities."""

    u: Array
    e: Array
    log_q: Array
    log_p: Array
    C: Array
    w: Array


class Blocks(Kernel[BlockTuning]):
    """The kernel, given a first proposal and the cost of one evaluation of the density."""

    def __init__(self, shares: Shares, proposal: Proposal, seconds: float) -> None:
        self.shares, self.proposal = shares, proposal
        others = len(proposal.centre) - 1
        count = math.ceil(others / _BLOCK)
        # The total, which the data pin down, gets a block to itself.
        block_of = np.append(0, 1 + np.arange(others) % max(count, 1))
        self.masks = np.eye(count + 1)[:, block_of]
        self.seconds = (len(self.masks) + 1) * (seconds + _SECONDS_A_BLOCK)

    def start(self, rng: np.random.Generator, chains: int) -> tuple[Array, BlockTuning]:
        x, _ = self.proposal.draw(rng, chains)
        x[~np.isfinite(self.shares.log_density(x))] = self.proposal.centre
        u, _ = self.shares.to_u(x)
        return u, BlockTuning(self.proposal, np.full((len(self.masks), chains, 1), _FIRST_REACH))

    def update(
        self,
        mean: Mean[BlockTuning],
        rows: Rows,
        log_unit: Array,
        rng: np.random.Generator,
        rate: float,
    ) -> Mean[BlockTuning]:
        shares = replace(self.shares, rows=rows)
        proposal, reach = mean.tuning.proposal, mean.tuning.reach.copy()

        def position(x: Array, e: Array, log_q: Array) -> _Position:
            u, found = shares.evaluate(x)
            return _Position(u, e, log_q, found.log_density, found.C, found.w)

        x = shares.from_u(mean.u)
        here, moves = position(x, *proposal.whiten(x)), np.zeros(len(x))
        for block, mask in enumerate(self.masks):
            e = proposal.nudge(here.e, reach[block] * mask, rng)
            x, log_q = proposal.colour(e)
            new = position(x, e, log_q)
            accepted = metropolis.accept(new.log_p - new.log_q - here.log_p + here.log_q, rng)
            fields = zip(new, here, strict=True)
            here = _Position(*(metropolis.keep(accepted, *field) for field in fields))
            reach[block] = metropolis.adapted(reach[block], accepted, _WANTED_ACCEPTANCE, rate)
            moves += accepted

        beta = Collapsed(here.log_p, here.C, here.w).draw(rng)
        return Mean(here.u, beta, BlockTuning(proposal, reach), {"theta": moves / len(self.masks)})

    def retune(self, tuning: BlockTuning, u: Array) -> BlockTuning:
        x = self.shares.from_u(u.reshape(-1, u.shape[2]))
        worth = np.median(np.nan_to_num(diagnostics.ess_mean(x.reshape(u.shape))))
        return BlockTuning(tuning.proposal.refit(x, np.ones(len(x)), worth), tuning.reach)

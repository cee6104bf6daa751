"""The PSC's update of θ and β when z or σ change in every sweep.

Target: p(θ | z, σ) p(β | θ, z, σ).

Why it is invariant: it is the kernel of marginal.py, on known scores. Its proposals are learnt in
warm-up, as one fitted beforehand would hold z and σ at their first values.
"""

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._engines.gibbs.extensions.marginal import StandIn, update_theta
from pysmooth._engines.gibbs.extensions.regression import Regression
from pysmooth._engines.gibbs.extensions.rows import FIELDS, HIGH, LOW, ROOT_OMEGA, SD, WEIGHT
from pysmooth._engines.gibbs.extensions.walks import Walks
from pysmooth._engines.gibbs.kernels.base import Kernel, Mean
from pysmooth._engines.gibbs.proposal import Proposal
from pysmooth._engines.gibbs.shares import Shares
from pysmooth._problem.collapsed import ExactRows, Rows


class Termwise(Kernel[Walks]):
    """The kernel of one chain, given a proposal to start from and the cost of one density."""

    compiled = True

    def __init__(self, shares: Shares, proposal: Proposal, seconds: float) -> None:
        assert isinstance(shares.rows, ExactRows)
        self.shares, self.proposal = shares, proposal
        self.mean = Regression.of(shares.rows.B, shares.rows.W, shares.prior)
        self.paths = len(shares.prior.blocks) + 1
        self.seconds = (self.paths + 1) * seconds

    def start(self, rng: np.random.Generator, chains: int) -> tuple[Array, Walks]:
        x, _ = self.proposal.draw(rng, chains)
        x[~np.isfinite(self.shares.log_density(x))] = self.proposal.centre
        return self.shares.to_u(x)[0], Walks.first(self.paths)

    def update(
        self, mean: Mean[Walks], rows: Rows, log_unit: Array, rng: np.random.Generator, rate: float
    ) -> Mean[Walks]:
        assert isinstance(rows, ExactRows)
        (z,), (G,) = rows.z, rows.gram
        known = np.zeros((FIELDS, len(z)))
        known[LOW] = known[HIGH] = z
        known[SD] = 1 if rows.noise is None else np.sqrt(rows.noise)
        known[ROOT_OMEGA] = 1 if rows.omega is None else np.sqrt(rows.omega)
        known[WEIGHT] = 1 if rows.weights is None else rows.weights
        stand_in = StandIn(G, rows.weigh(rows.z)[0], np.zeros(len(z)), True)
        u, beta, walks = mean.u.copy(), mean.beta.copy(), mean.tuning.copy()
        moved = update_theta(
            self.mean, stand_in, log_unit.item(), u[0], beta[0], known, walks, rng, rate
        )
        return Mean(u, beta, walks, {"theta": np.array([moved])})

"""The update of the mean's θ and β with the latent scores integrated out.

Target: p(θ, β | σ, the intervals that hold z).

Imputed scores tell far more than wide intervals do. They pin down v, of which a binary response
says next to nothing, and they hold β back wherever the signal is strong.

Why it is invariant: each of its kernels is. Any imputed scores must be drawn afresh after it.
"""

from typing import NamedTuple

import numpy as np

from pysmooth._design.matrix import Matrix
from pysmooth._engines.gibbs.extensions import hamiltonian, local
from pysmooth._engines.gibbs.extensions.chain import Chain, refresh_weight
from pysmooth._engines.gibbs.extensions.local import Shrunk
from pysmooth._engines.gibbs.extensions.marginal import StandIn, update_theta
from pysmooth._engines.gibbs.extensions.regression import Regression, Unit, set_mean
from pysmooth._engines.gibbs.extensions.rows import MU, ROOT_OMEGA, SD, SIGNAL, within_limits
from pysmooth._engines.gibbs.extensions.walks import Walks
from pysmooth._priors.base import LinearPrior
from pysmooth._priors.hsc import Horseshoe
from pysmooth._problem.observations import Observations

_SCANS = 3  # of the horseshoe's columns, whose tails are the slowest to be crossed

# The cost of a sweep: fixed, for each pass over a row, and for each factor of G + P.
_SECONDS, _SECONDS_A_ROW, _SECONDS_A_CUBE = 1e-4, 6e-8, 4e-11


class LatentState(NamedTuple):
    """What warm-up tunes in one chain."""

    stand_in: StandIn
    angle: float
    walks: Walks
    acceptance: float


class LatentKernel:
    """Steps for θ, a Hamiltonian step for β, and under the horseshoe, steps for each λ_j."""

    def __init__(
        self, B: Matrix, mean: Regression, prior: LinearPrior, observations: Observations
    ) -> None:
        self.B, self.mean, self.observations = B, mean, observations
        self.paths = len(prior.blocks) + 1
        self.shrunk = None
        if isinstance(prior, Horseshoe) and len(prior.shrunk):
            self.shrunk = Shrunk.of(B, prior)

        n, p = B.shape
        visits = n * (self.paths + hamiltonian.TYPICAL_STEPS)
        visits += _SCANS * len(self.shrunk.rows) if self.shrunk else 0
        self.seconds = _SECONDS + _SECONDS_A_ROW * visits + _SECONDS_A_CUBE * self.paths * p**3

    def start(self) -> LatentState:
        """Return a state whose stand-in takes each row's typical score as known."""
        weights, anchor = self.observations.weights, self.observations.weighed(self.observations.z)
        stand_in = StandIn(self.B.gram(weights), anchor, np.zeros(len(anchor)), False)
        return LatentState(stand_in, hamiltonian.FIRST_ANGLE, Walks.first(self.paths), 0.0)

    def update(
        self,
        state: LatentState,
        chain: Chain,
        log_unit: float,
        rng: np.random.Generator,
        rate: float,
    ) -> LatentState:
        """Move `chain`, and return the new tuning."""
        mean, stand_in, walks = self.mean, state.stand_in, state.walks.copy()
        if weight := refresh_weight(rng, rate):
            stand_in = self._refreshed(stand_in, chain, weight)

        u, beta, rows = chain.u, chain.beta, chain.rows
        update_theta(mean, stand_in, log_unit, u, beta, rows, walks, rng, rate)
        set_mean(mean, u, beta, rows)
        no_unit = Unit(np.zeros(len(beta)), mean.terms, u + log_unit)
        accepted = hamiltonian.run(
            mean.B, mean.terms, u, stand_in.G, no_unit, False, beta, rows, state.angle, rng
        )
        if self.shrunk:
            for _ in range(_SCANS):
                u, beta, rows = chain.u.copy(), chain.beta.copy(), chain.rows.copy()
                local.run(self.shrunk, u, stand_in.G, False, beta, rows, rng)
                if within_limits(rows):
                    chain.u, chain.beta, chain.rows = u, beta, rows
        angle = hamiltonian.adapted(state.angle, accepted, rate)
        return LatentState(stand_in, angle, walks, float(accepted))

    def _refreshed(self, old: StandIn, chain: Chain, weight: float) -> StandIn:
        """Mix in the expansion of each row's log likelihood in μ and √v.

        The slope in μ is E e / σ, and the curvature is the row's kept part over σ². The `anchor`
        is the derivative in both, so it says where μ goes when v changes.
        """
        observations, (mu, sd, signal) = self.observations, chain.rows[[MU, SD, SIGNAL]]
        m, s = chain.latent_normal()
        s, root_v, sd = (
            s / chain.rows[ROOT_OMEGA],
            np.sqrt(sd**2 + signal),
            sd / chain.rows[ROOT_OMEGA],
        )
        e, kept, anchor = map(observations.weighed, observations.tilt(m, s))
        curvature, anchor = kept / sd**2, anchor / sd**2
        pull = e / sd + curvature * mu - anchor * root_v
        new = self.B.gram(curvature), anchor, pull
        G, anchor, pull = (a + weight * (b - a) for a, b in zip(old[:3], new, strict=True))
        return StandIn(G, anchor, pull, False)

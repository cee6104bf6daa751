"""The update of the mean's θ and β with the latent scores integrated out.

Target: p(θ, β | σ, the intervals that hold z).

Imputed scores tell far more than wide intervals do. They pin down v, of which a binary response
says next to nothing, and they hold β back wherever the signal is strong.

Why it is invariant: each of its kernels is. The scores must be drawn afresh after it.
"""

from typing import NamedTuple

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._design.matrix import Matrix
from pysmooth._engines.gibbs.kernels import hamiltonian
from pysmooth._engines.gibbs.kernels.chain import Chain, refresh_weight
from pysmooth._engines.gibbs.kernels.local import Shrunk, update_columns
from pysmooth._engines.gibbs.kernels.marginal import StandIn, update_theta
from pysmooth._engines.gibbs.kernels.regression import Regression, Unit, set_mean
from pysmooth._engines.gibbs.kernels.rows import MU, SD, SIGNAL, within_limits
from pysmooth._engines.gibbs.kernels.walks import Walks
from pysmooth._priors.base import LinearPrior
from pysmooth._priors.hsc import Horseshoe
from pysmooth._problem.observations import Observations

# The cost of a sweep: fixed, for each pass over a row, and for each factor of G + P.
_SECONDS, _SECONDS_A_ROW, _SECONDS_A_CUBE = 1e-4, 6e-8, 4e-11


class LatentState(NamedTuple):
    """What warm-up tunes in one chain."""

    stand_in: StandIn
    angle: float
    walks: Walks
    acceptance: float


class LatentKernel:
    """Steps for θ that carry β along, and a Hamiltonian step for β; under the horseshoe, each λ_j."""

    def __init__(
        self, B: Matrix, mean: Regression, prior: LinearPrior, observations: Observations
    ) -> None:
        self.B, self.mean, self.observations = B, mean, observations
        self.paths = len(prior.blocks) + 1
        horseshoe = isinstance(prior, Horseshoe) and len(prior.shrunk)
        self.shrunk = Shrunk.of(B, prior) if horseshoe else None  # type: ignore[arg-type]

        # A row tells where μ lies beside c √v. For an open interval, c is its finite end.
        low, high = observations.ends()
        self.cuts = np.where(np.isinf(low), high, np.where(np.isinf(high), low, observations.z))

        n, p = B.shape
        visits = n * (self.paths + hamiltonian.TYPICAL_STEPS)
        visits += len(self.shrunk.rows) if self.shrunk else 0
        self.seconds = _SECONDS + _SECONDS_A_ROW * visits + _SECONDS_A_CUBE * self.paths * p**3

    def start(self) -> LatentState:
        """Return a state whose stand-in takes each row's typical score as known."""
        stand_in = StandIn(self.B.gram(), self.cuts, self.observations.z - self.cuts, False)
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
        update_theta(
            mean, stand_in, np.arange(self.paths), log_unit, u, beta, rows, walks, rng, rate
        )
        set_mean(mean, u, beta, rows)
        no_unit = Unit(np.zeros(len(beta)), mean.terms, u + log_unit)
        accepted = hamiltonian.update_coefficients(
            mean.B, mean.terms, u, stand_in.G, no_unit, False, beta, rows, state.angle, rng
        )
        if self.shrunk:
            u, beta, rows = u.copy(), beta.copy(), rows.copy()
            update_columns(self.shrunk, u, stand_in.G, False, beta, rows, rng)
            if within_limits(rows):
                chain.u, chain.beta, chain.rows = u, beta, rows
        angle = hamiltonian.adapted(state.angle, accepted, rate)
        return LatentState(stand_in, angle, walks, float(accepted))

    def _refreshed(self, old: StandIn, chain: Chain, weight: float) -> StandIn:
        """Mix in the expansion of each row's log likelihood in μ - c √v, to second order.

        Its slope is E e / σ and its curvature (1 - var e) / σ², for the noise e given the interval.
        """
        mu, sd, signal = chain.rows[[MU, SD, SIGNAL]]
        e = self.observations.moments(*chain.latent_normal())
        curvature = np.nan_to_num(np.clip(1 - e.variance, 0, 1)) / sd**2
        pull = e.mean / sd + curvature * (mu - self.cuts * np.sqrt(sd**2 + signal))
        new = self.B.gram(curvature), curvature * self.cuts, pull
        G, anchor, pull = (a + weight * (b - a) for a, b in zip(old[:3], new, strict=True))
        return StandIn(G, anchor, pull, False)

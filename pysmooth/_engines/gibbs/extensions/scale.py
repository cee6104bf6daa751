"""The update of the scale terms, η = log σ² = Sα, and of their hyperparameters.

Target: p(α, its u, the mean's θ and β | what is known of z).

The mean's β and θ are held in units of the geometric mean of σ. The likelihood then sees only η
less its mean. The mean of η, the *unit*, enters through the hyperprior of the mean's θ alone; the
change of units is a shift of log variances, and the Jacobian of β's rescaling cancels in its normal
prior.

Why it is invariant: each of its kernels is. The steps for single columns hold β and θ fixed in
absolute units instead, which leaves the other rows alone.
"""

from typing import NamedTuple

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._design.matrix import Matrix
from pysmooth._engines.gibbs.extensions import hamiltonian
from pysmooth._engines.gibbs.extensions.baseline import update_baselines
from pysmooth._engines.gibbs.extensions.chain import Chain, refresh_weight
from pysmooth._engines.gibbs.extensions.local import Shrunk, update_columns
from pysmooth._engines.gibbs.extensions.regression import Unit
from pysmooth._engines.gibbs.extensions.rows import MU, SD, SIGNAL, within_limits
from pysmooth._engines.gibbs.extensions.stretches import STEPS_A_TERM, stretch_terms
from pysmooth._engines.gibbs.extensions.terms import Terms
from pysmooth._engines.gibbs.extensions.walks import Walks
from pysmooth._engines.gibbs.kernels.products import Sparse
from pysmooth._priors.base import LinearPrior
from pysmooth._priors.hsc import Horseshoe
from pysmooth._problem.observations import Observations
from pysmooth._problem.problem import Scale

# The most information of one row about its log σ², and that of one hyperprior about the unit.
_ROW_INFORMATION, _TERM_INFORMATION = 1 / 2, 1 / 4

# In a sweep. The scale mixes more slowly than the mean and costs less, most of all under the
# horseshoe, whose columns take over from each other only now and then.
_ROUNDS, _HORSESHOE_ROUNDS = 2, 4

_ROUNDING = 1e-12  # in the sum of a row's B-splines

# Chains start with small variances and α near 0: a large one can make A singular.
_FIRST_LOG_VARIANCE, _FIRST_SD = -2, 0.01

# The cost of a sweep: fixed, for each pass over a row, and for the factor of G + P.
_SECONDS, _SECONDS_A_ROW, _SECONDS_A_CUBE = 1e-4, 3e-8, 4e-11


class ScaleState(NamedTuple):
    """One chain's α and its u, and what warm-up tunes. σ is ``sd * exp(log_unit / 2)``."""

    alpha: Array
    u: Array
    sd: Array
    log_unit: float
    G: Array
    """The information about α in the rows and in the unit's prior."""
    angle: float
    walks: Walks
    acceptance: float


class ScaleKernel:
    """A Hamiltonian step for α, then stretches; under the horseshoe, also steps for each λ_j."""

    def __init__(self, scale: Scale, mean: LinearPrior, observations: Observations) -> None:
        S, prior = scale.B, scale.prior
        self.prior, self.mean, self.observations = prior, mean, observations
        self.terms, self.mean_terms = Terms.of(prior), Terms.of(mean)
        self.means = S.column_means()
        self.centred = Matrix(S.values, S.indices, S.offset - self.means)
        self.S = Sparse.of(self.centred)
        self.shrunk, self.rounds = None, _ROUNDS
        if isinstance(prior, Horseshoe) and len(prior.shrunk):
            self.shrunk, self.rounds = Shrunk.of(S, prior), _HORSESHOE_ROUNDS
            sums = S.dot(np.eye(len(prior.blocks))[prior.term_of].T)
            self.sums_to_one = np.abs(sums - 1).max(axis=1) < _ROUNDING

        n, p = S.shape
        passes = hamiltonian.TYPICAL_STEPS + STEPS_A_TERM * len(prior.blocks)
        visits = n * passes + (len(self.shrunk.rows) if self.shrunk else 0)
        self.seconds = self.rounds * (_SECONDS + _SECONDS_A_ROW * visits + _SECONDS_A_CUBE * p**3)

    def start(self, rng: np.random.Generator) -> ScaleState:
        """Return a state with σ near 1."""
        n, p = self.centred.shape
        alpha = _FIRST_SD * rng.standard_normal(p)
        return ScaleState(
            alpha=alpha,
            u=self.prior.rescaled(np.zeros(self.prior.d), _FIRST_LOG_VARIANCE),
            sd=np.exp(self.centred.dot(alpha[None])[0] / 2),
            log_unit=float(self.means @ alpha),
            G=self._information(np.full(n, _ROW_INFORMATION)),
            angle=hamiltonian.FIRST_ANGLE,
            walks=Walks.first(len(self.prior.blocks)),
            acceptance=0.0,
        )

    def update(
        self, state: ScaleState, chain: Chain, rng: np.random.Generator, rate: float
    ) -> ScaleState:
        """Return the new state, and keep `chain` in step with it."""
        alpha, u, G, walks = state.alpha.copy(), state.u.copy(), state.G, state.walks.copy()
        if weight := refresh_weight(rng, rate):
            G = G + weight * (self._information(self._row_information(chain)) - G)

        angle, moves = state.angle, 0
        for _ in range(self.rounds):
            unit = Unit(self.means, self.mean_terms, chain.u)
            given = self.S, self.terms, u, G, unit
            accepted = hamiltonian.update_coefficients(*given, True, alpha, chain.rows, angle, rng)
            angle, moves = hamiltonian.adapted(angle, accepted, rate), moves + accepted
            stretch_terms(*given, alpha, chain.rows, walks, rng, rate)
            if self.shrunk:
                update_baselines(self.terms, self.sums_to_one, u, unit, alpha, rng)
                alpha, u = self._update_columns(self.shrunk, alpha, u, G, chain, rng)

        # Afresh, so that rounding does not build up over the sweeps.
        sd = np.exp(self.centred.dot(alpha[None])[0] / 2)
        return ScaleState(
            alpha, u, sd, float(self.means @ alpha), G, angle, walks, moves / self.rounds
        )

    def _update_columns(
        self,
        shrunk: Shrunk,
        alpha: Array,
        u: Array,
        G: Array,
        chain: Chain,
        rng: np.random.Generator,
    ) -> tuple[Array, Array]:
        """Scan the columns, and then put the mean into the new unit."""
        new_alpha, new_u, rows = alpha.copy(), u.copy(), chain.rows.copy()
        update_columns(shrunk, new_u, G, True, new_alpha, rows, rng)
        log_factor = self.means @ (alpha - new_alpha)
        rows[[MU, SD]] *= np.exp(log_factor / 2)
        rows[SIGNAL] *= np.exp(log_factor)
        if not within_limits(rows):
            return alpha, u
        chain.u, chain.rows = self.mean.rescaled(chain.u, log_factor), rows
        chain.beta = chain.beta * np.exp(log_factor / 2)
        return new_alpha, new_u

    def _row_information(self, chain: Chain) -> Array:
        """Return each row's Fisher information about log σ², through z ~ N(m, s²).

        ∂m = -m s² / 2 and ∂log s = (1 - s²) / 2.
        """
        m, s = chain.latent_normal()
        on_mean, on_sd = self.observations.information(m, s)
        return (on_mean * (m * s) ** 2 + on_sd * (1 - s * s) ** 2) / 4

    def _information(self, of_rows: Array) -> Array:
        of_unit = len(self.mean.blocks) * _TERM_INFORMATION
        of_rows = self.observations.weighed(of_rows)
        return self.centred.gram(of_rows) + of_unit * np.outer(self.means, self.means)

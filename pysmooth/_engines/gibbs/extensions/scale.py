"""The update of the scale terms, η = log σ² = Sα, and of their hyperparameters.

Target: p(α, its u, the mean's θ and β | what is known of z).

The mean's β and θ are held in units of the geometric mean of σ. The likelihood then sees only η
less its mean. The mean of η, the *unit*, enters through the hyperprior of the mean's θ alone; the
change of units is a shift of log variances, and the Jacobian of β's rescaling cancels in its normal
prior.

Why it is invariant: each of its kernels is. Those of local.py, handover.py and rescaling.py
hold β and θ fixed in absolute units instead.
"""

from typing import NamedTuple

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._design.matrix import Matrix
from pysmooth._engines.gibbs.extensions import hamiltonian, rounds
from pysmooth._engines.gibbs.extensions.chain import Chain, refresh_weight
from pysmooth._engines.gibbs.extensions.handover import Pairs
from pysmooth._engines.gibbs.extensions.local import Shrunk
from pysmooth._engines.gibbs.extensions.regression import Unit
from pysmooth._engines.gibbs.extensions.rows import SD, slopes
from pysmooth._engines.gibbs.extensions.stretches import STEPS_A_TERM
from pysmooth._engines.gibbs.extensions.terms import Terms
from pysmooth._engines.gibbs.extensions.walks import Walks
from pysmooth._engines.gibbs.kernels.products import Sparse
from pysmooth._priors.base import LinearPrior
from pysmooth._priors.hsc import Horseshoe
from pysmooth._problem.observations import Observations
from pysmooth._problem.problem import Scale

# The most information of one row about its log σ², and that of one hyperprior about the unit.
_ROW_INFORMATION, _TERM_INFORMATION = 1 / 2, 1 / 4

_ROUNDS = 2  # in a sweep, as the scale mixes more slowly than the mean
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
    r: Array
    """The mean in warm-up of Gα plus the rows' gradient in α."""
    angle: float
    walks: Walks
    acceptance: float


class ScaleKernel:
    """What rounds.py needs to know, and what warm-up learns for it."""

    def __init__(
        self, scale: Scale, B: Matrix, mean: LinearPrior, observations: Observations
    ) -> None:
        S, prior = scale.B, scale.prior
        self.prior, self.mean, self.observations = prior, mean, observations
        self.mean_terms, self.means = Terms.of(mean), S.column_means()
        self.centred = Matrix(S.values, S.indices, S.offset - self.means)
        n, p = S.shape
        visits = n * (hamiltonian.TYPICAL_STEPS + STEPS_A_TERM * len(prior.blocks))
        self.horseshoe, sums_to_one = None, np.zeros(0, bool)
        if isinstance(prior, Horseshoe) and len(prior.shrunk):
            assert isinstance(mean, Horseshoe)
            shrunk = Shrunk.of(S, prior)
            pairs = Pairs.of(Shrunk.of(B, mean), shrunk, n)
            self.horseshoe, visits = (shrunk, pairs), visits + len(shrunk.rows) + len(pairs.rows)
            sums = S.dot(np.eye(len(prior.blocks))[prior.term_of].T)
            sums_to_one = np.abs(sums - 1).max(axis=1) < _ROUNDING
        self.layout = rounds.Layout(Sparse.of(self.centred), Terms.of(prior), sums_to_one)
        self.seconds = _ROUNDS * (_SECONDS + _SECONDS_A_ROW * visits + _SECONDS_A_CUBE * p**3)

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
            r=np.zeros(p),
            angle=hamiltonian.FIRST_ANGLE,
            walks=Walks.first(len(self.prior.blocks)),
            acceptance=0.0,
        )

    def update(
        self, state: ScaleState, chain: Chain, rng: np.random.Generator, rate: float
    ) -> ScaleState:
        """Return the new state, and keep `chain` in step with it."""
        alpha, u, G, r = state.alpha.copy(), state.u.copy(), state.G, state.r
        if weight := refresh_weight(rng, rate):
            new_G, by_row = self._information(self._row_information(chain)), np.empty(len(state.sd))
            slopes(chain.rows, True, by_row)
            new_r = new_G @ alpha + self.centred.tdot(by_row[None])[0]
            G, r = G + weight * (new_G - G), r + weight * (new_r - r)

        aids = rounds.Aids(G, r, state.walks.copy())
        unit = Unit(self.means, self.mean_terms, chain.u)
        at = rounds.Position(alpha, u, chain.beta, unit, chain.rows)
        angle, acceptance = rounds.run(
            self.layout, self.horseshoe, aids, at, state.angle, _ROUNDS, rng, rate
        )
        sd, log_unit = chain.rows[SD].copy(), float(self.means @ alpha)
        return ScaleState(alpha, u, sd, log_unit, G, r, angle, aids.walks, acceptance)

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

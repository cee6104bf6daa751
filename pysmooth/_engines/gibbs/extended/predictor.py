"""The update of one predictor, the mean or the scale: what its compiled steps need, and learn."""

from typing import NamedTuple

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._design.matrix import Matrix
from pysmooth._engines.gibbs import variances
from pysmooth._engines.gibbs.extended import local, whitened
from pysmooth._engines.gibbs.extended.products import Sparse
from pysmooth._engines.gibbs.extended.rows import Observed, Predicted
from pysmooth._engines.gibbs.extended.whitened import Candidates, Layout, NormalApproximation, Unit
from pysmooth._engines.gibbs.variances import Hyperpriors
from pysmooth._engines.mcmc import autoregressive, hamiltonian
from pysmooth._engines.mcmc.autoregressive import Proposals
from pysmooth._priors.base import LinearPrior
from pysmooth._priors.hsc import Horseshoe

_NEW_WEIGHT = 0.2  # in the running mean of the approximations


class Position(NamedTuple):
    """A predictor's hyperparameters, as its prior's u, and its coefficients."""

    u: Array
    coefficients: Array


class PredictorAdaptation(NamedTuple):
    """What warm-up adapts for the steps of whitened.py, and how the last of them fared."""

    proposals: Proposals
    """For each direction of the terms' sizes, and then for the probit of each ψ."""
    approximation: NormalApproximation
    angle: float = hamiltonian.WIDEST_ANGLE / 8  # short, until warm-up has learnt G
    last: whitened.StepsEnd | None = None

    def averaged_with(self, new: NormalApproximation) -> "PredictorAdaptation":
        """Add an approximation to their running mean."""
        pairs = zip(self.approximation[:3], new[:3], strict=True)
        G, r, anchor = (a + _NEW_WEIGHT * (b - a) for a, b in pairs)
        return self._replace(approximation=NormalApproximation(G, r, anchor, False))


class PredictorSteps:
    """The steps of one predictor, whose columns are B."""

    def __init__(self, B: Matrix, prior: LinearPrior, is_scale: bool) -> None:
        self.prior, self.is_scale, self.priors = prior, is_scale, Hyperpriors.of(prior)
        W, terms = prior.features(B), len(prior.blocks)
        self.part_means = (W.column_means() * np.eye(terms)[:, prior.term_of_feature]).T
        # The likelihood cannot see the mean of log σ², so the scale's columns are centred.
        self.column_means = B.column_means() * is_scale
        self.B, self.W = Matrix(B.values, B.indices, B.offset - self.column_means), W
        entries = np.array([*prior.pattern, prior.term_of[prior.pattern[0]]])
        products = Sparse.of(self.B), Sparse.of(W[:0] if is_scale else W)
        self.layout = Layout(is_scale, *products, entries, prior.term_of_feature.copy())

        self.shrunk, self.term_of_probit = None, np.zeros(0, int)
        if not isinstance(prior, Horseshoe):
            self.term_of_probit = np.resize(prior.smooths, prior.d - terms)
        elif len(prior.shrunk):
            self.shrunk = local.Shrunk.of(B, prior)
        self.probits = terms + np.arange(len(self.term_of_probit))  # their places in u

    def first_adaptation(self, u: Array, approximation: NormalApproximation) -> PredictorAdaptation:
        """Return proposals about a chain's start."""
        parts = self.prior.weights(self.prior.constrain(u[None])) @ self.part_means
        held, log_gain = approximation.is_exact, self._log_gain(u, parts)[0]
        sizes = [variances.coordinate(parts[0], k, held) for k in range(len(log_gain))] - log_gain
        proposals = Proposals.about(np.append(sizes, u[self.probits]))
        return PredictorAdaptation(proposals, approximation)

    def update(
        self,
        at: Position,
        rows: Predicted,
        observed: Observed,
        log_unit: float,
        mean: Unit,
        adaptation: PredictorAdaptation,
        rng: np.random.Generator,
        rate: float,
    ) -> tuple[Position, Predicted, PredictorAdaptation]:
        """Take the steps of whitened.py. `at` is in units of exp(`log_unit`)."""
        proposals, approximation, angle = adaptation[:3]
        both, candidates = self._candidates(at.u, proposals, rng)
        priors = self.priors.in_units(log_unit)
        given = whitened.Given(self.layout, observed, rows, approximation, priors, mean)
        end = whitened.update(given, candidates, at.coefficients, proposals, angle, rng)

        u = at.u + end.log_factors @ self.prior.amplitudes
        u[self.probits] = both[end.choice[self.term_of_probit], self.probits]
        if rate:
            x = np.append(end.sizes, u[self.probits])
            accepted = np.append(end.accepted, end.accepted[self.term_of_probit])
            proposals = proposals.adapted(x, accepted, rate)
            angle = hamiltonian.adapted(angle, end.transition.accepted, rate)
        adaptation = PredictorAdaptation(proposals, approximation, angle, end)
        return Position(u, end.coefficients), end.rows, adaptation

    def update_locally(
        self,
        at: Position,
        rows: Predicted,
        observed: Observed,
        log_unit: float,
        G: Array,
        rng: np.random.Generator,
    ) -> tuple[Position, Predicted]:
        """Take the steps of local.py. The caller must check the limits on v and σ."""
        assert self.shrunk
        terms, priors = len(self.prior.blocks), self.priors.in_units(log_unit)
        log_tau2, lambda2, c = at.u[:terms].copy(), np.exp(at.u[terms:]), at.coefficients.copy()
        rows = Predicted(*(each.copy() for each in rows))
        fixed = self.shrunk, self.is_scale, observed, G, priors
        local.update_columns(*fixed, log_tau2, lambda2, c, rows, rng)
        return Position(np.append(log_tau2, np.log(lambda2)), c), rows

    def _candidates(
        self, u: Array, proposals: Proposals, rng: np.random.Generator
    ) -> tuple[Array, Candidates]:
        """Propose every ψ, so that one call of the prior serves all terms. Also return both u."""
        terms, both = len(self.prior.blocks), np.array([u, u])
        log_ratios = np.zeros((2, terms))
        for place, term in zip(self.probits.tolist(), self.term_of_probit, strict=True):
            change, log_hastings = autoregressive.propose(proposals, place + 1, u[place], rng)
            both[1, place] += change
            # A uniform ψ has a standard normal probit.
            log_ratios[1, term] += log_hastings + (u[place] ** 2 - both[1, place] ** 2) / 2
        theta = self.prior.constrain(both)
        (entries, log_det), a = self.prior.precision(theta), self.prior.weights(theta)
        parts = a @ self.part_means
        arrays = u[:terms], entries, a, parts[0], self._log_gain(u, parts), log_det / 2 + log_ratios
        return both, Candidates(*map(np.ascontiguousarray, arrays))

    def _log_gain(self, u: Array, parts: Array) -> Array:
        log_gain, has_psi = np.zeros((len(parts), parts.shape[1] + 1)), self.term_of_probit
        log_gain[:, has_psi] = np.log(parts[:, has_psi]) - u[has_psi]
        return log_gain

"""The sweep of the PSC or the HSC when z or σ is unknown.

Target: p(θ, β, α and its hyperparameters, z, ω | the rows).

    1. The mean's θ and β, given z, σ and ω.
    2. The scale's hyperparameters and α, with the unknown scores integrated out.
    3. If many rows are intervals, the mean's θ and β again, in the same way. Imputed scores pin
       down v, of which a binary response says next to nothing, and they hold β back.
    4. The unknown scores with ω integrated out, and then ω given them.

Why it is invariant: so is each step, and the scores are drawn afresh before step 1 uses them.

The likelihood cannot see the geometric mean of σ. So the mean's β and θ are held in that *unit*,
and α can move without dragging them along. The unit enters only through the mean's hyperprior: the
change of units is a shift of log variances, and the Jacobian for β cancels in its normal prior.
"""

from dataclasses import dataclass, replace

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.noise import Student
from pysmooth._engines.gibbs.extended import approximation
from pysmooth._engines.gibbs.extended.local import is_within_limits
from pysmooth._engines.gibbs.extended.predictor import Position, PredictorAdaptation, PredictorSteps
from pysmooth._engines.gibbs.extended.rescaling import rescale_term
from pysmooth._engines.gibbs.extended.rows import Observed, Predicted
from pysmooth._engines.gibbs.extended.whitened import NormalApproximation, Unit
from pysmooth._engines.gibbs.hsc.likelihood import Held
from pysmooth._engines.gibbs.hsc.sampler import HorseshoeState, Shrinkage
from pysmooth._engines.gibbs.psc.proposal import approximate
from pysmooth._engines.mcmc.chains import Kept, Stats, SweepSampler
from pysmooth._priors.base import LinearPrior
from pysmooth._priors.hsc import Horseshoe
from pysmooth._priors.psc import Autoregressive
from pysmooth._problem.draws import ACCEPT, DIVERGING
from pysmooth._problem.problem import SCALE, Problem

_MANY_INTERVALS = 0.1  # of the rows; with fewer, imputed scores hold θ and β back little
_SMALL_DESIGN = 100_000  # non-zeros of B and B'B, up to which much of a sweep is Python


@dataclass(eq=False)
class ExtendedState:
    """One chain. Each step of the sweep has its own adaptation; None if it is not taken."""

    mean: Position
    rows: Predicted
    z: Array
    observed: Observed
    given_scores: PredictorAdaptation | HorseshoeState
    scale: Position | None = None
    log_unit: float = 0.0
    """The mean of log σ²."""
    of_scale: PredictorAdaptation | None = None
    without_scores: PredictorAdaptation | None = None


class ExtendedSampler(SweepSampler[ExtendedState]):
    """The sampler of one problem."""

    def __init__(self, problem: Problem, prior: LinearPrior, rng: np.random.Generator) -> None:
        self.prior, self.observations = prior, problem.observations
        self.mean = PredictorSteps(problem.B, prior, is_scale=False)
        self.scale = problem.scale and PredictorSteps(problem.scale.B, problem.scale.prior, True)
        designs = [each.B for each in (self.mean, self.scale) if each]
        self.is_compiled = sum(B.values.size + B.shape[1] ** 2 for B in designs) > _SMALL_DESIGN
        self.no_unit = Unit(np.zeros(prior.p), self.mean.priors, np.zeros(len(prior.blocks)))
        is_constant = not (problem.scale or isinstance(self.observations.noise, Student))
        self.gram = problem.B.gram(self.observations.weights) if is_constant else None
        if isinstance(prior, Horseshoe):
            self.shrinkage = Shrinkage(prior, problem.B, is_plain=False)
        else:
            assert isinstance(prior, Autoregressive)
            self.near_mode = approximate(problem, prior, rng)

    def start(self, rng: np.random.Generator) -> ExtendedState:
        observations, (n, p) = self.observations, self.mean.B.shape
        rows = Predicted(np.zeros(n), np.ones(n), np.zeros(n))
        weights = observations.weighed(np.ones(n))
        # To start with, each row's typical score is taken as known.
        gram = self.mean.B.gram(weights)
        known = NormalApproximation(gram, np.zeros(p), weights * observations.z, True)
        first: PredictorAdaptation | HorseshoeState
        if isinstance(self.prior, Horseshoe):
            first = self.shrinkage.start(rng)
            u = first.u
        else:
            (u,), _ = self.near_mode.posterior.to_u(self.near_mode.dispersed(rng)[None])
            first = self.mean.first_adaptation(u, known)
        mean = Position(u, np.zeros(p))
        state = ExtendedState(mean, rows, observations.z, Observed.of(observations), first)
        self._update_mean_given_scores(state, rng, 0.0)

        if len(observations.rows) >= _MANY_INTERVALS * n or not observations.imputable:
            state.without_scores = self.mean.first_adaptation(u, known._replace(is_exact=False))
        if self.scale:
            # σ starts at 1 with small variances, as a large one can make G + P singular.
            u, p = self.scale.prior.rescaled(np.zeros(self.scale.prior.d), -2.0), self.scale.prior.p
            state.scale = Position(u, 0.01 * rng.standard_normal(p))
            state.log_unit = float(self.scale.column_means @ state.scale.coefficients)
            sd = np.exp(self.scale.B.dot(state.scale.coefficients[None])[0] / 2)
            state.rows = state.rows._replace(sd=sd)
            state.of_scale = self.scale.first_adaptation(u, self._near_scale(state))
        return state

    def sweep(self, state: ExtendedState, rng: np.random.Generator, rate: float) -> ExtendedState:
        state, observations = replace(state), self.observations
        if observations.imputable:
            self._update_mean_given_scores(state, rng, rate)
        if state.of_scale:
            self._update_scale(state, rng, rate)
        if state.without_scores:
            self._update_mean_without_scores(state, rng, rate)
        if observations.imputable and not observations.exact:
            state.z = observations.impute(*approximation.latent_normal(state.rows), rng)
        if isinstance(observations.noise, Student):
            m, s = approximation.latent_normal(state.rows)
            omega = observations.noise.draw_weight((state.z - m) / s, rng, observations.weights)
            state.observed = state.observed._replace(root_omega=np.sqrt(omega))
        return state

    def record(self, state: ExtendedState) -> Kept:
        u = self.prior.rescaled(state.mean.u, state.log_unit)
        values = self.prior.named(u)
        values["beta"] = state.mean.coefficients * np.exp(state.log_unit / 2)
        stats: Stats = {}
        trace = state.mean.u
        if isinstance(state.given_scores, HorseshoeState):
            stats |= state.given_scores.stats
        elif self.observations.imputable and state.given_scores.last:
            stats[ACCEPT + "theta"] = state.given_scores.last.accepted.mean()
        for name, each in ("beta", state.without_scores), ("alpha", state.of_scale):
            if each and each.last:
                stats[ACCEPT + name] = float(each.last.transition.accepted)
                stats[DIVERGING] = stats.get(DIVERGING, False) or each.last.transition.diverged
        if self.scale and state.scale:
            theta = self.scale.prior.named(state.scale.u)
            values |= {SCALE + name: each for name, each in theta.items()}
            values["alpha"], trace = state.scale.coefficients, np.hstack([trace, u, state.scale.u])
        return Kept(values, stats, trace)

    def _update_mean_given_scores(
        self, state: ExtendedState, rng: np.random.Generator, rate: float
    ) -> None:
        B, z, sd, adaptation = self.mean.B, state.z, state.rows.sd, state.given_scores
        precision = state.observed.weight * (state.observed.root_omega / sd) ** 2
        gram = B.gram(precision) if self.gram is None else self.gram
        if isinstance(adaptation, HorseshoeState):
            start = adaptation._replace(u=state.mean.u, beta=state.mean.coefficients)
            given = Held(z, precision, sd**2, np.zeros(len(z)))
            end = self.shrinkage.update(start, given, gram, state.log_unit, rng, rate)
            signal = self.mean.W.dot(np.exp(end.u[None, self.shrinkage.prior.source]))[0]
            state.mean, state.given_scores = Position(end.u, end.beta), end
            state.rows = Predicted(B.dot(end.beta[None])[0], sd, signal)
            return
        exact = NormalApproximation(gram, np.zeros(len(gram)), precision * z, True)
        known = state.observed._replace(low=z, high=z, gain=0.0)
        adaptation = adaptation._replace(approximation=exact)
        state.mean, state.rows, state.given_scores = self.mean.update(
            state.mean, state.rows, known, state.log_unit, self.no_unit, adaptation, rng, rate
        )

    def _update_mean_without_scores(
        self, state: ExtendedState, rng: np.random.Generator, rate: float
    ) -> None:
        adaptation, fixed = state.without_scores, (state.observed, state.log_unit)
        assert adaptation
        if rng.random() < rate:
            root_omega = state.observed.root_omega
            new = approximation.for_mean(self.mean.B, self.observations, state.rows, root_omega)
            adaptation = adaptation.averaged_with(new)
        state.mean, state.rows, state.without_scores = self.mean.update(
            state.mean, state.rows, *fixed, self.no_unit, adaptation, rng, rate
        )
        if self.mean.shrunk:
            G = adaptation.approximation.G
            mean, rows = self.mean.update_locally(state.mean, state.rows, *fixed, G, rng)
            if is_within_limits(rows):
                state.mean, state.rows = mean, rows

    def _update_scale(self, state: ExtendedState, rng: np.random.Generator, rate: float) -> None:
        steps, scale, adaptation = self.scale, state.scale, state.of_scale
        assert steps and scale and adaptation
        if rng.random() < rate:
            adaptation = adaptation.averaged_with(self._near_scale(state))
        unit = Unit(steps.column_means, self.mean.priors, state.mean.u[: len(self.prior.blocks)])
        # The scale mixes more slowly than the mean, and only a horseshoe has further steps.
        for _ in range(1 if steps.shrunk else 2):
            scale, state.rows, adaptation = steps.update(
                scale, state.rows, state.observed, 0.0, unit, adaptation, rng, rate
            )
        state.scale, state.of_scale = scale, adaptation
        state.log_unit = float(steps.column_means @ scale.coefficients)
        if moved := rescale_term(steps, state.scale, state.rows, state.observed, rng):
            self._change_unit(state, *moved)
        if steps.shrunk:
            fixed = state.observed, 0.0, adaptation.approximation.G
            self._change_unit(state, *steps.update_locally(state.scale, state.rows, *fixed, rng))

    def _change_unit(self, state: ExtendedState, scale: Position, rows: Predicted) -> None:
        """Put the end of steps that held the old unit into its own. Go there if limits allow."""
        assert self.scale
        log_unit = float(self.scale.column_means @ scale.coefficients)
        log_factor = state.log_unit - log_unit
        root = np.exp(log_factor / 2)
        rows = Predicted(rows.mu * root, rows.sd * root, rows.signal * root**2)
        if is_within_limits(rows):
            u = self.prior.rescaled(state.mean.u, log_factor)
            state.mean = Position(u, state.mean.coefficients * root)
            state.scale, state.rows, state.log_unit = scale, rows, log_unit

    def _near_scale(self, state: ExtendedState) -> NormalApproximation:
        assert self.scale and state.scale
        means = self.scale.column_means
        # Each of the mean's hyperpriors has the information ¼ about the unit, or less.
        of_unit = len(self.prior.blocks) / 4 * np.outer(means, means)
        alpha = state.scale.coefficients
        return approximation.for_scale(self.scale.B, self.observations, state.rows, alpha, of_unit)

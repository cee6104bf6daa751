"""The BVSC's sweep.

Target: p(γ, g, τ0², β, z | the rows).

    1. If the chain has tempered replicas, they move, and the coldest may exchange with it.
    2. If warm-up listed the posterior's modes, it may jump to one.
    3. It takes a walk of Metropolis-Hastings steps on γ, g and τ0².
    4. β is drawn from its normal, and then any unknown scores given β.

Why it is invariant: the first three keep p(γ, g, τ0² | z), and the last draws from conditionals.
The paper's sampler is steps 3 and 4, with g fixed and the indicators drawn in pairs.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from pysmooth._base.arrays import Array, Values
from pysmooth._engines.gibbs.bvsc.likelihood import Columns, Summary, Target
from pysmooth._engines.gibbs.bvsc.modes.jump import Modes
from pysmooth._engines.gibbs.bvsc.modes.search import search_modes
from pysmooth._engines.gibbs.bvsc.tempering import TEMPERATURES, Replica, temperings
from pysmooth._engines.gibbs.bvsc.walk import Kind, Submodel, WalkAdaptation, Walked, Walker
from pysmooth._engines.mcmc.chains import Kept, SweepSampler
from pysmooth._priors.bvsc import Selection
from pysmooth._problem import likelihood
from pysmooth._problem.collapsed import back_solve
from pysmooth._problem.draws import ACCEPT
from pysmooth._problem.problem import Problem

# Start with up to half of the columns, as dropping a needless column is easier than finding
# several needed ones.
_MOST_FIRST_COLUMNS, _ROWS_A_FIRST_COLUMN = 40, 8

_STEPS_BESIDE_REPLICAS = 20  # of a chain whose tempered replicas do most of the moving


@dataclass(eq=False)
class SelectionState:
    """One chain. `beta` starts with the intercept's coefficient, if there is one."""

    model: Submodel
    adaptation: WalkAdaptation
    beta: Array
    z: Array
    replicas: list[Replica]
    choice: int = 0
    """Which of the sampler's temperings it uses."""
    is_early: bool = True
    """Whether warm-up has yet to pass its middle."""
    modes: Modes | None = None
    stats: Values = field(default_factory=dict)


class SelectionSampler(SweepSampler[SelectionState]):
    """The sampler of one problem."""

    is_compiled = True

    def __init__(self, problem: Problem, prior: Selection, rng: np.random.Generator) -> None:
        self.prior, self.observations, settings = prior, problem.observations, prior.settings
        self.lengths = np.maximum(np.linalg.norm(prior.R, axis=0), np.finfo(float).tiny)
        X, z = np.ascontiguousarray((prior.R / self.lengths).T), self.observations.z
        B = np.divide(problem.B.toarray()[:, prior.intercept :].T, self.lengths[:, None], order="C")
        columns = Columns(prior.n, X, X @ X.T, B[None], np.ones(len(z)), z, z * z)
        flags = not settings.g, bool(prior.intercept)
        target = Target(prior.log_mass(), *flags, float(settings.tau2_scale))

        # The replicas' densities must stay fixed, so they could not follow unknown scores.
        is_exact = self.observations.exact
        self.walker = Walker(target, columns.merged() if is_exact else columns)
        self.temperings = temperings(self.walker, self._dispersed(rng), rng) if is_exact else [None]
        if self.temperings[-1]:
            self.warmup *= 2  # the replicas have first to find the modes

    def start(self, rng: np.random.Generator) -> SelectionState:
        model, tempering = self._dispersed(rng), self.temperings[0]
        replicas = tempering.start(model, rng) if tempering else []
        model = self.walker.scored(*replicas[0].model) if replicas else model
        adaptation, beta = self.walker.first_adaptation(model), np.zeros(self.prior.p)
        return SelectionState(model, adaptation, beta, self.observations.z, replicas)

    def sweep(self, state: SelectionState, rng: np.random.Generator, rate: float) -> SelectionState:
        state, walker = replace(state, stats={}), self.walker
        if self.temperings[0]:
            self._temper(state, rng, rate)
        if state.modes:
            state.model = state.modes.jump(walker, state.model, rng)
        if not self.observations.exact:
            walker = replace(walker, columns=walker.columns.with_scores(state.z))

        steps, temperature = max(len(self.lengths), 2 * len(Kind)), 1.0
        if state.replicas:
            steps = _STEPS_BESIDE_REPLICAS
        elif rate and state.is_early and self.observations.exact:
            # This puts minor modes in the archive, so that block proposals can later leave them.
            temperature = TEMPERATURES[1]
        walked = walker.walk(state.model, state.adaptation, steps, rng, temperature)
        state.model, state.adaptation = walked.model, walked.adapted(state.adaptation, rate)
        state.stats |= _acceptance(walked)
        self._draw_coefficients_and_scores(state, walked, walker.columns, rng)
        return state

    def retune(
        self, state: SelectionState, trace: Array, rng: np.random.Generator
    ) -> SelectionState:
        """End the warm start. If the replicas had to be very hot, they may miss modes: search."""
        state, tempering = replace(state, is_early=False), self.temperings[state.choice]
        if tempering and tempering.temperatures[-1] >= TEMPERATURES[-2]:
            gammas, (sizes, g, tau2) = trace[:, :-3].astype(bool), trace[:, -3:].T
            size = max(int(sizes[-1]), 1)
            typical_g = self.prior.settings.g or np.median(g * np.maximum(sizes, 1)) / size
            typical = self.walker.scored(gammas[-1], Summary(size, typical_g, np.median(tau2), 0.0))
            state.modes = search_modes(tempering.walker, self.walker, typical.score, gammas, rng)
        if state.modes:
            state.model = state.modes.draw(self.walker, state.model, rng)
        return state

    def record(self, state: SelectionState) -> Kept:
        gamma, (size, g, tau2, _) = state.model
        values = {"gamma": gamma, "g": np.array(g), "beta": state.beta}
        if self.prior.intercept:
            values["tau2"] = np.array([tau2])
        return Kept(values, state.stats, np.append(gamma, [size, g, tau2]))

    def _temper(self, state: SelectionState, rng: np.random.Generator, rate: float) -> None:
        tempering, before = self.temperings[state.choice], state.model
        if rate and tempering and tempering.is_misled(state.replicas[0].model, before, self.walker):
            state.choice += 1
            tempering = self.temperings[state.choice]
            state.replicas = tempering.start(before, rng) if tempering else []
        if tempering:
            coldest, *others = tempering.advance(state.replicas, rng, rate)
            returned, state.model = tempering.exchange(coldest.model, before, self.walker, rng)
            state.replicas = [coldest._replace(model=returned), *others]
        state.stats[ACCEPT + "exchange"] = np.array(float(state.model is not before))

    def _draw_coefficients_and_scores(
        self, state: SelectionState, walked: Walked, columns: Columns, rng: np.random.Generator
    ) -> None:
        """Given t, the intercept and the coefficients along Q, which is orthogonal to it, are

        N(c Σt, c) for c = τ0² / (1 + nτ0²), and N(k Qt, k I) for k = g / (1 + g).
        """
        (size, g, tau2, _), subset = walked.model.score, walked.subset
        Q, v = subset.values[0, :size], 1 + tau2 + g * subset.h
        t = likelihood.unscaled(columns.z, v)  # summed over merged rows
        k, c = g / (1 + g), tau2 / (1 + columns.n * tau2)
        along_Q = k * (Q @ t) + np.sqrt(k) * rng.standard_normal(size)
        intercept = c * t.sum() + np.sqrt(c) * rng.standard_normal()
        if not self.observations.exact:
            m, s = likelihood.scaled(intercept + along_Q @ Q, v), likelihood.scaled(1.0, v)
            state.z = self.observations.impute(m, s, rng)

        beta, members = np.zeros(len(self.lengths)), subset.members[:size]
        if size:
            beta[members] = back_solve([subset.L[:size, :size]], [along_Q])[0]
        beta /= self.lengths
        state.beta = np.append(intercept, beta) if self.prior.intercept else beta

    def _dispersed(self, rng: np.random.Generator) -> Submodel:
        n, p = self.prior.n, len(self.lengths)
        gamma = np.zeros(p, bool)
        for j in rng.permutation(p)[: min(p // 2, n // _ROWS_A_FIRST_COLUMN, _MOST_FIRST_COLUMNS)]:
            gamma[j] = True
            gamma[j] = self.prior.full_rank(gamma)
        # Both put signal and noise at about the same size.
        size = int(gamma.sum())
        g = self.prior.settings.g or n / max(size, 1) * rng.lognormal()
        tau2 = self.prior.intercept * rng.lognormal()
        return self.walker.scored(gamma, Summary(size, g, tau2, 0.0))


def _acceptance(walked: Walked) -> Values:
    """Return the share of the steps accepted, for g and τ0² if either is sampled, and for γ."""
    tried, accepted = np.add.reduceat([walked.tried, walked.accepted], [0, Kind.SINGLE], axis=1)
    of_theta, of_gamma = accepted / np.maximum(tried, 1)
    return ({ACCEPT + "theta": of_theta} if tried[0] else {}) | {ACCEPT + "gamma": of_gamma}

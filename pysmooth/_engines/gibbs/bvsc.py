"""The BVSC sampler: γ, g and the level's variance with β integrated out, then β, then z.

A walk of Metropolis-Hastings steps, an exchange with the ladder and a jump in the atlas, if there
are such, all keep p(γ, g, τ0² | z). β is drawn from its conditional before the last step uses it,
so the sweep keeps the joint posterior.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from pysmooth._base.arrays import Array, Values
from pysmooth._engines.gibbs.chains import Records, SweepSampler
from pysmooth._engines.gibbs.selection.atlas import Atlas
from pysmooth._engines.gibbs.selection.ladder import Rung
from pysmooth._engines.gibbs.selection.plan import plain_plan, plans
from pysmooth._engines.gibbs.selection.rows import SCORE, Rows, merged, weights_of
from pysmooth._engines.gibbs.selection.survey import Brief, Survey, brief_from
from pysmooth._engines.gibbs.selection.target import Target
from pysmooth._engines.gibbs.selection.tuning import SINGLE
from pysmooth._engines.gibbs.selection.walk import Position, Walked, Walker
from pysmooth._priors.bvsc import Selection
from pysmooth._problem import likelihood
from pysmooth._problem.problem import Problem

# Start rich, with up to half of the columns: dropping a needless column is easier than finding
# several needed ones.
_MOST_FIRST_COLUMNS, _ROWS_A_FIRST_COLUMN = 40, 8

# A chain with no ladder starts its warm-up at this temperature, so that its archive gets to know
# the minor modes. It would otherwise be slow to leave them.
_WARM = 1.35

_LADDER_WARMUP = 1000  # sweeps; a ladder has first to find the modes
_RUGGED = 8.0  # a ladder that must be hotter than this may miss modes, and gets a survey

_LADDER_DRAW_SECONDS = 0.3  # a position takes many sweeps to travel down the ladder
_TINY = 1e-300  # keeps a column of zeros from dividing by zero


@dataclass(frozen=True, eq=False)
class State:
    """One chain, and its ladder. `beta` starts with the level's coefficient, if there is one."""

    own: Rung
    rungs: list[Rung]
    beta: Array
    z: Array
    acceptance: Values
    warm: bool
    """Whether the chain is tempered, as it may be until the middle of warm-up."""
    plan: int = 0
    brief: Brief | None = None
    """For the survey that the next sweep is to make."""
    atlas: Atlas | None = None


class SelectionSampler(SweepSampler[State]):
    """The sampler of one problem."""

    mostly_compiled = True

    def __init__(self, problem: Problem, prior: Selection, rng: np.random.Generator) -> None:
        self.prior, self.observations = prior, problem.observations
        self.lengths = np.maximum(np.linalg.norm(prior.R, axis=0), _TINY)
        X = np.ascontiguousarray((prior.R / self.lengths).T)
        values = np.divide(
            problem.B.toarray()[:, prior.level :].T, self.lengths[:, None], order="C"
        )
        rows = Rows(prior.n, X, values[None], weights_of(self.observations.z))
        if self.observations.exact:
            rows = merged(rows)
        settings = prior.settings
        target = Target(
            prior.log_mass(), not settings.g, bool(prior.level), float(settings.tau2_scale)
        )
        self.walker = Walker(target, rows, X @ X.T)

        start = self._dispersed(rng)
        if self.observations.exact:
            self.plans = plans(self.walker, start, rng)
        else:  # a ladder's densities must stay fixed, and so could not follow z
            self.plans = [plain_plan(self.walker, start.gamma.sum())]
        _, ladder, self.seconds = self.plans[0]
        if ladder and len(ladder.steps) > 1:
            self.warmup, self.most_seconds = _LADDER_WARMUP, _LADDER_DRAW_SECONDS
        self.rugged = bool(ladder and ladder.temperatures[-1] > _RUGGED)

    def start(self, rng: np.random.Generator, chains: int) -> State:
        position = self._dispersed(rng)
        rungs = self._rungs(0, position, rng)
        position = rungs[0].at.position if rungs else position
        own = Rung(self.walker.score(position), self.walker.first_tuning(position))
        warm = self.observations.exact and not rungs
        return State(own, rungs, np.zeros(self.prior.p), self.observations.z, {}, warm)

    def step(self, state: State, rng: np.random.Generator, rate: float) -> State:
        if state.brief:
            state = self._surveyed(state, state.brief, rng)
        walker, z, rungs, plan = self.walker, state.z, state.rungs, state.plan
        steps, ladder, _ = self.plans[plan]
        if rate and ladder and ladder.misled(rungs, walker, state.own.at):
            plan += 1
            steps, ladder, _ = self.plans[plan]
            rungs = self._rungs(plan, state.own.at.position, rng)
        if not self.observations.exact:
            walker = replace(walker, rows=walker.rows._replace(weights=weights_of(z)))
        temperature = _WARM if state.warm and rate else 1.0
        walked = walker.walk(*state.own, steps, rng, temperature)
        tuning, acceptance = walked.teach(state.own.tuning, rate), _acceptance(walked)
        if ladder:
            before = walked
            rungs = ladder.advance(rungs, rng, rate)
            rungs, walked = ladder.offer(rungs, walker, walked, rng)
            acceptance["exchange"] = np.array(float(walked is not before))
        elif self.plans[0].ladder:  # all chains must report the same steps
            acceptance["exchange"] = np.array(0.0)
        if state.atlas:
            walked = state.atlas.jump(walker, walked, rng)

        position = walked.position
        Q = walked.subset.values[0]
        v = 1 + position.tau2 + position.g * walked.h
        t = likelihood.unscaled(walker.rows.weights[SCORE], v)  # summed over merged rows
        level, along_Q = _draw_effects(position, self.prior.n, Q, t, rng)
        if not self.observations.exact:
            m, s = likelihood.scaled(level + along_Q @ Q, v), likelihood.scaled(1.0, v)
            z = self.observations.impute(m, s, rng)
        beta = self._coefficients(walked, level, along_Q)
        own = Rung(walked, tuning)
        return State(own, rungs, beta, z, acceptance, state.warm, plan, atlas=state.atlas)

    def retune(self, state: State, trace: Array) -> State:
        brief = None
        if self.rugged:
            gammas, (_, g, tau2) = trace[0, :, :-3], trace[0, :, -3:].T
            brief = brief_from(gammas.astype(bool), g, tau2)
        return replace(state, warm=False, brief=brief)

    def record(self, state: State) -> Records:
        gamma, g, tau2 = state.own.at.position
        values = {"gamma": gamma[None], "g": np.array([g]), "beta": state.beta[None]}
        if self.prior.level:
            values["tau2"] = np.array([[tau2]])
        acceptance = {name: each[None] for name, each in state.acceptance.items()}
        trace = np.append(gamma, [gamma.sum(), g, tau2])
        return Records(values, acceptance, trace[None])

    def _surveyed(self, state: State, brief: Brief, rng: np.random.Generator) -> State:
        """Make the chain's atlas, and move the chain to a model in it."""
        ladder = self.plans[state.plan].ladder
        survey = Survey(ladder.walker if ladder else self.walker, self.walker, brief)
        if not (atlas := survey.run(rng)):
            return state
        own = Rung(atlas.visit(self.walker, state.own.at, rng), state.own.tuning)
        return replace(state, own=own, atlas=atlas)

    def _rungs(self, plan: int, position: Position, rng: np.random.Generator) -> list[Rung]:
        ladder = self.plans[plan].ladder
        return ladder.start(position, rng) if ladder else []

    def _dispersed(self, rng: np.random.Generator) -> Position:
        n, p = self.prior.n, len(self.lengths)
        gamma = np.zeros(p, bool)
        for j in rng.permutation(p)[: min(p // 2, n // _ROWS_A_FIRST_COLUMN, _MOST_FIRST_COLUMNS)]:
            gamma[j] = True
            if not self.prior.full_rank(gamma):
                gamma[j] = False
        # Both put signal and noise at about the same size.
        g = self.prior.settings.g or n / max(gamma.sum(), 1) * rng.lognormal()
        return Position(gamma, g, self.prior.level * rng.lognormal())

    def _coefficients(self, walked: Walked, level: float, along_Q: Array) -> Array:
        """Return β in terms of the columns of B."""
        beta = np.zeros(len(self.lengths))
        if walked.size:
            beta[walked.subset.columns] = lapack.dtrtrs(walked.subset.L.T, along_Q)[0]
        beta /= self.lengths
        return np.append(level, beta) if self.prior.level else beta


def _draw_effects(
    at: Position, n: int, Q: Array, t: Array, rng: np.random.Generator
) -> tuple[float, Array]:
    """Draw the level's coefficient and those of Q's rows, which are orthogonal to it.

    Given t, they are N(c Σt, c) for c = τ0² / (1 + nτ0²), and N(k Qt, k I) for k = g / (1 + g).
    """
    k = at.g / (1 + at.g)
    along_Q = k * (Q @ t) + np.sqrt(k) * rng.standard_normal(len(Q))
    c = at.tau2 / (1 + n * at.tau2)
    return c * t.sum() + np.sqrt(c) * rng.standard_normal(), along_Q


def _acceptance(walked: Walked) -> Values:
    """Return the share of the steps accepted, for g and τ0² if either is sampled, and for γ."""
    tried, taken = np.add.reduceat([walked.tried, walked.taken], [0, SINGLE], axis=1)
    of_theta, of_gamma = taken / np.maximum(tried, 1)
    return ({"theta": np.array(of_theta)} if tried[0] else {}) | {"gamma": np.array(of_gamma)}

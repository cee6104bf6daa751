"""The HSC's sweep: each block of terms in turn.

Target: p(θ, β | z, σ).

Why it is invariant: so is the update of each block.

As in the paper, the λ_j are updated one at a time with β integrated out. A step costs the square of
the number of columns, so a wide design is cut into blocks, each of which holds the others' β.
"""

from typing import NamedTuple

import numpy as np

from pysmooth._base import limits
from pysmooth._base.arrays import Array
from pysmooth._design.matrix import Matrix
from pysmooth._engines.gibbs.hsc.block import BlockAdaptation, TermBlock
from pysmooth._engines.gibbs.hsc.likelihood import Held
from pysmooth._engines.mcmc.chains import Kept, Stats, SweepSampler
from pysmooth._priors.hsc import Horseshoe
from pysmooth._problem.draws import ACCEPT
from pysmooth._problem.problem import Problem

_BLOCK_COLUMNS, _STEPS_A_COLUMN = 128, 3
_MEMORY = 0.25  # warm-up averages over this last share of its sweeps, and refits as often


class HorseshoeState(NamedTuple):
    """A chain's u and β, the acceptance rates of its last sweep, and what warm-up adapts."""

    u: Array
    beta: Array
    stats: Stats
    adaptations: tuple[BlockAdaptation, ...]
    typical: Array
    """The recent mean of the variances, shape (p,)."""
    sweeps: int = 0
    next_refit: int = 0


class Shrinkage:
    """The update of θ and β. If `is_plain`, z and σ never change."""

    def __init__(self, prior: Horseshoe, B: Matrix, is_plain: bool) -> None:
        dense = sum(block.size for block in prior.blocks if block.role == "unordered")
        limits.check(limits.DENSE, B.shape[0] * dense, "Use fewer rows or columns.")
        self.prior, self.B, self.W = prior, B, B.squared()
        groups = _grouped(prior)
        is_still = is_plain and len(groups) == 1
        # With few sparse columns and nothing else to move, a round is mostly Python's overhead.
        self.rounds = max(_BLOCK_COLUMNS // (2 * prior.p), 1) if is_still and not dense else 1
        steps = _STEPS_A_COLUMN if is_plain else 1  # more gain little while z and σ are held
        self.blocks = [TermBlock(prior, B, terms, steps, is_still) for terms in groups]

    def start(self, rng: np.random.Generator) -> HorseshoeState:
        """Return a state with a mean b'Σb between 1/e and e: signal and noise about equal."""
        u, source = rng.standard_normal(self.prior.d), self.prior.source
        u += rng.uniform(-1, 1) - np.log(np.exp(u[source]) @ self.W.column_means())
        adaptations = tuple(block.first_adaptation() for block in self.blocks)
        return HorseshoeState(u, np.zeros(self.prior.p), {}, adaptations, np.exp(u[source]))

    def update(
        self,
        state: HorseshoeState,
        given: Held,
        gram: Array,
        log_unit: float,
        rng: np.random.Generator,
        rate: float,
    ) -> HorseshoeState:
        """Update every block, given the rows without any term, and B'DB."""
        u, beta, source = state.u.copy(), state.beta.copy(), self.prior.source
        refit = (rate > 0 or not state.sweeps) and state.sweeps >= state.next_refit
        if rate or refit:
            memory = 1 + _MEMORY * state.sweeps
            typical = state.typical + (np.exp(u[source]) - state.typical) / memory
            next_refit = state.sweeps + int(memory) if refit else state.next_refit
            state = state._replace(typical=typical, sweeps=state.sweeps + 1, next_refit=next_refit)

        ends = []
        for block, adaptation in zip(self.blocks, state.adaptations, strict=True):
            columns, a, own, own_gram = block.columns, np.exp(u[source]), given, gram
            if len(self.blocks) > 1:
                own = self._with_other_terms(given, a.copy(), beta.copy(), columns)
                own_gram = gram[np.ix_(columns, columns)]
            if refit:
                adaptation = block.refitted(adaptation, own, own_gram, state.typical[columns])
            start, rounds = (a[columns], u[block.terms], beta[columns]), self.rounds
            end = block.update(*start, own, own_gram, log_unit, adaptation, rounds, rng, rate)
            u[block.terms], beta[columns] = end.log_tau2, end.beta
            u[source[columns]] = np.log(end.a)
            ends.append(end)

        stats = {ACCEPT + "theta": sum(end.on_terms for end in ends) / len(ends)}
        if len(self.prior.shrunk):
            stats[ACCEPT + "lambda"] = max(end.on_columns for end in ends)
        adaptations = tuple(end.adaptation for end in ends)
        return state._replace(u=u, beta=beta, stats=stats, adaptations=adaptations)

    def _with_other_terms(self, given: Held, a: Array, beta: Array, columns: Array) -> Held:
        a[columns] = beta[columns] = 0
        rest, others = given.rest + self.W.dot(a[None])[0], self.B.dot(beta[None])[0]
        return Held(given.z, given.precision, rest, others)


class HorseshoeSampler(SweepSampler[HorseshoeState]):
    """The plain HSC, in which z is known and σ is 1."""

    is_compiled = True

    def __init__(self, problem: Problem, prior: Horseshoe) -> None:
        z = problem.observations.z
        self.prior, self.shrinkage = prior, Shrinkage(prior, problem.B, is_plain=True)
        self.given = Held(z, np.ones(len(z)), np.ones(len(z)), np.zeros(len(z)))
        self.gram = problem.B.gram()

    def start(self, rng: np.random.Generator) -> HorseshoeState:
        return self.shrinkage.start(rng)

    def sweep(self, state: HorseshoeState, rng: np.random.Generator, rate: float) -> HorseshoeState:
        return self.shrinkage.update(state, self.given, self.gram, 0.0, rng, rate)

    def record(self, state: HorseshoeState) -> Kept:
        return Kept(self.prior.named(state.u) | {"beta": state.beta}, state.stats, state.u)


def _grouped(prior: Horseshoe) -> list[Array]:
    """Put neighbouring terms in blocks. The intercept, which trades off with all, is in each."""
    groups: list[list[int]] = [[]]
    for term in range(prior.intercept, len(prior.blocks)):
        columns = sum(prior.blocks[each].size for each in [*groups[-1], term])
        if groups[-1] and columns > _BLOCK_COLUMNS:
            groups.append([])
        groups[-1].append(term)
    return [np.array([0] * prior.intercept + terms) for terms in groups]

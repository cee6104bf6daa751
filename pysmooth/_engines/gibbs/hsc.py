"""The HSC sampler: each smooth in turn, then the sizes of whole terms, then all of β."""

from typing import NamedTuple

import numpy as np

from pysmooth._base import limits
from pysmooth._base.arrays import Array, Values
from pysmooth._engines.gibbs.horseshoe import amplitudes, sweeps
from pysmooth._engines.gibbs.horseshoe.amplitudes import Known
from pysmooth._engines.gibbs.horseshoe.by_term import Design
from pysmooth._engines.gibbs.horseshoe.delayed import Chain, Delayed, Habits
from pysmooth._engines.gibbs.horseshoe.smooth import Smooth
from pysmooth._engines.gibbs.horseshoe.stack import Guides, Stack
from pysmooth._engines.gibbs.horseshoe.steps import adapted, adapted_walk
from pysmooth._engines.gibbs.horseshoe.taylor import Expansion
from pysmooth._engines.gibbs.horseshoe.walk import KINDS, TAU, Scales
from pysmooth._engines.gibbs.kernels.base import Kernel, Mean
from pysmooth._engines.gibbs.sweep import Sweep
from pysmooth._priors.hsc import Horseshoe
from pysmooth._problem.collapsed import ExactRows, Rows
from pysmooth._problem.problem import Problem

_MEMORY = 0.25  # warm-up averages over this last share of its sweeps, and replans as often
_FIRST_AMPLITUDE_STEP = 0.5

# The cost of a sweep.
_SECONDS_A_TERM, _SECONDS_A_STEP, _SECONDS_A_STEP_ENTRY = 1e-4, 1.2e-6, 7e-10
_SECONDS_A_ROW, _SECONDS_A_STORED_VALUE = 1.5e-7, 4e-9


class Tuning(NamedTuple):
    """What warm-up has learnt. `typical` is the recent mean of the variances, shape (p,)."""

    sweeps: int
    next_plan: int
    typical: Array
    signal: Array
    """b'Σb when the plans were made, shape (n,)."""
    habits: tuple[Habits, ...]
    """Of the smooths that need a quadratic. The others have `guides` and `steps`."""
    guides: Guides | None
    steps: Array
    amplitude_steps: Array


def sampler(problem: Problem, prior: Horseshoe) -> Sweep[Tuning]:
    """Return the HSC's sampler."""
    rows = ExactRows.of(problem.B, prior, problem.observations.z)
    return Sweep(problem, prior, rows, Shrinkage(prior, rows, problem.plain))


class Shrinkage(Kernel[Tuning]):
    """The update of θ and β, for one chain. `still` says that z and σ never change.

    Target: p(θ, β | z, σ).

    Why it is invariant: so is each of its parts.
    """

    compiled = True

    def __init__(self, prior: Horseshoe, rows: ExactRows, still: bool) -> None:
        n, stored = rows.B.values.shape
        dense = sum(block.size for block in prior.blocks if block.role == "unordered")
        limits.check(limits.DENSE, n * dense, "Use fewer rows or columns.")
        self.prior, self.design = prior, Design.of(prior, rows)
        # One smooth and the level are updated as one, and leave nothing to do between terms.
        self.several = len(prior.blocks) > prior.level + 1 or not len(prior.smooths)
        smooths = [
            Smooth(prior, rows.B, term, still and not self.several) for term in prior.smooths
        ]
        self.delayed = [Delayed(prior, each, still) for each in smooths if not each.in_full]
        self.in_full = [each for each in smooths if each.in_full]
        self.stack = Stack.of(self.in_full) if self.in_full else None
        self.seconds = n * stored * _SECONDS_A_STORED_VALUE
        self.seconds += len(prior.blocks) * (_SECONDS_A_TERM + n * _SECONDS_A_ROW)
        for smooth in smooths:
            a_step = _SECONDS_A_STEP + _SECONDS_A_STEP_ENTRY * len(smooth.columns) ** 2
            self.seconds += smooth.counts.sum() * a_step

    def start(self, rng: np.random.Generator, chains: int) -> tuple[Array, Tuning]:
        assert chains == 1
        u = rng.standard_normal(self.prior.d)
        # A chain starts with a mean b'Σb between 1/e and e: signal and noise about equal.
        u += rng.uniform(-1, 1) - np.log(np.exp(u[self.prior.source]) @ self.design.mean_squares)
        habits = tuple(Habits(each.smooth.first_steps()) for each in self.delayed)
        steps = np.reshape([each.first_steps() for each in self.in_full], (-1, KINDS))
        of_terms = np.full(amplitudes.WAYS * len(self.prior.blocks) + 1, _FIRST_AMPLITUDE_STEP)
        a = np.exp(u[self.prior.source])
        return u[None], Tuning(0, 0, a, np.empty(0), habits, None, steps, of_terms)

    def update(
        self, mean: Mean[Tuning], rows: Rows, log_unit: Array, rng: np.random.Generator, rate: float
    ) -> Mean[Tuning]:
        assert isinstance(rows, ExactRows)
        (u,), (beta,), tuning, replan = mean.u, mean.beta, mean.tuning, False
        known, gram, scales = _known(rows), rows.gram[0], self._scales(log_unit.item())
        if rate or not tuning.sweeps:
            tuning, replan = _learn(tuning, np.exp(u[self.prior.source]), rows)
        if replan and self.in_full:
            guides = [
                each.guide(_expansion(known, tuning), gram, tuning.typical) for each in self.in_full
            ]
            tuning = tuning._replace(guides=Guides.of(guides))

        tally = np.zeros((2, KINDS))
        if self.delayed:
            v = known.noise + rows.W.dot(np.exp(u[self.prior.source])[None])[0]
            mu, expansion = rows.B.dot(beta[None])[0], _expansion(known, tuning)
            chain = Chain(u.copy(), beta.copy(), v, mu, expansion, gram, scales)
            tuning, tally = self._update_delayed(chain, tuning, replan, rng, rate)
            u, beta = chain.u, chain.beta

        path = self._follow(u, beta, tuning, known, gram, scales, rng)
        tuning = tuning._replace(
            steps=adapted_walk(tuning.steps, path.in_smooths[0], rate),
            amplitude_steps=adapted(tuning.amplitude_steps, path.between[0], rate),
        )
        return Mean(path.u, path.beta, tuning, self._acceptance(path, tally))

    def at_once(
        self, mean: Mean[Tuning], rows: Rows, rng: np.random.Generator, draws: int, thin: int
    ) -> Mean[Tuning] | None:
        """Smooths that score all their rows leave Python nothing to do between sweeps."""
        if self.delayed or not mean.tuning.sweeps:
            return None
        assert isinstance(rows, ExactRows)
        given = mean.tuning, _known(rows), rows.gram[0], self._scales(0.0)
        path = self._follow(mean.u[0], mean.beta[0], *given, rng, draws, thin)
        return Mean(path.u, path.beta, mean.tuning, self._acceptance(path, np.zeros((2, KINDS))))

    def _scales(self, log_unit: float) -> Scales:
        settings, unit = self.prior.settings, np.exp(log_unit)
        return Scales(np.log(settings.tau_scale**2 / unit), settings.tau2_scale / unit)

    def _update_delayed(
        self, chain: Chain, tuning: Tuning, replan: bool, rng: np.random.Generator, rate: float
    ) -> tuple[Tuning, Array]:
        learnt, tally = [], np.zeros((2, KINDS))
        for smooth, old in zip(self.delayed, tuning.habits, strict=True):
            habits = smooth.replan(old, chain, tuning.typical) if replan else old
            habits, counted = smooth.update(chain, habits, rng, rate)
            learnt.append(habits)
            tally += counted
        return tuning._replace(habits=tuple(learnt)), tally

    def _follow(
        self,
        u: Array,
        beta: Array,
        tuning: Tuning,
        known: Known,
        gram: Array,
        scales: Scales,
        rng: np.random.Generator,
        draws: int = 1,
        thin: int = 1,
    ) -> sweeps.Path:
        """Run the compiled part of draws × thin sweeps."""
        guides, steps, of_terms = tuning.guides, tuning.steps, tuning.amplitude_steps
        tallies = np.zeros((draws, 2, *steps.shape)), np.zeros((draws, 2, len(of_terms)))
        path = sweeps.Path(np.empty((draws, len(u))), np.empty((draws, len(beta))), *tallies)
        path.u[0], path.beta[0] = u, beta
        walks = sweeps.Walks(self.stack, guides, steps) if self.stack and guides else None
        if walks or self.several:
            between = of_terms if self.several else None
            sweeps.follow(self.design, known, gram, scales, walks, between, path, thin, rng)
        return path

    def _acceptance(self, path: sweeps.Path, of_delayed: Array) -> Values:
        """Return the share of the steps that each kept sweep took."""
        by_kind = path.in_smooths.sum(axis=2) + of_delayed
        acceptance = {"theta": _share(by_kind[..., TAU:].sum(axis=2) + path.between.sum(axis=2))}
        if self.in_full or self.delayed:
            acceptance["lambda"] = _share(by_kind[..., :TAU].sum(axis=2))
        return acceptance


def _known(rows: ExactRows) -> Known:
    ones = np.ones(rows.z.shape)
    return Known(rows.z[0], (ones if rows.noise is None else rows.noise)[0], rows.weigh(ones)[0])


def _expansion(known: Known, tuning: Tuning) -> Expansion:
    return Expansion(known.z, known.weight, known.noise + tuning.signal)


def _learn(tuning: Tuning, a: Array, rows: ExactRows) -> tuple[Tuning, bool]:
    """Add the variances `a` to their recent mean, and say whether new plans are due."""
    sweeps, memory = tuning.sweeps, 1 + _MEMORY * tuning.sweeps
    typical = tuning.typical + (a - tuning.typical) / memory
    tuning = tuning._replace(sweeps=sweeps + 1, typical=typical)
    if sweeps < tuning.next_plan:
        return tuning, False
    signal = rows.W.dot(typical[None])[0]
    return tuning._replace(next_plan=sweeps + int(memory), signal=signal), True


def _share(tally: Array) -> Array:
    return tally[:, 1] / np.maximum(tally[:, 0], 1)

"""The HSC sampler: each smooth in turn, then the sizes of whole terms, then all of β."""

from typing import NamedTuple

import numpy as np

from pysmooth._base import limits
from pysmooth._base.arrays import Array
from pysmooth._engines.gibbs.horseshoe import amplitudes, by_term
from pysmooth._engines.gibbs.horseshoe.normal import Normal
from pysmooth._engines.gibbs.horseshoe.smooth import Chain, Habits, Smooth
from pysmooth._engines.gibbs.horseshoe.steps import adapted
from pysmooth._engines.gibbs.horseshoe.taylor import Expansion
from pysmooth._engines.gibbs.horseshoe.walk import KINDS, TAU, Scales
from pysmooth._engines.gibbs.kernels.base import Kernel, Mean
from pysmooth._engines.gibbs.kernels.products import Sparse
from pysmooth._engines.gibbs.sweep import Sweep
from pysmooth._priors.hsc import Horseshoe
from pysmooth._problem import likelihood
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
        self.prior, self.mean_squares = prior, rows.W.column_means()
        self.smooths = [Smooth(prior, rows.B, term, still) for term in prior.smooths]
        self.B, self.W = Sparse.of(rows.B), Sparse.of(rows.W)
        self.edges = by_term.edges_of(prior.blocks)
        self.is_smooth = np.isin(np.arange(len(prior.blocks)), prior.smooths)
        # One smooth and the level are updated as one, and leave nothing to do between terms.
        self.several = len(prior.blocks) > prior.level + 1 or not self.smooths
        self.seconds = n * stored * _SECONDS_A_STORED_VALUE
        self.seconds += len(prior.blocks) * (_SECONDS_A_TERM + n * _SECONDS_A_ROW)
        for smooth in self.smooths:
            a_step = _SECONDS_A_STEP + _SECONDS_A_STEP_ENTRY * len(smooth.columns) ** 2
            self.seconds += smooth.counts.sum() * a_step

    def start(self, rng: np.random.Generator, chains: int) -> tuple[Array, Tuning]:
        assert chains == 1
        u = rng.standard_normal(self.prior.d)
        # A chain starts with a mean b'Σb between 1/e and e: signal and noise about equal.
        u += rng.uniform(-1, 1) - np.log(np.exp(u[self.prior.source]) @ self.mean_squares)
        habits = tuple(smooth.first_habits() for smooth in self.smooths)
        steps = np.full(amplitudes.WAYS * len(self.edges) + 1, _FIRST_AMPLITUDE_STEP)
        return u[None], Tuning(0, 0, np.exp(u[self.prior.source]), np.empty(0), habits, steps)

    def update(
        self, mean: Mean[Tuning], rows: Rows, log_unit: Array, rng: np.random.Generator, rate: float
    ) -> Mean[Tuning]:
        assert isinstance(rows, ExactRows)
        tuning, replan = mean.tuning, False
        noise = np.ones(rows.z.shape[1]) if rows.noise is None else rows.noise[0]
        if rate or not tuning.sweeps:
            tuning, replan = _learn(tuning, np.exp(mean.u[0, self.prior.source]), rows)
        chain = self._chain(mean, rows, noise, tuning.signal, np.exp(log_unit[0, 0]))

        learnt, tally = [], np.zeros((2, KINDS))
        for smooth, old in zip(self.smooths, tuning.habits, strict=True):
            habits = smooth.replan(old, chain, tuning.typical) if replan else old
            habits, counted = smooth.update(chain, habits, rng, rate)
            learnt.append(habits)
            tally += counted
        steps, of_terms = tuning.amplitude_steps, tally[:, TAU:].sum(axis=1)
        if self.several:
            counted = self._between_terms(chain, noise, steps, rng)
            steps = adapted(steps, counted, rate) if rate else steps
            of_terms += counted.sum(axis=1)

        acceptance = {"theta": _share(of_terms)}
        if self.smooths:
            acceptance["lambda"] = _share(tally[:, :TAU].sum(axis=1))
        tuning = tuning._replace(habits=tuple(learnt), amplitude_steps=steps)
        return Mean(chain.u[None], chain.beta[None], tuning, acceptance)

    def at_once(
        self, mean: Mean[Tuning], rows: Rows, rng: np.random.Generator, draws: int, thin: int
    ) -> Mean[Tuning] | None:
        """A lone smooth that scores all its rows leaves Python nothing to do between sweeps."""
        if self.several or not self.smooths[0].whole or not mean.tuning.sweeps:
            return None
        assert isinstance(rows, ExactRows)
        (smooth,), tuning = self.smooths, mean.tuning
        chain = self._chain(mean, rows, np.ones(rows.z.shape[1]), tuning.signal, 1.0)
        path = smooth.follow(chain, tuning.habits[0], rng, draws, thin)
        u = np.empty((draws, self.prior.d))
        u[:, smooth.entries], u[:, smooth.term] = np.log(path.a), path.log_tau2
        of_lambda, of_theta = np.add.reduceat(path.tally, [0, TAU], axis=2).T
        return Mean(u, path.beta, tuning, {"theta": _share(of_theta), "lambda": _share(of_lambda)})

    def terms(self, chain: Chain) -> amplitudes.Terms:
        """Sum up each term for amplitudes.py."""
        a, starts = np.exp(chain.u[self.prior.source]), self.edges[:, 0]
        log_scale = np.where(self.is_smooth, chain.scales.log_tau2, np.log(chain.scales.level))
        return amplitudes.Terms(
            signal=by_term.parts(self.W, a, self.edges),
            mean=by_term.parts(self.B, chain.beta, self.edges),
            mean_signal=np.add.reduceat(a * self.mean_squares, starts),
            size=self.edges[:, 1] - starts,
            squares=np.add.reduceat(chain.beta**2 / a, starts),
            is_smooth=self.is_smooth,
            top=chain.u[: len(starts)] - log_scale,
            headroom=np.log(likelihood.MOST_VARIANCE / np.maximum.reduceat(a, starts)),
        )

    def _chain(
        self, mean: Mean[Tuning], rows: ExactRows, noise: Array, signal: Array, unit: float
    ) -> Chain:
        """Return a copy of the position for the updates to write into, with v and μ afresh."""
        a, settings = np.exp(mean.u[0, self.prior.source]), self.prior.settings
        return Chain(
            u=mean.u[0].copy(),
            beta=mean.beta[0].copy(),
            v=noise + by_term.parts(self.W, a, self.edges).sum(axis=0),
            mu=by_term.parts(self.B, mean.beta[0], self.edges).sum(axis=0),
            expansion=Expansion(rows.z[0], rows.weigh(np.ones(rows.z.shape))[0], noise + signal),
            gram=rows.gram[0],
            scales=Scales(np.log(settings.tau_scale**2 / unit), settings.tau2_scale / unit),
        )

    def _between_terms(
        self, chain: Chain, noise: Array, steps: Array, rng: np.random.Generator
    ) -> Array:
        """Rescale the terms, and draw all of β. Only the chain's u and β are kept in step."""
        prior, terms, (z, weight, _) = self.prior, self.terms(chain), chain.expansion
        rows = amplitudes.Known(z, noise, weight)
        (on_variances, on_squares), tally = amplitudes.rescale(terms, rows, steps, rng)
        chain.u += on_variances @ prior.amplitudes
        t = likelihood.unscaled(z, noise + np.exp(on_variances) @ terms.signal)
        r = by_term.transposed(self.B, t * weight)
        normal = Normal.of(chain.gram, np.exp(chain.u[prior.source]), r)
        chain.beta = normal.draw(rng, chain.beta * np.exp(on_squares / 2)[prior.term_of])
        return tally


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
    return np.atleast_1d(tally[1] / np.maximum(tally[0], 1))

"""Warm up and run the chains of any sampler."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from pysmooth._base import compiled, diagnostics, parallel
from pysmooth._base.arrays import Array, Values
from pysmooth._engines.run import Run
from pysmooth._problem.draws import Draws

State = TypeVar("State")
Stats = dict[str, Any]
"""Statistics of the sampler by name, such as acceptance rates."""

# Step sizes adapt quickly while a chain finds the posterior, and then settle.
_RATES = 0.3, 0.1, 0.04
_KEPT_STRETCHES = 8  # enough to move the bar; every stretch sends the data to the workers again

# The thinning is doubled until the draws pass the checks of a fit, with a tenth to spare. A run of
# fewer draws in all could not, and is only held to the longest autocorrelation time.
_SPARE, _FULL_RUN = 1.1, 2_000
_LONGEST_AUTOCORRELATION_TIME = 8  # in kept draws
_MOST_THINNING = 16  # a chain that needs more should warn, and not run on


class Kept(NamedTuple):
    """What is kept of a state; or of many, with their axes in front."""

    values: Values
    stats: Stats
    trace: Array
    """The quantities whose mixing is watched."""


class Stretch(NamedTuple):
    """A part of a run, between two returns from the workers."""

    draws: int
    thin: int = 1
    rate: float = 0.0
    retune: bool = False


class Chain(NamedTuple, Generic[State]):
    """One chain. It owns its Generator, so its draws do not depend on the workers."""

    rng: np.random.Generator
    state: State | None = None


class Sampler(ABC, Generic[State]):
    """A Markov kernel, with the means to run it."""

    is_compiled: bool = False
    """Whether most of a sweep runs without Python's lock, so that threads can share the chains."""

    warmup: int = 500
    thin: int = 1
    """The sweeps for each kept draw, to start with."""

    @abstractmethod
    def start(self, rng: np.random.Generator) -> State:
        """Return a dispersed starting state."""

    @abstractmethod
    def advance(
        self, state: State, rng: np.random.Generator, stretch: Stretch
    ) -> tuple[State, Kept]:
        """Return the state after a stretch, and its kept draws."""

    def retune(self, state: State, trace: Array, rng: np.random.Generator) -> State:
        """Learn from the middle of warm-up, whose trace has shape (sweeps, d)."""
        return state

    def sample(self, run: Run, rng: np.random.Generator) -> Draws:
        """Warm up and keep the draws; then double the thinning for as long as they mix slowly."""
        warmup = self.warmup if run.warmup is None else run.warmup
        thin = run.thin or self.thin
        chains: list[Chain[State]] = [Chain(each) for each in rng.spawn(run.chains)]
        threads = self.is_compiled and compiled.available()
        seconds_a_sweep = np.inf if threads else 0.0  # measured, and used only to choose workers

        def advance_all(stretch: Stretch) -> Kept:
            nonlocal seconds_a_sweep
            seconds = seconds_a_sweep * run.chains * (warmup + run.draws * thin)
            workers = parallel.workers(run.n_jobs, run.chains, seconds, threads)
            tasks = [(self, chain, stretch) for chain in chains]
            ends, records, times = zip(
                *parallel.run(_advance, tasks, workers, threads), strict=True
            )
            chains[:], seconds_a_sweep = ends, min(times) / (stretch.draws * stretch.thin)
            bar.update(stretch.draws)
            return joined(records, np.stack)

        def keep(draws: int) -> list[Kept]:
            ends = np.linspace(0, draws, _KEPT_STRETCHES + 1).astype(int)
            return [advance_all(Stretch(int(count), thin)) for count in np.diff(ends) if count]

        end_to_end = partial(joined, join=partial(np.concatenate, axis=1))
        with parallel.progress_bar(warmup + run.draws, "Gibbs", run.progress) as bar:
            for stretch in _warmup_stretches(warmup):
                advance_all(stretch)
            kept = end_to_end(keep(run.draws))
            # Every other draw is dropped to make room, so no sweep has been wasted.
            while not run.thin and thin < _MOST_THINNING and _is_slow(kept.trace):
                thin, bar.total = 2 * thin, bar.total + run.draws // 2
                halved = joined([kept], lambda each: each[0][:, (run.draws - 1) % 2 :: 2])
                kept = end_to_end([halved, *keep(run.draws // 2)])
        return Draws(kept.values, kept.stats, "gibbs", warmup, thin)


class SweepSampler(Sampler[State]):
    """A sampler that moves one sweep at a time."""

    @abstractmethod
    def sweep(self, state: State, rng: np.random.Generator, rate: float) -> State:
        """Return the state after one sweep, which adapts at this rate."""

    @abstractmethod
    def record(self, state: State) -> Kept:
        """Return what is kept of one state."""

    def advance(
        self, state: State, rng: np.random.Generator, stretch: Stretch
    ) -> tuple[State, Kept]:
        kept = []
        for _ in range(stretch.draws):
            for _ in range(stretch.thin):
                state = self.sweep(state, rng, stretch.rate)
            kept.append(self.record(state))
        return state, joined(kept, np.array)


def joined(parts: Sequence[Kept], join: Callable[[list[Array]], Array]) -> Kept:
    """Put records together, array by array."""

    def by_name(tables: list[Values]) -> Values:
        return {name: join([table[name] for table in tables]) for name in tables[0]}

    return Kept(
        by_name([part.values for part in parts]),
        by_name([part.stats for part in parts]),
        join([part.trace for part in parts]),
    )


def _warmup_stretches(sweeps: int) -> list[Stretch]:
    """A fifth to find the posterior, two fifths to learn its shape, and the rest to settle."""
    early, middle = sweeps // 5, sweeps * 2 // 5
    stretches = (
        Stretch(early, rate=_RATES[0]),
        Stretch(middle, rate=_RATES[1], retune=True),
        Stretch(sweeps - early - middle, rate=_RATES[2]),
    )
    return [each for each in stretches if each.draws]


def _advance(
    sampler: Sampler[State], chain: Chain[State], stretch: Stretch
) -> tuple[Chain[State], Kept, float]:
    """Run one chain through a stretch. Also return the seconds that its sweeps took."""
    # A wild proposal may overflow. Its density is then NaN or -inf, and it is rejected.
    with np.errstate(all="ignore"):
        state = sampler.start(chain.rng) if chain.state is None else chain.state
        began = time.perf_counter()
        state, record = sampler.advance(state, chain.rng, stretch)
        seconds = time.perf_counter() - began
        if stretch.retune:
            state = sampler.retune(state, record.trace, chain.rng)
    return Chain(chain.rng, state), record, seconds


def _is_slow(trace: Array) -> bool:
    """Say whether the kept draws of any quantity are too alike."""
    draws = trace.shape[0] * trace.shape[1]
    ess = np.nanmin(diagnostics.ess_bulk(trace), initial=np.inf)
    excess = np.nanmax(diagnostics.rhat(trace), initial=0) - 1
    fails = ess / _SPARE < diagnostics.LEAST_ESS or 1 + excess * _SPARE > diagnostics.MOST_RHAT
    return bool(ess < draws / _LONGEST_AUTOCORRELATION_TIME or (draws >= _FULL_RUN and fails))

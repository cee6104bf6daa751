"""Warm up and run the chains of any sampler."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from pysmooth._base import compiled, diagnostics, parallel
from pysmooth._base.arrays import Array, Values
from pysmooth._engines.run import Run
from pysmooth._problem.draws import ACCEPT, Draws

State = TypeVar("State")

# Step sizes adapt quickly while the chains find the posterior, and then settle.
_EARLY_RATE, _MIDDLE_RATE, _LATE_RATE = 0.3, 0.1, 0.04
_KEPT_STRETCHES = 8  # enough to move the bar; every stretch sends the data to the workers again

_AUTOCORRELATION_TIME = 3  # in kept draws: with default settings, an ESS of about 1,300
_LONGEST_AUTOCORRELATION_TIME = 8  # an ESS of 500, which still passes the checks
_CHEAP_SECONDS = 0.002  # a kept draw that costs more settles for the longer time
_MOST_THINNING = 16  # a chain that needs more should warn, and not run for minutes
_ENOUGH_RHAT, _DRAWS_FOR_RHAT = 1.009, 2_000  # fewer draws, in all, would exceed it by chance


class Records(NamedTuple):
    """What is kept of some states. Every array starts with the axes (chains, draws)."""

    values: Values
    acceptance: Values
    trace: Array
    """The quantities whose mixing is watched in warm-up."""


class Stretch(NamedTuple):
    """A part of a run, between two returns from the workers."""

    draws: int
    thin: int = 1
    rate: float = 0.0
    retune: bool = False


@dataclass(frozen=True, eq=False)
class Group(Generic[State]):
    """Chains that move together. Each group owns its Generator, so workers do not matter."""

    chains: int
    rng: np.random.Generator
    state: State | None = None


class Sampler(ABC, Generic[State]):
    """A Markov kernel. Its state holds a group of chains along the first axis of each array."""

    seconds: float
    """A rough cost of one sweep of one chain. It comes from sizes, never from a clock, so that
    the choices made with it, and hence the draws, are the same on every machine."""

    together: bool = False
    """Whether all chains form one group. That pays while NumPy's overhead is most of the cost."""

    mostly_compiled: bool = False
    """Whether nearly all of a sweep runs without the GIL, so that threads can share the chains."""

    most_seconds: float = 0.1
    """What one kept draw of one chain may cost, where the sampler chooses the thinning."""

    warmup: int = 500
    thin: int | None = None
    """The sweeps for each kept draw, if the sampler knows them without a trial."""

    @abstractmethod
    def start(self, rng: np.random.Generator, chains: int) -> State:
        """Return a dispersed starting state."""

    @abstractmethod
    def advance(
        self, state: State, rng: np.random.Generator, stretch: Stretch
    ) -> tuple[State, Records]:
        """Return the state after a stretch, and its kept draws."""

    def retune(self, state: State, trace: Array) -> State:
        """Learn from a stretch of warm-up, shape (chains, sweeps, d)."""
        return state

    def sample(self, run: Run, rng: np.random.Generator) -> Draws:
        """Warm up and keep the draws; then double the thinning for as long as they mix slowly."""
        warmup = self.warmup if run.warmup is None else run.warmup
        sizes = [run.chains] if self.together else [1] * run.chains
        groups: list[Group[State]] = list(map(Group, sizes, rng.spawn(len(sizes))))
        threads = self.mostly_compiled and compiled.available()

        def advance_all(stretch: Stretch) -> Records:
            seconds = self.seconds * run.chains * (warmup + run.draws * stretch.thin)
            workers = parallel.workers(run.n_jobs, len(groups), seconds, threads)
            tasks = [(self, group, stretch) for group in groups]
            results = list(parallel.run(_advance, tasks, workers, threads))
            groups[:] = [group for group, _ in results]
            bar.update(stretch.draws)
            return joined([records for _, records in results], np.concatenate)

        def keep(draws: int, thin: int) -> list[Records]:
            ends = np.linspace(0, draws, _KEPT_STRETCHES + 1).astype(int)
            return [advance_all(Stretch(int(count), thin)) for count in np.diff(ends) if count]

        most_thin = min(_MOST_THINNING, self.most_seconds / self.seconds)
        end_to_end = partial(joined, join=partial(np.concatenate, axis=1))
        with parallel.progress_bar(warmup + run.draws, "Gibbs", run.progress) as bar:
            traces = [advance_all(each).trace for each in _warmup_plan(warmup) if each.draws]
            thin = run.thin or self.thin or _first_thinning(traces, self.seconds, most_thin)
            records = end_to_end(keep(run.draws, thin))
            # Every other draw is dropped to make room, so no sweep has been wasted.
            while not (run.thin or self.thin) and 2 * thin <= most_thin and _is_slow(records.trace):
                thin, bar.total = 2 * thin, bar.total + run.draws // 2
                halved = joined([records], lambda each: each[0][:, (run.draws - 1) % 2 :: 2])
                records = end_to_end([halved, *keep(run.draws // 2, thin)])

        stats = {ACCEPT + name: each for name, each in records.acceptance.items()}
        return Draws(records.values, stats, "gibbs", warmup, thin)


class SweepSampler(Sampler[State]):
    """A sampler that moves one sweep at a time."""

    @abstractmethod
    def step(self, state: State, rng: np.random.Generator, rate: float) -> State:
        """Make one sweep."""

    @abstractmethod
    def record(self, state: State) -> Records:
        """Return what is kept of one state, with no axis of draws yet."""

    def advance(
        self, state: State, rng: np.random.Generator, stretch: Stretch
    ) -> tuple[State, Records]:
        kept = []
        for _ in range(stretch.draws):
            for _ in range(stretch.thin):
                state = self.step(state, rng, stretch.rate)
            kept.append(self.record(state))
        return state, joined(kept, partial(np.stack, axis=1))


def joined(parts: Sequence[Records], join: Callable[[list[Array]], Array]) -> Records:
    """Put records together, array by array."""

    def by_name(tables: list[Values]) -> Values:
        return {name: join([table[name] for table in tables]) for name in tables[0]}

    return Records(
        by_name([part.values for part in parts]),
        by_name([part.acceptance for part in parts]),
        join([part.trace for part in parts]),
    )


def _warmup_plan(sweeps: int) -> list[Stretch]:
    """A fifth to find the posterior, two fifths to learn its shape, and the rest to settle."""
    early, middle = sweeps // 5, sweeps * 2 // 5
    return [
        Stretch(early, rate=_EARLY_RATE),
        Stretch(middle, rate=_MIDDLE_RATE, retune=True),
        Stretch(sweeps - early - middle, rate=_LATE_RATE),
    ]


def _advance(
    sampler: Sampler[State], group: Group[State], stretch: Stretch
) -> tuple[Group[State], Records]:
    # A wild proposal may overflow. Its density is then NaN or -inf, and it is rejected.
    with np.errstate(all="ignore"):
        state = sampler.start(group.rng, group.chains) if group.state is None else group.state
        state, records = sampler.advance(state, group.rng, stretch)
        if stretch.retune:
            state = sampler.retune(state, records.trace)
    return Group(group.chains, group.rng, state), records


def _first_thinning(traces: list[Array], seconds: float, most: float) -> int:
    """Choose the sweeps per kept draw from the slowest quantity after the early warm-up.

    So short a trace understates the least ESS, so it is trusted only while sweeps are cheap.
    """
    if len(traces) < 3:  # a warm-up of a few sweeps, which tells nothing
        return 1
    trace = np.concatenate(traces[1:], axis=1)
    ess = np.nanmin(diagnostics.ess_bulk(trace), initial=np.inf)
    sweeps = trace.shape[0] * trace.shape[1] / ess  # for each independent draw
    thin = min(np.ceil(sweeps / _AUTOCORRELATION_TIME), _CHEAP_SECONDS / seconds, most)
    return int(2 ** np.floor(np.log2(max(thin, 1))))  # so that doubling can reach the most


def _is_slow(trace: Array) -> bool:
    """Say whether the kept draws of any quantity are too alike."""
    draws = trace.shape[0] * trace.shape[1]
    if (
        np.nanmin(diagnostics.ess_bulk(trace), initial=np.inf)
        < draws / _LONGEST_AUTOCORRELATION_TIME
    ):
        return True
    return draws >= _DRAWS_FOR_RHAT and np.nanmax(diagnostics.rhat(trace), initial=0) > _ENOUGH_RHAT

"""Warm up and run the chains of any sampler."""

from abc import ABC, abstractmethod
from typing import Any, Generic, TypeVar

import numpy as np

from pysmooth import diagnostics, parallel
from pysmooth.arrays import Array, Values
from pysmooth.engines.base import Draws, Run

State = TypeVar("State")

ACCEPT = "accept_"
TRACE = "trace"
"""The entry of a record that holds the quantities whose mixing is watched in warm-up."""

_AUTOCORRELATION_TIME = 3  # in kept draws: with default settings, an ESS of about 1,300
_MOST_THINNING = 12
_THINNING_SECONDS = 0.015  # the most that one kept draw of one chain may cost


class Sampler(ABC, Generic[State]):
    """A Markov kernel. Its state holds a group of chains along the first axis of each array."""

    seconds: float
    """A rough cost of one sweep of one chain. It comes from sizes, never from a clock, so that
    the choices made with it, and hence the draws, are the same on every machine."""

    together: bool = False
    """Whether all chains form one group. That pays while NumPy's overhead is most of the cost."""

    warmup: int = 500
    thin: int | None = None
    """The sweeps for each kept draw, if the sampler knows them without a trial."""

    @abstractmethod
    def start(self, rng: np.random.Generator, chains: int) -> State:
        """Return a dispersed starting state."""

    @abstractmethod
    def advance(
        self, state: State, rng: np.random.Generator, draws: int, thin: int, rate: float
    ) -> tuple[State, Values]:
        """Return the next state and `draws` records, shape (chains, draws, ...).

        Step sizes adapt at `rate`, which is zero after warm-up.
        """

    def retune(self, state: State, trace: Array) -> State:
        """Learn from a stretch of warm-up, shape (chains, sweeps, d)."""
        return state


class SweepSampler(Sampler[State]):
    """A sampler that moves one sweep at a time."""

    @abstractmethod
    def step(self, state: State, rng: np.random.Generator, rate: float) -> State:
        """Make one sweep."""

    @abstractmethod
    def record(self, state: State) -> Values:
        """Return the parameters, acceptance rates and trace, each of shape (chains, ...)."""

    def advance(
        self, state: State, rng: np.random.Generator, draws: int, thin: int, rate: float
    ) -> tuple[State, Values]:
        records = []
        for _ in range(draws):
            for _ in range(thin):
                state = self.step(state, rng, rate)
            records.append(self.record(state))
        return state, {name: np.stack([r[name] for r in records], axis=1) for name in records[0]}


def run_chains(sampler: Sampler[Any], run: Run, rng: np.random.Generator) -> Draws:
    """Run the chains in stretches. Each group owns its Generator, so workers do not matter."""
    warmup = sampler.warmup if run.warmup is None else run.warmup
    sizes = [run.chains] if sampler.together else [1] * run.chains
    groups: list[Any] = list(zip(sizes, rng.spawn(len(sizes)), strict=True))

    def stretch(draws: int, thin: int, rate: float, retune: bool = False) -> Values:
        seconds = sampler.seconds * run.chains * (warmup + run.draws * thin)
        tasks = [(sampler, *group, draws, thin, rate, retune) for group in groups]
        results = list(
            parallel.run(_advance, tasks, parallel.workers(run.n_jobs, len(tasks), seconds))
        )
        groups[:] = [group for group, _ in results]
        bar.update(draws)
        return _join([records for _, records in results], axis=0)

    with parallel.progress_bar(warmup + run.draws, "Gibbs", run.progress) as bar:
        first, second = warmup // 5, warmup * 2 // 5
        plan = [(first, 0.3, False), (second, 0.1, True), (warmup - first - second, 0.04, False)]
        traces = [stretch(count, 1, rate, retune)[TRACE] for count, rate, retune in plan if count]
        thin = run.thin or sampler.thin or _thinning(traces, sampler.seconds)
        # Every stretch sends the data to the workers again, so keep them few.
        counts = np.diff(np.linspace(0, run.draws, 9).astype(int))
        records = _join([stretch(int(count), thin, 0.0) for count in counts if count], axis=1)

    del records[TRACE]
    stats = {name: records.pop(name) for name in list(records) if name.startswith(ACCEPT)}
    return Draws(records, stats, "gibbs", warmup, thin)


def _advance(
    sampler: Sampler[State],
    state: State | int,
    rng: np.random.Generator,
    draws: int,
    thin: int,
    rate: float,
    retune: bool,
) -> tuple[tuple[State, np.random.Generator], Values]:
    """Advance one group; before the first stretch, `state` is its number of chains."""
    # A wild proposal may overflow. Its density is then NaN or -inf, and it is rejected.
    with np.errstate(all="ignore"):
        current = sampler.start(rng, state) if isinstance(state, int) else state
        current, records = sampler.advance(current, rng, draws, thin, rate)
        return (sampler.retune(current, records[TRACE]) if retune else current, rng), records


def _thinning(traces: list[Array], seconds: float) -> int:
    """Choose the sweeps per kept draw from the slowest quantity in late warm-up."""
    if len(traces) < 3:
        return 1
    trace = np.concatenate(traces[1:], axis=1)
    ess = np.nanmin(diagnostics.ess_bulk(trace), initial=np.inf)
    wanted = np.ceil(trace.shape[0] * trace.shape[1] / ess / _AUTOCORRELATION_TIME)
    return int(max(1, min(wanted, _MOST_THINNING, _THINNING_SECONDS / seconds)))


def _join(records: list[Values], axis: int) -> Values:
    return {name: np.concatenate([r[name] for r in records], axis=axis) for name in records[0]}

"""The Gibbs sweep that the PSC and HSC share: θ and β, then the scale, then latent scores."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pysmooth.arrays import Array, Values
from pysmooth.engines.base import SCALE, Problem
from pysmooth.engines.gibbs.chains import ACCEPT, TRACE, SweepSampler
from pysmooth.engines.gibbs.collapsed import ExactRows, Rows
from pysmooth.engines.gibbs.scale import Refresh, ScaleMoves, ScaleState
from pysmooth.priors.base import LinearPrior

_TOGETHER = 300_000  # rows × columns up to which the chains share their array operations


@dataclass(frozen=True, eq=False)
class State:
    """A group of chains.

    With scale terms, `u` and `beta` are in units of the geometric mean of σ. The likelihood
    cannot see that unit, so holding it apart lets α move without dragging θ and β along.
    """

    u: Array
    tuning: Any
    beta: Array
    z: Array
    scale: ScaleState | None
    accept: Values = field(default_factory=dict)

    @property
    def log_unit(self) -> Array:
        """The mean of log σ², shape (chains, 1)."""
        return np.zeros((len(self.u), 1)) if self.scale is None else self.scale.log_unit


class Kernel(ABC):
    """How one prior updates θ and β, given the scores and the scale."""

    seconds: float

    @abstractmethod
    def start(self, rng: np.random.Generator, chains: int) -> tuple[Array, Any]:
        """Return u and the step sizes to start from."""

    @abstractmethod
    def update(self, state: State, rows: Any, rng: np.random.Generator, rate: float) -> State:
        """Return the state with new u, beta, tuning and acceptance rates."""

    def retune(self, tuning: Any, u: Array) -> Any:
        """Learn from warm-up draws of u, shape (chains, sweeps, d)."""
        return tuning


def exact_rows(problem: Problem, prior: LinearPrior) -> ExactRows:
    """Return the rows of a problem before any scale or imputation."""
    return ExactRows(problem.B, prior.features(problem.B), problem.B.gram()[None], problem.z[None])


class Sweep(SweepSampler[State]):
    """A kernel for θ and β, followed by the steps of the extensions that the problem has."""

    def __init__(
        self, problem: Problem, prior: LinearPrior, rows: Rows, kernel: Kernel, refresh: Refresh
    ) -> None:
        n, p = problem.B.shape
        self.prior, self.rows, self.kernel, self.masses = prior, rows, kernel, problem.masses
        self.z = problem.z[:0] if problem.plain else problem.z
        self.scale = problem.scale and ScaleMoves(problem.scale, prior, refresh)
        self.together = n * p <= _TOGETHER or not isinstance(rows, ExactRows)
        self.seconds = kernel.seconds + (
            self.scale.seconds + 4e-11 * n * p * p if self.scale else 0
        )

    def start(self, rng: np.random.Generator, chains: int) -> State:
        u, tuning = self.kernel.start(rng, chains)
        scale = self.scale.start(chains) if self.scale else None
        return State(
            u, tuning, np.zeros((chains, self.prior.p)), np.tile(self.z, (chains, 1)), scale
        )

    def step(self, state: State, rng: np.random.Generator, rate: float) -> State:
        if not (self.scale or self.masses):
            return self.kernel.update(state, self.rows, rng, rate)
        assert isinstance(self.rows, ExactRows)
        rows, noise = replace(self.rows, z=state.z), np.ones_like(state.log_unit)
        if state.scale:
            noise = state.scale.noise
            rows = replace(
                rows,
                noise=noise,
                gram=np.array([rows.B.gram(1 / each) for each in state.scale.noise]),
            )
        state = self.kernel.update(state, rows, rng, rate)

        mu, q = (
            rows.B.dot(state.beta),
            rows.W.dot(self.prior.weights(self.prior.constrain(state.u))),
        )
        if self.scale and state.scale:
            scale, accepted = self.scale.update(state.scale, state.z, mu, q, state.u, rng, rate)
            state = replace(state, scale=scale, accept=state.accept | {"alpha": accepted})
            noise = scale.noise
        if self.masses:
            s = 1 / np.sqrt(noise + q)
            state = replace(state, z=self.masses.impute(state.z, s * mu, s * np.sqrt(noise), rng))
        return state

    def record(self, state: State) -> Values:
        u = state.u + state.log_unit * self.prior.amplitudes.sum(axis=0)
        values = self.prior.constrain(u) | {"beta": state.beta * np.exp(state.log_unit / 2)}
        trace = state.u
        if self.scale and state.scale:
            hyper = self.scale.prior.constrain(state.scale.u)
            values |= {SCALE + name: each for name, each in hyper.items()}
            values["alpha"], trace = state.scale.alpha, np.hstack([state.u, u, state.scale.u])
        return (
            values | {ACCEPT + name: each for name, each in state.accept.items()} | {TRACE: trace}
        )

    def retune(self, state: State, trace: Array) -> State:
        return replace(
            state, tuning=self.kernel.retune(state.tuning, trace[..., : state.u.shape[1]])
        )

"""The Gibbs sweep that the PSC and HSC share: θ and β, then the scale, then latent scores.

Each of the three steps keeps its own full conditional, so the sweep keeps the joint posterior.
"""

from dataclasses import dataclass, replace
from typing import Generic

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._engines.gibbs.chains import Records, SweepSampler
from pysmooth._engines.gibbs.kernels.base import Kernel, Mean, Tuning
from pysmooth._engines.gibbs.kernels.scale import HyperUpdate, NoiseTarget, ScaleKernel, ScaleState
from pysmooth._priors.base import LinearPrior
from pysmooth._problem import likelihood
from pysmooth._problem.collapsed import ExactRows, Rows
from pysmooth._problem.problem import SCALE, Problem

_TOGETHER = 300_000  # rows × columns up to which the chains share their array operations
_SECONDS_A_PRODUCT = 4e-11  # in B'DB, which scale terms change in every sweep


@dataclass(frozen=True, eq=False)
class State(Generic[Tuning]):
    """A group of chains. `z`, shape (chains, n), is None if neither it nor σ ever changes.

    With scale terms, the mean's u and β are in units of the geometric mean of σ. The likelihood
    cannot see that unit, so holding it apart lets α move without dragging θ and β along.
    """

    mean: Mean[Tuning]
    z: Array | None
    scale: ScaleState | None

    @property
    def log_unit(self) -> Array:
        """The mean of log σ², shape (chains, 1)."""
        return np.zeros((len(self.mean.u), 1)) if self.scale is None else self.scale.log_unit


class Sweep(SweepSampler[State[Tuning]]):
    """A kernel for θ and β, followed by the steps of the extensions that the problem has.

    `given_alpha` updates the hyperparameters of the scale terms, if there are any.
    """

    def __init__(
        self,
        problem: Problem,
        prior: LinearPrior,
        rows: Rows,
        kernel: Kernel[Tuning],
        given_alpha: HyperUpdate | None,
    ) -> None:
        n, p = problem.B.shape
        self.prior, self.rows, self.kernel = prior, rows, kernel
        # The workers of a plain problem need no rows beyond `rows`, which may be moments only.
        self.observations = None if problem.plain else problem.observations
        small = n * p <= _TOGETHER or not isinstance(rows, ExactRows)
        self.together, self.mostly_compiled = small and not kernel.compiled, kernel.compiled
        self.seconds, self.scale = kernel.seconds, None
        if problem.scale and given_alpha:
            self.scale = ScaleKernel(problem.scale, len(prior.blocks), given_alpha)
            self.seconds += self.scale.seconds + _SECONDS_A_PRODUCT * n * p * p

    def start(self, rng: np.random.Generator, chains: int) -> State[Tuning]:
        u, tuning = self.kernel.start(rng, chains)
        return State(
            Mean(u, np.zeros((chains, self.prior.p)), tuning, {}),
            np.tile(self.observations.z, (chains, 1)) if self.observations else None,
            self.scale.start(chains) if self.scale else None,
        )

    def step(self, state: State[Tuning], rng: np.random.Generator, rate: float) -> State[Tuning]:
        z, scale = state.z, state.scale
        if z is None:
            mean = self.kernel.update(state.mean, self.rows, state.log_unit, rng, rate)
            return State(mean, None, None)

        assert isinstance(self.rows, ExactRows) and self.observations
        rows = self.rows.given(z, scale.noise if scale else None)
        mean = self.kernel.update(state.mean, rows, state.log_unit, rng, rate)
        mu = rows.B.dot(mean.beta)
        signal = rows.W.dot(self.prior.weights(self.prior.constrain(mean.u)))
        if self.scale and scale:
            target = NoiseTarget(z, mu, signal, mean.u, self.prior)
            scale = self.scale.update(scale, target, rng, rate)
        if not self.observations.exact:
            noise = scale.noise if scale else np.ones(1)
            z = self.observations.impute(*likelihood.latent_normal(mu, noise + signal, noise), rng)
        return State(mean, z, scale)

    def record(self, state: State[Tuning]) -> Records:
        mean, scale = state.mean, state.scale
        u = self.prior.rescaled(mean.u, state.log_unit)
        values = self.prior.constrain(u) | {"beta": mean.beta * np.exp(state.log_unit / 2)}
        if not (self.scale and scale):
            return Records(values, mean.acceptance, mean.u)
        theta = self.scale.prior.constrain(scale.u)
        values |= {SCALE + name: each for name, each in theta.items()} | {"alpha": scale.alpha}
        acceptance = mean.acceptance | {"alpha": scale.acceptance}
        return Records(values, acceptance, np.hstack([mean.u, u, scale.u]))

    def retune(self, state: State[Tuning], trace: Array) -> State[Tuning]:
        tuning = self.kernel.retune(state.mean.tuning, trace[..., : self.prior.d])
        return replace(state, mean=replace(state.mean, tuning=tuning))

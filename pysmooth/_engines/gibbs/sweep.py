"""The Gibbs sweep that the PSC and HSC share: θ and β given z, the extensions, and then z.

The first step keeps a full conditional. Those of the extensions keep the posterior with the
unknown scores integrated out, and the scores are drawn afresh before any step uses them.
"""

from dataclasses import dataclass, replace
from typing import Generic, NamedTuple

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._engines.gibbs.chains import Records, SweepSampler
from pysmooth._engines.gibbs.kernels.base import Kernel, Mean, Tuning
from pysmooth._engines.gibbs.kernels.chain import Chain
from pysmooth._engines.gibbs.kernels.latent import LatentKernel, LatentState
from pysmooth._engines.gibbs.kernels.regression import Regression, set_mean
from pysmooth._engines.gibbs.kernels.rows import MU, SD, SIGNAL
from pysmooth._engines.gibbs.kernels.scale import ScaleKernel, ScaleState
from pysmooth._priors.base import LinearPrior
from pysmooth._problem.collapsed import ExactRows, Rows
from pysmooth._problem.problem import SCALE, Problem

_TOGETHER = 300_000  # rows × columns up to which the chains share their array operations
_SECONDS_A_PRODUCT = 4e-11  # in B'DB, which scale terms change in every sweep
_MANY_INTERVALS = 0.1  # of the rows; with fewer, imputed scores hold θ and β back little


class Extensions(NamedTuple):
    """One chain's scores, and the states of the kernels that the problem needs."""

    z: Array
    scale: ScaleState | None
    latent: LatentState | None


@dataclass(frozen=True, eq=False)
class State(Generic[Tuning]):
    """A group of chains. `extensions` has an entry a chain, or none if z and σ never change.

    With scale terms, the mean's u and β are in units of the geometric mean of σ. The likelihood
    cannot see that unit, so holding it apart lets α move without dragging θ and β along.
    """

    mean: Mean[Tuning]
    extensions: list[Extensions]

    @property
    def scales(self) -> list[ScaleState]:
        """Each chain's scale terms, if there are any."""
        return [each.scale for each in self.extensions if each.scale]

    @property
    def log_unit(self) -> Array:
        """The mean of log σ², shape (chains, 1)."""
        units = [[scale.log_unit] for scale in self.scales]
        return np.array(units) if units else np.zeros((len(self.mean.u), 1))


class Sweep(SweepSampler[State[Tuning]]):
    """A kernel for θ and β, followed by the steps of the extensions that the problem has."""

    def __init__(
        self, problem: Problem, prior: LinearPrior, rows: Rows, kernel: Kernel[Tuning]
    ) -> None:
        n, p = problem.B.shape
        self.prior, self.rows, self.kernel = prior, rows, kernel
        small = n * p <= _TOGETHER or not isinstance(rows, ExactRows)
        self.together, self.mostly_compiled = small and not kernel.compiled, kernel.compiled
        self.seconds, self.scale, self.latent = kernel.seconds, None, None
        # The workers of a plain problem need no rows beyond `rows`, which may be moments only.
        self.observations = None if problem.plain else problem.observations
        if not self.observations:
            return

        assert isinstance(rows, ExactRows)
        self.regression = Regression.of(rows.B, rows.W, prior)
        self.ends = self.observations.ends()
        if problem.scale:
            self.scale = ScaleKernel(problem.scale, prior, self.observations)
            self.seconds += self.scale.seconds + _SECONDS_A_PRODUCT * n * p * p
        if len(self.observations.rows) >= _MANY_INTERVALS * n:
            self.latent = LatentKernel(rows.B, self.regression, prior, self.observations)
            self.seconds += self.latent.seconds

    def start(self, rng: np.random.Generator, chains: int) -> State[Tuning]:
        u, tuning = self.kernel.start(rng, chains)
        mean = Mean(u, np.zeros((chains, self.prior.p)), tuning, {})
        if not self.observations:
            return State(mean, [])
        z, latent = self.observations.z, self.latent.start() if self.latent else None
        scales = [self.scale.start(rng) if self.scale else None for _ in range(chains)]
        return State(mean, [Extensions(z, scale, latent) for scale in scales])

    def step(self, state: State[Tuning], rng: np.random.Generator, rate: float) -> State[Tuning]:
        if not state.extensions:
            return State(self.kernel.update(state.mean, self.rows, state.log_unit, rng, rate), [])

        assert isinstance(self.rows, ExactRows)
        z = np.array([each.z for each in state.extensions])
        noise = np.array([scale.sd**2 for scale in state.scales]) if self.scale else None
        mean = self.kernel.update(state.mean, self.rows.given(z, noise), state.log_unit, rng, rate)
        u, beta, extensions = mean.u.copy(), mean.beta.copy(), []
        for k, old in enumerate(state.extensions):
            chain = self._chain(u[k], beta[k], old.scale)
            extensions.append(self._extend(old, chain, rng, rate))
            u[k], beta[k] = chain.u, chain.beta
        return State(Mean(u, beta, mean.tuning, mean.acceptance), extensions)

    def record(self, state: State[Tuning]) -> Records:
        mean, scales, log_unit = state.mean, state.scales, state.log_unit
        u = self.prior.rescaled(mean.u, log_unit)
        values = self.prior.constrain(u) | {"beta": mean.beta * np.exp(log_unit / 2)}
        acceptance = dict(mean.acceptance)
        if accepted := [each.latent.accepted for each in state.extensions if each.latent]:
            acceptance["beta"] = np.array(accepted, float)
        if not self.scale:
            return Records(values, acceptance, mean.u)
        scale_u = np.array([scale.u for scale in scales])
        values |= {SCALE + name: each for name, each in self.scale.prior.constrain(scale_u).items()}
        values["alpha"] = np.array([scale.alpha for scale in scales])
        acceptance["alpha"] = np.array([scale.accepted for scale in scales], float)
        return Records(values, acceptance, np.hstack([mean.u, u, scale_u]))

    def retune(self, state: State[Tuning], trace: Array) -> State[Tuning]:
        tuning = self.kernel.retune(state.mean.tuning, trace[..., : self.prior.d])
        return replace(state, mean=replace(state.mean, tuning=tuning))

    def _chain(self, u: Array, beta: Array, scale: ScaleState | None) -> Chain:
        rows = np.empty((SIGNAL + 1, len(self.ends[0])))
        rows[:MU], rows[SD] = self.ends, scale.sd if scale else 1
        set_mean(self.regression, u, beta, rows)
        return Chain(u, beta, rows)

    def _extend(
        self, old: Extensions, chain: Chain, rng: np.random.Generator, rate: float
    ) -> Extensions:
        """Take the steps that have the scores integrated out, and then draw the scores."""
        assert self.observations
        z, scale, latent = old
        if self.scale and scale:
            scale = self.scale.update(scale, chain, rng, rate)
        if self.latent and latent:
            latent = self.latent.update(latent, chain, scale.log_unit if scale else 0.0, rng, rate)
        if not self.observations.exact:
            z = self.observations.impute(*chain.latent_normal(), rng)
        return Extensions(z, scale, latent)

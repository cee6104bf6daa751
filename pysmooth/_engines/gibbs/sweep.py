"""The Gibbs sweep that the PSC and HSC share: θ and β given z, the extensions, and then z.

The first step keeps a full conditional. Those of the extensions keep the posterior with the
unknown scores integrated out, and the scores are drawn afresh before any step uses them.

Student noise is normal given each row's ω, and every step above is given ω. At the end z is drawn
with ω integrated out, and then ω given z, which together are a Gibbs step for both.
"""

from dataclasses import dataclass, replace
from typing import Generic

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.noise import Student
from pysmooth._engines.gibbs.chains import Records, Stretch, SweepSampler, joined
from pysmooth._engines.gibbs.extensions.chain import Chain
from pysmooth._engines.gibbs.extensions.latent import LatentKernel, LatentState
from pysmooth._engines.gibbs.extensions.regression import Regression, set_mean
from pysmooth._engines.gibbs.extensions.rows import ROOT_OMEGA, SD, rows_of
from pysmooth._engines.gibbs.extensions.scale import ScaleKernel, ScaleState
from pysmooth._engines.gibbs.kernels.base import Kernel, Mean, Tuning
from pysmooth._engines.gibbs.kernels.products import weighted_gram
from pysmooth._priors.base import LinearPrior
from pysmooth._problem.collapsed import ExactRows, Rows
from pysmooth._problem.problem import SCALE, Problem

_TOGETHER = 300_000  # rows × columns up to which the chains share their array operations
_SECONDS_A_PRODUCT = 4e-11  # in B'DB, which σ or ω changes in every sweep
_SPARSE = 0.35  # with a greater share of B stored, BLAS forms B'DB faster from all of it
_MANY_INTERVALS = 0.1  # of the rows; with fewer, imputed scores hold θ and β back little


@dataclass(frozen=True, eq=False)
class State(Generic[Tuning]):
    """A group of chains, or if z or σ change, one chain with its scores `z`, shape (n,).

    With scale terms, the mean's u and β are in units of the geometric mean of σ. The likelihood
    cannot see that unit, so holding it apart lets α move without dragging θ and β along.
    """

    mean: Mean[Tuning]
    z: Array | None = None
    scale: ScaleState | None = None
    latent: LatentState | None = None
    omega: Array | None = None

    @property
    def log_unit(self) -> Array:
        """The mean of log σ², shape (chains, 1)."""
        return np.full((len(self.mean.u), 1), self.scale.log_unit if self.scale else 0.0)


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

        assert isinstance(rows, ExactRows) and kernel.compiled
        self.sparse = rows.B.values.shape[1] <= _SPARSE * p
        self.regression = Regression.of(rows.B, rows.W, prior)
        self.observed = rows_of(self.observations)
        if problem.scale or isinstance(self.observations.noise, Student):
            self.seconds += _SECONDS_A_PRODUCT * n * p * p
        if problem.scale:
            self.scale = ScaleKernel(problem.scale, rows.B, prior, self.observations)
            self.seconds += self.scale.seconds
        if len(self.observations.rows) >= _MANY_INTERVALS * n or not self.observations.imputable:
            self.latent = LatentKernel(rows.B, self.regression, prior, self.observations)
            self.seconds += self.latent.seconds

    def start(self, rng: np.random.Generator, chains: int) -> State[Tuning]:
        u, tuning = self.kernel.start(rng, chains)
        mean = Mean(u, np.zeros((chains, self.prior.p)), tuning, {})
        if self.observations and not self.observations.imputable:
            # The kernel needs scores, so here it only finds a start, from their typical values.
            mean = self.kernel.update(mean, self.rows, np.zeros((chains, 1)), rng, 0.0)
            mean = Mean(mean.u, mean.beta, mean.tuning, {})
        return State(
            mean,
            self.observations.z if self.observations else None,
            self.scale.start(rng) if self.scale else None,
            self.latent.start() if self.latent else None,
        )

    def advance(
        self, state: State[Tuning], rng: np.random.Generator, stretch: Stretch
    ) -> tuple[State[Tuning], Records]:
        draws, thin, still = stretch.draws, stretch.thin, state.z is None and not stretch.rate
        if not (still and (path := self.kernel.at_once(state.mean, self.rows, rng, draws, thin))):
            return super().advance(state, rng, stretch)
        last = Mean(path.u[-1:], path.beta[-1:], path.tuning, {})
        return State(last), joined([self.record(State(path))], np.stack)

    def step(self, state: State[Tuning], rng: np.random.Generator, rate: float) -> State[Tuning]:
        z, scale, latent, omega = state.z, state.scale, state.latent, state.omega
        if z is None:
            return State(self.kernel.update(state.mean, self.rows, state.log_unit, rng, rate))

        assert self.observations
        mean, imputable = state.mean, self.observations.imputable
        if imputable:
            mean = self.kernel.update(mean, self._given(z, scale, omega), state.log_unit, rng, rate)
        chain = self._chain(mean, scale, omega)
        if self.scale and scale:
            scale = self.scale.update(scale, chain, rng, rate)
        if self.latent and latent:
            latent = self.latent.update(latent, chain, scale.log_unit if scale else 0.0, rng, rate)
        if imputable and not self.observations.exact:
            z = self.observations.impute(*chain.latent_normal(), rng)
        if isinstance(noise := self.observations.noise, Student):
            m, s = chain.latent_normal()
            omega = noise.draw_weight((z - m) / s, rng, self.observations.weights)
        mean = Mean(chain.u[None], chain.beta[None], mean.tuning, mean.acceptance)
        return State(mean, z, scale, latent, omega)

    def record(self, state: State[Tuning]) -> Records:
        mean, scale, log_unit = state.mean, state.scale, state.log_unit
        u = self.prior.rescaled(mean.u, log_unit)
        values = self.prior.constrain(u) | {"beta": mean.beta * np.exp(log_unit / 2)}
        acceptance = dict(mean.acceptance)
        if state.latent:
            acceptance["beta"] = np.array([state.latent.acceptance])
        if not (self.scale and scale):
            return Records(values, acceptance, mean.u)
        theta = self.scale.prior.constrain(scale.u[None])
        values |= {SCALE + name: each for name, each in theta.items()}
        values["alpha"], acceptance["alpha"] = scale.alpha[None], np.array([scale.acceptance])
        return Records(values, acceptance, np.hstack([mean.u, u, scale.u[None]]))

    def retune(self, state: State[Tuning], trace: Array) -> State[Tuning]:
        tuning = self.kernel.retune(state.mean.tuning, trace[..., : self.prior.d])
        return replace(state, mean=replace(state.mean, tuning=tuning))

    def _given(self, z: Array, scale: ScaleState | None, omega: Array | None) -> ExactRows:
        """Return the rows at these scores, this σ and this ω."""
        assert isinstance(self.rows, ExactRows)
        noise = scale.sd[None] ** 2 if scale else None
        rows = replace(
            self.rows, z=z[None], noise=noise, omega=None if omega is None else omega[None]
        )
        if noise is None and omega is None:
            return rows
        (D,) = rows.weigh(np.ones(rows.z.shape))
        gram = weighted_gram(self.regression.B, D) if self.sparse else rows.B.gram(D)
        return replace(rows, gram=gram[None])

    def _chain(self, mean: Mean[Tuning], scale: ScaleState | None, omega: Array | None) -> Chain:
        """Return a copy of the position for the extensions' kernels to write into."""
        (u,), (beta,) = mean.u.copy(), mean.beta.copy()
        rows = self.observed.copy()
        rows[SD] = scale.sd if scale else 1
        rows[ROOT_OMEGA] = 1 if omega is None else np.sqrt(omega)
        set_mean(self.regression, u, beta, rows)
        return Chain(u, beta, rows)

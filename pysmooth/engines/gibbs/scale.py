"""Updates of the scale terms, log σ² = Sα, given β and θ in units of the mean σ."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pysmooth.arrays import Array
from pysmooth.engines.base import Scale
from pysmooth.engines.gibbs.moves import Lattice, keep, metropolis
from pysmooth.priors.base import LinearPrior

Refresh = Callable[[Any, Array, Array, np.random.Generator], Array]
"""A prior's update of its u given its coefficients: (prior, u, coefficients, rng) to u."""

_MOST_LOG_NOISE = 20.0  # exactly tied rows would otherwise pull their σ² down for ever
_LANGEVIN_STEPS = 3


@dataclass(frozen=True, eq=False)
class ScaleState:
    """α and its hyperparameters; σ² is ``noise * exp(log_unit)``."""

    alpha: Array
    u: Array
    noise: Array
    log_unit: Array
    reach: Array
    spacing: Array


class ScaleMoves:
    """A Langevin step for α, then its hyperparameters given α and given α / τ.

    The first of those two suits a term with a strong effect, and the second a term with none.
    """

    def __init__(self, scale: Scale, mean_prior: LinearPrior, refresh: Refresh) -> None:
        self.S, self.prior, self.mean_prior, self.refresh = (
            scale.B,
            scale.prior,
            mean_prior,
            refresh,
        )
        n, terms = self.S.shape[0], len(self.prior.blocks)
        self.means = self.S.column_means()
        # A row tells about ½ of log σ², and each mean term's hyperprior about ¼ of its average.
        level = len(mean_prior.blocks) / 4 - n / 2
        self.information = self.S.gram() / 2 + level * np.outer(self.means, self.means)
        self.seconds = 3e-4 + (terms + 2) * (3e-5 + 6e-8 * n)

    def start(self, chains: int) -> ScaleState:
        """Start at α = 0 with short steps: a long first step can make A singular."""
        u = np.tile(-2 * self.prior.amplitudes.sum(axis=0), (chains, 1))
        n, p = self.S.shape
        steps = np.full((chains, 1), 0.1), np.full((len(self.prior.blocks), chains), 0.5)
        return ScaleState(
            np.zeros((chains, p)), u, np.ones((chains, n)), np.zeros((chains, 1)), *steps
        )

    def update(
        self,
        state: ScaleState,
        z: Array,
        mu: Array,
        q: Array,
        mean_u: Array,
        rng: np.random.Generator,
        rate: float,
    ) -> tuple[ScaleState, Array]:
        """Return the next state and α's acceptance rate, given μ = Bβ and q = b'Σb."""
        given = _Given(z, mu, q, mean_u, self.mean_prior)
        state, accepted = self._langevin(state, given, rng, rate)
        state = replace(state, u=self.refresh(self.prior, state.u, state.alpha, rng))
        return self._stretch(state, given, rng, rate), accepted

    def _langevin(
        self, state: ScaleState, given: "_Given", rng: np.random.Generator, rate: float
    ) -> tuple[ScaleState, Array]:
        """Crank-Nicolson Langevin steps, exact for a normal with precision H = CC'."""
        P = np.zeros((len(state.u), *self.information.shape))
        P[:, *self.prior.pattern] = self.prior.precision(self.prior.constrain(state.u))[0]
        inverse = np.linalg.inv(np.linalg.cholesky(self.information + P))

        def evaluate(alpha: Array) -> tuple[Array, Array]:
            pull = np.einsum("cij,cj->ci", P, alpha)
            density, slope = given.with_gradient(self.S.dot(alpha))
            gradient = np.einsum("cij,cj->ci", inverse, self.S.tdot(slope) - pull)
            return density - (alpha * pull).sum(axis=1) / 2, gradient

        alpha, reach, total = state.alpha, state.reach, np.zeros(len(P))
        density, gradient = evaluate(alpha)
        for _ in range(_LANGEVIN_STEPS):
            drift, noise = 1 - np.sqrt(1 - reach * reach), rng.standard_normal(alpha.shape)
            step = drift * gradient + reach * noise
            new = alpha + np.einsum("cji,cj->ci", inverse, step)
            new_density, new_gradient = evaluate(new)
            back = (step + drift * new_gradient) / reach
            ratio = new_density - density + (noise * noise - back * back).sum(axis=1) / 2
            accepted = metropolis(ratio, rng)
            alpha, density = keep(accepted, new, alpha), keep(accepted, new_density, density)
            gradient, total = keep(accepted, new_gradient, gradient), total + accepted
            reach = np.minimum(reach * np.exp(rate * (accepted[:, None] - 0.55)), 1)
        return replace(state, alpha=alpha, reach=reach), total / _LANGEVIN_STEPS

    def _stretch(
        self, state: ScaleState, given: "_Given", rng: np.random.Generator, rate: float
    ) -> ScaleState:
        """Rescale each term's coefficients together with their prior sd."""
        alpha, u, spacing = state.alpha, state.u, state.spacing.copy()
        eta = self.S.dot(alpha)
        for term, amplitude in enumerate(self.prior.amplitudes):
            own = alpha * (self.prior.term_of == term)
            line = Lattice(spacing[term], rng, 4)
            growth = np.expm1(line.steps / 2)[..., None]
            etas, us = eta + growth * self.S.dot(own), u + line.steps[..., None] * amplitude
            hyper = self.prior.log_density(us.reshape(-1, u.shape[1]))[:, term]
            line.choose(given.log_density(etas) + hyper.reshape(line.steps.shape))
            alpha, u, eta = alpha + line.pick(growth) * own, line.pick(us), line.pick(etas)
            spacing[term] = line.adapted(rate)
        log_unit = eta.mean(axis=1, keepdims=True)
        return ScaleState(alpha, u, np.exp(eta - log_unit), log_unit, state.reach, spacing)


@dataclass(frozen=True, eq=False)
class _Given:
    """The log density of η = log σ², shape (..., chains, n), given everything else."""

    z: Array
    mu: Array
    q: Array
    u: Array
    prior: LinearPrior

    def log_density(self, eta: Array) -> Array:
        return self._likelihood(eta)[0] + self._hyperprior(eta.mean(axis=-1))

    def with_gradient(self, eta: Array) -> tuple[Array, Array]:
        density, noise, v, residual = self._likelihood(eta)
        slope = (noise / v + residual * (residual / noise - self.z / np.sqrt(v))) / 2
        here, near = self._hyperprior(eta.mean(axis=1) + np.array([[0], [1e-4]]))
        level = (near - here)[:, None] / 1e-4 / eta.shape[1]
        return density + here, slope - slope.mean(axis=1, keepdims=True) + level

    def _likelihood(self, eta: Array) -> tuple[Array, Array, Array, Array]:
        centred = eta - eta.mean(axis=-1, keepdims=True)  # so Σ log σ² drops out
        noise = np.exp(centred)
        v = noise + self.q
        residual = self.z * np.sqrt(v) - self.mu
        density = (np.log(v) - residual * residual / noise).sum(axis=-1) / 2
        wild = np.abs(centred).max(axis=-1) > _MOST_LOG_NOISE
        return np.where(wild, -np.inf, density), noise, v, residual

    def _hyperprior(self, log_unit: Array) -> Array:
        u = self.u + log_unit[..., None] * self.prior.amplitudes.sum(axis=0)
        return (
            self.prior.log_density(u.reshape(-1, u.shape[-1])).sum(axis=1).reshape(log_unit.shape)
        )

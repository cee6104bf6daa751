"""Updates of the scale terms, η = log σ² = Sα, and of their hyperparameters.

Target: p(α, its u | z, and the mean's β and θ in units of the geometric mean of σ).

In those units the likelihood sees only η less its mean. The mean of η, the *unit*, enters through
the hyperprior of the mean's θ alone; the change of units is a shift of log variances, and the
Jacobian of β's rescaling cancels in its normal prior.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._engines.gibbs.kernels import metropolis
from pysmooth._engines.gibbs.kernels.lattice import Lattice
from pysmooth._priors.base import LinearPrior
from pysmooth._problem import likelihood
from pysmooth._problem.problem import Scale

HyperUpdate = Callable[[Array, Array, np.random.Generator], Array]
"""An update that keeps p(u | α): from (u, α, rng) to u."""

_MOST_LOG_NOISE = 20.0  # exactly tied rows would otherwise pull their σ² down for ever

# The Fisher information of one row about its log σ², and about that of one hyperprior on the unit.
_ROW_INFORMATION, _TERM_INFORMATION = 1 / 2, 1 / 4

_LANGEVIN_STEPS = 3  # they share one factor of the preconditioner
_WANTED_ACCEPTANCE = 0.55  # near the best for Langevin proposals (Roberts and Rosenthal, 1998)
_UNIT_STEP = 1e-4  # of a finite difference; any error only makes the proposal a little worse
_STRETCH_CANDIDATES = 4

# Chains start at α = 0, with small variances and short steps: a long one can make A singular.
_FIRST_LOG_VARIANCE, _FIRST_REACH, _FIRST_SPACING = -2, 0.1, 0.5

# The cost of a sweep: fixed, and for each pass over the terms, fixed and by the row.
_SECONDS, _SECONDS_A_PASS, _SECONDS_A_ROW = 3e-4, 3e-5, 6e-8


@dataclass(frozen=True, eq=False)
class ScaleState:
    """α and its hyperparameters, for a group of chains; σ² is ``noise * exp(log_unit)``."""

    alpha: Array
    u: Array
    noise: Array
    log_unit: Array
    reach: Array
    """Of the Langevin steps, shape (chains, 1)."""
    spacing: Array
    """Of the stretches, shape (terms, chains)."""
    acceptance: Array


@dataclass(frozen=True, eq=False)
class NoiseTarget:
    """The log density of η, shape (..., chains, n), given z, μ = Bβ, b'Σb and the mean's u."""

    z: Array
    mu: Array
    signal: Array
    u: Array
    prior: LinearPrior

    def log_density(self, eta: Array) -> Array:
        """Return it, without the prior of α."""
        return self._rows(eta).log_density + self._hyperprior(eta.mean(axis=-1))

    def with_gradient(self, eta: Array) -> tuple[Array, Array]:
        """Return it and its gradient, for η of shape (chains, n)."""
        rows = self._rows(eta)
        slope = likelihood.noise_slope(self.z, rows.v, rows.residual, rows.noise)
        here, near = self._hyperprior(eta.mean(axis=1) + np.array([[0], [_UNIT_STEP]]))
        through_unit = (near - here)[:, None] / _UNIT_STEP / eta.shape[1]
        return rows.log_density + here, slope - slope.mean(axis=1, keepdims=True) + through_unit

    def _rows(self, eta: Array) -> "_Rows":
        centred = eta - eta.mean(axis=-1, keepdims=True)  # so Σ log σ² drops out
        noise = np.exp(centred)
        v = noise + self.signal
        residual = likelihood.unscaled(self.z, v) - self.mu
        density = likelihood.row_log_density(v, residual * residual / noise).sum(axis=-1)
        wild = np.abs(centred).max(axis=-1) > _MOST_LOG_NOISE
        return _Rows(np.where(wild, -np.inf, density), noise, v, residual)

    def _hyperprior(self, log_unit: Array) -> Array:
        u = self.prior.rescaled(self.u, log_unit[..., None])
        by_term = self.prior.log_density(u.reshape(-1, u.shape[-1]))
        return by_term.sum(axis=1).reshape(log_unit.shape)


class _Rows(NamedTuple):
    log_density: Array
    noise: Array
    v: Array
    residual: Array


class ScaleKernel:
    """Langevin steps for α, then its hyperparameters given α and given α / τ.

    The first of those two suits a term with a strong effect, and the second a term with none
    (Yu and Meng, 2011).
    """

    def __init__(self, scale: Scale, mean_terms: int, given_alpha: HyperUpdate) -> None:
        self.S, self.prior, self.given_alpha = scale.B, scale.prior, given_alpha
        n, means = self.S.shape[0], self.S.column_means()
        # The rows tell nothing of the unit: take their share out, and put the hyperprior's in.
        on_unit = mean_terms * _TERM_INFORMATION - n * _ROW_INFORMATION
        self.information = self.S.gram() * _ROW_INFORMATION + on_unit * np.outer(means, means)
        passes = len(self.prior.blocks) + 2
        self.seconds = _SECONDS + passes * (_SECONDS_A_PASS + _SECONDS_A_ROW * n)

    def start(self, chains: int) -> ScaleState:
        """Return the state with σ = 1."""
        n, p = self.S.shape
        return ScaleState(
            alpha=np.zeros((chains, p)),
            u=self.prior.rescaled(np.zeros((chains, self.prior.d)), _FIRST_LOG_VARIANCE),
            noise=np.ones((chains, n)),
            log_unit=np.zeros((chains, 1)),
            reach=np.full((chains, 1), _FIRST_REACH),
            spacing=np.full((len(self.prior.blocks), chains), _FIRST_SPACING),
            acceptance=np.zeros(chains),
        )

    def update(
        self, state: ScaleState, target: NoiseTarget, rng: np.random.Generator, rate: float
    ) -> ScaleState:
        """Make all three updates."""
        state = self._langevin(state, target, rng, rate)
        state = replace(state, u=self.given_alpha(state.u, state.alpha, rng))
        return self._stretch(state, target, rng, rate)

    def _langevin(
        self, state: ScaleState, target: NoiseTarget, rng: np.random.Generator, rate: float
    ) -> ScaleState:
        """Update α given its u, by Crank-Nicolson Langevin steps (Cotter et al., 2013).

        Why they are invariant: each is Metropolis-Hastings with a normal proposal. In coordinates
        whitened by H = information + P = CC', which does not depend on α, the step is

            drift × gradient + reach × noise,      drift = 1 - √(1 - reach²).

        If the target were normal with precision H, every step would be accepted.
        """
        P = np.zeros((len(state.u), *self.information.shape))
        P[:, *self.prior.pattern] = self.prior.precision(self.prior.constrain(state.u))[0]
        C_inverse = np.linalg.inv(np.linalg.cholesky(self.information + P))

        def evaluate(alpha: Array) -> tuple[Array, Array]:
            P_alpha = np.einsum("cij,cj->ci", P, alpha)
            density, slope = target.with_gradient(self.S.dot(alpha))
            whitened = np.einsum("cij,cj->ci", C_inverse, self.S.tdot(slope) - P_alpha)
            return density - (alpha * P_alpha).sum(axis=1) / 2, whitened

        alpha, reach, moves = state.alpha, state.reach, np.zeros(len(P))
        density, gradient = evaluate(alpha)
        for _ in range(_LANGEVIN_STEPS):
            drift = 1 - np.sqrt(1 - reach * reach)
            noise = rng.standard_normal(alpha.shape)
            step = drift * gradient + reach * noise
            new_alpha = alpha + np.einsum("cji,cj->ci", C_inverse, step)
            new_density, new_gradient = evaluate(new_alpha)
            noise_back = (step + drift * new_gradient) / reach  # that would undo the step
            hastings = (noise * noise - noise_back * noise_back).sum(axis=1) / 2
            accepted = metropolis.accept(new_density - density + hastings, rng)

            alpha = metropolis.keep(accepted, new_alpha, alpha)
            density = metropolis.keep(accepted, new_density, density)
            gradient = metropolis.keep(accepted, new_gradient, gradient)
            reach = metropolis.adapted(reach, accepted, _WANTED_ACCEPTANCE, rate)
            moves += accepted
        return replace(state, alpha=alpha, reach=reach, acceptance=moves / _LANGEVIN_STEPS)

    def _stretch(
        self, state: ScaleState, target: NoiseTarget, rng: np.random.Generator, rate: float
    ) -> ScaleState:
        """Rescale each term's coefficients together with their prior sd.

        Why it is invariant: α / τ is independent of τ in the prior, so this is a lattice step on
        the conditional of log τ² given α / τ, which is the hyperprior times the likelihood.
        """
        alpha, u, spacing = state.alpha, state.u, state.spacing.copy()
        eta = self.S.dot(alpha)
        for term, amplitude in enumerate(self.prior.amplitudes):
            own = alpha * (self.prior.term_of == term)
            line = Lattice(spacing[term], rng, _STRETCH_CANDIDATES)
            growth = np.expm1(line.steps / 2)[..., None]
            etas = eta + growth * self.S.dot(own)
            us = u + line.steps[..., None] * amplitude
            log_prior = self.prior.log_density(us.reshape(-1, u.shape[1]))[:, term]
            choice = line.choose(target.log_density(etas) + log_prior.reshape(line.steps.shape))
            alpha, u, eta = alpha + choice.pick(growth) * own, choice.pick(us), choice.pick(etas)
            spacing[term] = choice.adapted(rate)
        log_unit = eta.mean(axis=1, keepdims=True)
        noise = np.exp(eta - log_unit)
        return replace(state, alpha=alpha, u=u, noise=noise, log_unit=log_unit, spacing=spacing)

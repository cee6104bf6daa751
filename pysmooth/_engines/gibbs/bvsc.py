"""The BVSC sampler: γ in pairs with β integrated out, then g and the level, then β, then z.

The first two steps keep p(γ, g, τ0² | z). β is drawn from its conditional before the last step
uses it, so the sweep keeps the joint posterior.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from pysmooth._base.arrays import Array, Values
from pysmooth._engines.gibbs.chains import Records, SweepSampler
from pysmooth._engines.gibbs.kernels.pairs import update_pairs
from pysmooth._engines.gibbs.kernels.variances import Variances, update_variances
from pysmooth._engines.gibbs.subsets import Selectable, Subset
from pysmooth._priors.bvsc import Selection
from pysmooth._problem import likelihood
from pysmooth._problem.problem import Problem

# Start rich, with up to half of the columns: dropping a needless column is easier than finding
# several needed ones.
_MOST_FIRST_COLUMNS, _ROWS_A_FIRST_COLUMN = 40, 8

# The cost of a sweep: fixed, and for each pair, fixed, by the row and by the entry of B.
_SECONDS, _SECONDS_A_PAIR, _SECONDS_A_ROW, _SECONDS_AN_ENTRY = 3e-4, 7e-5, 2e-8, 6e-10


@dataclass(frozen=True, eq=False)
class State:
    """One chain. `beta` starts with the level's coefficient, if there is a level."""

    gamma: Array
    variances: Variances
    beta: Array
    z: Array
    acceptance: Values


class SelectionSampler(SweepSampler[State]):
    """The sampler of one problem."""

    def __init__(self, problem: Problem, prior: Selection) -> None:
        self.prior, self.observations = prior, problem.observations
        self.columns = Selectable(problem.B.toarray()[:, prior.level :])
        n, p = self.columns.n, self.columns.p
        a_pair = _SECONDS_A_PAIR + n * (_SECONDS_A_ROW + _SECONDS_AN_ENTRY * p)
        self.seconds = _SECONDS + p / 2 * a_pair

    def start(self, rng: np.random.Generator, chains: int) -> State:
        n, p = self.columns.n, self.columns.p
        gamma = np.zeros(p, bool)
        for j in rng.permutation(p)[: min(p // 2, n // _ROWS_A_FIRST_COLUMN, _MOST_FIRST_COLUMNS)]:
            gamma[j] = True
            if not self.prior.full_rank(gamma):
                gamma[j] = False
        # Both put signal and noise at about the same size.
        g = self.prior.settings.g or n / max(gamma.sum(), 1) * rng.lognormal()
        tau2 = self.prior.level * rng.lognormal()
        variances = Variances(g, tau2, spacing=np.ones(2))
        return State(gamma, variances, np.zeros(self.prior.p), self.observations.z, {})

    def step(self, state: State, rng: np.random.Generator, rate: float) -> State:
        prior, z, (g, tau2, spacing) = self.prior, state.z, state.variances
        selected = update_pairs(prior, self.columns, state.gamma, g, tau2, z, rng)
        Q = selected.subset.basis.T @ self.columns.U
        before = Variances(selected.g, tau2, spacing)
        variances, moves = update_variances(prior, before, Q, z, rng, rate)

        v = 1 + variances.tau2 + variances.g * (Q * Q).sum(axis=0)
        level, along_Q = self._draw_effects(variances, Q, likelihood.unscaled(z, v), rng)
        if not self.observations.exact:
            m, s = likelihood.scaled(level + along_Q @ Q, v), likelihood.scaled(1.0, v)
            z = self.observations.impute(m, s, rng)

        acceptance = {"theta": np.array(np.mean(moves))} if moves else {}
        acceptance["gamma"] = np.array(selected.share_moved)
        beta = self._coefficients(selected.subset, level, along_Q)
        return State(selected.gamma, variances, beta, z, acceptance)

    def record(self, state: State) -> Records:
        g, tau2, _ = state.variances
        values = {"gamma": state.gamma[None], "g": np.array([g]), "beta": state.beta[None]}
        if self.prior.level:
            values["tau2"] = np.array([[tau2]])
        acceptance = {name: each[None] for name, each in state.acceptance.items()}
        trace = np.append(state.gamma, [state.gamma.sum(), g, tau2])
        return Records(values, acceptance, trace[None])

    def _draw_effects(
        self, variances: Variances, Q: Array, t: Array, rng: np.random.Generator
    ) -> tuple[float, Array]:
        """Draw the level's coefficient and those of Q's rows, which are orthogonal to it.

        Given t, they are N(c Σt, c) for c = τ0² / (1 + nτ0²), and N(k Qt, k I) for k = g / (1 + g).
        """
        k = variances.g / (1 + variances.g)
        along_Q = k * Q @ t + np.sqrt(k) * rng.standard_normal(len(Q))
        c = variances.tau2 / (1 + len(t) * variances.tau2)
        return c * t.sum() + np.sqrt(c) * rng.standard_normal(), along_Q

    def _coefficients(self, subset: Subset, level: float, along_Q: Array) -> Array:
        """Return β in terms of the columns of B."""
        beta = np.zeros(self.columns.p)
        if len(along_Q):
            beta[subset.columns] = lapack.dtrtrs(subset.R[: len(along_Q)], along_Q)[0]
        beta /= self.columns.lengths
        return np.append(level, beta) if self.prior.level else beta

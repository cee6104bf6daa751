"""The BVSC sampler: γ in pairs with β integrated out, then g and the level, then β."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import lapack, qr, qr_delete, qr_insert

from pysmooth.arrays import Array, Values
from pysmooth.engines.base import Problem
from pysmooth.engines.gibbs.chains import ACCEPT, TRACE, Sampler, SweepSampler
from pysmooth.engines.gibbs.collapsed import MOST_VARIANCE
from pysmooth.engines.gibbs.moves import Lattice
from pysmooth.priors.base import weibull_log_density
from pysmooth.priors.bvsc import DEPENDENT, Selection

# A pair (i, j) has four states: neither, i, j, both. Each adds some of three orthonormal
# directions to the model: i's, j's, and j's once i is in.
_ADDS = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 0, 1]], float)
_SIZES = np.array([0, 1, 1, 2])


def sampler(problem: Problem, rng: np.random.Generator) -> Sampler[Any]:
    """Return the BVSC's sampler."""
    return Pairs(problem)


@dataclass(frozen=True, eq=False)
class State:
    """One chain. Without a level, `tau2` is zero."""

    gamma: Array
    g: float
    tau2: float
    beta: Array
    z: Array
    spacing: Array
    accept: Values


class Factor:
    """The QR factors of the included columns, kept by Givens rotations as columns come and go."""

    def __init__(self, X: Array, gamma: Array) -> None:
        self.X, self.columns = X, np.flatnonzero(gamma).tolist()
        self.Q, self.R = np.eye(len(X), order="F"), X[:, :0]
        if self.columns:
            self.Q, self.R = qr(X[:, self.columns], check_finite=False)

    def add(self, j: int) -> None:
        k = len(self.columns)
        self.Q, self.R = qr_insert(self.Q, self.R, self.X[:, j], k, "col", check_finite=False)
        self.columns.append(j)

    def remove(self, j: int) -> None:
        k = self.columns.index(j)
        self.Q, self.R = qr_delete(self.Q, self.R, k, 1, "col", True, False)
        del self.columns[k]

    @property
    def basis(self) -> Array:
        return self.Q[:, : len(self.columns)]

    def directions(self, i: int, j: int) -> tuple[Array, Array]:
        """Return the three directions of `_ADDS`, and whether each adds rank."""
        rest = self.Q[:, len(self.columns) :]
        parts = self.X.T[[i, j, j]] @ rest
        first = parts[0]
        parts[2] -= first * (first @ parts[1] / (first @ first + 1e-300))
        lengths = np.sqrt((parts * parts).sum(axis=1))
        return parts / (lengths[:, None] + 1e-300) @ rest.T, lengths > DEPENDENT


class Pairs(SweepSampler[State]):
    """The selectable columns are U'X, with U orthonormal, so models are factorised in X alone.

    When g is sampled, γ is updated at fixed g × size rather than fixed g. That product is the
    mean of b'Σb, which the data pin down, so fixed g would block most additions.
    """

    def __init__(self, problem: Problem) -> None:
        assert isinstance(problem.prior, Selection)
        self.prior, self.z, self.masses = problem.prior, problem.z, problem.masses
        columns = np.asfortranarray(problem.B.toarray()[:, self.prior.level :])
        U, X = qr(columns, overwrite_a=True, mode="economic", check_finite=False)
        self.lengths = np.maximum(np.linalg.norm(X, axis=0), 1e-300)
        self.U, self.X = U.T, np.asfortranarray(X / self.lengths)
        self.n, self.p = columns.shape
        self.log_mass = np.append(self.prior.log_mass(), -np.inf)
        self.fixed = self.prior.settings.g
        self.seconds = 3e-4 + self.p / 2 * (7e-5 + self.n * (2e-8 + 6e-10 * self.p))

    def start(self, rng: np.random.Generator, chains: int) -> State:
        # Start rich: dropping a needless column is easier than finding several needed ones.
        gamma = np.zeros(self.p, bool)
        for j in rng.permutation(self.p)[: min(self.p // 2, self.n // 8, 40)]:
            gamma[j] = True
            gamma[j] = self.prior.full_rank(gamma)
        g = self.fixed or self.n / max(gamma.sum(), 1) * rng.lognormal()
        return State(
            gamma, g, self.prior.level * rng.lognormal(), np.empty(0), self.z, np.ones(2), {}
        )

    def step(self, state: State, rng: np.random.Generator, rate: float) -> State:
        factor = Factor(self.X, state.gamma)  # afresh, so rounding cannot build up
        gamma, g, moved = self._select(state, factor, rng)
        Q = factor.basis.T @ self.U
        h, k = (Q * Q).sum(axis=0), len(Q)
        g, tau2, spacing, accept = self._variances(state, g, Q, h, rng, rate)

        v = 1 + tau2 + g * h
        t, shrink = state.z * np.sqrt(v), g / (1 + g)
        along = shrink * Q @ t + np.sqrt(shrink) * rng.standard_normal(k)
        beta = np.zeros(self.p)
        if k:
            beta[factor.columns] = lapack.dtrtrs(factor.R[:k], along)[0]
        spread = tau2 / (1 + self.n * tau2)
        level = spread * t.sum() + np.sqrt(spread) * rng.standard_normal()
        z = state.z
        if self.masses:
            z = self.masses.impute(z, (level + along @ Q) / np.sqrt(v), 1 / np.sqrt(v), rng)
        beta = np.append([level] * self.prior.level, beta / self.lengths)
        return State(gamma, g, tau2, beta, z, spacing, accept | {"gamma": np.array(moved)})

    def record(self, state: State) -> Values:
        values = {"gamma": state.gamma, "g": np.array(state.g), "beta": state.beta}
        if self.prior.level:
            values["tau2"] = np.array([state.tau2])
        values |= {ACCEPT + name: each for name, each in state.accept.items()}
        values[TRACE] = np.append(state.gamma, [state.gamma.sum(), state.g, state.tau2])
        return {name: each[None] for name, each in values.items()}

    def _select(
        self, state: State, factor: Factor, rng: np.random.Generator
    ) -> tuple[Array, float, float]:
        """Draw every pair from its four states; return γ, g and the share of pairs that moved."""
        gamma, g, moved = state.gamma.copy(), state.g, 0
        h = ((factor.basis.T @ self.U) ** 2).sum(axis=0)
        pairs = self._pairing(rng)
        for (i, j), luck in zip(pairs, rng.gumbel(size=(len(pairs), 4)), strict=True):
            now = int(gamma[i]) + 2 * int(gamma[j] and j != i)
            for column in ([], [i], [j], [i, j])[now]:
                factor.remove(column)
            directions, new = factor.directions(i, j)
            hs = h + (_ADDS - _ADDS[now]) @ (directions @ self.U) ** 2
            k = len(factor.columns) + _SIZES
            gs = np.full(4, g) if self.fixed else g * max(k[now], 1) / np.maximum(k, 1)
            v = (1 + state.tau2) + gs[:, None] * hs
            t = state.z * np.sqrt(v)
            Ut = t @ self.U.T
            explained = ((Ut @ factor.basis) ** 2).sum(axis=1)
            explained += ((Ut @ directions.T) ** 2 * _ADDS).sum(axis=1)
            score = self._log_density(v, t, explained, k, gs, state.tau2) + self.log_mass[k] + luck
            possible = [True, new[0], new[1] and j != i, new[0] and new[2] and j != i]
            chosen = int(np.where(possible, np.fmax(score, -np.inf), -np.inf).argmax())

            gamma[i] = gamma[j] = False
            for column in ([], [i], [j], [i, j])[chosen]:
                factor.add(column)
                gamma[column] = True
            h, g, moved = hs[chosen], gs[chosen], moved + (chosen != now)
        return gamma, g, moved / len(pairs)

    def _pairing(self, rng: np.random.Generator) -> list[list[int]]:
        """Pair the columns at random, mostly with near neighbours, which can swap places."""
        blur = rng.choice([0.0, 1.0, 2.0, self.p])
        order = np.argsort(np.arange(self.p) + blur * rng.standard_normal(self.p))
        order = np.roll(order, rng.integers(2))
        return np.append(order, order[-1:] if self.p % 2 else order[:0]).reshape(-1, 2).tolist()

    def _variances(
        self, state: State, g: float, Q: Array, h: Array, rng: np.random.Generator, rate: float
    ) -> tuple[float, float, Array, Values]:
        """Update g and the level's variance: their total, and then its split."""
        free = np.array([not self.fixed, self.prior.level], bool)
        values, spacing, moves = np.array([g, state.tau2]), state.spacing.copy(), []
        weights = np.array([max(len(Q), 1) / self.n, 1])
        for path in range(free.sum()):
            line = Lattice(spacing[path : path + 1], rng, 6)
            candidates = values * np.exp(line.steps * ([0, 1] if path else free))
            if path:
                candidates *= (values @ weights / (candidates @ weights))[:, None]
            gs, tau2 = candidates.T
            v = 1 + tau2[:, None] + gs[:, None] * h
            t = state.z * np.sqrt(v)
            density = self._log_density(v, t, ((t @ Q.T) ** 2).sum(axis=1), len(Q), gs, tau2)
            if self.prior.level:
                density += weibull_log_density(np.log(tau2), self.prior.settings.tau2_scale)
            density[candidates @ weights > MOST_VARIANCE] = -np.inf
            values = candidates[line.choose(density[:, None])[0]]
            spacing[path] = line.adapted(rate)[0]
            moves.append(line.moved[0])
        return values[0], values[1], spacing, {"theta": np.array(np.mean(moves))} if moves else {}

    def _log_density(
        self, v: Array, t: Array, explained: Array, k: Array | int, g: Array, tau2: Array | float
    ) -> Array:
        """Return log p(z | γ, g, τ0²) plus the log prior of log g; `explained` is |Q't|²."""
        level = 1 + self.n * tau2
        twice = (np.log(v) - t * t).sum(axis=1) + explained * g / (1 + g) - k * np.log1p(g)
        twice += t.sum(axis=1) ** 2 * (tau2 / level) - np.log(level)
        return twice / 2 + np.log(g) - 1.5 * np.log1p(g / self.n)

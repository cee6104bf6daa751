"""The rows' log likelihood, expanded to second order in all that it depends on.

A row sees three linear predictors: μ = b'β, η = log σ² and q = b'Σb = Wa. Dividing σ², Σ and β² by
one number changes nothing, so they are held in units in which v = exp(η) + q is about 1. Then

    y = (λ, a, α, β),      η = (centred Sα) - λ,      z ~ N(m, s²),  m = μ / √v,  s² = exp(η) / v

and the log likelihood is close to a quadratic in y, however strong the signal. (λ, a) is called
ξ; it is set by the hyperparameters. The coefficients (α, β) are called w.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from pysmooth._base.arrays import Array, chunks
from pysmooth._design.matrix import Matrix
from pysmooth._priors.base import LinearPrior
from pysmooth._problem import likelihood
from pysmooth._problem.normal_equations import Factor, Gram, Split
from pysmooth._problem.observations import Observations
from pysmooth._problem.problem import Problem

_LEAST_INFORMATION = 1e-10  # of a row whose interval holds nearly all of its distribution
_MOST_SD = 1.0  # of η in the average over a row's posterior; more would be a wild guess


class Predictors(NamedTuple):
    """μ, η and v of every row."""

    mu: Array
    eta: Array
    v: Array

    def normal(self) -> tuple[Array, Array]:
        """Return the mean and sd of z."""
        return likelihood.latent_normal(self.mu, self.v, np.exp(self.eta))


class Spread(NamedTuple):
    """The posterior sds of every row's μ and η, given the hyperparameters."""

    mu: Array
    eta: Array


class Slopes(NamedTuple):
    """Each row's gradient in μ, η and q, and its information on (m / s, log s)."""

    mu: Array
    eta: Array
    q: Array
    on_mean: Array
    on_both: Array
    on_sd: Array


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows of a problem. S is centred, and has no columns if there are no scale terms.

    Without W, v is 1 and there is no ξ: the plain regression in which the joint margin is fitted,
    and the probit regression of a yes-or-no response.
    """

    B: Split
    S: Matrix
    W: Array | None
    observations: Observations

    @classmethod
    def of(cls, problem: Problem, prior: LinearPrior, standardised: bool = True) -> Self:
        """Return the rows, with W if z is `standardised`, as it is in the copula."""
        S = Matrix.from_dense(np.zeros((problem.B.shape[0], 0)))
        if problem.scale:
            S = problem.scale.B
            S = Matrix(S.values, S.indices, S.offset - S.column_means())
        W = prior.features(problem.B).values if standardised else None
        return cls(Split.of(problem.B, prior.blocks), S, W, problem.observations)

    def __len__(self) -> int:
        return len(self.observations.z)

    def __getitem__(self, rows: Array) -> "Rows":
        W = None if self.W is None else self.W[rows]
        return Rows(self.B[rows], self.S[rows], W, self.observations[rows])

    def observing(self, observations: Observations) -> "Rows":
        """Return the same rows with other scores."""
        return replace(self, observations=observations)

    @cached_property
    def sizes(self) -> tuple[int, int, int]:
        """The lengths of ξ, α and β."""
        return 0 if self.W is None else 1 + self.W.shape[1], self.S.shape[1], len(self.B.place)

    def predictors(self, xi: Array, w: Array) -> Predictors:
        """Return μ, η and v."""
        alpha, beta = np.split(w, [self.S.shape[1]])
        eta = self.S.dot(alpha[None])[0] if len(alpha) else np.zeros(len(self))
        if self.W is None:
            return Predictors(self.B.dot(beta), eta, np.ones(len(self)))
        eta = eta - xi[0]
        return Predictors(self.B.dot(beta), eta, np.exp(eta) + self.W @ xi[1:])

    def log_likelihood(self, at: Predictors) -> float:
        """Return the exact log likelihood."""
        return float(self.observations.weighed(self.observations.log_density(*at.normal())).sum())

    def spread(self, factor: Factor) -> Spread:
        """Return the rows' posterior sds, given the factor of w's precision."""
        n, q = self.S.shape
        of_eta = np.zeros(n)
        for rows in chunks(n if q else 0, q):
            S = self.S[rows].toarray()
            of_eta[rows] = np.einsum("nq,nq->n", S @ factor.covariance[:q, :q], S)
        return Spread(np.sqrt(factor.row_variances(self.B)), np.sqrt(of_eta.clip(0, _MOST_SD**2)))

    def slopes(self, at: Predictors, spread: Spread | None) -> Slopes:
        """Return the slopes, averaged over a few points of each row's posterior.

        At the mode alone, residuals are too small by what the fit has absorbed. The average puts
        that back, as REML does, and centres the normal on the posterior's mean.
        """
        if spread is None:
            return self._slopes_at(at)
        points = []
        for of_eta in (-spread.eta, spread.eta) if self.S.shape[1] else (0.0,):
            eta = at.eta + of_eta
            v = at.v if self.W is None else at.v + (np.exp(eta) - np.exp(at.eta))
            points += [Predictors(at.mu + sign * spread.mu, eta, v) for sign in (-1, 1)]
        total = np.zeros((len(Slopes.__annotations__), len(self)))
        for point in points:
            total += self._slopes_at(point)
        return Slopes(*total / len(points))

    def gradient(self, slopes: Slopes) -> Array:
        """Return the gradient in y."""
        parts = [self.B.tdot(slopes.mu[None])[0]]
        if self.S.shape[1]:
            parts.insert(0, self.S.tdot(slopes.eta[None])[0])
        if self.W is not None:
            parts = [np.array([-slopes.eta.sum()]), slopes.q @ self.W, *parts]
        return np.concatenate(parts)

    def information(self, at: Predictors, slopes: Slopes) -> Gram:
        """Return the Gauss-Newton curvature in y, which is never negative.

        The Cholesky factor of a row's 2 × 2 information gives two pseudo-rows, built from

            dm / s = dμ / σ - (m / 2s) d log v,      d log s = ½ dη - ½ d log v.
        """
        m, s = at.normal()
        first = np.sqrt(np.maximum(slopes.on_mean, _LEAST_INFORMATION))
        both = slopes.on_both / first
        second = np.sqrt(np.maximum(slopes.on_sd - both * both, 0))
        noise_share = self._noise_share(at)
        on_mu, on_log_v = first * np.exp(-at.eta / 2), -(first * m / s + both) / 2
        upper = both / 2 + noise_share * on_log_v, on_log_v / at.v
        lower = second / 2 * (1 - noise_share), -second / 2 / at.v

        ahead = sum(self.sizes[:2])
        total = Gram.zeros(ahead + self.B.dense.shape[1], self.B.levels)
        for rows in chunks(len(self), len(total.dense)):
            S = self.S[rows].toarray()
            X = np.empty((len(S), len(total.dense)))
            np.multiply(self.B.dense[rows].toarray(), on_mu[rows, None], out=X[:, ahead:])
            self._fill(X[:, :ahead], rows, S, *upper)
            total.add(X, self.B.level[rows], on_mu[rows])
            X = np.empty((len(S), ahead))
            self._fill(X, rows, S, *lower)
            total.dense[:ahead, :ahead] += X.T @ X
        return total

    def _fill(self, X: Array, rows: slice, S: Array, on_eta: Array, on_q: Array) -> None:
        """Write the columns of (λ, a, α), for pseudo-rows with these slopes in η and q."""
        np.multiply(S, on_eta[rows, None], out=X[:, self.sizes[0] :])
        if self.W is not None:
            X[:, 0] = -on_eta[rows]
            np.multiply(self.W[rows], on_q[rows, None], out=X[:, 1 : self.sizes[0]])

    def _noise_share(self, at: Predictors) -> Array | float:
        """Return d log v / dη."""
        return 0.0 if self.W is None else np.exp(at.eta) / at.v

    def _slopes_at(self, at: Predictors) -> Slopes:
        m, s = at.normal()
        in_m, in_log_s, *information = map(
            self.observations.weighed, self.observations.expansion(m, s)
        )
        on_log_v = -(in_m * m / s + in_log_s) / 2
        in_eta = in_log_s / 2 + self._noise_share(at) * on_log_v
        return Slopes(in_m * np.exp(-at.eta / 2), in_eta, on_log_v / at.v, *information)

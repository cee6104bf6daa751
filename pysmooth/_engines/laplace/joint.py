"""The joint model's hyperparameters: log τ of every component, and any groups' regressions.

With w the mean of a component's coefficients given x, and edf = Σ (1 - (A⁻¹)_jj / τ²) over them,

    ∂ log p(x) / ∂ log τ = |w|² / τ² - edf + ∂ log prior

Multiplying τ² by the ratio of the positive terms to the negative ones climbs that, and never
leaves τ > 0 (after Wood and Fasiolo, 2017). In a group, w stands for what its regressions leave,
v_i = w_i - Σ c w_j. Each c takes a step of Fisher scoring, with

    ∂ log p(x) / ∂c = Σ E(v_i w_j) / τ²          information ≈ Σ edf_i E(w_j²) / τ²
"""

import numpy as np
from scipy.special import logit, logsumexp, ndtri, softmax

from pysmooth._base.arrays import Array, Values
from pysmooth._engines.laplace.search import Hyperparameters, Search
from pysmooth._priors.ridges import (
    FIXED,
    LOG_PRIOR_OF_NARROWINGS,
    SD_OF_REGRESSIONS,
    log_hyperprior,
)
from pysmooth._problem import cone
from pysmooth._problem.joint import JointProblem
from pysmooth._problem.quadratic import Conditional, Hyper, Quadratic
from pysmooth._problem.rows import Rows

# The mean starts with a weak penalty, so that h and σ do not absorb its signal.
_FIRST_TAU_OF_MEAN, _FIRST_TAU = 1.0, 0.1
_MANY_COMPONENTS = 40  # with more, it starts stronger, or it might pass through every row
_FIRST_LOG_NOISE = -3.0  # the least log σ² of a rate. With less, large counts would be far out
_STEPS_WHEN_FAR, _STEPS, _STILL = 1, 4, 0.03
_LONGEST_STEP = 1.0  # in any log τ
_WIDER = 1.3  # a proposal for the regressions, than their information says
# Of log τ, about its mode. Far above it, the coefficients would leave the quadratic's reach.
_GRID = 0.05 * np.sinh(np.linspace(np.arcsinh(-12 / 0.05), np.arcsinh(3.5 / 0.05), 91))
_LOG_WIDTHS = np.log(np.gradient(_GRID))[:, None]


class Variances(Hyperparameters):
    """The τs of a joint problem."""

    # A few draws have a far tail of T too thin for some row. That sinks their likelihood, and
    # hardly moves a band.
    wild = 0.05

    def __init__(self, problem: JointProblem) -> None:
        self.problem, self.pattern = problem, problem.pattern
        self.constrained = problem.constraints is not None
        self._hyperpriors, pools = problem.hyperpriors, problem.pool.max(initial=0) + 1
        # The last pool stands for the components that are in none, and its factor is surely 1.
        self._pool = (problem.pool - 1) % pools
        self._members = np.eye(pools)[self._pool]
        self._of_narrowings = np.repeat(LOG_PRIOR_OF_NARROWINGS[:, None], pools, axis=1)
        self._of_narrowings[1:, -1] = -np.inf
        self.x = np.full(len(self._hyperpriors), np.log(_FIRST_TAU))
        of_mean = self.x[problem.components["mean"]]
        of_mean[:] = np.log(_FIRST_TAU_OF_MEAN * min(1, _MANY_COMPONENTS / max(len(of_mean), 1)))
        self._taus = len(self.x)
        self.x = np.append(self.x, np.zeros(len(set(problem.regressions[2]))))

    def evaluate(self, x: Array) -> Hyper:
        log_tau, regressions = np.hsplit(x, [self._taus])
        log_prior = _summed_out(self._by_pool(log_hyperprior(log_tau, self._hyperpriors)[0]))
        log_prior -= ((regressions / SD_OF_REGRESSIONS) ** 2).sum(axis=1) / 2
        log_det = np.log(self.problem.ridge_precisions(x)).sum(axis=1)
        return Hyper(x[:, :0], self.problem.precisions(x), log_det / 2 + log_prior)

    def allowed(self, quadratic: Quadratic, w: Array) -> Array:
        C = self.problem.constraints
        return w if C is None else cone.nearest(w, C, quadratic, self.current().entries)

    def climb(self, quadratic: Quadratic, far: bool) -> tuple[Array, Conditional]:
        x, found = self.x, self._conditional(quadratic, self.x)
        for _ in range(_STEPS_WHEN_FAR if far else _STEPS):
            rising, falling = self.gradient_terms(x, found)
            step = np.append(np.log(rising / falling) / 2, np.divide(*self.scoring(x, found)))
            step = np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
            if not (np.abs(step) > _STILL).any():
                break
            x, found = x + step, self._conditional(quadratic, x + step)
        return x, found

    def gradient_terms(self, x: Array, found: Conditional) -> tuple[Array, Array]:
        """Return the positive and the negative terms of ∂ log p(x) / ∂ log τ."""
        (m, variances, _), bins = self._standardised(x, found), self.problem.component - FIXED
        squares, edf = (np.bincount(bins, each)[1:] for each in (m * m, 1 - variances))
        by_narrowing, pulls = log_hyperprior(x[None, : self._taus], self._hyperpriors)
        shares = softmax(self._by_pool(by_narrowing), axis=0)[..., self._pool]
        pull = (shares * pulls).sum(axis=0)[0]
        return squares + 1, np.maximum(edf, 0) + pull

    def scoring(self, x: Array, found: Conditional) -> tuple[Array, Array]:
        """Return the gradient in the groups' regressions, and about the information on each."""
        (i, j, place), c = self.problem.regressions, x[self._taus :]
        if not len(c):
            return c, c
        G, covariance = self.problem.independent(x), found.factor.covariance
        D, edf = self.problem.ridge_precisions(x)[i], 1 - self._standardised(x, found)[1][i]
        products = (G @ found.w)[i] * found.w[j] + (G[:, : len(covariance)] @ covariance)[i, j]
        squares = np.maximum(edf, 0) * (found.w[j] ** 2 + covariance[j, j])
        gradient, information = (
            np.bincount(place, D * each)[self._taus :] for each in (products, squares)
        )
        return gradient - c / SD_OF_REGRESSIONS**2, information + SD_OF_REGRESSIONS**-2

    def _standardised(self, x: Array, found: Conditional) -> tuple[Array, Array, Array]:
        """Return the mean of v / τ, its variances, and its covariance but for any wide factor."""
        units, w, covariance = (
            np.sqrt(self.problem.ridge_precisions(x)),
            found.w,
            found.factor.covariance,
        )
        dense, every = len(covariance), np.arange(len(w))
        variances = found.factor.inverse_at((every, every))
        if len(x) > self._taus:
            G = self.problem.independent(x)
            w, G = G @ w, G[:dense, :dense]
            covariance = G @ (G @ covariance).T
            variances[:dense] = covariance.diagonal()
        return units * w, units**2 * variances, covariance * units[:dense] * units[:dense, None]

    def propose(
        self, quadratic: Quadratic, at_mode: Conditional, count: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Draw from the posterior that there would be if the likelihood were a product over τs.

        A normal would not do: a needless τ has a long tail towards 0, and a needed one has none.
        So each τ is put on a grid. The pools' factors are drawn first, and then each τ given them.
        The groups' regressions are normal.
        """
        components, (grid, log_likelihood, log_mass, by_pool) = (
            np.arange(self._taus),
            self._on_grid(at_mode),
        )
        narrowings = _picked(softmax(by_pool, axis=0).T, _strata(count, by_pool.shape[1], rng))
        masses = softmax(log_mass, axis=1)[narrowings[:, self._pool], :, components]
        cells = _picked(masses, _strata(count, self._taus, rng))
        points = grid[cells, components]
        log_prior = _summed_out(self._by_pool(log_hyperprior(points, self._hyperpriors)[0]))
        log_q = log_likelihood[cells, components].sum(axis=1) + log_prior
        sds = _WIDER / np.sqrt(self.scoring(self.x, at_mode)[1])
        e = ndtri(_strata(count, len(sds), rng))
        return np.hstack([points, self.x[self._taus :] + sds * e]), log_q - (e * e).sum(axis=1) / 2

    def log_width(self, at_mode: Conditional) -> float:
        """Return log ∫ p(x) / p(mode) over the τs, as `propose` approximates it."""
        at_x = self._by_pool(log_hyperprior(self.x[None, : self._taus], self._hyperpriors)[0])
        return float((_summed_out(self._on_grid(at_mode)[3][:, None]) - _summed_out(at_x))[0])

    def _on_grid(self, at_mode: Conditional) -> tuple[Array, Array, Array, Array]:
        """Return each τ's grid; its log likelihoods and log masses; and each pool's log total."""
        grid, log_likelihood = self.x[: self._taus] + _GRID[:, None], self._along_grid(at_mode)
        log_mass = log_hyperprior(grid, self._hyperpriors)[0] + log_likelihood + _LOG_WIDTHS
        by_pool = self._by_pool(logsumexp(log_mass, axis=1, keepdims=True))[:, 0]
        return grid, log_likelihood, log_mass, by_pool

    def _along_grid(self, at_mode: Conditional) -> Array:
        """Return the log likelihood along each τ's grid, with the others at their modes.

        Let w / τ have covariance Σ v_k e_k e_k', and mean Σ m_k e_k. Multiplying τ² by c then
        multiplies the likelihood by Π d_k^(-½) exp(½ (c - 1) m_k² / d_k), for d = v + c (1 - v).
        """
        means, variances, covariance = self._standardised(self.x, at_mode)
        c, out = np.exp(2 * _GRID)[:, None], np.empty((len(_GRID), self._taus))
        for k in range(self._taus):
            own = np.flatnonzero(self.problem.component == k)
            v, m = variances[own], means[own]
            if own[-1] < len(
                covariance
            ):  # a wide factor's levels are nearly independent as they are
                v, vectors = np.linalg.eigh(covariance[np.ix_(own, own)])
                m = m @ vectors
            d = v + c * np.maximum(1 - v, 0)
            out[:, k] = ((c - 1) * m * m / d - np.log(d)).sum(axis=1) / 2
        return out

    def _by_pool(self, by_component: Array) -> Array:
        """Sum logs of shape (narrowings, batch, components) by pool, with the narrowing's prior."""
        return by_component @ self._members + self._of_narrowings[:, None]

    def named(self, x: Array, w: Array) -> Values:
        return self.problem.named(x, w)

    def _conditional(self, quadratic: Quadratic, x: Array) -> Conditional:
        (found,) = self.conditionals(quadratic, x[None])
        if found is None:
            raise np.linalg.LinAlgError("the normal equations are numerically singular")
        return found


def _summed_out(by_pool: Array) -> Array:
    """Return the log density with every pool's factor summed out, shape (batch,)."""
    return np.logaddexp.reduce(by_pool, axis=0).sum(axis=1)


def _strata(count: int, size: int, rng: np.random.Generator) -> Array:
    """Return a Latin hypercube of uniforms, shape (count, size)."""
    ranks = rng.permuted(np.tile(np.arange(count)[:, None], size), axis=0)
    return (ranks + rng.random((count, size))) / count


def _picked(masses: Array, uniforms: Array) -> Array:
    """Invert the cdf of distributions that lie along the last axis."""
    return (np.cumsum(masses, axis=-1)[..., :-1] < uniforms[..., None]).sum(axis=-1)


def joint_search(problem: JointProblem, simpler: Search | None = None) -> Search:
    """Return a search that has not yet begun. It may start where a `simpler` model's ended."""
    variances, w = Variances(problem), np.zeros(problem.rows.size)
    if problem.start:
        variances.x, w = problem.start
    elif simpler:
        assert isinstance(before := simpler.hyperparameters, Variances)
        for name, place in simpler.rows.places.items():
            w[problem.rows.places[name]] = simpler.w[place]
            variances.x[problem.components[name]] = before.x[before.problem.components[name]]
    else:
        _set_out(problem.rows, w)
    return Search(problem.rows, variances, w)


def _set_out(rows: Rows, w: Array) -> None:
    """Start the noise of counts, and the chance of an extra zero, near where they usually end."""
    if rows.counts and rows.counts.trials.max() > 1:
        sigma = rows.predictors["sigma"]
        w[rows.places["sigma"]] = max(_FIRST_LOG_NOISE - sigma.offset, 0) / sigma.coefficients(
            np.ones(1)
        )
    if zeros := rows.predictors.get("zeros"):
        share = np.clip(np.mean(~rows.tell_of_noise) / (2 if rows.counts else 1), 0.02, 0.98)
        w[rows.places["zeros"].start] = logit(share) / zeros.design(slice(1))[0, 0]

"""The PSC's predictors and hyperparameters, for the Laplace search.

A row sees μ = b'β, η = log σ² and q = b'Σb = Wa. Dividing σ², Σ and β² by one number changes
nothing, so they are held in units in which v = exp(η) + q is about 1. With η = (centred Sα) - λ,
the log likelihood is then close to a quadratic in ξ = (λ, a) and w = (α, β), however strong the
signal. Under that quadratic, with ŵ the mean of w given x,

    ∂ log p(x) / ∂ξ = g_ξ - H_ξξ δ - H_ξw A⁻¹r          ∂ / ∂P_jk = -½ (ŵ_j ŵ_k + (A⁻¹)_jk)

beside the derivative of log|P|.
"""

from dataclasses import replace

import numpy as np

from pysmooth._base.arrays import Array, Values, antithetic, chunks
from pysmooth._design.matrix import Matrix
from pysmooth._engines.laplace.coordinates import Coordinates
from pysmooth._engines.laplace.search import Hyperparameters, Search
from pysmooth._engines.shares import ShareMap
from pysmooth._priors.psc import Autoregressive
from pysmooth._problem.collapsed import ExactSums, collapse
from pysmooth._problem.normal_equations import Cholesky, Diagonal, Split
from pysmooth._problem.predictors import Predictor
from pysmooth._problem.problem import SCALE, Problem
from pysmooth._problem.quadratic import Conditional, Hyper, Quadratic
from pysmooth._problem.rows import Rows

_LEAST_DF = 4  # of the hyperparameters' proposal
# Quasi-Newton steps in one round: few while the quadratic will still change much.
_STEPS_WHEN_FAR, _STEPS = 3, 12
_FLAT = 0.01  # twice the gain in log density below which no step is taken
_LONGEST_STEP = 2.0  # in any log τ², or probit of ψ
_HALVINGS, _ARMIJO = 12, 1e-4
_CURVATURE = 1.5  # a first guess for a log τ² that three coefficients inform, or a probit of ψ
_DIFFERENCE = 0.05  # in conditional sds, of the gradient for the curvature
_LEAST_CURVATURE = 0.5  # half of a hyperprior's own
_EXACT_ROWS = 5_000  # up to here a plain problem's points are weighed by the exact p(z | θ)


def psc_search(problem: Problem) -> Search:
    """Return a search that has not yet begun."""
    prior, predictors, shares, scale = problem.prior, {}, None, None
    assert isinstance(prior, Autoregressive)
    if not problem.observations.signs_only:
        W = prior.features(problem.B)
        shares = ShareMap.of(prior, W.values.mean(axis=0))
        predictors = {"sigma": Predictor(root=-np.ones((1, 1))), "signal": Predictor(Split.of(W))}
    if problem.scale:
        S, scale = problem.scale.B, problem.scale.prior
        centred = Matrix(S.values, S.indices, S.offset - S.column_means())
        predictors["scale"] = Predictor(Split.of(centred))
    assert scale is None or isinstance(scale, Autoregressive)
    B = Split.of(problem.B, prior.blocks)
    rows = Rows(problem.observations, predictors | {"mean": Predictor(B)})
    hyperparameters = SplineHyperparameters(problem, Coordinates(prior, shares, scale, B.place))
    return Search(rows, hyperparameters, np.zeros(prior.p + (scale.p if scale else 0)))


class SplineHyperparameters(Hyperparameters):
    """The τ² and ψ of the mean's terms and of any scale's."""

    def __init__(self, problem: Problem, coordinates: Coordinates) -> None:
        self.problem, self.coordinates, self.pattern = problem, coordinates, coordinates.pattern
        self.x = coordinates.start(problem.observations.z)
        self._scale_means = problem.scale.B.column_means() if problem.scale else np.zeros(0)
        self._metric: Array | None = None

    def evaluate(self, x: Array) -> Hyper:
        return self.coordinates.evaluate(x)

    def completed(self, quadratic: Quadratic) -> Quadratic:
        """Add what the mean's hyperprior says of c, the mean of log σ², which no row can see.

        In c its log density is ½ c × terms - Σ τ exp(c / 2) / √scale.
        """
        prior, means = self.coordinates.prior, self._scale_means
        if not len(means):
            return quadratic
        log_unit = float(means @ quadratic.w[: len(means)])
        self.coordinates = replace(self.coordinates, log_unit=log_unit)
        log_tau2 = self.coordinates.mean_u(self.x[None])[0][0, : len(prior.blocks)] + log_unit
        pull = np.exp(log_tau2 / 2).sum() / np.sqrt(prior.settings.tau2_scale)
        g, H = quadratic.g.copy(), quadratic.H
        dense, alpha = H.dense.copy(), slice(len(quadratic.xi), len(quadratic.xi) + len(means))
        g[alpha] += (len(prior.blocks) - pull) / 2 * means
        # At the mode, pull is about the number of terms; that much keeps the step short.
        dense[alpha, alpha] += max(pull, len(prior.blocks)) / 4 * np.outer(means, means)
        return replace(quadratic, g=g, H=replace(H, dense=dense))

    def climb(self, quadratic: Quadratic, far: bool) -> tuple[Array, Conditional]:
        """Take BFGS steps. SciPy's would not bound them, and each round has only a few."""
        if far and self.coordinates.shares:
            self.coordinates, self.x = self.coordinates.sorted_at(self.x)
            self._metric = None
        x, here = self.x, self.with_gradient(quadratic, self.x)
        if here is None:
            raise np.linalg.LinAlgError("the normal equations are numerically singular")
        (found, gradient), metric = here, self._metric
        if metric is None:
            metric = np.linalg.inv(self._rough_curvature(quadratic, found.factor))
        J = self.coordinates.jacobian(x)
        for _ in range(_STEPS_WHEN_FAR if far else _STEPS):
            step = metric @ gradient
            if gradient @ step < _FLAT:
                break
            step /= max(1, np.abs(step @ J).max() / _LONGEST_STEP)
            for _ in range(_HALVINGS):
                there = self.with_gradient(quadratic, x + step)
                if there and there[0].log_density > found.log_density + _ARMIJO * gradient @ step:
                    break
                step /= 2
            else:
                break
            fall = gradient - there[1]
            if fall @ step > 0:
                turn = np.eye(len(x)) - np.outer(step, fall) / (fall @ step)
                metric = turn @ metric @ turn.T + np.outer(step, step) / (fall @ step)
            x, (found, gradient) = x + step, there
        self._metric = metric
        return x, found

    def with_gradient(self, quadratic: Quadratic, x: Array) -> tuple[Conditional, Array] | None:
        """Return the conditional at x, and the gradient of log p(x)."""
        hyper, derivatives = self.coordinates.with_derivatives(x)
        found = quadratic.conditional(hyper)
        if found is None:
            return None
        k, (i, j) = len(quadratic.xi), self.pattern
        in_xi = quadratic.g[:k] - quadratic.H.dense[:k, :k] @ (found.xi - quadratic.xi)
        in_xi -= (found.w - quadratic.w) @ quadratic.H_w_xi
        in_entries = -(found.w[i] * found.w[j] + found.factor.inverse_at((i, j))) / 2
        gradient = derivatives.xi @ in_xi + derivatives.entries @ in_entries + derivatives.log_rest
        return (found, gradient) if np.isfinite(gradient).all() else None

    def curvature(self, quadratic: Quadratic, factor: Cholesky) -> Array:
        """Return -∂² log p(x) at the mode, by differences of the gradient."""
        rough = self._rough_curvature(quadratic, factor)
        steps = _DIFFERENCE / np.sqrt(rough.diagonal())
        here, H = self.with_gradient(quadratic, self.x), rough.copy()
        for j, step in enumerate(np.diag(steps)):
            there = self.with_gradient(quadratic, self.x - step)
            if here and there:
                H[j] = (there[1] - here[1]) / steps[j]
        return (H + H.T) / 2

    def propose(
        self, quadratic: Quadratic, at_mode: Conditional, count: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Draw from a Student t about the mode, as the posterior's tails are longer than normal.

        Its degrees of freedom grow with the dimension, so that it stays close to the normal's bulk.
        """
        values, vectors = np.linalg.eigh(self.curvature(quadratic, at_mode.factor))
        d, df = len(values), len(values) + _LEAST_DF
        e = antithetic(count, d, rng) / np.sqrt(rng.chisquare(df, (count, 1)) / df)
        e[0] = 0  # the mode itself, so that one point is surely valid
        x = self.x + e / np.sqrt(np.maximum(values, _LEAST_CURVATURE)) @ vectors.T
        return x, -(df + d) / 2 * np.log1p((e * e).sum(axis=1) / df)

    def conditionals(self, quadratic: Quadratic, x: Array) -> list[Conditional | None]:
        """Give a small plain problem its exact p(x) and β | θ, in place of the quadratic's."""
        problem, prior = self.problem, self.coordinates.prior
        n, seen = problem.B.shape[0], problem.observations
        if not problem.plain or n > _EXACT_ROWS or len(quadratic.H.diagonal):
            return super().conditionals(quadratic, x)
        rows, xi = ExactSums.of(problem.B, prior, seen.z, seen.weights), self.evaluate(x).xi
        u, log_jacobian = self.coordinates.mean_u(x)
        log_prior = prior.log_density(u).sum(axis=1) + log_jacobian
        found: list[Conditional | None] = []
        for batch in chunks(len(x), 4 * n + prior.p**2):
            exact = collapse(rows, prior, prior.constrain(u[batch]))
            for k, (density, C, w) in enumerate(zip(*exact, strict=True), batch.start):
                factor = Cholesky(
                    C * np.exp(xi[k, 0] / 2), np.zeros((0, prior.p)), Diagonal(np.zeros(0))
                )
                each = Conditional(density + log_prior[k], xi[k], factor.colour(w[None])[0], factor)
                found.append(each if np.isfinite(each.log_density) else None)
        return found

    def named(self, x: Array, w: Array) -> Values:
        coordinates, prior = self.coordinates, self.coordinates.prior
        alpha, beta = np.split(w, [len(self._scale_means)], axis=1)
        log_unit = alpha @ self._scale_means[:, None]
        values = prior.constrain(prior.rescaled(coordinates.mean_u(x)[0], log_unit))
        values["beta"] = beta[:, coordinates.place]
        values["beta"] *= np.exp((coordinates.log_size(x) + log_unit) / 2)
        if coordinates.scale:
            theta = coordinates.scale.constrain(coordinates.scale_u(x))
            values |= {SCALE + name: each for name, each in theta.items()} | {"alpha": alpha.copy()}
        return values

    def _rough_curvature(self, quadratic: Quadratic, factor: Cholesky) -> Array:
        """Return a guess at -∂² log p(x) that is right where it is large: through ξ."""
        k, coupling = len(quadratic.xi), quadratic.H_w_xi
        through_xi = quadratic.H.dense[:k, :k] - (coupling.T @ factor.solve(coupling) if k else 0)
        slopes, J = (
            self.coordinates.with_derivatives(self.x)[1].xi,
            self.coordinates.jacobian(self.x),
        )
        return slopes @ through_xi @ slopes.T + _CURVATURE * J @ J.T

"""Find the mode: expand the rows, climb the hyperparameters' posterior, and expand again.

The rows are passed over once for each expansion. All else costs nothing in n.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pysmooth._base.arrays import Array, spread
from pysmooth._engines.laplace.coordinates import Coordinates
from pysmooth._engines.laplace.marginal import Conditional, Marginal
from pysmooth._engines.laplace.rows import Predictors, Rows, Spread
from pysmooth._engines.shares import ShareMap
from pysmooth._priors.psc import Autoregressive
from pysmooth._problem.normal_equations import Gram, Precision
from pysmooth._problem.observations import Observations
from pysmooth._problem.problem import Problem

_MOST_ROUNDS = 60
# The squared length of a last step, in posterior sds: fixed, and for each dense coefficient.
_SETTLED, _SETTLED_A_COLUMN = 0.1, 0.002

_FIRST_ROWS = 20_000  # on which the search starts, if there are more than twice as many
_FAR, _NEAR = 0.5, 0.1  # changes in a row's log σ² or log v, over one round
_MOST_CHANGE = 2.5  # of the same; a longer step is cut, as the quadratic cannot be trusted
_COSTLY = 1e9  # rows × columns², past which H and the spread are kept while the rows are near
_UNDONE, _LEAST_DAMPING = 0.3, 0.25

# Quasi-Newton steps in one round: few while the quadratic will still change much.
_STEPS_WHEN_FAR, _STEPS = 3, 12
_FLAT = 0.01  # twice the gain in log density below which no step is taken
_LONGEST_STEP = 2.0  # in any log τ², or probit of ψ
_HALVINGS, _ARMIJO = 12, 1e-4


class Climbed(NamedTuple):
    """A point, the conditional there, and the running estimate of the inverse curvature."""

    x: Array
    conditional: Conditional
    metric: Array


class Search:
    """The current point x and coefficients w of one problem, and the last quadratic."""

    marginal: Marginal
    conditional: Conditional

    def __init__(self, problem: Problem, prior: Autoregressive, standardised: bool = True) -> None:
        self.standardised = standardised
        self.rows = Rows.of(problem, prior, standardised and not problem.observations.signs_only)
        shares = None if self.rows.W is None else ShareMap.of(prior, self.rows.W.mean(axis=0))
        scale = problem.scale.prior if problem.scale else None
        assert scale is None or isinstance(scale, Autoregressive)
        self.coordinates = Coordinates(prior, shares, scale, self.rows.B.place)
        self.scale_means = problem.scale.B.column_means() if problem.scale else np.zeros(0)
        self.x, self.w = (
            self.coordinates.start(problem.observations.z),
            np.zeros(sum(self.rows.sizes[1:])),
        )
        self.spread: Spread | None = None
        self.restart(self.rows)

    def restart(self, rows: Rows) -> None:
        """Go on from the same point, on other rows."""
        self.rows, self.spread, self.converged = rows, None, False
        self._metric: Array | None = None
        self._change = self._drift = np.inf
        self._last_step = np.zeros(sum(rows.sizes))
        self._damping = 1.0

    def observe(self, observations: Observations, alpha: Array, beta: Array) -> None:
        """Go on with other scores, and the coefficients that suit them."""
        self.rows = self.rows.observing(observations)
        self.w = np.append(alpha, beta)
        self._last_step = np.zeros(len(self._last_step))

    def run(self) -> None:
        """Make rounds until the point settles, or until there have been too many."""
        rows = self.rows
        if len(rows) > 2 * _FIRST_ROWS and not rows.B.levels:
            self.restart(rows[spread(len(rows), _FIRST_ROWS)])
            self.run()
            self.restart(rows)
        settled = _SETTLED + _SETTLED_A_COLUMN * (len(self.w) - rows.B.levels)
        for _ in range(_MOST_ROUNDS):
            first = self.spread is None
            if self.round() < settled and not first:
                self.converged = True
                return

    @property
    def alpha(self) -> Array:
        return self.w[: len(self.scale_means)]

    @property
    def beta(self) -> Array:
        return self.w[len(self.scale_means) :]

    def precisions(self) -> tuple[Precision, Precision]:
        """Return the prior precisions of α and of β at the current point."""
        (i, j), q = self.coordinates.pattern, len(self.alpha)
        entries, own = self.coordinates.evaluate(self.x[None]).entries[0], i < q
        of_alpha = Precision((i[own], j[own]), entries[own])
        return of_alpha, Precision((i[~own] - q, j[~own] - q), entries[~own])

    def predictors(self) -> Predictors:
        """Return the rows' predictors at the current point."""
        return self.rows.predictors(self._xi(self.x), self.w)

    def round(self) -> float:
        """Expand, climb and move. Return the squared length of the step, in posterior sds."""
        far = self._change > _FAR
        if far and self.coordinates.shares:
            self.coordinates, self.x = self.coordinates.sorted_at(self.x)
            self._metric = None
        at = self.predictors()
        self.marginal = self._expanded(at)
        steps = _STEPS_WHEN_FAR if far else _STEPS
        x, found, self._metric = _climb(self.marginal, self.x, self._metric, steps)
        self.conditional = found

        to = self.rows.predictors(found.xi, found.w)
        change = max(np.abs(to.eta - at.eta).max(), np.abs(np.log(to.v / at.v)).max())
        step, H = np.append(found.xi - self.marginal.xi, found.w - self.w), self.marginal.H
        length = H.form(step, step)
        # A step that undoes much of the last one is going to and fro.
        undoing = H.form(step, self._last_step) < -_UNDONE * H.form(
            self._last_step, self._last_step
        )
        factor = 0.5 if undoing else 1.5
        self._damping = float(np.clip(self._damping * factor, _LEAST_DAMPING, 1))
        share = min(self._damping, _MOST_CHANGE / max(change, _MOST_CHANGE))
        self.x, self.w = self.x + share * (x - self.x), self.w + share * (found.w - self.w)
        self._change, self._drift, self._last_step = change, self._drift + share * change, step
        if self.spread is None or self._is_stale():
            self.spread = self.rows.spread(found.factor)
        return length

    def _xi(self, x: Array) -> Array:
        return self.coordinates.evaluate(x[None]).xi[0]

    def _is_stale(self) -> bool:
        """Say whether H and the spread should be computed afresh."""
        columns = sum(self.rows.sizes) - self.rows.B.levels
        cheap = len(self.rows) * columns**2 < _COSTLY
        return cheap or self._drift > _NEAR or not self.rows.observations.exact

    def _expanded(self, at: Predictors) -> Marginal:
        slopes = self.rows.slopes(at, self.spread)
        if self._is_stale():
            self._H, self._drift = self.rows.information(at, slopes), 0.0
        g, H = self.rows.gradient(slopes), self._H
        if self.standardised and self.coordinates.scale:
            g, H = self._with_unit(g, H)
        return Marginal(self.coordinates, self._xi(self.x), self.w, g, H)

    def _with_unit(self, g: Array, H: Gram) -> tuple[Array, Gram]:
        """Add what the mean's hyperprior says of c, the mean of log σ², which no row can see.

        In c its log density is ½ c × terms - Σ τ exp(c / 2) / √scale.
        """
        k, q, _ = self.rows.sizes
        prior, means = self.coordinates.prior, self.scale_means
        log_unit = float(means @ self.alpha)
        self.coordinates = replace(self.coordinates, log_unit=log_unit)
        log_tau2 = self.coordinates.mean_u(self.x[None])[0][0, : len(prior.blocks)] + log_unit
        pull = np.exp(log_tau2 / 2).sum() / np.sqrt(prior.settings.tau2_scale)
        g, dense = g.copy(), H.dense.copy()
        g[k : k + q] += (len(prior.blocks) - pull) / 2 * means
        # At the mode, pull is about the number of terms; that much keeps the step short.
        curvature = max(pull, len(prior.blocks)) / 4
        dense[k : k + q, k : k + q] += curvature * np.outer(means, means)
        return g, Gram(dense, H.cross, H.diagonal)


def _climb(marginal: Marginal, x: Array, metric: Array | None, steps: int) -> Climbed:
    """Take BFGS steps. SciPy's would not bound them, and each round has only a few."""
    here = marginal.with_gradient(x)
    if here is None:
        raise np.linalg.LinAlgError("the normal equations are numerically singular")
    found, gradient = here
    if metric is None:
        metric = np.linalg.inv(marginal.rough_curvature(x, found.factor))
    J = marginal.coordinates.jacobian(x)
    for _ in range(steps):
        step = metric @ gradient
        if gradient @ step < _FLAT:
            break
        step /= max(1, np.abs(step @ J).max() / _LONGEST_STEP)
        for _ in range(_HALVINGS):
            there = marginal.with_gradient(x + step)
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
    return Climbed(x, found, metric)

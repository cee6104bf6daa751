"""Find the mode: expand the rows, climb the hyperparameters' posterior, move, and expand again.

The search is the same for the joint model and the paper's. They differ in their predictors, and in
their `Hyperparameters`. Only the expansion and the check of a step pass over the rows.
"""

from abc import ABC, abstractmethod

import numpy as np

from pysmooth._base.arrays import Array, Values, chunks, some_of
from pysmooth._problem.combining import combined, log_variance
from pysmooth._problem.events import Events
from pysmooth._problem.normal_equations import Cholesky, Precision
from pysmooth._problem.quadratic import Conditional, Hyper, Quadratic
from pysmooth._problem.rows import Rows, Spread, finite

_MOST_ROUNDS = 80
# The squared length of a last step, in posterior sds: fixed, and for each dense coefficient.
_SETTLED, _SETTLED_A_COLUMN = 0.1, 0.002
_FIRST_ROWS, _GROWTH = 20_000, 8  # a search on many rows starts on an eighth, or on so many
_FAR, _MOST_CHANGE = 0.5, 2.5  # changes in a row's log σ², or in any log slope, over one round
_UNDONE, _LEAST_DAMPING = 0.3, 0.25
_HALVINGS, _SHORTFALL = 12, 0.45  # at ½, a full step would gain nothing
_MOST_SD = 1.0  # of log σ² in the average over a row's posterior; more would be a wild guess
_MANY_PARAMETERS, _FEW_ROWS = 50, 5  # effective ones, and rows for each, that make a fit crowded
_ROWS_A_COLUMN = 200  # with more, that average would change σ by under 0.25%


class Hyperparameters(ABC):
    """The hyperparameters of one kind of model, in coordinates x. `x` is the current point."""

    x: Array
    pattern: tuple[Array, Array]
    """The rows and columns of the non-zeros of w's prior precision."""
    wild = 0.0
    """The share of the draws, at either end, whose errors are clipped in the misfit."""
    constrained = False
    """Whether `allowed` may move the coefficients."""

    @abstractmethod
    def evaluate(self, x: Array) -> Hyper:
        """Map x, shape (batch, d)."""

    @abstractmethod
    def climb(self, quadratic: Quadratic, far: bool) -> tuple[Array, Conditional]:
        """Return a point uphill from `x`. If the mode is `far`, a few steps are enough."""

    @abstractmethod
    def propose(
        self, quadratic: Quadratic, at_mode: Conditional, count: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Return points from about the posterior of x, and the log density of that proposal."""

    @abstractmethod
    def named(self, x: Array, w: Array) -> Values:
        """Return draws by name, in the model's own units."""

    def completed(self, quadratic: Quadratic) -> Quadratic:
        """Add anything that the hyperprior says of the coefficients."""
        return quadratic

    def conditionals(self, quadratic: Quadratic, x: Array) -> list[Conditional | None]:
        """Return the posterior of w at each x."""
        return [quadratic.conditional(Hyper(*each)) for each in zip(*self.evaluate(x), strict=True)]

    def allowed(self, quadratic: Quadratic, w: Array) -> Array:
        """Return the nearest coefficients that obey any constraints, shape (batch, size)."""
        return w

    def current(self) -> Hyper:
        """Map the current point."""
        return Hyper(*(each[0] for each in self.evaluate(self.x[None])))


class Search:
    """The coefficients w of some rows, their hyperparameters, and the last expansion."""

    quadratic: Quadratic
    conditional: Conditional
    log_likelihood: float
    """At the centre of the quadratic."""

    def __init__(self, rows: Rows, hyperparameters: Hyperparameters, w: Array) -> None:
        self.hyperparameters, self.w = hyperparameters, w
        self._restart(rows)

    def run(self, tolerance: float = 1.0) -> "Search":
        """Make rounds until the point settles, or until there have been too many."""
        rows = self.rows
        if many := len(rows) > 2 * _FIRST_ROWS and rows.size == rows.columns:
            self._restart(rows[some_of(len(rows), max(_FIRST_ROWS, len(rows) // _GROWTH))])
            self.run(tolerance)._restart(rows)
        settled, length = tolerance * (_SETTLED + _SETTLED_A_COLUMN * rows.columns), np.inf
        best = -np.inf
        for count in range(_MOST_ROUNDS):
            last, length = length, self._round()
            # Once it has moved most of the distribution below the entries, it never comes back.
            best = max(best, self.log_likelihood)
            if rows.entry is not None and self.log_likelihood < best - rows.size:
                self.lost = True
                break
            # From so near a start, the steps shrink at a steady rate, so the next is known.
            if count and (length * length / last if many and length < last else length) < settled:
                self.converged = True
                break
        return self

    def values(self) -> Values:
        """Return the predictors' values at the current point."""
        return self.rows.values(np.append(self.hyperparameters.current().xi, self.w))

    def reach(self) -> tuple[float, float]:
        """Return the joint model's least and greatest residual w = (h - μ) / σ."""
        if self.rows.counts or isinstance(self.rows.observations, Events):
            return -np.inf, np.inf  # the noise in a rate has tame tails as it is
        values, ends = combined(self.values()), np.array(self.rows.observations.ends())
        h = finite(ends, ends[::-1])
        if spline := self.rows.spline:
            h = spline.with_slopes(np.exp(values["margin"]))(h, np.zeros((), int))[0]
        w = (h - values["mean"][:, 0]) * np.exp(-log_variance(values)[:, 0] / 2)
        w = w[:, self.rows.tell_of_noise & np.isfinite(ends).any(axis=0)]
        return float(w.min()), float(w.max())

    def log_evidence(self) -> float:
        """Return Laplace's approximation to the log density of the rows and of x."""
        hyper = self.hyperparameters.current()
        w, of_rows = self.w, self.rows.log_likelihood(self.values())
        if self.hyperparameters.constrained:  # then it is that of the model with no constraint
            w, centre = self.conditional.w, self.quadratic.w
            of_rows += self.quadratic.rise(w - centre) - self.quadratic.rise(self.w - centre)
        prior = w @ Precision(self.quadratic.pattern, hyper.entries).dot(w)
        return float(of_rows + hyper.log_rest - (prior + self.conditional.factor.log_det) / 2)

    def effective(self) -> float:
        """Return the effective number of parameters: the total variance, and tr(A⁻¹H)."""
        variances = self.conditional.factor.inverse_at(self.hyperparameters.pattern)
        return float(1 + len(self.w) - self.hyperparameters.current().entries @ variances)

    def curved(self, steps: Array) -> Array:
        """Bend steps in (ξ, w), shape (batch, ·), so that the mean keeps up with h.

        h is linear in its slopes, and the step is in their logs. Under a strong signal, what that
        leaves out of h is large against the noise, unless β follows it.

        """
        steps = self.rows.bent(np.append(self.quadratic.xi, self.quadratic.w), steps)
        if "margin" not in self.rows.predictors:
            return steps
        logs = self.rows.predictors["margin"].coefficients(steps[:, self.rows.places["margin"]])
        bent = steps.copy()
        bent[:, self.rows.places["mean"]] += (np.expm1(logs) - logs) @ self.follow().T
        return bent

    def follow(self) -> Array:
        """Return how the mean's coefficients move with the log slopes of h: (mean, slopes)."""
        own, mean = self.rows.places["margin"], self.rows.places["mean"]
        root = self.rows.predictors["margin"].root
        assert root is not None
        return -np.linalg.solve(
            root.T, self._of_mean.solve(self.quadratic.H.columns(own)[mean]).T
        ).T

    def _restart(self, rows: Rows) -> None:
        self.rows, self.converged, self.lost = rows, False, False
        self.spread: Spread | None = None
        self._change, self._damping, self._last_step = np.inf, 1.0, np.zeros(rows.size)

    def _round(self) -> float:
        """Expand, climb and move. Return the squared length of the step, in posterior sds."""
        hyperparameters, rows = self.hyperparameters, self.rows
        xi = hyperparameters.current().xi
        centre = np.append(xi, self.w)
        at = rows.values(centre)
        self.log_likelihood, g, H = rows.expanded(at, self.spread)
        of_rows = Quadratic(xi, self.w, g, H, hyperparameters.pattern)
        self.quadratic = hyperparameters.completed(of_rows)
        x, self.conditional = hyperparameters.climb(self.quadratic, self._change > _FAR)
        entries = hyperparameters.evaluate(x[None]).entries[0]
        self._of_mean = self.quadratic.given_the_rest(entries, rows.places["mean"])

        move = hyperparameters.allowed(self.quadratic, self.conditional.w[None])[0] - self.w
        step = np.append(self.conditional.xi - xi, move)
        length = H.form(step, step)
        # A step that undoes much of the last one means that the search oscillates.
        undoing = H.form(step, self._last_step) < -_UNDONE * H.form(*[self._last_step] * 2)
        self._damping = float(np.clip(self._damping * (0.5 if undoing else 1.5), _LEAST_DAMPING, 1))
        self._change, self._last_step = _change(at, rows.values(centre + step)), step

        # Halve the step until the likelihood is not far below the quadratic.
        share = tried = min(self._damping, _MOST_CHANGE / max(self._change, _MOST_CHANGE))
        allowed = _SHORTFALL * (length + move @ Precision(of_rows.pattern, entries).dot(move))
        for _ in range(_HALVINGS):
            to = centre + self.curved(share * step[None])[0]
            rise = rows.log_likelihood(rows.values(to), self.spread) - self.log_likelihood
            if rise >= of_rows.rise(share * step) - share * allowed - 1e-3:
                break
            share /= 2
        hyperparameters.x = hyperparameters.x + share * (x - hyperparameters.x) if len(xi) else x
        self.w = to[len(xi) :]
        spread = self._spread(entries) if len(rows) < _ROWS_A_COLUMN * rows.size else None
        self.spread = rows.adapted(spread, rows.values(to), self._of_mean)
        if not tried:  # the step was infinite, as where the rows have no noise
            return np.inf
        # If it had to be cut, the curvature is greater than H says, and the mode is nearer.
        return length * max(share / tried, _LEAST_DAMPING)

    def _spread(self, entries: Array) -> Spread:
        """Return the sds of each row's μ and log σ², each given all the other predictors."""
        rows, first = self.rows, len(self.quadratic.xi)
        of_mean = _row_sds(rows, ["mean"], self._of_mean)
        names = [
            name
            for name, place in rows.places.items()
            if name in ("sigma", "scale") and place.start >= first
        ]
        if not names:
            return Spread(of_mean, None)
        place = slice(rows.places[names[0]].start, rows.places[names[-1]].stop)
        sds = _row_sds(rows, names, self.quadratic.given_the_rest(entries, place))
        crowded = "noise" in rows.predictors and self.effective() > max(
            _MANY_PARAMETERS, len(rows) / _FEW_ROWS
        )
        return Spread(of_mean, np.minimum(sds, _MOST_SD), crowded=crowded)


def _row_sds(rows: Rows, names: list[str], factor: Cholesky) -> Array:
    """Return the sd of the sum of these predictors at each row, given their precision."""
    variances = np.empty(len(rows))
    for part in chunks(len(rows), len(factor.C)):
        ones = np.ones((part.stop - part.start, 1))
        X = np.hstack([rows.predictors[name].jacobian(part, ones) for name in names])
        variances[part] = factor.variances(X, rows.level[part])
    return np.sqrt(variances)[:, None]


def _change(before: Values, after: Values) -> float:
    """Return the greatest change in what is a logarithm: of a variance, or of a slope."""

    def logarithms(values: Values) -> list[Array]:
        eta = log_variance(values)
        log_v = np.log(np.exp(eta) + values["signal"]) if "signal" in values else eta
        others = (each for name, each in values.items() if name not in ("mean", "signal"))
        return [eta, log_v, *others]

    pairs = zip(logarithms(before), logarithms(after), strict=True)
    return max(float(np.abs(a - b).max()) for a, b in pairs)

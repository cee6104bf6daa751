"""The joint margin: choose the map from y to z so that the regression on the covariates fits.

    h(y) = b'β + σe          log p = Σ (-½ e² + log dh/dy) - ½ β'Pβ - ½ κ |differences of slopes|²

A row that is only known to lie in an interval has its log probability instead. This is concave in
the slopes of h and β together. Newton steps for those alternate with rounds of the Laplace search,
which updates σ and P. Student noise is taken as normal with each row's expected weight ω, which
makes a Newton step one of EM. docs/model.md has the rest.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pysmooth._base import normal
from pysmooth._base.arrays import Array
from pysmooth._base.noise import NORMAL, Noise
from pysmooth._engines.laplace.search import Search
from pysmooth._fitting import tails
from pysmooth._fitting.first_guess import MOST_SIGNAL, finite_ends, fit_line, vague_search
from pysmooth._fitting.pilot import Pilot, left_out, left_out_scores
from pysmooth._margins import transformation
from pysmooth._margins.base import Margin
from pysmooth._margins.spline import STRAIGHT
from pysmooth._margins.support import Support
from pysmooth._margins.transformation import Transformations
from pysmooth._problem.observations import Observations

SLACK = 16.0
"""z has sd 1 / SLACK. The level takes up the rest of v, which leaves S nearly constant."""

# The tails bend by this much for each sd of noise, times the noise's share of the variance. A
# strong signal, whose extremes are no surprise, thus goes on in a straight line.
_FORGIVENESS = 1.0

_ROUNDS = 25
_SETTLED = 0.02  # a change in h, in sds of the noise, for each root of the signal's
_QUIET_SEARCH = 2.0  # the squared step, in posterior sds, below which σ and P have settled

_BARRIER = 0.05  # times Σ log slope: it keeps h increasing where there are no rows
_NEWTON_STEPS, _HALVINGS = 8, 20
_FIRST_STIFFNESS, _STIFFNESS = 100.0, (1e-2, 1e8)  # κ × the squared mean slope, and its range
_MOST_FALL = 0.8  # of a slope, in one step


class Joint(NamedTuple):
    """The margin; v at a typical row; the pilot rows' leave-one-out log scores; and the noise."""

    margin: Margin
    variance: float
    scores: Array
    noise: Noise


def fit_joint(pilot: Pilot, support: Support, slack: float, y: Array, student: bool) -> Joint:
    """Fit the margin on the pilot's rows; `y` is the whole training response."""
    search, rows = vague_search(pilot), pilot.responses
    all_rows = search.rows
    warp, slope, shift = fit_line(search, rows, support)

    maps = Transformations.through(warp, finite_ends(rows, support))
    spline = _Spline(maps, *support.cells(rows), rows.weights, slope, shift)
    spline.noise = tails.FIRST if student else NORMAL
    search.restart(all_rows.observing(spline.observations()))
    for _ in range(_ROUNDS):
        before = spline.typical()
        spline.update(search)
        step = search.round()
        h = spline.typical()
        moved = np.std(h - before) / max(1, np.sqrt(h.std()))
        if student:
            mu, variance, eta = left_out(search)
            scale = np.sqrt(np.exp(eta) + spline.noise.information[0] * variance)
            spline.noise, old = tails.refitted(spline.observations(), mu, scale), spline.noise
            moved = moved if spline.noise == old else np.inf
        if (moved < _SETTLED and step < _QUIET_SEARCH) or h.std() > MOST_SIGNAL:
            break

    at = search.predictors()
    noise, mean = np.exp(at.eta), partial(np.average, weights=rows.weights)
    signal, typical = mean((at.mu - mean(at.mu)) ** 2), mean(noise)
    # The noisiest rows count in full, as σ can never be more than √v.
    unit = slack * np.sqrt(signal + noise.max())
    forgiveness = _FORGIVENESS * typical / (signal + typical) * unit / np.sqrt(typical)
    shift = (spline.shift + mean(at.mu)) / unit
    inner = spline.maps.spline(
        spline.slopes / unit, shift, STRAIGHT if student else forgiveness, slack
    )
    inner = replace(inner, tail=STRAIGHT) if student else inner  # its noise forgives enough
    margin = transformation.on_support(inner, support, y)
    scores = left_out_scores(search)
    scores[spline.exact] += margin.log_slope(rows.rate[spline.exact]) + np.log(unit)
    return Joint(margin, unit**2, scores, spline.noise)


class _Spline:
    """h = A @ slopes - shift on the pilot's rows, at the `low` and `high` end of each."""

    def __init__(
        self,
        maps: Transformations,
        low: Array,
        high: Array,
        weights: Array | None,
        slope: float,
        shift: float,
    ) -> None:
        self.maps, self.exact, self.noise, self.weights = maps, low == high, NORMAL, weights
        self.copies = np.ones(self.exact.sum()) if weights is None else weights[self.exact]
        self.open_low, self.open_high = np.isinf(low), np.isinf(high)
        # An open end borrows the other, and is given no weight.
        g_low = maps.warp.forward(np.where(self.open_low, high, low))
        g_high = maps.warp.forward(np.where(self.open_high, low, high))
        A_low, A_high = maps.values(g_low), maps.values(g_high)
        self.D = maps.derivatives(g_high[self.exact])
        # Centred columns pin the mean of h, which the level carries.
        self.centre = np.average(A_low + A_high, axis=0, weights=weights) / 2
        self.A_low, self.A_high = A_low - self.centre, A_high - self.centre
        self.slopes = np.full(maps.size, slope)
        self.offset = slope * np.average(g_low + g_high, weights=weights) / 2 - shift
        differences = np.diff(np.eye(maps.size), axis=0)
        self.roughness, self.stiffness = differences.T @ differences, _FIRST_STIFFNESS

    @property
    def shift(self) -> float:
        return float(self.centre @ self.slopes - self.offset)

    def typical(self) -> Array:
        """Return h at the middle of each row's interval."""
        return (self.A_low + self.A_high) @ self.slopes / 2

    def observations(self, slopes: Array | None = None) -> Observations:
        """Return what the rows tell about h."""
        slopes = self.slopes if slopes is None else slopes
        low = np.where(self.open_low, -np.inf, self.A_low @ slopes + self.offset)
        high = np.where(self.open_high, np.inf, self.A_high @ slopes + self.offset)
        return Observations.between(np.where(self.exact, high, low), high, self.noise, self.weights)

    def update(self, search: Search) -> None:
        """Take a Newton step in the slopes and β, and hand the result to the search."""
        B, at = search.rows.B, search.predictors()
        beta, sigma = search.beta, np.exp(at.eta / 2)
        g_low, g_high, n_low, n_both, n_high = self._row_derivatives(at.mu, sigma)
        _, P = search.precisions()
        factor = B.gram(np.maximum(n_low + 2 * n_both + n_high, 0)).factor(*P)

        # The curvature between the slopes and each end; then β is eliminated.
        with_low = n_low[:, None] * self.A_low + n_both[:, None] * self.A_high
        with_high = n_both[:, None] * self.A_low + n_high[:, None] * self.A_high
        coupling = B.tdot((with_low + with_high).T).T
        follow = factor.solve(coupling)
        own = factor.solve(-B.tdot((g_low + g_high)[None])[0] - P.dot(beta))
        Q = self.A_low.T @ with_low + self.A_high.T @ with_high - coupling.T @ follow
        gradient = g_low @ self.A_low + g_high @ self.A_high + coupling.T @ own
        step = self._maximum(Q, gradient) - self.slopes
        beta_step = own + follow @ step

        def objective(share: float) -> float:
            slopes, moved = self.slopes + share * step, beta + share * beta_step
            seen = self.observations(slopes)
            fit = seen.weighed(seen.log_density(B.dot(moved), sigma)).sum()
            return float(fit - moved @ P.dot(moved) / 2 + self._log_prior_and_jacobian(slopes))

        share = 1.0
        if not self.exact.all():  # only then is the quadratic not the likelihood itself
            here, shares = objective(0), 0.5 ** np.arange(_HALVINGS)
            share = next((each for each in shares if objective(each) >= here), 0.0)
        self.slopes = self.slopes + share * step
        search.observe(self.observations(), search.alpha, beta + share * beta_step)

    def _row_derivatives(self, mu: Array, sigma: Array) -> Array:
        """Return each row's gradient in h at its two ends, then its negative curvature there."""
        seen, out = self.observations(), np.zeros((5, len(mu)))
        e = (seen.z - mu) / sigma
        out[4] = self.noise.weight(e)
        out[1] = -out[4] * e
        # An interval is a normal one in the noise's score, which `stretch` carries back to e.
        ends = np.array(seen.standardised(mu, sigma))
        low, high = scores = self.noise.score(ends)
        stretch = np.exp(np.nan_to_num(self.noise.logpdf(ends) - normal.logpdf(scores)))
        at_low, at_high = normal.densities_at_ends(low, high)
        low, high = np.where(at_low > 0, low, 0), np.where(at_high > 0, high, 0)
        curvatures = at_low * (at_low - low), -at_low * at_high, at_high * (at_high + high)
        factors = *stretch, stretch[0] ** 2, stretch[0] * stretch[1], stretch[1] ** 2
        out[:, seen.rows] = np.array([-at_low, at_high, *curvatures]) * factors
        out[:2] /= sigma
        out[2:] /= sigma * sigma
        return seen.weighed(out)

    def _penalty(self) -> Array:
        return self.stiffness / self.slopes.mean() ** 2 * self.roughness

    def _log_prior_and_jacobian(self, slopes: Array) -> float:
        prior = _BARRIER * np.log(slopes).sum() - slopes @ self._penalty() @ slopes / 2
        return float(self.copies @ np.log(self.D @ slopes) + prior)

    def _maximum(self, Q: Array, gradient: Array) -> Array:
        """Maximise the quadratic plus `_log_prior_and_jacobian`, and update κ as it goes.

        κ follows Wood and Fasiolo (2017): the penalty should equal the freedom that it leaves.
        """
        slopes = self.slopes
        for _ in range(_NEWTON_STEPS):
            relative, penalty = self.D / (self.D @ slopes)[:, None], self._penalty()
            weighed = self.copies[:, None] * relative
            H = Q + weighed.T @ relative + np.diag(_BARRIER / slopes**2) + penalty
            uphill = gradient - Q @ (slopes - self.slopes) - penalty @ slopes
            uphill += weighed.sum(axis=0) + _BARRIER / slopes
            inverse = np.linalg.inv(H)
            step = inverse @ uphill
            slopes = slopes + step / max(1, (-step / slopes).max() / _MOST_FALL)

            freedom = max(len(slopes) - 1 - (inverse * penalty).sum(), 0)
            rough = self.stiffness * (np.diff(slopes / self.slopes.mean()) ** 2).sum()
            ratio = freedom / rough if rough else np.inf
            self.stiffness = float(np.clip(self.stiffness * np.clip(ratio, 0.1, 10), *_STIFFNESS))
        return slopes

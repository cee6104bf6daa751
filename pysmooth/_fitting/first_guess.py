"""The start of the joint margin: the best h that is a line in one of the candidates for g.

With β integrated out, the best slope is √(n / g'Mg), M being the regression's residual form, and
the log likelihood there is n log slope + Σ log dg/dy.
"""

from typing import NamedTuple

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._engines.laplace.search import Search
from pysmooth._fitting.pilot import Pilot
from pysmooth._margins import transformation
from pysmooth._margins.responses import Responses
from pysmooth._margins.support import Support
from pysmooth._margins.warp import Warp
from pysmooth._priors.psc import PSC
from pysmooth._problem.observations import Observations

MOST_SIGNAL = 1e4
"""The sd of h, in units of the noise. Noise-free data would raise it for ever."""

_LEAST_VALUES = 4

VAGUE = PSC(tau2_scale=1e4)  # h is in units of the noise, against which a signal can be huge

_ROUNDS = 8
_ROUGHLY = 0.1  # a change in the scale of h, over one round, that needs no further round
_SCALE_STEPS, _LONGEST_SCALE_STEP = 6, 1.5  # of Fisher scoring; in any row's log σ²


class Line(NamedTuple):
    """h = slope × g - shift."""

    warp: Warp
    slope: float
    shift: float


def has_shape(responses: Responses) -> bool:
    """Say whether there are enough distinct values for h to fit."""
    return len(np.unique(responses.rate[~responses.censored])) >= _LEAST_VALUES


def vague_search(pilot: Pilot) -> Search:
    """Return a search on the pilot's rows that has yet to be given their h."""
    nothing = Observations.between(*np.zeros((2, len(pilot.responses))))
    return pilot.search(nothing, VAGUE, standardised=False)


def finite_ends(responses: Responses, support: Support) -> Array:
    """Return the distinct values at which h is needed, in order."""
    ends = np.unique(support.cells(responses))
    return ends[np.isfinite(ends)]


def fit_line(search: Search, responses: Responses, support: Support) -> Line:
    """Alternate the choice of g with rounds of the search, which is left at the result.

    Rows that are censored or on a bound are left out. Counts are taken at the middles of cells.
    """
    warps = transformation.warps(finite_ends(responses, support))
    y, (low, high) = responses.rate, support.bounds
    known = np.flatnonzero(~responses.censored & (support.discrete | ((y > low) & (y < high))))
    search.restart(search.rows[known])
    y, copies = y[known], responses[known].weights
    w = np.ones(len(y)) if copies is None else copies
    if support.discrete:
        below, above = (np.array([w.forward(y + half) for w in warps]) for half in (-0.5, 0.5))
        g, jacobian = (below + above) / 2, np.log(above - below) @ w
    else:
        g = np.array([warp.forward(y) for warp in warps])
        jacobian = np.array([transformation.log_slope(warp, y) @ w for warp in warps])
    centres = np.average(g, axis=1, weights=w)
    g = g - centres[:, None]

    B, best, scale = search.rows.B, -1, 0.0
    for _ in range(_ROUNDS):
        weights = w * np.exp(-search.predictors().eta)
        of_alpha, of_beta = search.precisions()
        betas = B.gram(weights).factor(*of_beta).solve(B.tdot(g * weights).T).T
        # The residuals are formed, as a difference of two quadratics would be only rounding.
        squares = (g - np.array([B.dot(beta) for beta in betas])) ** 2
        alphas, log_prior = _own_scales(search, squares, w)
        if len(of_alpha.entries):
            weights = w * np.exp(-search.rows.S.dot(alphas))
        forms = (squares * weights).sum(axis=1) + [beta @ of_beta.dot(beta) for beta in betas]
        slopes = np.minimum(np.sqrt(w.sum() / forms), MOST_SIGNAL / g.std(axis=1))

        before = best, scale
        best = int(np.argmax(w.sum() * np.log(slopes) + jacobian + log_prior))
        h = slopes[best] * g[best]
        scale = h.std()
        observations = Observations.between(h, h, weights=copies)
        search.observe(observations, alphas[best], slopes[best] * betas[best])
        search.round()
        if before[0] == best and abs(before[1] / scale - 1) < _ROUGHLY:
            break
    return Line(warps[best], slopes[best], slopes[best] * centres[best])


def _own_scales(search: Search, squares: Array, w: Array) -> tuple[Array, Array]:
    """Return the α that suits each candidate's squared residuals, and its log prior.

    A bend in g can do the work of a scale term, so one α for all would favour the last choice.
    """
    S, alphas = search.rows.S, np.tile(search.alpha, (len(squares), 1))
    if not S.shape[1]:
        return alphas, np.zeros(len(squares))
    P, (pattern, entries) = np.zeros((S.shape[1], S.shape[1])), search.precisions()[0]
    P[pattern] = entries
    inverse = np.linalg.inv(S.gram(w) / 2 + P)
    for _ in range(_SCALE_STEPS):
        ratios = squares * np.exp(-S.dot(alphas))
        ratios /= np.maximum(ratios @ w[:, None] / w.sum(), np.finfo(float).tiny)
        steps = (S.tdot(w * (ratios - 1)) / 2 - alphas @ P) @ inverse
        longest = np.abs(S.dot(steps)).max(axis=1, keepdims=True)
        alphas = alphas + steps / np.maximum(1, longest / _LONGEST_SCALE_STEP)
    return alphas, -(alphas @ P * alphas).sum(axis=1) / 2

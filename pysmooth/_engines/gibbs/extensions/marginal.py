"""Metropolis steps for the mean's θ, a term at a time, which carry β along.

Target: p(θ, β | σ, what is known of z).

A normal stand-in for the rows, exp(r'β - ½ β'Gβ), gives A = G + P = CC', w = C⁻¹r and

    β = C⁻ᵀ(w + ξ)        log p(θ, ξ) = log p(θ) + ½ log|P| - ½ β'Pβ + log p(rows | θ, β) - log|C|

Why it is invariant: these are Metropolis-Hastings steps on θ given ξ. Where every score is known
the stand-in is the likelihood itself. ξ is then standard normal and independent of θ, so the steps
have β integrated out, and ξ is drawn afresh.

A term's *part* is its mean of b'Σb. Known scores pin down the total of the parts, so a term's path
moves its ψ and the log ratio of its part to the others', with the total *held*. Wide intervals pin
down each part instead, so there it moves its ψ and its log part. A last path moves the total. From
u to any of these coordinates the Jacobian is 1.
"""

from typing import NamedTuple

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import entry, inner, loop_form
from pysmooth._engines.gibbs.extensions import terms as priors
from pysmooth._engines.gibbs.extensions import walks
from pysmooth._engines.gibbs.extensions.regression import Regression, set_signal
from pysmooth._engines.gibbs.extensions.rows import MU, SD, SIGNAL, log_likelihood
from pysmooth._engines.gibbs.extensions.terms import COLUMN, FEATURE
from pysmooth._engines.gibbs.extensions.walks import Walks
from pysmooth._engines.gibbs.kernels import loops, products


class StandIn(NamedTuple):
    """G, and r = B'(anchor √v + pull). For known scores, anchor = ωz / σ² and pull = 0."""

    G: Array
    anchor: Array
    pull: Array
    exact: bool


@entry
def update_theta(
    mean: Regression,
    stand_in: StandIn,
    log_unit: float,
    u: Array,
    beta: Array,
    rows: Array,
    tuning: Walks,
    rng: np.random.Generator,
    rate: float,
) -> float:
    """Take a step on every path, writing into u and β. Return the share accepted.

    `rows` needs its scores and σ, and μ = 0 if the stand-in is exact. It is used as work space.
    """
    p, paths, held = len(beta), len(tuning.reach), stand_in.exact
    C, w, new_C, new_w = np.empty((p, p)), np.empty(p), np.empty((p, p)), np.empty(p)
    xi, new_u = beta.copy(), u.copy()
    density = _factorise(mean, stand_in, log_unit, u, rows, C, w)
    products.multiply_upper(C, xi)
    loops.add(xi, -1.0, w)
    density += _log_fit(mean, stand_in, rows, C, w, xi)

    moves = 0
    for path in range(paths):
        x = _coordinates(mean, path, held, u)
        new_x = x.copy()
        hastings = walks.propose(tuning, path, x, new_x, rng)
        loops.assign(new_u, u)
        _place(mean, path, held, new_x, new_u)
        new_density = _factorise(mean, stand_in, log_unit, new_u, rows, new_C, new_w)
        new_density += _log_fit(mean, stand_in, rows, new_C, new_w, xi)
        accepted = loops.accepted(new_density - density + hastings, rng)
        if accepted:
            loops.assign(u, new_u)
            x, density, C, w, new_C, new_w = new_x, new_density, new_C, new_w, C, w
        walks.learn(tuning, path, x, accepted, rate)
        moves += accepted

    if density > -np.inf:
        for j in range(p):
            beta[j] = w[j] + (rng.standard_normal() if stand_in.exact else xi[j])
        loops.solve_upper(C, beta)
    return moves / paths


@inner
def _factorise(
    mean: Regression, stand_in: StandIn, log_unit: float, u: Array, rows: Array, C: Array, w: Array
) -> float:
    """Write b'Σb, C and w. Return log p(θ) + ½ log|P| - log|C|."""
    terms = mean.terms
    loops.assign(C.ravel(), stand_in.G.ravel())
    density = priors.log_unit_prior(terms, u, log_unit)
    for term in range(priors.count(terms)):
        density += priors.add_precision(terms, term, u, C, terms.table[COLUMN, term])
    if not loops.cholesky(C):
        return -np.inf
    set_signal(mean, u, rows)
    products.multiply_transposed(mean.B, _response(stand_in, rows), w)
    loops.solve_lower(C, w)
    return density - products.log_diagonal(C)


@inner
def _log_fit(
    mean: Regression, stand_in: StandIn, rows: Array, C: Array, w: Array, xi: Array
) -> float:
    """Return log p(rows | θ, β) - ½ β'Pβ, where β'Pβ = |w + ξ|² - β'Gβ."""
    if stand_in.exact:  # the same for every ξ, up to ½ |ξ|², so take the one with β = 0
        return log_likelihood(rows) + loops.dot(w, w) / 2
    beta = w.copy()
    loops.add(beta, 1.0, xi)
    length = loops.dot(beta, beta)
    loops.solve_upper(C, beta)
    products.multiply(mean.B, beta, 0, mean.B.values.shape[1], rows[MU])
    return log_likelihood(rows) - (length - products.quadratic(stand_in.G, beta)) / 2


def _response(stand_in: StandIn, rows: Array) -> Array:
    """Return anchor √v + pull."""
    return stand_in.anchor * np.sqrt(rows[SD] ** 2 + rows[SIGNAL]) + stand_in.pull


@loop_form(_response)
def _response_loop(stand_in: StandIn, rows: Array) -> Array:
    out = np.empty(rows.shape[1])
    for i in range(len(out)):
        out[i] = stand_in.anchor[i] * np.sqrt(rows[SD, i] ** 2 + rows[SIGNAL, i]) + stand_in.pull[i]
    return out


@inner
def _parts(mean: Regression, path: int, u: Array) -> tuple[float, float]:
    """Return the part of a path's term, and the sum of the others."""
    a, own, others = np.empty(len(mean.mean_features)), 0.0, 0.0
    for term in range(priors.count(mean.terms)):
        priors.set_weights(mean.terms, term, u, a)
        for j in range(mean.terms.table[FEATURE, term], mean.terms.table[FEATURE, term + 1]):
            if term == path:
                own += a[j] * mean.mean_features[j]
            else:
                others += a[j] * mean.mean_features[j]
    return own, others


@inner
def _coordinates(mean: Regression, path: int, held: bool, u: Array) -> Array:
    """Return a path's log total, log ratio or log part, and then its term's probits."""
    own, others = _parts(mean, path, u)
    x = priors.coordinates(mean.terms, path, u)
    if path == priors.count(mean.terms):
        x[0] = np.log(others)
    else:  # a term that is alone has no ratio
        x[0] = np.log(own / others if held and others else own)
    return x


@inner
def _place(mean: Regression, path: int, held: bool, x: Array, u: Array) -> None:
    """Move u along a path, to where its coordinates are x."""
    own, others = _parts(mean, path, u)
    if path == priors.count(mean.terms):
        for_all = x[0] - np.log(others)
    else:
        priors.set_probits(mean.terms, path, x, u)
        priors.amplify(mean.terms, path, u, x[0] - _coordinates(mean, path, held, u)[0])
        for_all = np.log1p(own / others) - np.log1p(np.exp(x[0])) if held and others else 0.0
    for term in range(priors.count(mean.terms)):
        priors.amplify(mean.terms, term, u, for_all)

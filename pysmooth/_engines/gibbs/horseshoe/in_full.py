"""The update of each smooth with the level, when every row is scored.

Target: p(their variances, τ and coefficients | the other terms, z, σ).

Why it is invariant: walk.py keeps the variances' distribution with the coefficients integrated
out, and those are then drawn from their normal.
"""

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import inner, loop_form
from pysmooth._engines.gibbs.horseshoe import by_term, normal
from pysmooth._engines.gibbs.horseshoe.amplitudes import Known
from pysmooth._engines.gibbs.horseshoe.band import add_column, project
from pysmooth._engines.gibbs.horseshoe.by_term import Design
from pysmooth._engines.gibbs.horseshoe.score import Given, Point
from pysmooth._engines.gibbs.horseshoe.stack import Guides, Stack, band_of, guide_of
from pysmooth._engines.gibbs.horseshoe.walk import KINDS, Scales, walk
from pysmooth._engines.gibbs.kernels.loops import add, assign, put, take


@inner
def update(
    design: Design,
    stack: Stack,
    rows: Known,
    gram: Array,
    scales: Scales,
    u: Array,
    beta: Array,
    guides: Guides,
    steps: Array,
    rng: np.random.Generator,
) -> Array:
    """Walk on each smooth and draw its coefficients, writing into u and β.

    Return the steps tried and taken, shape (2, smooths, KINDS).
    """
    a = by_term.variances(design, u)
    v, mu = by_term.total(design.W, a), by_term.total(design.B, beta)
    add(v, 1.0, rows.noise)
    tallies, no_quadratic = np.empty((2, len(stack.term), KINDS)), np.empty((0, 0))
    for k in range(len(stack.term)):
        term, q, order = stack.term[k], stack.size[k], stack.rows[k]
        columns, own_gram = stack.columns[k, :q], np.empty((q, q))
        for j in range(q):
            assign(own_gram[j], take(gram[columns[j]], columns))
        z, weight = take(rows.z, order), take(rows.weight, order)
        given = Given(band_of(stack, k), z, weight, own_gram, no_quadratic, no_quadratic)

        own_beta, own_mu = take(beta, columns), take(mu, order)
        _add_mean(own_mu, -1.0, given, own_beta)
        here = _start(given, take(a, columns), take(v, order), own_mu)
        u[term], _, tally = walk(
            given, here, u[term], scales, guide_of(guides, k, q), steps[k], rng
        )
        normal.redraw(own_gram, here.a, here.r, own_beta, rng)
        _add_mean(own_mu, 1.0, given, own_beta)

        put(a, columns, here.a)
        put(beta, columns, own_beta)
        put(v, order, here.v)
        put(mu, order, own_mu)
        for j in range(q):
            u[design.source[columns[j]]] = np.log(here.a[j])
        assign(tallies[0, k], tally[0])
        assign(tallies[1, k], tally[1])
    return tallies


@inner
def _add_mean(mu: Array, sign: float, given: Given, beta: Array) -> None:
    for j in range(len(beta)):
        add_column(mu, sign * beta[j], given.B, j, False)


@inner
def _start(given: Given, a: Array, v: Array, others: Array) -> Point:
    q, n = len(a), len(v)
    t, e, De, r = np.empty(n), np.empty(n), np.empty(n), np.empty(q)
    _residuals(given, v, others, t, e, De)
    project(given.B, De, 0, n, r)
    return Point(a, v, t, e, r, np.zeros(q), np.zeros(q), np.zeros((q, q)))


def _residuals(given: Given, v: Array, others: Array, t: Array, e: Array, De: Array) -> None:
    t[:] = given.z * np.sqrt(v)
    e[:] = t - others
    De[:] = given.weight * e


@loop_form(_residuals)
def _residuals_loop(given: Given, v: Array, others: Array, t: Array, e: Array, De: Array) -> None:
    for i in range(len(v)):
        t[i] = given.z[i] * np.sqrt(v[i])
        e[i] = t[i] - others[i]
        De[i] = given.weight[i] * e[i]

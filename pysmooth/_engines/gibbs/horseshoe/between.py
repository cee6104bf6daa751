"""The HSC's update of all terms together: rescale them against each other, and draw all of β.

Target: p(θ, β | z, σ).

Why it is invariant: so is amplitudes.py, and β is then drawn from its conditional.
"""

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import inner, loop_form
from pysmooth._engines.gibbs.horseshoe import amplitudes, by_term, normal
from pysmooth._engines.gibbs.horseshoe.amplitudes import Known, Terms
from pysmooth._engines.gibbs.horseshoe.by_term import Design
from pysmooth._engines.gibbs.horseshoe.walk import Scales
from pysmooth._engines.gibbs.kernels.loops import add
from pysmooth._engines.gibbs.kernels.products import multiply_transposed
from pysmooth._problem.likelihood import MOST_VARIANCE


@inner
def update(
    design: Design,
    rows: Known,
    gram: Array,
    scales: Scales,
    u: Array,
    beta: Array,
    steps: Array,
    rng: np.random.Generator,
) -> Array:
    """Write into u and β. Return the steps tried and taken."""
    terms = summed_up(design, scales, u, beta)
    logs, tally = amplitudes.rescale(terms, rows, steps, rng)
    v = rows.noise.copy()
    for term in range(len(design.edges)):
        on_variances, stretch = logs[0, term], np.exp(logs[1, term] / 2)
        u[term] += on_variances
        add(v, np.exp(on_variances), terms.signal[term])
        for j in range(design.edges[term, 0], design.edges[term, 1]):
            beta[j] *= stretch
            if design.is_smooth[term]:
                u[design.source[j]] += on_variances
    r = np.empty(len(beta))
    multiply_transposed(design.B, _weighted_t(rows, v), r)
    normal.redraw(gram.copy(), by_term.variances(design, u), r, beta, rng)
    return tally


@inner
def summed_up(design: Design, scales: Scales, u: Array, beta: Array) -> Terms:
    """Return what amplitudes.py needs to know of each term."""
    a, edges = by_term.variances(design, u), design.edges
    sums = np.zeros((5, len(edges)))
    mean_signal, size, squares, top, headroom = sums[0], sums[1], sums[2], sums[3], sums[4]
    for term in range(len(edges)):
        largest = 0.0
        for j in range(edges[term, 0], edges[term, 1]):
            mean_signal[term] += a[j] * design.mean_squares[j]
            size[term] += 1
            squares[term] += beta[j] ** 2 / a[j]
            largest = max(largest, a[j])
        top[term] = u[term] - (scales.log_tau2 if design.is_smooth[term] else np.log(scales.level))
        headroom[term] = np.log(MOST_VARIANCE / largest)
    signal, mean = by_term.parts(design.W, a, edges), by_term.parts(design.B, beta, edges)
    return Terms(signal, mean, mean_signal, size, squares, design.is_smooth, top, headroom)


def _weighted_t(rows: Known, v: Array) -> Array:
    return rows.weight * rows.z * np.sqrt(v)


@loop_form(_weighted_t)
def _weighted_t_loop(rows: Known, v: Array) -> Array:
    out = np.empty(len(v))
    for i in range(len(v)):
        out[i] = rows.weight[i] * rows.z[i] * np.sqrt(v[i])
    return out

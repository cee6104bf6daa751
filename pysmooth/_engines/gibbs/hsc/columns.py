"""Metropolis-Hastings steps on one λ_j, and on τ given the λ_j.

Target: their prior, times the likelihood of likelihood.py.

Why it is invariant: each step is reversible, and its kind and column are drawn with fixed odds. So
the whole run of steps is reversible too.

A change in a_j = λ_j² changes v only in the rows under column j, and A only in one entry. So a step
costs those rows and O(q²), for q columns. There are two proposals:

- A draw from the prior suits a column that the data do not need.
- A random walk suits one that they do. The data pin down v, so a large a_j can change only by about
  a fixed amount, its *width*. A small one is free to change by any factor.
"""

from typing import NamedTuple

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import inner
from pysmooth._engines.gibbs.hsc.likelihood import Evaluated, Likelihood
from pysmooth._engines.gibbs.variances import Hyperpriors, draw_lambda2, step_tau
from pysmooth._engines.mcmc.linear import add, inverse, solve_upper
from pysmooth._engines.mcmc.metropolis import accepted, symmetric_step, uniform_index
from pysmooth._problem.likelihood import MOST_VARIANCE

_STEP = 2.5  # about a conditional sd of log λ², or twice that of λ² in widths
_FROM_PRIOR, _ON_TAU = 0.35, 0.05  # shares of the steps; the rest are the random walk's


class ColumnSteps(NamedTuple):
    """How many steps to take, and on which columns."""

    number: int
    shrunk: Array
    """The columns that have a λ."""
    turns: Array
    """The same, each as often as it deserves a step of the random walk."""
    width: Array


class Terms(NamedTuple):
    """The block's terms: the term of each column, each term's first column, and the priors."""

    of_column: Array
    starts: Array
    priors: Hyperpriors
    mean_squares: Array
    """The mean of each column's b² over the rows."""


@inner
def update_columns(
    likelihood: Likelihood,
    terms: Terms,
    steps: ColumnSteps,
    start: Evaluated,
    a: Array,
    log_tau2: Array,
    rng: np.random.Generator,
) -> float:
    """Take the steps, writing into a and log τ². Return the share accepted, of those on a λ_j."""
    (B, W, starts, rows), given, left_out, _ = likelihood
    A_inverse, m = inverse(start.C), solve_upper(start.C, start.w)  # m = A⁻¹r
    v, slope = given.rest + W @ a, left_out.slope + left_out.curvature @ (a - left_out.centre)
    t = given.z * np.sqrt(v)
    new_t, r_change, tried, taken = t.copy(), np.empty(len(a)), 0, 0
    for _ in range(steps.number):
        kind, j = rng.random(), steps.shrunk[uniform_index(len(steps.shrunk), rng)]
        if kind < _ON_TAU:
            term = terms.of_column[j]
            own, log_scale = a[terms.starts[term] : terms.starts[term + 1]], terms.priors.log_scale
            log_tau2[term] = step_tau(log_tau2[term], own, log_scale[term], rng)
            continue
        if kind < _ON_TAU + _FROM_PRIOR:
            new, log_ratio = draw_lambda2(log_tau2[terms.of_column[j]], rng), 0.0
        else:
            j = steps.turns[uniform_index(len(steps.turns), rng)]
            new, log_ratio = random_walk(a[j], steps.width[j], log_tau2[terms.of_column[j]], rng)
        change, under = new - a[j], rows[starts[j] : starts[j + 1]]

        # The change in ½ Σ log v - ½ e'De, and in r.
        log_ratio += change * (slope[j] + left_out.curvature[j, j] * change / 2)
        r_change.fill(0.0)
        add(r_change, change, left_out.r_slope[j])
        for i in under:
            new_v = v[i] + change * W[i, j]
            new_t[i] = given.z[i] * np.sqrt(new_v) if new_v <= MOST_VARIANCE else np.nan
            De_change = given.precision[i] * (new_t[i] - t[i])
            e_sum = new_t[i] + t[i] - 2 * given.others[i]
            log_ratio += (np.log(new_v / v[i]) - De_change * e_sum) / 2
            add(r_change, De_change, B[i])

        # That adds Δr'(m' + m) to r'A⁻¹r, for m' = m + A⁻¹Δr. Then A_jj grows by d. By the
        # Sherman-Morrison formula, |A| grows by `gain`, and r'A⁻¹r falls by d m'_j² / gain.
        new_m = A_inverse @ r_change
        add(new_m, 1.0, m)
        d = 1 / new - 1 / a[j]
        gain = 1 + d * A_inverse[j, j]
        fit_change = r_change @ new_m + r_change @ m - d * new_m[j] ** 2 / gain
        log_ratio += (fit_change - np.log(gain * new / a[j])) / 2

        tried += 1
        if 0 < new < MOST_VARIANCE and gain > 0 and accepted(log_ratio, rng):
            for i in under:
                v[i], t[i] = v[i] + change * W[i, j], new_t[i]
            add(slope, change, left_out.curvature[j])
            _add_to_diagonal(A_inverse, new_m, j, d)
            a[j], m, taken = new, new_m, taken + 1
    return taken / max(tried, 1)


@inner
def random_walk(
    a: float, width: float, log_tau2: float, rng: np.random.Generator
) -> tuple[float, float]:
    """Return a new a, and the log of its prior ratio times the Jacobian.

    With x = a / width, the walk is in y = log(exp(x) - 1). That is log x for a small x, and x for
    a large one. dx/dy = 1 - exp(-x), and the prior density of a is ∝ 1 / (√a (τ² + a)).
    """
    x, tau2 = a / width, np.exp(log_tau2)
    slope = -np.expm1(-x)
    new_x = np.logaddexp(0.0, x + np.log(slope) + _STEP * symmetric_step(rng))
    new = new_x * width
    return new, np.log(-np.expm1(-new_x) / slope * np.sqrt(a / new) * (tau2 + a) / (tau2 + new))


@inner
def _add_to_diagonal(A_inverse: Array, m: Array, j: int, d: float) -> None:
    """Update A⁻¹ and m = A⁻¹r in place, for an A_jj that is greater by d."""
    column, m_j = A_inverse[j].copy(), m[j]
    gain = 1 + d * column[j]
    add(m, -m_j * d / gain, column)
    for k in range(len(m)):
        add(A_inverse[k], -d / gain * column[k], column)
    # The same values by division: a difference would lose them when a_j becomes tiny.
    m[j] = m_j / gain
    for k in range(len(m)):
        A_inverse[j, k] = A_inverse[k, j] = column[k] / gain

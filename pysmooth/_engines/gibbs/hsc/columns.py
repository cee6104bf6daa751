"""Metropolis-Hastings steps on one λ_j, and on τ given the λ_j.

Target: their prior, times the likelihood of likelihood.py.

Why it is invariant: each step is reversible, and its kind and column are drawn with fixed odds. So
the whole run of steps is reversible too.

A change in a_j = λ_j² changes v only in the rows under column j, and A only in one entry. So a step
costs those rows and O(q²), for q columns. There are three proposals:

- A draw from the prior suits a column that the data do not need.
- A random walk suits one that they do. The data pin down v, so a large a_j can change only by about
  a fixed amount, its *width*. A small one is free to change by any factor.
- That of pairs.py suits columns that overlap.
"""

from typing import NamedTuple

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import inner
from pysmooth._engines.gibbs.hsc.likelihood import Evaluated, Likelihood
from pysmooth._engines.gibbs.hsc.pairs import Pairs, propose_pair
from pysmooth._engines.gibbs.variances import Hyperpriors, draw_lambda2, step_tau
from pysmooth._engines.mcmc.linear import add
from pysmooth._engines.mcmc.metropolis import accepted, symmetric_step, uniform_index
from pysmooth._priors.base import weibull_log_density
from pysmooth._priors.hsc import half_cauchy_log_density
from pysmooth._problem.likelihood import MOST_VARIANCE

_STEP = 2.5  # about a conditional sd of log λ², or twice that of λ² in widths
_FROM_PRIOR, _ON_TAU = 0.35, 0.05  # shares of the steps


class ColumnSteps(NamedTuple):
    """How many steps to take, and on which columns."""

    number: int
    shrunk: Array
    """The columns that have a λ."""
    turns: Array
    """The same, each as often as it deserves a step of the random walk."""
    width: Array
    pairs: Pairs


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
    root = np.linalg.inv(start.C.T)  # upper triangular, so it is inverted without pivoting
    A_inverse, m = root @ root.T, root @ start.w  # m = A⁻¹r
    v, slope = given.rest + W @ a, left_out.slope + left_out.curvature @ (a - left_out.centre)
    t, all_rows = given.z * np.sqrt(v), np.arange(len(v))
    new_v, new_t, r_change, tried, taken = v.copy(), t.copy(), np.empty(len(a)), 0, 0
    for _ in range(steps.number):
        if rng.random() < _ON_TAU:
            term = terms.of_column[steps.shrunk[uniform_index(len(steps.shrunk), rng)]]
            own, log_scale = a[terms.starts[term] : terms.starts[term + 1]], terms.priors.log_scale
            log_tau2[term] = step_tau(log_tau2[term], own, log_scale[term], rng)
            continue
        changed, new, log_ratio = _propose(terms, steps, a, log_tau2, rng)
        under = rows[starts[changed[0]] : starts[changed[0] + 1]] if len(new) == 1 else all_rows
        changes, tried = new - a[changed], tried + 1
        if not np.isfinite(log_ratio):
            continue

        # The change in ½ Σ log v - ½ e'De, and in r.
        r_change.fill(0.0)
        for k, j in enumerate(changed):
            add(r_change, changes[k], left_out.r_slope[j])
            log_ratio += changes[k] * slope[j]
            for other in range(len(new)):
                log_ratio += changes[k] * left_out.curvature[j, changed[other]] * changes[other] / 2
        for i in under:
            new_v[i] = v[i]
            for k in range(len(new)):
                new_v[i] += changes[k] * W[i, changed[k]]
            new_t[i] = given.z[i] * np.sqrt(new_v[i]) if new_v[i] <= MOST_VARIANCE else np.nan
            De_change = given.precision[i] * (new_t[i] - t[i])
            e_sum = new_t[i] + t[i] - 2 * given.others[i]
            log_ratio += (np.log(new_v[i] / v[i]) - De_change * e_sum) / 2
            add(r_change, De_change, B[i])

        # That adds Δr'(m' + m) to r'A⁻¹r, for m' = m + A⁻¹Δr.
        new_m = A_inverse @ r_change
        add(new_m, 1.0, m)
        log_ratio += float(r_change @ new_m + r_change @ m) / 2
        if accepted(log_ratio + _from_diagonal(A_inverse, new_m, a, changed, new), rng):
            for i in under:
                v[i], t[i] = new_v[i], new_t[i]
            for k, j in enumerate(changed):
                add(slope, changes[k], left_out.curvature[j])
                _add_to_diagonal(A_inverse, new_m, j, 1 / new[k] - 1 / a[j])
                a[j] = new[k]
            if not terms.priors.is_horseshoe[terms.of_column[changed[-1]]]:
                log_tau2[0] = np.log(a[0])  # the intercept's variance is its τ²
            m, taken = new_m, taken + 1
    return taken / max(tried, 1)


@inner
def _propose(
    terms: Terms, steps: ColumnSteps, a: Array, log_tau2: Array, rng: np.random.Generator
) -> tuple[Array, Array, float]:
    """Return some columns, their new variances, and the log of the prior and Hastings ratios."""
    j = steps.turns[uniform_index(len(steps.turns), rng)]
    if steps.pairs.partners[j, 0] >= 0 and rng.random() < 0.5:
        changed, new, log_ratio = propose_pair(steps.pairs, a, j, _STEP * symmetric_step(rng), rng)
        for k, j in enumerate(changed):
            log_ratio += _log_prior(terms, log_tau2, j, new[k])
            log_ratio -= _log_prior(terms, log_tau2, j, a[j])
        return changed, new, log_ratio
    if rng.random() < _FROM_PRIOR:
        j = steps.shrunk[uniform_index(len(steps.shrunk), rng)]
        one, log_ratio = draw_lambda2(log_tau2[terms.of_column[j]], rng), 0.0
    else:
        one, log_ratio = random_walk(a[j], steps.width[j], log_tau2[terms.of_column[j]], rng)
    return np.array([j]), np.array([one]), log_ratio


@inner
def _log_prior(terms: Terms, log_tau2: Array, j: int, a: float) -> float:
    """Return the log prior density of log a_j, for a column of a horseshoe or the intercept."""
    term = terms.of_column[j]
    if terms.priors.is_horseshoe[term]:
        return half_cauchy_log_density(np.log(a) - log_tau2[term])
    return weibull_log_density(np.log(a) - terms.priors.log_scale[term], 1.0)


@inner
def _from_diagonal(A_inverse: Array, m: Array, a: Array, changed: Array, new: Array) -> float:
    """Return the change in ½ r'A⁻¹r - ½ Σ log a - ½ log|A| as some entries of a become `new`.

    Each adds d = 1/a' - 1/a to A_jj. By the Sherman-Morrison formula, that multiplies |A| by
    gain = 1 + d (A⁻¹)_jj, and takes d m_j² / gain from r'A⁻¹r.
    """
    corner, own_m, total = np.empty((len(new), len(new))), m[changed], 0.0
    for k in range(len(new)):
        for other in range(len(new)):
            corner[k, other] = A_inverse[changed[k], changed[other]]
    for k, j in enumerate(changed):
        if not 0 < new[k] < MOST_VARIANCE:
            return -np.inf
        d = 1 / new[k] - 1 / a[j]
        gain = 1 + d * corner[k, k]
        total -= (d * own_m[k] ** 2 / gain + np.log(gain * new[k] / a[j])) / 2
        if k < len(new) - 1:
            _add_to_diagonal(corner, own_m, k, d)
    return total if np.isfinite(total) else -np.inf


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

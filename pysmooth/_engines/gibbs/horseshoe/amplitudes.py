"""Metropolis steps that multiply all of a term's variances, and its τ², by one factor.

Target: p(θ, β | z, σ).

Why it is invariant: each step is a symmetric random walk in the log of the factor, and the
opposite step undoes it. If a term's k coefficients are stretched along, the Jacobian is
factor^(k/2), which cancels the change in their prior density.

Holding β suits a term that the data determine, and stretching it suits one that they do not. The
data pin down the mean of v, so half of the steps then scale all terms back to keep it.
"""

from typing import NamedTuple

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import inner, lean, loop_form
from pysmooth._engines.gibbs.kernels.elementary import log
from pysmooth._engines.gibbs.kernels.loops import accepted, add, assign, below
from pysmooth._priors.base import weibull_log_density
from pysmooth._priors.hsc import half_cauchy_log_density
from pysmooth._problem import likelihood
from pysmooth._problem.likelihood import MOST_VARIANCE

WAYS = 4  # to move one term: holding β or stretching it, and keeping the mean of v or not


class Terms(NamedTuple):
    """The terms before any step. Each array has them along its first axis."""

    signal: Array
    """Shape (terms, n): each term's b'Σb."""
    mean: Array
    """Shape (terms, n): each term's b'β."""
    mean_signal: Array
    size: Array
    squares: Array
    """Σ β² / a."""
    is_smooth: Array
    top: Array
    """log τ², less the log of its prior's scale."""
    headroom: Array
    """The log of the factor that would take a variance to its cap."""


class Known(NamedTuple):
    """Each row's score, σ² and weight ω / σ²."""

    z: Array
    noise: Array
    weight: Array


@inner
def rescale(
    terms: Terms, rows: Known, steps: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return the log factors on each term's variances and on its β², shape (2, terms).

    Also return the steps tried and taken. `steps` has a size for each term and way, and a last one
    for all terms at once.
    """
    count = len(terms.size)
    logs, new_logs = np.zeros((2, count)), np.zeros((2, count))
    tally, work = np.zeros((2, len(steps))), np.empty((2, len(rows.z)))
    here = log_density(terms, logs, rows, work)
    for _ in range(len(steps)):
        move, step = below(len(steps), rng), 2 * rng.random() - 1
        propose(move, steps[move] * (step + np.sign(step) / 2), terms.mean_signal, logs, new_logs)
        there = log_density(terms, new_logs, rows, work)
        tally[0, move] += 1
        if accepted(there - here, rng):
            logs, new_logs, here = new_logs, logs, there
            tally[1, move] += 1
    return logs, tally


@lean
def propose(move: int, step: float, mean_signal: Array, logs: Array, new_logs: Array) -> None:
    """Fill in `new_logs`."""
    term, way = divmod(move, WAYS)
    stretch, keep_mean = divmod(way, 2)
    before = after = 0.0
    for each in range(len(mean_signal)):
        moved = term in (each, len(mean_signal))
        new_logs[0, each] = logs[0, each] + step * moved
        new_logs[1, each] = logs[1, each] + step * moved * (stretch or term != each)
        before += mean_signal[each] * np.exp(logs[0, each])
        after += mean_signal[each] * np.exp(new_logs[0, each])
    for each in range(len(mean_signal) * keep_mean):
        new_logs[0, each] += np.log(before / after)


@lean
def log_density(terms: Terms, logs: Array, rows: Known, work: Array) -> float:
    """Return the log density of the factors, with their Jacobian. `work` has shape (2, n)."""
    v, mu, total = work[0], work[1], 0.0
    assign(v, rows.noise)
    mu.fill(0.0)
    for each in range(len(terms.size)):
        on_variance, on_squares = logs[0, each], logs[1, each]
        if on_variance > terms.headroom[each]:
            return -np.inf
        add(v, np.exp(on_variance), terms.signal[each])
        add(mu, np.exp(on_squares / 2), terms.mean[each])
        top, excess = terms.top[each] + on_variance, on_squares - on_variance
        is_smooth = terms.is_smooth[each]
        total += half_cauchy_log_density(top) if is_smooth else weibull_log_density(top, 1.0)
        total += (terms.size[each] * excess - terms.squares[each] * np.exp(excess)) / 2
    return total + _from_rows(rows.z, rows.weight, v, mu)


def _from_rows(z: Array, weight: Array, v: Array, mu: Array) -> float:
    e = likelihood.unscaled(z, v) - mu
    return float(likelihood.log_density(v, e, e * weight))


@loop_form(_from_rows)
def _from_rows_loop(z: Array, weight: Array, v: Array, mu: Array) -> float:
    capped, total = 0, 0.0
    for i in range(len(z)):
        total += log(v[i]) - (z[i] * np.sqrt(v[i]) - mu[i]) ** 2 * weight[i]
        capped += v[i] > MOST_VARIANCE
    return -np.inf if capped else total / 2

"""Steps that hand a narrow spread over between a horseshoe column of the mean and one of the scale.

Target: p(the mean's a_j = λ_j² and β_j, the scale's α_k and its λ_k | all else but the latent
scores, which are integrated out).

z has the variance σ² / v, so a large a_j narrows it just as a negative α_k does. The horseshoe
favours one or the other, and steps on either alone must pass through a poor fit.

A step proposes a new a_j, and carries the rest along:

    α_k - h(a_j) is held, for h the least-squares coefficient of log v on the scale's column
    |α_k| / λ_k is held, as in baseline.py
    ξ = (β_j - m) √P is held, for m and P the mean and precision of β_j were all scores known

Why it is invariant: it is a Metropolis-Hastings step on log a_j given those three. The first two
have Jacobian 1, and ξ has 1 / √P. The scan is reversible, as that of local.py is.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import inner, loop_form
from pysmooth._engines.gibbs.extensions.local import Shrunk
from pysmooth._engines.gibbs.extensions.rows import (
    MU,
    ROOT_OMEGA,
    SD,
    SIGNAL,
    WEIGHT,
    displace,
    log_density,
    select,
    slopes,
)
from pysmooth._engines.gibbs.kernels import loops
from pysmooth._engines.gibbs.kernels.elementary import log
from pysmooth._priors.hsc import half_cauchy_log_density

_LEAST_COSINE = 0.7  # of b_j² with the scale's column; less alike, they cannot stand in
_STEPS = 4  # for each pair; four times as many mix no faster

# Half of the proposals for log a_j come from its prior, and half from a normal with this sd,
# centred so far above the log a_j that doubles v.
_SD, _ABOVE = 2.0, 1.0


class Pairs(NamedTuple):
    """Columns b of the mean and s of the scale, on the rows under either, laid end to end."""

    in_mean: Array
    """Shape (pairs, 3): the column, the place of its log λ² from the end of u, and its term."""
    in_scale: Array
    starts: Array
    rows: Array
    b: Array
    s: Array

    @classmethod
    def of(cls, mean: Shrunk, scale: Shrunk, n: int) -> Self:
        """Pair each column of the mean with the most like it in the scale, if that is close."""
        B, S = mean.matrix(n), scale.matrix(n)
        lengths = np.sqrt(np.outer((B**4).sum(axis=0), (S**2).sum(axis=0)))
        cosines = ((B**2).T @ S).toarray() / np.where(lengths > 0, lengths, 1)
        j = np.flatnonzero(cosines.max(axis=1) > _LEAST_COSINE)
        k = cosines[j].argmax(axis=1)
        both = sparse.csc_array(B[:, j] + 1j * S[:, k])  # one pattern of rows for the two
        starts, rows = both.indptr.astype(np.int64), both.indices.astype(np.uint32)
        b, s = both.data.real.copy(), both.data.imag.copy()
        return cls(mean.places()[j], scale.places()[k], starts, rows, b, s)


@inner
def hand_over(
    pairs: Pairs,
    mean_u: Array,
    beta: Array,
    u: Array,
    alpha: Array,
    rows: Array,
    rng: np.random.Generator,
) -> None:
    """Take some steps for each pair, writing into both u, both coefficients and the rows."""
    count, backward = len(pairs.in_mean), rng.random() < 0.5
    for turn in range(count):
        pair = count - 1 - turn if backward else turn
        (j, at_a, term_a), (k, at_lambda, term_lambda) = pairs.in_mean[pair], pairs.in_scale[pair]
        span = slice(pairs.starts[pair], pairs.starts[pair + 1])
        which, b, s = pairs.rows[span], pairs.b[span], pairs.s[span]

        a, bare, work = np.exp(mean_u[at_a]), select(rows, which), np.empty(len(b))
        loops.add(bare[MU], -beta[j], b)
        _add_columns(bare, b, s, -a, -alpha[k], bare, work)
        trial, gains = bare.copy(), np.empty(len(b))
        centre = _ABOVE - np.log(_gains(bare, b, s, gains))

        m, P = _add_pair(bare, b, s, a, alpha[k], trial, work)
        xi, held = (beta[j] - m) * np.sqrt(P), alpha[k] - _offset(gains, s, a)
        here = _log_density(trial, b, a, beta[j], P, u[at_lambda] - u[term_lambda])
        here += _prior_over_proposal(mean_u[at_a], mean_u[term_a], centre)
        for _ in range(_STEPS):
            log_a = _propose(mean_u[term_a], centre, rng)
            a = np.exp(log_a)
            new_alpha = held + _offset(gains, s, a)
            log_lambda2 = u[at_lambda] + 2 * np.log(abs(new_alpha / alpha[k]))
            m, P = _add_pair(bare, b, s, a, new_alpha, trial, work)
            new_beta = m + xi / np.sqrt(P)
            there = _log_density(trial, b, a, new_beta, P, log_lambda2 - u[term_lambda])
            there += _prior_over_proposal(log_a, mean_u[term_a], centre)
            if np.isfinite(log_lambda2) and loops.accepted(there - here, rng):
                mean_u[at_a], beta[j], here = log_a, new_beta, there
                u[at_lambda], alpha[k] = log_lambda2, new_alpha
                for field in MU, SD, SIGNAL:
                    loops.put(rows[field], which, trial[field])


@inner
def _propose(log_tau2: float, centre: float, rng: np.random.Generator) -> float:
    if rng.random() < 0.5:
        return log_tau2 + 2 * np.log(math.tan(np.pi / 2 * rng.random()))
    return centre + _SD * rng.standard_normal()


@inner
def _prior_over_proposal(log_a: float, log_tau2: float, centre: float) -> float:
    """Return the log of that ratio of densities, up to a constant."""
    prior = half_cauchy_log_density(log_a - log_tau2) - np.log(np.pi)
    normal = -(((log_a - centre) / _SD) ** 2) / 2 - np.log(_SD * np.sqrt(2 * np.pi))
    return -np.logaddexp(0.0, normal - prior)


@inner
def _add_columns(
    rows: Array, b: Array, s: Array, a: float, alpha: float, out: Array, work: Array
) -> None:
    """Write to `out` the σ and b'Σb of the rows with these variance and α added."""
    loops.assign(work, s)
    loops.scale(work, alpha)
    displace(rows, True, work, out)
    loops.assign(out[SIGNAL], rows[SIGNAL])
    loops.add_squares(out[SIGNAL], a, b)


@inner
def _add_pair(
    bare: Array, b: Array, s: Array, a: float, alpha: float, trial: Array, work: Array
) -> tuple[float, float]:
    """Write the rows with the pair in them but for β_j. Return m and P, by a Newton step from 0."""
    _add_columns(bare, b, s, a, alpha, trial, work)
    loops.assign(trial[MU], bare[MU])
    slopes(trial, False, work)
    P = _information(trial, b) + 1 / a
    return loops.dot(b, work) / P, P


@inner
def _log_density(trial: Array, b: Array, a: float, beta: float, P: float, relative: float) -> float:
    """Put β_j in the rows, and return all but the prior of a_j. `relative` is log λ_k² / τ²."""
    loops.add(trial[MU], beta, b)
    of_beta = -(beta * beta / a + np.log(a * P)) / 2
    return log_density(trial) + of_beta - np.logaddexp(0.0, relative)


def _gains(bare: Array, b: Array, s: Array, gains: Array) -> float:
    """Write each row's b² / v without the pair, and return their mean with the weights s²."""
    gains[:] = b * b / (bare[SD] ** 2 + bare[SIGNAL])
    return gains @ (s * s) / (s @ s)


@loop_form(_gains)
def _gains_loop(bare: Array, b: Array, s: Array, gains: Array) -> float:
    total = 0.0
    for i in range(len(b)):
        gains[i] = b[i] * b[i] / (bare[SD, i] ** 2 + bare[SIGNAL, i])
        total += gains[i] * s[i] * s[i]
    return total / loops.dot(s, s)


def _offset(gains: Array, s: Array, a: float) -> float:
    """Return h(a)."""
    return s @ np.log(1 + a * gains) / (s @ s)


@loop_form(_offset)
def _offset_loop(gains: Array, s: Array, a: float) -> float:
    total = 0.0
    for i in range(len(s)):
        total += s[i] * log(1 + a * gains[i])
    return total / loops.dot(s, s)


def _information(rows: Array, b: Array) -> float:
    return rows[WEIGHT] @ (b * rows[ROOT_OMEGA] / rows[SD]) ** 2


@loop_form(_information)
def _information_loop(rows: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(b)):
        total += rows[WEIGHT, i] * (b[i] * rows[ROOT_OMEGA, i] / rows[SD, i]) ** 2
    return total

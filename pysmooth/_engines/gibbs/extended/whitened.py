"""Steps on a predictor's hyperparameters θ and coefficients c, in whitened coordinates.

Target: p(θ, c | all else but the unknown scores, which are integrated out).

A normal approximation to the rows' likelihood, exp(r'c - ½ c'Gc), gives G + P = CC' and w = C⁻¹r.
With c = C⁻ᵀ(w + ξ),

    log p(θ, ξ) = log p(θ) + ½ log|P| - ½ c'Pc + log p(rows | θ, c) - log|C|

Were the approximation exact, ξ would be standard normal and independent of θ. So a step on θ that
holds ξ nearly has c integrated out, and ξ is an easy target for a Hamiltonian step. For the mean,
given all the scores, it is exact: the steps on θ hold ξ at 0, and ξ is then drawn afresh.

Why it is invariant: these are Metropolis-Hastings steps on θ given ξ, and a Hamiltonian step on ξ
given θ. A term's step changes its size along a direction of ../variances.py, and takes the ψ that
were proposed for it beforehand, which no other term's step can affect.
"""

from typing import NamedTuple

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import entry, inner
from pysmooth._engines.gibbs import variances
from pysmooth._engines.gibbs.extended.products import Sparse, times, transposed_times
from pysmooth._engines.gibbs.extended.rows import (
    Observed,
    Predicted,
    log_likelihood,
    slopes,
    within_limits,
)
from pysmooth._engines.gibbs.variances import Hyperpriors, log_prior_of_tau2
from pysmooth._engines.mcmc import autoregressive, hamiltonian
from pysmooth._engines.mcmc.autoregressive import Proposals
from pysmooth._engines.mcmc.linear import add, cholesky, solve_lower, solve_upper
from pysmooth._engines.mcmc.metropolis import accepted


class Layout(NamedTuple):
    """A predictor's columns, centred if it is the scale; and the mean's features, b'Σb = Wa."""

    is_scale: bool
    B: Sparse
    W: Sparse
    entries: Array
    """Shape (3, ·): the row, column and term of each non-zero of P."""
    term_of_feature: Array


class NormalApproximation(NamedTuple):
    """G, and r = `r` + B'(anchor √v). Given all scores, anchor = ωz / σ² and `r` = 0."""

    G: Array
    r: Array
    anchor: Array
    is_exact: bool


class Unit(NamedTuple):
    """How α reaches the mean's hyperprior: its τ² are in units of exp(`column_means` @ α)."""

    column_means: Array
    priors: Hyperpriors
    log_tau2: Array


class Given(NamedTuple):
    """All that the steps hold fixed. Of `rows`, they replace the predictor's own part."""

    layout: Layout
    observed: Observed
    rows: Predicted
    approximation: NormalApproximation
    priors: Hyperpriors
    unit: Unit


class Candidates(NamedTuple):
    """The prior at the present τ², with the present ψ in row 0 and the proposed ψ in row 1."""

    log_tau2: Array
    entries: Array
    """P's non-zeros."""
    a: Array
    parts: Array
    """Each term's, at the present ψ."""
    log_gain: Array
    """The log of the factor that ψ puts on each part, and then 0 for the total. The data know τ²
    better than the part, so the proposals are fitted to positions without it."""
    log_weight: Array
    """Each term's ½ log|P|, plus the log of the prior of its ψ over their proposal's density."""


class Factored(NamedTuple):
    """What follows from θ: b'Σb is in `rows`, and the density is log p(θ) + ½ log|P| - log|C|."""

    log_density: float
    given: Given
    rows: Predicted
    P: Array
    C: Array
    w: Array


class StepsEnd(NamedTuple):
    """Where the steps ended."""

    coefficients: Array
    rows: Predicted
    choice: Array
    """Each term's row of the `Candidates`."""
    log_factors: Array
    """Of each term's Σ."""
    sizes: Array
    """The position along each direction."""
    accepted: Array
    transition: hamiltonian.Transition


@entry
def update(
    given: Given,
    candidates: Candidates,
    coefficients: Array,
    proposals: Proposals,
    angle: float,
    rng: np.random.Generator,
) -> StepsEnd:
    """Step along each direction, and then on ξ."""
    terms, is_exact = len(candidates.log_tau2), given.approximation.is_exact
    choice, logs, parts = np.zeros(terms, np.int64), np.zeros(terms), candidates.parts.copy()
    here = _factorise(given, candidates, choice, logs)
    xi = np.zeros(len(coefficients)) if is_exact else coefficients @ here.C - here.w
    sizes, moves = np.zeros(terms + 1), np.zeros(terms + 1)
    transition = hamiltonian.Transition(xi, False, False)
    if not np.isfinite(here.log_density):  # G + P is numerically singular
        return StepsEnd(coefficients, given.rows, choice, logs, sizes, moves, transition)

    density = _log_density(xi, here)[0]
    for k in range(terms + 1):
        # Known scores pin down the total of the mean's parts. Otherwise each is left free.
        sizes[k] = variances.coordinate(parts, k, is_exact) - candidates.log_gain[0, k]
        change, log_hastings = autoregressive.propose(proposals, k, sizes[k], rng)
        from_psi = candidates.log_gain[1, k] - candidates.log_gain[0, k]
        step = variances.log_factors(parts, k, is_exact, change + from_psi)
        new_choice, new_logs = choice.copy(), logs + step
        if k < terms:
            new_choice[k], new_logs[k] = 1, new_logs[k] - from_psi
        there = _factorise(given, candidates, new_choice, new_logs)
        new_density = _log_density(xi, there)[0]
        if accepted(new_density - density + log_hastings, rng):
            here, density, choice, logs = there, new_density, new_choice, new_logs
            parts, sizes[k], moves[k] = parts * np.exp(step), sizes[k] + change, 1.0
    if is_exact:
        xi = np.array([rng.standard_normal() for _ in xi])
    else:
        transition = hamiltonian.step(_with_gradient, here, xi, angle, rng)
        xi = transition.x
    coefficients, rows = _coloured(xi, here)
    return StepsEnd(coefficients, rows, choice, logs, sizes, moves, transition)


@inner
def _factorise(given: Given, candidates: Candidates, choice: Array, logs: Array) -> Factored:
    """Take each term's ψ from its row of the candidates, and multiply its Σ by exp(`logs`)."""
    layout, rows, (G, r, anchor, _) = given.layout, given.rows, given.approximation
    P, factors = np.zeros(G.shape), np.exp(logs)
    density = log_prior_of_tau2(given.priors, candidates.log_tau2 + logs)
    for term in range(len(logs)):
        density += candidates.log_weight[choice[term], term]
    for k in range(layout.entries.shape[1]):
        i, j, term = layout.entries[0, k], layout.entries[1, k], layout.entries[2, k]
        P[i, j] = candidates.entries[choice[term], k] / factors[term]
        density -= logs[term] / 2 if i == j else 0.0

    if not layout.is_scale:
        a = np.empty(len(layout.term_of_feature))
        for k, term in enumerate(layout.term_of_feature):
            a[k] = candidates.a[choice[term], k] * factors[term]
        rows = Predicted(rows.mu, rows.sd, times(layout.W, a))
        r = r + transposed_times(layout.B, anchor * np.sqrt(rows.sd**2 + rows.signal))
    C = cholesky(G + P)
    for j in range(len(C)):
        density -= np.log(C[j, j])
    return Factored(density, given, rows, P, C, solve_lower(C, r))


@inner
def _coloured(xi: Array, at: Factored) -> tuple[Array, Predicted]:
    """Return the coefficients that ξ stands for, and the rows under them."""
    c, rows = solve_upper(at.C, at.w + xi), at.rows
    predictor = times(at.given.layout.B, c)
    if at.given.layout.is_scale:
        return c, Predicted(rows.mu, np.exp(predictor / 2), rows.signal)
    return c, Predicted(predictor, rows.sd, rows.signal)


@inner
def _log_density(xi: Array, at: Factored) -> tuple[float, Array, Array]:
    """Return log p(θ, ξ); its derivative in each row's predictor; and the rest of that in c."""
    given, (c, rows) = at.given, _coloured(xi, at)
    of_rows, mean, square = log_likelihood(given.observed, rows)
    in_rows = slopes(given.observed, rows, mean, square, given.layout.is_scale)

    column_means, priors, log_tau2 = given.unit
    of_unit, step = log_prior_of_tau2(priors, log_tau2 + column_means @ c), 1e-4
    # An error in this finite difference makes the Hamiltonian proposal worse, and does no more.
    in_unit = (log_prior_of_tau2(priors, log_tau2 + (column_means @ c + step)) - of_unit) / step
    Pc = at.P @ c
    density = at.log_density + of_rows + of_unit - c @ Pc / 2
    return density if within_limits(rows) else -np.inf, in_rows, in_unit * column_means - Pc


@inner
def _with_gradient(xi: Array, at: Factored) -> tuple[float, Array]:
    density, in_rows, gradient = _log_density(xi, at)
    add(gradient, 1.0, transposed_times(at.given.layout.B, in_rows))
    return density, solve_lower(at.C, gradient)

"""Metropolis steps for one λ_j of a horseshoe and its coefficient c, on that column's rows alone.

Target: p(λ, τ, the coefficients | all else but the unknown scores, which are integrated out).

Why it is invariant: each is a Metropolis-Hastings step on λ_j given ξ = c √(g + 1 / λ_j²), as in
whitened.py. Half of them take for g the rows' usual information about c. The others take 0, for
rows that bound c on one side only, and let it run far into its heavy tail.

The steps are drawn at random, which makes the whole run reversible. So a caller may impose the
limits on v and σ afterwards, by undoing a run that ends outside them.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from pysmooth._base.arrays import Array, chunks
from pysmooth._base.compiled import entry
from pysmooth._design.matrix import Matrix
from pysmooth._engines.gibbs.extended.rows import Observed, Predicted, log_likelihood, within_limits
from pysmooth._engines.gibbs.hsc.columns import random_walk
from pysmooth._engines.gibbs.variances import Hyperpriors, draw_lambda2, step_tau
from pysmooth._engines.mcmc.metropolis import accepted, uniform_index
from pysmooth._priors.hsc import Horseshoe
from pysmooth._problem.likelihood import MOST_VARIANCE


class Shrunk(NamedTuple):
    """The `columns` that have a λ, and the `term` of each; and their non-zeros, by column."""

    columns: Array
    term: Array
    starts: Array
    rows: Array
    values: Array

    @classmethod
    def of(cls, B: Matrix, prior: Horseshoe) -> Self:
        """Take them from B."""
        parts = [sparse.csr_array(B[rows].toarray()[:, prior.shrunk]) for rows in chunks(*B.shape)]
        kept = sparse.vstack(parts).tocsc()
        starts, rows = kept.indptr.astype(np.int64), kept.indices.astype(np.int64)
        return cls(prior.shrunk, prior.term_of[prior.shrunk], starts, rows, kept.data)


@entry
def update_columns(
    shrunk: Shrunk,
    is_scale: bool,
    observed: Observed,
    G: Array,
    priors: Hyperpriors,
    log_tau2: Array,
    lambda2: Array,
    coefficients: Array,
    rows: Predicted,
    rng: np.random.Generator,
) -> None:
    """Visit random columns, or their τ. Write into the last four arrays."""
    # The mean's λ_j also move given the scores. The scale's have no other steps.
    for _ in range(len(lambda2) * (3 if is_scale else 1)):
        k = uniform_index(len(lambda2), rng)
        j, term = shrunk.columns[k], shrunk.term[k]
        if rng.random() < 0.2:
            own = lambda2[shrunk.term == term]
            log_tau2[term] = step_tau(log_tau2[term], own, priors.log_scale[term], rng)
            continue
        under = shrunk.rows[shrunk.starts[k] : shrunk.starts[k + 1]]
        b = shrunk.values[shrunk.starts[k] : shrunk.starts[k + 1]]
        low, high, weight, root_omega, gain = observed
        seen = Observed(low[under], high[under], weight[under], root_omega[under], gain)
        here = Predicted(rows.mu[under], rows.sd[under], rows.signal[under])
        fit = log_likelihood(seen, here)[0]
        for _ in range(3):
            old, c, g = lambda2[k], coefficients[j], G[j, j] * uniform_index(2, rng)
            if rng.random() < 0.5:
                new, log_ratio = draw_lambda2(log_tau2[term], rng), 0.0
            else:  # so wide that the walk is in log λ²
                new, log_ratio = random_walk(old, MOST_VARIANCE**2, log_tau2[term], rng)
            shrinkage = (1 + g * old) / (1 + g * new)
            new_c = c * np.sqrt(shrinkage * new / old)
            log_ratio += (np.log(shrinkage) + c * c / old - new_c * new_c / new) / 2
            if is_scale:
                there = Predicted(here.mu, here.sd * np.exp((new_c - c) / 2 * b), here.signal)
            else:
                signal = here.signal + (new - old) * b * b
                there = Predicted(here.mu + (new_c - c) * b, here.sd, signal)
            new_fit = log_likelihood(seen, there)[0]
            if accepted(log_ratio + new_fit - fit, rng):
                lambda2[k], coefficients[j], here, fit = new, new_c, there, new_fit
        for place, i in enumerate(under):
            rows.mu[i], rows.sd[i] = here.mu[place], here.sd[place]
            rows.signal[i] = here.signal[place]


is_within_limits = entry(within_limits)

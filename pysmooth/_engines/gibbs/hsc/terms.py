"""Random-walk Metropolis steps that multiply all of a term's variances, and its τ², by one factor.

Target: their prior, times the likelihood of likelihood.py.

Why it is invariant: each step is symmetric along a direction of ../variances.py, which is drawn at
random. Every λ_j / τ stays as it is, so of the prior only that of τ changes.
"""

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import inner
from pysmooth._engines.gibbs.hsc.columns import Terms
from pysmooth._engines.gibbs.hsc.likelihood import Evaluated, Likelihood, evaluate
from pysmooth._engines.gibbs.variances import log_factors, log_prior_of_tau2
from pysmooth._engines.mcmc.linear import add
from pysmooth._engines.mcmc.metropolis import accepted, symmetric_step, uniform_index


@inner
def update_terms(
    likelihood: Likelihood,
    terms: Terms,
    step_sizes: Array,
    here: Evaluated,
    a: Array,
    log_tau2: Array,
    tally: Array,
    rng: np.random.Generator,
) -> Evaluated:
    """Take as many steps as there are directions, writing into a and log τ².

    Count the steps tried and accepted along each direction in `tally`, shape (2, directions).
    """
    for _ in range(len(step_sizes)):
        parts, direction = np.zeros(len(log_tau2)), uniform_index(len(step_sizes), rng)
        for j in range(len(a)):
            parts[terms.of_column[j]] += a[j] * terms.mean_squares[j]
        logs = log_factors(parts, direction, True, step_sizes[direction] * symmetric_step(rng))
        factors = np.exp(logs)[terms.of_column]

        there = evaluate(likelihood, a * factors)
        log_ratio = there.log_density + log_prior_of_tau2(terms.priors, log_tau2 + logs)
        log_ratio -= here.log_density + log_prior_of_tau2(terms.priors, log_tau2)
        tally[0, direction] += 1
        if accepted(log_ratio, rng):
            a *= factors
            add(log_tau2, 1.0, logs)
            here = there
            tally[1, direction] += 1
    return here

"""A Metropolis step that multiplies one scale term's α with its τ, and holds the mean as it is.

Target: p(α, its hyperparameters | all else but the unknown scores, which are integrated out).

Where σ² is far above b'Σb, z is standard normal whatever α is. With few rows a chain can stray onto
that plateau. The steps of whitened.py are slow to cross it, as they drag the mean along with σ.

Why it is invariant: it is a symmetric walk in log τ² that holds α / τ, whose prior is free of τ.
"""

import numpy as np

from pysmooth._base.compiled import entry
from pysmooth._engines.gibbs.extended.predictor import Position, PredictorSteps
from pysmooth._engines.gibbs.extended.rows import Observed, Predicted, log_likelihood
from pysmooth._engines.gibbs.variances import log_prior_of_tau2
from pysmooth._engines.mcmc.metropolis import LONGEST_STEP, accepted, symmetric_step, uniform_index

_log_likelihood = entry(log_likelihood)


def rescale_term(
    scale: PredictorSteps,
    at: Position,
    rows: Predicted,
    observed: Observed,
    rng: np.random.Generator,
) -> tuple[Position, Predicted] | None:
    """Return the new position and rows, in the old unit; or None if the step is rejected."""
    prior, terms = scale.prior, len(scale.prior.blocks)
    term, step = uniform_index(terms, rng), LONGEST_STEP / 2 * symmetric_step(rng)
    change = np.expm1(step / 2) * at.coefficients * (prior.term_of == term)
    u = at.u + step * prior.amplitudes[term]
    shift = scale.B.dot(change[None])[0] + scale.column_means @ change  # in log σ²
    moved = rows._replace(sd=rows.sd * np.exp(shift / 2))
    log_ratio = _log_likelihood(observed, moved)[0] - _log_likelihood(observed, rows)[0]
    log_ratio += log_prior_of_tau2(scale.priors, u) - log_prior_of_tau2(scale.priors, at.u)
    return (Position(u, at.coefficients + change), moved) if accepted(log_ratio, rng) else None

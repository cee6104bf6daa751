"""A Metropolis step that multiplies one scale term's α with its τ, and holds the mean as it is.

Target: p(α, its hyperparameters | all else but the unknown scores, which are integrated out).

Where σ² is far above b'Σb, z is standard normal whatever α is. With few rows a chain can stray onto
that plateau. The steps of whitened.py are slow to cross it, as they drag the mean along with σ.

Why it is invariant: it is a symmetric walk in log τ² that holds α / τ, whose prior is free of τ.
"""

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import entry
from pysmooth._engines.gibbs.extended.predictor import Position, PredictorSteps
from pysmooth._engines.gibbs.extended.products import Sparse, times
from pysmooth._engines.gibbs.extended.rows import Observed, Predicted, log_likelihood
from pysmooth._engines.gibbs.variances import Hyperpriors, log_hyperprior
from pysmooth._engines.mcmc.metropolis import LONGEST_STEP, accepted, symmetric_step, uniform_index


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
    centred, shift = scale.layout.B, scale.column_means @ change
    log_ratio, sd = _weigh(centred, change, shift, observed, rows, scale.priors, at.u, u)
    if accepted(log_ratio, rng):
        return Position(u, at.coefficients + change), rows._replace(sd=sd)
    return None


@entry
def _weigh(
    centred: Sparse,
    change: Array,
    shift: float,
    observed: Observed,
    rows: Predicted,
    priors: Hyperpriors,
    old_u: Array,
    u: Array,
) -> tuple[float, Array]:
    sd = rows.sd * np.exp((times(centred, change) + shift) / 2)
    there = log_likelihood(observed, Predicted(rows.mu, sd, rows.signal))[0]
    here = log_likelihood(observed, rows)[0]
    return there + log_hyperprior(priors, u) - here - log_hyperprior(priors, old_u), sd

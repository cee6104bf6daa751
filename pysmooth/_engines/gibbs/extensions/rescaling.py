"""Metropolis steps that scale a term's α with its τ, and hold the mean in absolute units.

Target: p(α, its u | all else but the latent scores, which are integrated out).

Where σ² is far above b'Σb, z is standard normal whatever α is. With few rows a chain can stray onto
that plateau. The other steps are then slow to leave it, as they drag the mean along with the unit.

Why it is invariant: each is a symmetric walk in log τ² that holds α / τ, whose prior is free of τ.
The terms are chosen at random, so the scan is reversible, as that of local.py is.
"""

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import inner
from pysmooth._engines.gibbs.extensions import terms as priors
from pysmooth._engines.gibbs.extensions.rows import SD, displace, log_density
from pysmooth._engines.gibbs.extensions.terms import COLUMN, SLOT, Terms
from pysmooth._engines.gibbs.kernels import loops, products
from pysmooth._engines.gibbs.kernels.products import Sparse

_STEP = 2.5  # in log τ²; about its prior sd


@inner
def rescale_terms(
    S: Sparse, terms: Terms, u: Array, alpha: Array, rows: Array, rng: np.random.Generator
) -> None:
    """Take as many steps as there are terms, writing into u, α and the rows. S is not centred."""
    new_rows, by_row, change = rows.copy(), np.empty(rows.shape[1]), np.empty(len(alpha))
    fit = log_density(rows)
    for _ in range(priors.count(terms)):
        term, step = loops.below(priors.count(terms), rng), _STEP * rng.standard_normal()
        own = slice(terms.table[COLUMN, term], terms.table[COLUMN, term + 1])
        change.fill(0.0)
        loops.add(change[own], np.expm1(step / 2), alpha[own])
        products.multiply(S, change, terms.table[SLOT, term], terms.table[SLOT, term + 1], by_row)
        displace(rows, True, by_row, new_rows)
        new_fit = log_density(new_rows)
        of_tau = priors.log_tau_prior(terms, term, u[term] + step)
        of_tau -= priors.log_tau_prior(terms, term, u[term])
        if loops.accepted(new_fit - fit + of_tau, rng):
            priors.amplify(terms, term, u, step)
            loops.add(alpha, 1.0, change)
            loops.assign(rows[SD], new_rows[SD])
            fit = new_fit

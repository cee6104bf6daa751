"""Metropolis steps for the hyperparameters of one scale term, which carry its α along.

Target: p(α, its u | all else but the latent scores, which are integrated out).

With G the rows' information about the term's α and G + P = CC', a step holds ξ = C'α fixed. That
leaves α alone in the directions that the data decide, and stretches it with its prior in the
others. So it suits a term with a strong effect, a term with none, and all between.

Why it is invariant: it is a Metropolis-Hastings step on u given ξ. As α'Pα = |ξ|² - α'Gα,

    log p(u | ξ) = log p(u) + ½ log|P| - log|C| + ½ α'Gα + log p(rows and unit | α)
"""

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import entry, inner
from pysmooth._engines.gibbs.extensions import terms as priors
from pysmooth._engines.gibbs.extensions import walks
from pysmooth._engines.gibbs.extensions.regression import Unit
from pysmooth._engines.gibbs.extensions.rows import SD, displace, log_likelihood
from pysmooth._engines.gibbs.extensions.terms import COLUMN, SLOT, Terms
from pysmooth._engines.gibbs.extensions.walks import Walks
from pysmooth._engines.gibbs.kernels import loops, products
from pysmooth._engines.gibbs.kernels.products import Sparse

STEPS_A_TERM = 2  # about half are accepted; more gain little until α has moved


@entry
def stretch_terms(
    S: Sparse,
    terms: Terms,
    u: Array,
    G: Array,
    unit: Unit,
    alpha: Array,
    rows: Array,
    tuning: Walks,
    rng: np.random.Generator,
    rate: float,
) -> None:
    """Take a few steps for each term, writing into u, α and the rows. S has centred columns."""
    new_u, new_rows, by_row = u.copy(), rows.copy(), np.empty(rows.shape[1])
    log_unit = loops.dot(unit.means, alpha)
    fit = log_likelihood(rows) + priors.log_unit_prior(unit.terms, unit.u, log_unit)
    for term in range(priors.count(terms)):
        first, last = terms.table[COLUMN, term], terms.table[COLUMN, term + 1]
        own_G, own = G[first:last, first:last].copy(), alpha[first:last]
        C, xi, new, change = own_G.copy(), own.copy(), own.copy(), np.zeros(len(alpha))
        density = _factorise(terms, term, u, own_G, C) + products.quadratic(own_G, own) / 2
        if not density > -np.inf:
            continue
        products.multiply_upper(C, xi)
        x = priors.coordinates(terms, term, u)

        for _ in range(STEPS_A_TERM):
            new_x = x.copy()
            hastings = walks.propose(tuning, term, x, new_x, rng)
            loops.assign(new_u, u)
            priors.amplify(terms, term, new_u, new_x[0] - x[0])
            priors.set_probits(terms, term, new_x, new_u)

            new_density = _factorise(terms, term, new_u, own_G, C)
            loops.assign(new, xi)
            loops.solve_upper(C, new)
            new_density += products.quadratic(own_G, new) / 2
            for j in range(len(new)):
                change[first + j] = new[j] - own[j]
            products.multiply(
                S, change, terms.table[SLOT, term], terms.table[SLOT, term + 1], by_row
            )
            displace(rows, True, by_row, new_rows)
            new_unit = log_unit + loops.dot(unit.means, change)
            new_fit = log_likelihood(new_rows) + priors.log_unit_prior(unit.terms, unit.u, new_unit)

            accepted = loops.accepted(new_density + new_fit - density - fit + hastings, rng)
            if accepted:
                loops.assign(u, new_u)
                loops.assign(own, new)
                loops.assign(rows[SD], new_rows[SD])
                x, density, fit, log_unit = new_x, new_density, new_fit, new_unit
            walks.learn(tuning, term, x, accepted, rate)


@inner
def _factorise(terms: Terms, term: int, u: Array, G: Array, C: Array) -> float:
    """Write C. Return log p(u) + ½ log|P| - log|C|, without what a stretch leaves alone."""
    loops.assign(C.ravel(), G.ravel())
    density = priors.add_precision(terms, term, u, C, 0) + priors.log_tau_prior(
        terms, term, u[term]
    )
    return density - products.log_diagonal(C) if loops.cholesky(C) else -np.inf

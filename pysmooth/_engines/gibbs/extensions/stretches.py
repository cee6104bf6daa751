"""Metropolis steps for the hyperparameters of one scale term, which carry its α along.

Target: p(α, its u | all else but the latent scores, which are integrated out).

A normal stand-in for the rows, exp(r'α - ½ α'Gα), gives G + P = CC' and w = C⁻¹r for the term's α,
given the other terms'. A step holds ξ = C'α - w fixed. That leaves α alone in the directions that
the data decide, and stretches it with its prior in the others. Were the stand-in exact, ξ would be
independent of u, and α would be integrated out.

Why it is invariant: it is a Metropolis-Hastings step on u given ξ. As α'Pα = |w + ξ|² - α'Gα,

    log p(u | ξ) = log p(u) + ½ log|P| - log|C| - ½ α'Pα + log p(rows and unit | α)
"""

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import inner
from pysmooth._engines.gibbs.extensions import terms as priors
from pysmooth._engines.gibbs.extensions import walks
from pysmooth._engines.gibbs.extensions.regression import Unit
from pysmooth._engines.gibbs.extensions.rows import SD, displace, log_likelihood
from pysmooth._engines.gibbs.extensions.terms import COLUMN, SLOT, Terms
from pysmooth._engines.gibbs.extensions.walks import Walks
from pysmooth._engines.gibbs.kernels import loops, products
from pysmooth._engines.gibbs.kernels.products import Sparse

STEPS_A_TERM = 3  # about half are accepted; more gain little until α has moved

# The first is a random walk in log τ² with this sd. A needless term has a long left tail, where the
# proposal that warm-up fits can be too thin to leave.
_LEAP = 4.0


@inner
def stretch_terms(
    S: Sparse,
    terms: Terms,
    u: Array,
    G: Array,
    unit: Unit,
    r: Array,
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
        own_r, w = r[first:last].copy(), own.copy()
        for j in range(len(own)):
            own_r[j] -= loops.dot(G[first + j], alpha) - loops.dot(own_G[j], own)
        density = _factorise(terms, term, u, own_G, own_r, C, w)
        if not density > -np.inf:
            continue
        products.multiply_upper(C, xi)
        density += (products.quadratic(own_G, own) - loops.dot(xi, xi)) / 2
        loops.add(xi, -1.0, w)
        x = priors.coordinates(terms, term, u)

        for step in range(STEPS_A_TERM):
            new_x, hastings = x.copy(), 0.0
            if step:
                hastings = walks.propose(tuning, term, x, new_x, rng)
            else:
                new_x[0] += _LEAP * rng.standard_normal()
            loops.assign(new_u, u)
            priors.amplify(terms, term, new_u, new_x[0] - x[0])
            priors.set_probits(terms, term, new_x, new_u)

            new_density = _factorise(terms, term, new_u, own_G, own_r, C, new)
            loops.add(new, 1.0, xi)
            new_density -= loops.dot(new, new) / 2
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
            if step:
                walks.learn(tuning, term, x, accepted, rate)


@inner
def _factorise(terms: Terms, term: int, u: Array, G: Array, r: Array, C: Array, w: Array) -> float:
    """Write C and w. Return log p(u) + ½ log|P| - log|C|, without what a stretch leaves alone."""
    loops.assign(C.ravel(), G.ravel())
    density = priors.add_precision(terms, term, u, C, 0)
    if not loops.cholesky(C):
        return -np.inf
    loops.assign(w, r)
    loops.solve_lower(C, w)
    return density + priors.log_tau_prior(terms, term, u[term]) - products.log_diagonal(C)

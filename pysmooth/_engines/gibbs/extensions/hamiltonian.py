"""A Hamiltonian step for all the coefficients of the mean, or of the scale.

Target: their conditional given all else but the latent scores, which are integrated out.

Why it is invariant: the mass matrix H = G + P = CC' does not depend on the coefficients. Kicks and
drifts keep volume and are undone by turning the momentum round, and a Metropolis test follows.

With a kick of tan(h/2) and a drift of sin(h), a normal target with precision H is turned through
the angle h without error. A quarter turn would then be an independent draw.
"""

import math

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import entry, inner
from pysmooth._engines.gibbs.extensions import terms as priors
from pysmooth._engines.gibbs.extensions.regression import Unit
from pysmooth._engines.gibbs.extensions.rows import displace, log_likelihood, slopes
from pysmooth._engines.gibbs.extensions.terms import COLUMN, Terms
from pysmooth._engines.gibbs.kernels import loops, products
from pysmooth._engines.gibbs.kernels.products import Sparse

FIRST_ANGLE = 0.1  # short, until warm-up has learnt G
TYPICAL_STEPS = 5

_QUARTER_TURN = math.pi / 2
_MOST_ANGLE, _MOST_STEPS = 0.8, 12  # a wider angle would overshoot; more steps cost too much
_JITTER = 0.5  # an angle is cut by up to this share, to get out of corners where G is too small
_WANTED_ACCEPTANCE = 0.8
_UNIT_STEP = 1e-4  # of a finite difference; any error only makes the proposal a little worse


@inner
def update_coefficients(
    B: Sparse,
    terms: Terms,
    u: Array,
    G: Array,
    unit: Unit,
    in_scale: bool,
    coefficients: Array,
    rows: Array,
    angle: float,
    rng: np.random.Generator,
) -> bool:
    """Take the step, writing into the coefficients and the rows. Return whether it was accepted.

    G is the rows' information. The mean's β does not reach the unit, so its `unit.means` are 0.
    """
    p = len(coefficients)
    P, C = np.zeros((p, p)), G.copy()
    for term in range(priors.count(terms)):
        priors.add_precision(terms, term, u, P, terms.table[COLUMN, term])
    loops.add(C.ravel(), 1.0, P.ravel())
    if not loops.cholesky(C):
        return False

    momentum, force, change = np.empty(p), np.empty(p), np.zeros(p)
    for j in range(p):
        momentum[j] = rng.standard_normal()
    before = _log_density(P, unit, coefficients, rows) - loops.dot(momentum, momentum) / 2
    h = angle * (1 - _JITTER * rng.random())
    steps = min(math.ceil(_QUARTER_TURN / h), _MOST_STEPS)
    new, new_rows, by_row = coefficients.copy(), rows.copy(), np.empty(rows.shape[1])
    for step in range(steps + 1):
        if step:
            loops.assign(force, momentum)
            loops.solve_upper(C, force)
            loops.add(change, math.sin(h), force)
            loops.add(new, math.sin(h), force)
            products.multiply(B, change, 0, B.values.shape[1], by_row)
            displace(rows, in_scale, by_row, new_rows)
        slopes(new_rows, in_scale, by_row)
        products.multiply_transposed(B, by_row, force)
        products.subtract_symmetric(P, new, force)
        loops.add(force, _unit_slope(unit, new), unit.means)
        loops.solve_lower(C, force)
        loops.add(momentum, math.tan(h / 2) * (2 if 0 < step < steps else 1), force)

    after = _log_density(P, unit, new, new_rows) - loops.dot(momentum, momentum) / 2
    if not loops.accepted(after - before, rng):
        return False
    loops.assign(coefficients, new)
    loops.assign(rows.ravel(), new_rows.ravel())
    return True


run = entry(update_coefficients)


@inner
def adapted(angle: float, accepted: bool, rate: float) -> float:
    """Widen the angle after an acceptance, and narrow it otherwise."""
    return min(angle * math.exp(rate * (accepted - _WANTED_ACCEPTANCE)), _MOST_ANGLE)


@inner
def _log_density(P: Array, unit: Unit, coefficients: Array, rows: Array) -> float:
    of_unit = priors.log_unit_prior(unit.terms, unit.u, loops.dot(unit.means, coefficients))
    return log_likelihood(rows) + of_unit - products.quadratic(P, coefficients) / 2


@inner
def _unit_slope(unit: Unit, coefficients: Array) -> float:
    log_unit = loops.dot(unit.means, coefficients)
    here = priors.log_unit_prior(unit.terms, unit.u, log_unit)
    return (priors.log_unit_prior(unit.terms, unit.u, log_unit + _UNIT_STEP) - here) / _UNIT_STEP

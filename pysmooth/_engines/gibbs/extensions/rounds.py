"""The compiled part of scale.py: some rounds of its kernels in one call."""

from typing import NamedTuple

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import entry, inner
from pysmooth._engines.gibbs.extensions import hamiltonian
from pysmooth._engines.gibbs.extensions import terms as priors
from pysmooth._engines.gibbs.extensions.baseline import update_baselines
from pysmooth._engines.gibbs.extensions.handover import Pairs, hand_over
from pysmooth._engines.gibbs.extensions.local import Shrunk, update_columns
from pysmooth._engines.gibbs.extensions.regression import Unit
from pysmooth._engines.gibbs.extensions.rescaling import rescale_terms
from pysmooth._engines.gibbs.extensions.rows import MU, SD, SIGNAL, displace, within_limits
from pysmooth._engines.gibbs.extensions.stretches import stretch_terms
from pysmooth._engines.gibbs.extensions.terms import Terms
from pysmooth._engines.gibbs.extensions.walks import Walks
from pysmooth._engines.gibbs.kernels import loops, products
from pysmooth._engines.gibbs.kernels.products import Sparse


class Layout(NamedTuple):
    """S with centred columns, the scale's prior, and which terms' columns sum to one."""

    S: Sparse
    terms: Terms
    sums_to_one: Array


class Aids(NamedTuple):
    """What warm-up learns: the stand-in exp(r'α - ½ α'Gα), and the stretches' proposals."""

    G: Array
    r: Array
    walks: Walks


class Position(NamedTuple):
    """α and its u; the mean's β, and its u in `unit`; and the rows."""

    alpha: Array
    u: Array
    beta: Array
    unit: Unit
    rows: Array


@entry
def run(
    layout: Layout,
    horseshoe: tuple[Shrunk, Pairs] | None,
    aids: Aids,
    at: Position,
    angle: float,
    rounds: int,
    rng: np.random.Generator,
    rate: float,
) -> tuple[float, float]:
    """Move the position. Under the PSC, `horseshoe` is None and its steps are not compiled.

    Return the new angle of the Hamiltonian steps, and the share of them that were accepted.
    """
    (S, terms, sums_to_one), (G, r, walks), moves = layout, aids, 0
    alpha, u, _, unit, rows = at
    for _ in range(rounds):
        moved = hamiltonian.update_coefficients(S, terms, u, G, unit, True, alpha, rows, angle, rng)
        angle, moves = hamiltonian.adapted(angle, moved, rate), moves + moved
        stretch_terms(S, terms, u, G, unit, r, alpha, rows, walks, rng, rate)
        if horseshoe is not None:
            update_baselines(terms, sums_to_one, u, unit, alpha, rng)
            new = _copy(at)
            update_columns(horseshoe[0], new.u, G, True, new.alpha, new.rows, rng)
            _adopt(new, at)
    new, offset = _copy(at), S.offset.copy()
    loops.add(offset, 1.0, unit.means)
    rescale_terms(Sparse(S.values, S.indices, offset), terms, new.u, new.alpha, new.rows, rng)
    _adopt(new, at)
    if horseshoe is not None:
        new = _copy(at)
        hand_over(horseshoe[1], new.unit.u, new.beta, new.u, new.alpha, new.rows, rng)
        _adopt(new, at)

    # Afresh, so that rounding does not build up over the sweeps.
    eta = np.empty(rows.shape[1])
    products.multiply(S, alpha, 0, S.values.shape[1], eta)
    rows[SD].fill(1.0)
    displace(rows, True, eta, rows)
    return angle, moves / rounds


@inner
def _copy(at: Position) -> Position:
    unit = Unit(at.unit.means, at.unit.terms, at.unit.u.copy())
    return Position(at.alpha.copy(), at.u.copy(), at.beta.copy(), unit, at.rows.copy())


@inner
def _adopt(new: Position, at: Position) -> None:
    """Put the end of a scan, which held the old unit, into its own. Go there if limits allow."""
    log_factor = loops.dot(at.unit.means, at.alpha) - loops.dot(at.unit.means, new.alpha)
    root = np.exp(log_factor / 2)
    loops.scale(new.beta, root)
    loops.scale(new.rows[MU], root)
    loops.scale(new.rows[SD], root)
    loops.scale(new.rows[SIGNAL], root * root)
    for term in range(priors.count(new.unit.terms)):
        priors.amplify(new.unit.terms, term, new.unit.u, log_factor)
    if within_limits(new.rows):
        loops.assign(at.alpha, new.alpha)
        loops.assign(at.u, new.u)
        loops.assign(at.beta, new.beta)
        loops.assign(at.unit.u, new.unit.u)
        loops.assign(at.rows.ravel(), new.rows.ravel())

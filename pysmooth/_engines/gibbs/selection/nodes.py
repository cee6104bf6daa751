"""A few weighted rows, the nodes, whose sums are nearly those of all the rows.

Whatever γ is, v is a smooth function of the covariates, so its values at well-chosen nodes predict
it at every row. That is empirical interpolation. With r = v / v0 for a typical v0,

    f(r_i) ≈ Σ_c φ_ic f(r_c)        for f(r) = log r, √r and r

Every sum in the likelihood is linear in one of the three, so φ becomes a weight for each node. One
φ serves all three, since the errors of Σ log v, t't and |Q't|² then cancel to first order. It is
fitted by least squares on random subsets of the columns.

The nodes only propose. Their error costs acceptances, and never changes the posterior.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.linalg import qr, solve_triangular

from pysmooth._base.arrays import Array
from pysmooth._engines.gibbs.selection.rows import SCORE, Rows
from pysmooth._engines.gibbs.selection.subsets import factorise, room_for
from pysmooth._engines.gibbs.selection.walk import Position
from pysmooth._priors.bvsc import DEPENDENT

_NODES_A_COLUMN, _MOST_NODES = 8, 800
_FEWEST_NODES = 200  # fewer would save little of a step, and let the ladder find their errors
_ROWS_A_NODE = 4  # with fewer, nodes save too little; as many rows are the candidates for each
_EXAMPLES_A_NODE = 1.1  # each example gives three equations
_SHARES_TRIED = np.geomspace(1 / 8, 1, 13)  # of the most nodes
_POWERS = np.array([[0], [0.5], [1]])  # of v0, in Σ log r, Σt and t't
_LEAST_PIVOT = 1e-9  # relative to the first; a node past this repeats the others


def most_nodes(rows: Rows) -> int:
    """Return the most nodes that are worth having, which is zero for few rows."""
    most = min(_NODES_A_COLUMN * len(rows.X), _MOST_NODES)
    return most if rows.values.shape[2] >= _ROWS_A_NODE * most else 0


def ever_more_nodes(
    rows: Rows, typical: Sequence[Position], rng: np.random.Generator
) -> Iterator[Rows]:
    """Yield ever larger sets of nodes, for models with about the size, g and τ0² of `typical`."""
    most, B = most_nodes(rows), rows.values[0]
    few = np.array(list(_examples(rows, typical, len(typical), rng)))
    v0 = np.exp(np.log(few).mean(axis=0))
    candidates = _candidates(few / v0, _ROWS_A_NODE * most, rng)

    # Only the candidates' values and the sums over all rows are kept of an example.
    at_candidates, sums = [], []
    factors = rows.weights * v0**_POWERS  # the three sums at v0, row by row
    for v in _examples(rows, typical, int(_EXAMPLES_A_NODE * most), rng):
        r = v / v0
        f = np.array([np.sqrt(r), np.log(r) / 2, r / 2])  # all of slope ½ at r = 1
        at_candidates.append(f[:, candidates])
        sums.append(np.hstack([f @ factors.T, (f * factors[SCORE]) @ B.T]))
    examples = np.array(at_candidates)

    # Pivoting takes next the row that those before it predict worst.
    triangle, order = qr(examples[:, 0], mode="r", pivoting=True, check_finite=False)
    pivots = np.abs(triangle.diagonal()[:most])
    order = order[: (pivots > _LEAST_PIVOT * pivots[0]).sum()]
    Q, R = qr(examples[..., order].reshape(-1, len(order)), mode="economic", check_finite=False)
    projected = Q.T @ np.vstack(sums)
    for m in np.unique(np.clip(_SHARES_TRIED * most, _FEWEST_NODES, len(order)).astype(int)):
        nodes = candidates[order[:m]]
        fitted = solve_triangular(R[:m, :m], projected[:m]).T
        of_sums, of_columns = np.split(fitted, [len(factors)])
        weights = np.divide(of_sums, v0[nodes] ** _POWERS, order="C")
        values = np.array([B[:, nodes], of_columns / of_sums[SCORE]], order="C")
        yield Rows(rows.n, rows.X, values, weights)


def _examples(
    rows: Rows, typical: Sequence[Position], count: int, rng: np.random.Generator
) -> Iterator[Array]:
    """Yield v at all rows for random subsets, each like one of the typical positions."""
    subset, h = room_for(rows), np.empty(rows.values.shape[2])
    for k in range(count):
        like = typical[k % len(typical)]
        gamma = rng.permutation(like.gamma)
        while not factorise(subset, rows, gamma, h) > DEPENDENT:
            gamma[rng.choice(np.flatnonzero(gamma))] = False
        yield 1 + like.tau2 + like.g * h


def _candidates(r: Array, count: int, rng: np.random.Generator) -> Array:
    """Draw rows to choose the nodes from, the more readily the more their r varies."""
    spread = np.log(r).var(axis=0)
    return np.argsort(rng.standard_exponential(len(spread)) / (spread + spread.mean()))[:count]

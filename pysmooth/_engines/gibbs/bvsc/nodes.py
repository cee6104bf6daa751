"""A few weighted rows, the nodes, whose sums are nearly those of all the rows.

Whatever γ is, v is a smooth function of the covariates, so its values at well-chosen nodes predict
it at every row. That is empirical interpolation (Barrault et al., 2004). With r = v / v0 for a
typical v0,

    f(r_i) ≈ Σ_c φ_ic f(r_c)        for f(r) = log r, √r and r

Every sum in the likelihood is linear in one of the three, so φ becomes a weight for each node. One
φ serves all three, since the errors of Σ log v, t't and |Q't|² then cancel to first order. It is
fitted by least squares on random subsets of the columns.

The nodes only propose. Their error costs acceptances, and never changes the posterior.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import qr, solve_triangular

from pysmooth._base.arrays import Array
from pysmooth._engines.gibbs.bvsc.likelihood import Columns
from pysmooth._engines.gibbs.bvsc.walk import Submodel, Walker
from pysmooth._priors.bvsc import DEPENDENT

_NODES_A_COLUMN, _MOST_NODES = 8, 800
_ROWS_A_NODE = 4  # with fewer, nodes save too little; as many rows are the candidates for each
_USELESS = 8.0  # an sd of the nodes' error in the log likelihood


def most_nodes(columns: Columns) -> int:
    """Return the nodes that are worth having, which is none for few rows."""
    most = min(_NODES_A_COLUMN * len(columns.X), _MOST_NODES)
    return most if len(columns.z) >= _ROWS_A_NODE * most else 0


def on_nodes(exact: Walker, typical: Sequence[Submodel], rng: np.random.Generator) -> list[Walker]:
    """Return a walker on nodes that suit the `typical` models, or none if they are too rough."""
    walker = replace(exact, columns=_nodes(exact, typical, rng))
    rough = [walker.scored(*each).score.log_likelihood for each in typical]
    errors = np.subtract(rough, [each.score.log_likelihood for each in typical])
    return [walker] if np.std(errors) < _USELESS else []


def _nodes(exact: Walker, typical: Sequence[Submodel], rng: np.random.Generator) -> Columns:
    columns = exact.columns
    most, B = most_nodes(columns), columns.values[0]
    log_v = np.log(list(_examples(exact, typical, len(typical), rng)))
    v0, spread = np.exp(log_v.mean(axis=0)), log_v.var(axis=0)
    # A row is the likelier to be a candidate, the more its v varies.
    waits = rng.standard_exponential(len(spread)) / (spread + spread.mean())
    candidates = np.argsort(waits)[: _ROWS_A_NODE * most]

    # Of an example, only the candidates' values and the sums over all rows are kept.
    powers = np.array([[0], [0.5], [1]])  # of v0, in Σ log r, Σt and t't
    at_v0 = np.array([columns.counts, columns.z, columns.squares]) * v0**powers
    at_candidates, sums = [], []
    for v in _examples(exact, typical, most + most // 10, rng):
        r = v / v0
        f = np.array([np.sqrt(r), np.log(r) / 2, r / 2])  # all of slope ½ at r = 1
        at_candidates.append(f[:, candidates])
        sums.append(np.hstack([f @ at_v0.T, (f * at_v0[1]) @ B.T]))
    examples = np.array(at_candidates)

    # Pivoting takes next the row that those before it predict worst.
    triangle, order = qr(examples[:, 0], mode="r", pivoting=True, check_finite=False)
    pivots = np.abs(triangle.diagonal()[:most])
    order = order[: (pivots > DEPENDENT * pivots[0]).sum()]
    Q, R = qr(examples[..., order].reshape(-1, len(order)), mode="economic", check_finite=False)
    of_sums, of_columns = np.split(solve_triangular(R, Q.T @ np.vstack(sums)).T, [len(at_v0)])
    nodes = candidates[order]
    values = np.array([B[:, nodes], of_columns / of_sums[1]], order="C")
    weights = np.divide(of_sums, v0[nodes] ** powers, order="C")
    return Columns(columns.n, columns.X, columns.cosines, values, *weights)


def _examples(
    exact: Walker, typical: Sequence[Submodel], count: int, rng: np.random.Generator
) -> Iterator[Array]:
    """Yield v at all rows for random subsets, each of the size, g and τ0² of a typical model."""
    for k in range(count):
        gamma, like = typical[k % len(typical)]
        gamma = rng.permutation(gamma)
        while not (found := exact.factorised(gamma, like))[2] > DEPENDENT:
            gamma[rng.choice(np.flatnonzero(gamma))] = False
        yield 1 + like.tau2 + like.g * found[0].h

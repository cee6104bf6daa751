"""Setting a factor apart gives what the dense algebra gives."""

import numpy as np
import pytest

import pysmooth as ps
from pysmooth._api.model import structure_of
from pysmooth._base import limits
from pysmooth._problem.normal_equations import Split


@pytest.mark.parametrize("most_columns", [1000, 12])
@pytest.mark.parametrize(
    "formula",
    ["y ~ s(x, k=5) + C(site) + w + g", "y ~ 0 + C(site)", "y ~ C(day) + C(site) + w + C(team)"],
)
def test_against_dense_algebra(table, monkeypatch, formula, most_columns):
    monkeypatch.setitem(limits.LIMITS, limits.COLUMNS, most_columns)
    sizes = {"site": 17, "day": 13, "team": 14}
    table = table.assign(**{name: np.arange(120) % size for name, size in sizes.items()})
    model = ps.Model(formula, table, margin="kde")
    problem, rng = structure_of(model).problem(), np.random.default_rng(0)
    prior, split = problem.prior, Split.of(problem.B, problem.prior.blocks)
    assert split.levels == (most_columns == 12) * sum(n for k, n in sizes.items() if k in formula)
    B, weights = model.design_matrix()[:, np.argsort(split.place)], rng.lognormal(size=120)
    pattern = tuple(split.place[each] for each in prior.pattern)
    entries = prior.precision(prior.draw(rng, 1, {}))[0][0]
    A = B.T * weights @ B
    x, y = rng.normal(size=(2, prior.p))
    assert split.gram(weights).form(x, y) == pytest.approx(x @ A @ y)

    A[pattern] += entries
    factor, V = split.gram(weights).factor(pattern, entries), np.linalg.inv(A)
    root = factor.colour(np.eye(prior.p))
    for found, expected in [
        (split.dot(x), B @ x),
        (split.tdot(weights[None])[0], weights @ B),
        (factor.log_det, np.linalg.slogdet(A)[1]),
        (factor.solve(x), V @ x),
        (factor.inverse_at(pattern), V[pattern]),
        (factor.row_variances(split), np.diag(B @ V @ B.T)),
        (root.T @ root, V),
    ]:
        np.testing.assert_allclose(found, expected, atol=1e-9)

"""The pieces of the PSC's sampler, each against the dense formula or finite differences."""

import naive
import numpy as np
import pytest

import pysmooth as ps
from pysmooth._engines.gibbs.psc.expansion import ExpandedSums
from pysmooth._engines.gibbs.psc.posterior import Marginal
from pysmooth._problem.collapsed import ExactSums, back_solve, collapse

FORMULA = "y ~ s(x, k=7, period=1) + g + s(w, k=5)"
TERMS = [("ridge", 1), ("cyclic", 7), ("ridge", 3), ("smooth", 5)]


@pytest.mark.parametrize("order", [1, 2])
def test_the_density_in_shares(table, order):
    (problem, B), rng = naive.problem(FORMULA, table, ps.PSC(order)), np.random.default_rng(0)
    z = problem.observations.z
    shares = Marginal.on(problem.prior, ExactSums.of(problem.B, problem.prior, z))
    x = rng.normal(size=(6, problem.prior.d))
    shares, _ = shares.sorted_at(x[0])
    u, found = shares.evaluate(x)
    np.testing.assert_allclose(shares.from_u(u), x, atol=1e-9)

    expected = []
    for point, each, C, w in zip(x, u, found.C, found.w, strict=True):
        Sigma, log_prior = naive.autoregression(each, TERMS, order)
        log_jacobian = naive.log_jacobian(lambda x: shares.to_u(x[None])[0][0], point)
        expected.append(naive.log_likelihood(z, B @ Sigma @ B.T) + log_prior + log_jacobian)
        K = np.eye(len(z)) + B @ Sigma @ B.T
        gain = Sigma @ B.T @ np.linalg.inv(K)
        np.testing.assert_allclose(back_solve([C], [w])[0], gain @ (z * np.sqrt(np.diag(K))))
        np.testing.assert_allclose(np.linalg.inv(C @ C.T), Sigma - gain @ B @ Sigma, atol=1e-9)
    naive.assert_same_weights(found.log_density, expected)


def test_the_expansion_is_exact_to_second_order(table):
    """Its error falls a thousandfold for a step ten times shorter."""
    (problem, B), rng = naive.problem(FORMULA, table, "psc", 120), np.random.default_rng(0)
    prior, z = problem.prior, problem.observations.z
    exact, u, direction = ExactSums.of(problem.B, prior, z), *rng.normal(size=(2, 1, prior.d))
    centre = collapse(exact, prior, prior.constrain(u))
    a0, beta0 = prior.weights(prior.constrain(u))[0], back_solve(centre.C, centre.w)[0]
    expanded = ExpandedSums(exact, a0, beta0)
    v0 = 1 + np.diag(B @ naive.autoregression(u[0], TERMS)[0] @ B.T)

    def error(step):
        v = 1 + np.diag(B @ naive.autoregression((u + step * direction)[0], TERMS)[0] @ B.T)
        t, beta = z * np.sqrt(v), np.sqrt(np.mean(v / v0)) * beta0
        from_rows, r = expanded.at(prior.weights(prior.constrain(u + step * direction)))
        return abs(from_rows[0] + r[0] @ beta - (np.log(v) - t * t).sum() / 2 - t @ B @ beta)

    assert error(0.0) < 1e-9 and 0 < error(0.03) < error(0.3) / 500

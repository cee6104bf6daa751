"""The BVSC's kernels, against a fresh dense factorisation of every candidate model."""

import naive
import numpy as np
import oracle
import pytest
from scipy import linalg, special, stats

import pysmooth as ps
from pysmooth._engines.gibbs.kernels import pairs
from pysmooth._engines.gibbs.kernels.variances import Variances, update_variances
from pysmooth._engines.gibbs.subsets import Selectable, Subset

FORMULA = "y ~ s(x, k=6) + g"  # nine columns, one left unpaired; the factor's three lack rank


def log_posterior(B, z, gamma, g, tau2):
    """Of γ, log g and log τ0²."""
    if gamma.any() and np.linalg.matrix_rank(B[:, gamma], 1e-10) < gamma.sum():
        return -np.inf
    log_prior = special.betaln(len(gamma) - gamma.sum() + 1, gamma.sum() + 1)
    log_prior += stats.lomax(0.5, scale=len(z)).logpdf(g) + np.log(g)
    log_prior += naive.log_weibull(np.log(tau2))
    return log_prior + naive.log_likelihood(z, oracle.g_prior(B, gamma, g, np.array(tau2)))


def test_rotations_keep_the_span_of_nearly_collinear_columns(table):
    B, rng = naive.problem("y ~ 0 + s(x)", table, "bvsc", 120)[1], np.random.default_rng(0)
    columns, gamma = Selectable(B.copy()), rng.random(28) < 0.5
    subset = Subset(columns.X, gamma)
    for j in rng.integers(28, size=300):
        (subset.remove if gamma[j] else subset.add)(j)
        gamma[j] = ~gamma[j]
    found, expected = subset.basis.T @ columns.U, linalg.orth(B[:, gamma], 1e-14)
    np.testing.assert_allclose(found.T @ found, expected @ expected.T, atol=1e-7)


@pytest.mark.parametrize("fixed_g", [None, 30.0])
def test_pairs_choose_as_the_dense_formula_does(table, fixed_g):
    """Given the same random numbers, 40 sweeps go through the same models."""
    problem, B = naive.problem(FORMULA, table, ps.BVSC(fixed_g))
    B, z, tau2 = B[:, 1:], problem.observations.z, 0.4
    ours, theirs = np.random.default_rng(0), np.random.default_rng(0)
    gamma, g, visited = np.zeros(9, bool), 30.0, set()
    for _ in range(40):
        found = pairs.update_pairs(problem.prior, Selectable(B.copy()), gamma, g, tau2, z, ours)
        pairing = pairs._pairing(9, theirs)
        for (i, j), gumbel in zip(pairing, theirs.gumbel(size=(5, 4)), strict=True):
            states = np.tile(gamma, (4 if i != j else 2, 1))
            states[:, j] = [0, 0, 1, 1][: len(states)]
            states[:, i] = [0, 1, 0, 1][: len(states)]
            gs = [fixed_g or g * max(gamma.sum(), 1) / max(each.sum(), 1) for each in states]
            logs = [log_posterior(B, z, *each, tau2) for each in zip(states, gs, strict=True)]
            chosen = np.argmax(logs + gumbel[: len(states)])
            gamma, g = states[chosen], gs[chosen]
        assert found.gamma.tolist() == gamma.tolist() and found.g == pytest.approx(g)
        visited.add(tuple(gamma))
    assert len(visited) > 20


def test_g_and_the_level(table, monkeypatch):
    (problem, B), seen = naive.problem(FORMULA, table, "bvsc"), naive.watch_lattices(monkeypatch)
    B, z, gamma = B[:, 1:], problem.observations.z, np.arange(9) % 3 == 0
    Q, here = linalg.orth(B[:, gamma]).T, np.array([20.0, 0.5])
    state = Variances(*here, np.ones(2))
    result, _ = update_variances(problem.prior, state, Q, z, np.random.default_rng(0), 0.0)

    def total(values, step):
        return values * np.exp(step)

    def ratio(values, step):
        moved = values * np.exp([0, step])
        return moved * (values @ [3 / 25, 1]) / (moved @ [3 / 25, 1])

    for path, (steps, found, taken) in zip((total, ratio), seen, strict=True):
        expected = [log_posterior(B, z, gamma, *path(here, step)) for step in steps[:, 0]]
        naive.assert_same_weights(found[:, 0], expected)
        here = path(here, taken[0])
    np.testing.assert_allclose(result[:2], here)

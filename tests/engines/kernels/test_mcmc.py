"""The kernels that know no model, on targets whose moments are known."""

import naive
import numpy as np
import oracle
import pytest
from scipy import stats

from pysmooth._base import compiled
from pysmooth._engines.mcmc import autoregressive, blocks, hamiltonian, linear
from pysmooth._engines.mcmc.skew_t import SkewT


@compiled.entry
def factorised(A, x):
    C = linear.cholesky(A)
    return C, linear.solve_lower(C, x), linear.solve_upper(C, x)


@pytest.mark.parametrize("size", [1, 37])
def test_the_linear_algebra(size, either_form):
    rng = np.random.default_rng(size)
    root, x = rng.normal(size=(size, 50)), rng.normal(size=size)
    A = root @ root.T
    C, lower, upper = factorised(A, x)
    np.testing.assert_allclose(C @ C.T, A)
    np.testing.assert_allclose([C @ lower, C.T @ upper], [x, x])


@pytest.mark.parametrize("corner", [-9.0, np.nan])
def test_a_matrix_that_is_not_positive_definite(corner, either_form):
    assert np.isnan(factorised(np.diag([1.0, 1.0, corner]), np.ones(3))[0][2, 2])


def log_gamma(x, shape):
    """The log of a gamma variate, which is skewed."""
    return float(np.sum(shape * x - np.exp(x))), shape - np.exp(x)


def test_a_hamiltonian_step_keeps_its_target():
    rng, shape, x, path = np.random.default_rng(0), np.array([1.0, 3.0]), np.zeros(2), []
    for _ in range(4000):
        x, _, diverged = hamiltonian.step(log_gamma, shape, x, 0.6, rng)
        assert not diverged
        path.append(np.r_[x, x * x])
    mean, variance = stats.loggamma(shape).stats()
    oracle.assert_agree(oracle.mcmc_mean(np.array([path])), (np.r_[mean, variance + mean**2], 0))


def test_a_hamiltonian_step_reports_a_divergence():
    def narrow(x, sd):
        return -float(x @ x) / sd**2 / 2, -x / sd**2

    start = np.array([0.01])
    end = hamiltonian.step(narrow, 0.01, start, 0.5, np.random.default_rng(0))
    assert end.diverged and not end.accepted and end.x is start


def test_an_autoregressive_proposal_learns_its_target_and_keeps_it():
    """A narrow, skewed target far from the start comes to be drawn almost independently."""
    rng, target, x = np.random.default_rng(0), stats.loggamma(2, 3, 0.2), 0.0
    proposals, moves, path = autoregressive.Proposals.about(np.zeros(1)), [], []
    for rate in np.repeat([0.3, 0.1, 0.04, 0], [300, 600, 600, 3000]):
        change, log_hastings = autoregressive.propose(proposals, 0, x, rng)
        with np.errstate(over="ignore"):
            log_ratio = target.logpdf(x + change) - target.logpdf(x) + log_hastings
        moves.append(log_ratio > np.log(rng.random()))
        path.append(x := x + change * moves[-1])
        proposals = proposals.adapted(np.array([x]), np.array(moves[-1:]), rate)
    assert np.mean(moves[-3000:]) > 0.6
    kept = np.array(path[-3000:])[None, :, None] - target.mean()
    oracle.assert_agree(oracle.mcmc_mean(np.dstack([kept, kept**2])), ([0, target.var()], 0))


@pytest.fixture
def proposal():
    root = np.linalg.cholesky([[1, 0.5, 0.2], [0.5, 1, -0.3], [0.2, -0.3, 1]])
    centre, width, skew = np.array([[1, -2, 0], [0.5, 2, 1], [0.5, -0.4, 0.1]])
    return SkewT(centre, width, skew, root, np.array([[0, 0], [0, 0], [0.7, -0.4]]))


def test_the_skew_t_knows_its_own_density(proposal):
    e = 2 * np.random.default_rng(0).normal(size=(8, 3))
    x, log_q = proposal.colour(e)
    spherical = stats.multivariate_t(np.zeros(3), df=proposal.df).logpdf(e)
    log_jacobian = [naive.log_jacobian(lambda e: proposal.colour(e[None])[0][0], at) for at in e]
    naive.assert_same_weights(log_q, spherical - log_jacobian)
    for found, expected in zip(proposal.whiten(x), (e, log_q), strict=True):
        np.testing.assert_allclose(found, expected)


def test_draws_are_t_and_a_nudge_keeps_them_so(proposal):
    rng = np.random.default_rng(0)
    e, _ = proposal.whiten(proposal.draw(rng, 50_000)[0])
    nudged = proposal.nudge(e, np.array([0.9, 0.0, 0.5]), rng)
    assert np.array_equal(nudged[:, 1], e[:, 1])
    for each in e, nudged:
        assert stats.kstest((each * each).mean(axis=1), stats.f(3, proposal.df).cdf).pvalue > 1e-4


def test_a_proposal_that_is_not_the_target_is_corrected(proposal):
    rng, mean, sd = np.random.default_rng(0), np.array([1.3, -1, 0.5]), np.array([0.4, 1, 0.7])

    def log_density(x):
        return -(((x - mean) / sd) ** 2).sum(axis=1) / 2

    path, reaches = [mean], np.array([[0.9, 0, 0], [0, 0.7, 0.7]])
    for _ in range(3000):
        path.append(blocks.scan(log_density, proposal, reaches, path[-1], rng)[0])
    e = (np.array([path]) - mean) / sd
    oracle.assert_agree(oracle.mcmc_mean(np.dstack([e, e * e])), (np.repeat([0, 1], 3), 0))

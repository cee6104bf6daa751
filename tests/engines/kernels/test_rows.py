"""The compiled kernels' likelihood, priors and products, against SciPy and dense matrices."""

import naive
import numpy as np
import pytest
from scipy import integrate, stats

import pysmooth as ps
from pysmooth._engines.gibbs.extensions import rows, terms, walks
from pysmooth._engines.gibbs.kernels import products

FORMULA = "y ~ s(x, k=7, period=1, basis='bspline') + g + s(w, k=5)"
TERMS = [("ridge", 1), ("cyclic", 7), ("ridge", 3), ("smooth", 5)]

# Known scores, open and closed intervals, and intervals 50 sds into each tail.
LOW = np.array([0.3, -2.0, -np.inf, 0.5, -0.2, 1.0, -np.inf, -1.02])
HIGH = np.array([0.3, -2.0, 0.1, np.inf, 0.9, np.inf, -1.0, -1.0])
MU = np.array([0.5, 1.0, 2.0, -1.0, 0.3, -50.0, 50.0, 50.0])
OMEGA = np.array([0.3, 2, 0.5, 1.5, 0.1, 1, 1, 1])
WEIGHTS = np.array([1, 2.5, 1, 0.4, 3, 1, 0.5, 1])


def log_likelihood(mu, eta, signal):
    """Return each row's, with intervals by quadrature from their highest point."""
    s = (np.exp(eta) + signal) ** -0.5
    found = []
    for low, high, m, sd in zip(LOW, HIGH, s * mu, s * np.exp(eta / 2) / OMEGA**0.5, strict=True):
        top = np.clip(m, low, high)

        def relative(z, m=m, sd=sd, top=top):
            return np.exp(((top - m) ** 2 - (z - m) ** 2) / (2 * sd * sd))

        mass = integrate.quad(relative, low, high, epsabs=1e-13)[0]
        found.append(
            stats.norm(m, sd).logpdf(top) + np.log(mass if low < high else np.sqrt(2 * np.pi))
        )
    return np.array(found)


@pytest.mark.parametrize("form", ["", "_"], ids=["plain", "loop"])
def test_the_likelihood_and_its_slopes(form):
    eta, signal, h = np.linspace(-0.5, 0.5, 8), np.linspace(3, 0.2, 8), 1e-4
    given = np.array([LOW, HIGH, MU, np.exp(eta / 2), signal, OMEGA**0.5, WEIGHTS, np.zeros(8)])
    expected, found = WEIGHTS @ log_likelihood(MU, eta, signal), np.empty(8)
    with np.errstate(all="ignore"):  # as in the samplers
        assert getattr(rows, form + "log_density")(given) == pytest.approx(expected, abs=1e-7)
    for in_scale, (a, b) in (False, (h, 0)), (True, (0, h)):
        with np.errstate(all="ignore"):
            getattr(rows, form + "slopes")(given, in_scale, found)
        rise = log_likelihood(MU + a, eta + b, signal) - log_likelihood(MU - a, eta - b, signal)
        np.testing.assert_allclose(found, WEIGHTS * rise / (2 * h), rtol=1e-5)


@pytest.mark.parametrize("within_limits", [rows.within_limits, rows._within_limits])
def test_the_limits(within_limits):
    def allowed(eta, signal):
        return within_limits(np.array([[0], [0], [0], [np.exp(eta / 2)], [signal]]))

    assert allowed(19.9, 1e9) and allowed(-19.9, 0)
    assert not any(allowed(*each) for each in [(20.1, 0), (-20.1, 0), (0, 1.1e10), (np.nan, 1)])


def checked_log_prior(prior, design, B, u, Sigma, atol):
    """Compare the kernels' precision and b'Σb with Σ's own, and return their log prior."""
    layout, W = terms.Terms.of(prior), prior.features(design).toarray()
    P, a, density = np.zeros_like(Sigma), np.empty(W.shape[1]), 0
    for term, block in enumerate(prior.blocks):
        density += terms.add_precision(layout, term, u, P, block.columns.start)
        terms.set_weights(layout, term, u, a)
    np.testing.assert_allclose(P, np.tril(np.linalg.inv(Sigma)), atol=atol)
    np.testing.assert_allclose(W @ a, np.diag(B @ Sigma @ B.T))
    return density + terms.log_unit_prior(layout, u, 0.0)


@pytest.mark.parametrize("copula", [ps.PSC(1), ps.PSC(2), ps.HSC()], ids=["ar1", "ar2", "hsc"])
def test_the_prior(table, copula):
    problem, B = naive.problem(FORMULA, table, copula)
    prior, found, expected = problem.prior, [], []
    start = np.random.default_rng(0).normal(size=prior.d)
    for u in np.random.default_rng(1).normal(size=(3, prior.d)):
        if copula.name == "psc":
            Sigma, log_prior = naive.autoregression(u, TERMS, copula.order)
        else:  # these kernels move λ only with its τ
            u = start + u[:4] @ prior.amplitudes
            variances, log_prior = naive.horseshoe(u, TERMS)
            Sigma = np.diag(variances)
        found.append(checked_log_prior(prior, problem.B, B, u, Sigma, atol=1e-9))
        expected.append(log_prior - np.linalg.slogdet(Sigma)[1] / 2)
    naive.assert_same_weights(found, expected)


@pytest.mark.parametrize("order", [1, 2])
def test_the_prior_of_products(table, order):
    formula = "y ~ 0 + te(x, w, k=(7, 4), period=1) + te(g, w, k=5) + s(x, by=w, k=4)"
    kinds = [(("cyclic", 7), ("smooth", 4)), ("ridge", 3), ("smooth", 5)]
    kinds += [(("ridge", 3), ("smooth", 5)), ("smooth", 4)]
    problem, B = naive.problem(formula, table, ps.PSC(order))
    prior, found, expected = problem.prior, [], []
    for u in np.random.default_rng(1).normal(size=(3, prior.d)):
        Sigma, log_prior = naive.autoregression(u, kinds, order)
        found.append(checked_log_prior(prior, problem.B, B, u, Sigma, atol=1e-8))
        expected.append(log_prior - np.linalg.slogdet(Sigma)[1] / 2)
    naive.assert_same_weights(found, expected)


def test_the_weighted_gram(table, either_form):
    (problem, B), weights = naive.problem(FORMULA, table, "psc"), np.linspace(0.1, 3, 25)
    found = products.weighted_gram(products.Sparse.of(problem.B), weights)
    np.testing.assert_allclose(found, B.T * weights @ B, atol=1e-12)


def test_a_walk_learns_its_target():
    """A narrow, correlated normal far from the start comes to be drawn almost independently."""
    rng, tuning = np.random.default_rng(0), walks.Walks.first(1)
    target = stats.multivariate_normal([3, -1], [[0.01, 0.018], [0.018, 0.04]])
    x, moves = np.zeros(2), []
    for rate in np.repeat([0.3, 0.1, 0.04, 0], [300, 600, 600, 500]):
        new = np.empty(2)
        hastings = walks.propose(tuning, 0, x, new, rng)
        moves.append(target.logpdf(new) - target.logpdf(x) + hastings > np.log(rng.random()))
        x = new if moves[-1] else x
        walks.learn(tuning, 0, x, moves[-1], rate)
    assert tuning.reach[0] > 0.9 and np.mean(moves[-500:]) > 0.6

"""The compiled kernels' likelihood and products, against SciPy and dense matrices."""

import naive
import numpy as np
import pytest
from scipy import integrate, stats

from pysmooth._base import compiled
from pysmooth._engines.gibbs.extended import products, rows

FORMULA = "y ~ s(x, k=7, period=1, basis='bspline') + g + s(w, k=5)"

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


def test_the_likelihood_and_its_slopes(either_form):
    eta, signal, h = np.linspace(-0.5, 0.5, 8), np.linspace(3, 0.2, 8), 1e-4
    observed = rows.Observed(LOW, HIGH, WEIGHTS, OMEGA**0.5, 0.0)
    predicted = rows.Predicted(MU, np.exp(eta / 2), signal)
    with np.errstate(all="ignore"):  # as in the samplers
        density, *moments = compiled.entry(rows.log_likelihood)(observed, predicted)
    assert density == pytest.approx(WEIGHTS @ log_likelihood(MU, eta, signal), abs=1e-7)
    for in_scale, (a, b) in (False, (h, 0)), (True, (0, h)):
        found = rows.slopes(observed, predicted, *moments, in_scale)
        rise = log_likelihood(MU + a, eta + b, signal) - log_likelihood(MU - a, eta - b, signal)
        np.testing.assert_allclose(found, WEIGHTS * rise / (2 * h), rtol=1e-5)


def test_the_limits():
    def allowed(eta, signal):
        return rows.within_limits(rows.Predicted(*np.array([[0], [np.exp(eta / 2)], [signal]])))

    assert allowed(19.9, 1e9) and allowed(-19.9, 0)
    assert not any(allowed(*each) for each in [(20.1, 0), (-20.1, 0), (0, 1.1e10), (np.nan, 1)])


def test_the_products(table):
    (problem, B), rng = naive.problem(FORMULA, table, "psc"), np.random.default_rng(0)
    sparse, x, t = products.Sparse.of(problem.B), rng.normal(size=16), rng.normal(size=25)
    np.testing.assert_allclose(products.times(sparse, x), B @ x)
    np.testing.assert_allclose(products.transposed_times(sparse, t), t @ B)

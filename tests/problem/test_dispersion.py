"""The distribution of a count whose η has free noise, against a fine grid and SciPy's own laws."""

import numpy as np
import pytest
from scipy import special, stats

from pysmooth._base.counting import LAWS
from pysmooth._problem import free_noise
from pysmooth._problem.dispersion import Dispersed, thresholds

GRID = np.linspace(-8, 8, 8001)
MASSES = stats.norm.pdf(GRID) / stats.norm.pdf(GRID).sum()
SIZES = [("poisson", np.inf), ("binomial", 20), ("binomial", 2000), ("hazard", 20)]


def noise(skew, tail):
    slopes = np.exp(skew * free_noise.SKEW + tail * free_noise.TAIL)
    return free_noise.BASIS.with_slopes(free_noise.mild(slopes)[0][None])


def cdf(eta, y, n):
    n = np.full(len(y), n)
    return special.ndtr(eta.scores(y, n, thresholds(eta.law, y, n), (np.zeros(len(y), int),)).z)


def given(name, n, eta):
    if name == "poisson":
        return stats.poisson(np.exp(eta))
    return stats.binom(n, special.expit(eta) if name == "binomial" else -np.expm1(-np.exp(eta)))


@pytest.mark.parametrize(("name", "n"), SIZES)
@pytest.mark.parametrize("shape", [(0, 0), (-0.7, 0), (0.5, 0), (0, 0.7)], ids=str)
def test_masses_and_means_are_those_of_a_fine_grid(name, n, shape):
    """docs/limits.md states these errors."""
    T = noise(*shape)
    for mu, sigma in [(mu, sigma) for mu in (-3.0, 0, 1) for sigma in (0.01, 0.3, 0.7, 1.5)]:
        mu += 2 * (name == "poisson")
        eta = Dispersed.about(LAWS[name], np.array([mu]), np.array([sigma]), T)
        fine = eta.a + eta.bend(sigma * T.inverse(GRID, np.zeros((), int)))
        y = np.unique(given(name, n, fine[2500:5501:250]).median().clip(1, n - 1))
        expected = given(name, n, fine).pmf(y[:, None]) @ MASSES
        np.testing.assert_allclose(cdf(eta, y, n) - cdf(eta, y - 1, n), expected, rtol=0.02)
        mean = special.expit if name == "binomial" else np.exp
        assert mean(fine) @ MASSES == pytest.approx(mean(mu), rel=0.02)


@pytest.mark.parametrize(("name", "n"), SIZES)
def test_with_no_noise_it_is_the_law_itself(name, n):
    eta = Dispersed.about(LAWS[name], np.array([-0.5]), np.array([1e-6]), None)
    law = given(name, n, -0.5)
    y = np.arange(*law.ppf([1e-9, 1 - 1e-9])).clip(max=n - 1)
    np.testing.assert_allclose(cdf(eta, y, n), law.cdf(y), rtol=1e-6)


@pytest.mark.parametrize("shape", [(-5, 0), (4, 0), (0, 5), (0, -5)], ids=str)
@pytest.mark.parametrize("sigma", [0.003, 0.05, 1])
def test_no_mass_is_negative_under_any_noise(shape, sigma):
    """Otherwise a search could raise the likelihood by finding the errors of the quadrature."""
    for mu in 0.0, 4.0, 9.0:
        eta = Dispersed.about(LAWS["poisson"], np.array([mu]), np.array([sigma]), noise(*shape))
        assert (np.diff(cdf(eta, np.arange(20_000.0), np.inf)) >= 0).all()

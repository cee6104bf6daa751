"""Student noise against SciPy."""

import numpy as np
import pytest
from scipy import integrate, special, stats

from pysmooth._base.noise import Student

DFS = [2.2, 3.7, 12.0, 100.0]


@pytest.mark.parametrize("df", DFS)
def test_density_tails_and_quantiles(df):
    noise, e = Student(df), np.r_[0, np.geomspace(1e-3, 300, 50)]
    np.testing.assert_allclose(noise.logpdf(e), stats.t(df).logpdf(e), rtol=1e-11)
    np.testing.assert_allclose(special.ndtr(noise.score(-e)), stats.t(df).sf(e), rtol=1e-7)
    far = np.r_[-np.inf, -1e200, -e, 1e12, np.inf, np.nan]
    np.testing.assert_allclose(noise.from_score(noise.score(far)), far, rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("df", DFS)
def test_its_mixture_of_normals_has_the_same_distribution(df):
    mass, sd = np.transpose(Student(df).as_normals)
    e = np.array([0.3, 1, 2, 4])
    assert mass.sum() == pytest.approx(1) and mass @ sd**2 == pytest.approx(df / (df - 2), rel=1e-4)
    np.testing.assert_allclose(special.ndtr(e[:, None] / sd) @ mass, stats.t(df).cdf(e), atol=1e-4)


@pytest.mark.parametrize("df", DFS)
def test_the_information_by_quadrature(df):
    noise = Student(df)

    def mean(function):
        return integrate.quad(lambda e: function(e) * stats.t(df).pdf(e), -np.inf, np.inf)[0]

    location = mean(lambda e: (noise.weight(e) * e) ** 2)
    log_scale = mean(lambda e: (noise.weight(e) * e * e - 1) ** 2)
    np.testing.assert_allclose(noise.information, [location, log_scale / 2], rtol=1e-6)

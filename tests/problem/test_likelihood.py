"""The likelihood and the observations, against scipy.stats."""

import numpy as np
import pytest
from scipy import stats

import pysmooth as ps
from pysmooth._api.model import structure_of
from pysmooth._problem import likelihood
from pysmooth._problem.collapsed import ExactSums, collapse
from pysmooth._problem.observations import Observations

RNG = np.random.default_rng(0)
Z, MU = RNG.normal(size=(2, 3, 20))
NOISE, SIGNAL = RNG.lognormal(size=(2, 3, 20))


def by_scipy(noise):
    v = noise + SIGNAL
    left_out = (np.log(2 * np.pi) + np.log(noise)) / 2
    return stats.norm(MU / np.sqrt(v), np.sqrt(noise / v)).logpdf(Z) + left_out


def test_every_form_is_the_normal_density_of_z():
    v = NOISE + SIGNAL
    e = likelihood.unscaled(Z, v) - MU
    np.testing.assert_allclose(likelihood.log_density(v, e, e / NOISE), by_scipy(NOISE).sum(1))
    m, s = likelihood.latent_normal(MU, v, NOISE)
    np.testing.assert_allclose([m, s], [MU / np.sqrt(v), np.sqrt(NOISE / v)])


@pytest.mark.parametrize("row", [0, 7, 19])
def test_the_cap_on_v_holds_for_every_row(row):
    x = np.where(np.arange(20) == row, 1.0, 0.0)  # so v is 1 in all the other rows
    model = ps.Model("y ~ 0 + x", {"x": x, "y": Z[0]}, margin=stats.norm())
    problem = structure_of(model).problem()
    rows = ExactSums.of(problem.B, problem.prior, problem.observations.z)
    tau2 = likelihood.MOST_VARIANCE * np.array([[0.5], [2]])
    under, over = collapse(rows, problem.prior, {"tau2": tau2}).log_density
    assert np.isfinite(under) and over == -np.inf


def test_intervals_are_imputed_from_the_truncated_normal():
    low, high = np.array([0.3, -np.inf, 8.0, -1.0]), np.array([0.3, -0.5, np.inf, 2.0])
    seen = Observations.between(low, high)
    assert seen.rows.tolist() == [1, 2, 3] and np.array_equal(seen.ends(), (low, high))
    m, s = np.full((4000, 4), 0.4), np.full((4000, 4), 0.7)
    z = seen.impute(m, s, np.random.default_rng(1))
    assert (z[:, 0] == 0.3).all()
    for row in seen.rows:
        truth = stats.truncnorm((low[row] - 0.4) / 0.7, (high[row] - 0.4) / 0.7)
        assert stats.kstest((z[:, row] - 0.4) / 0.7, truth.cdf).pvalue > 1e-4
        first, second, third, fourth = (truth.moment(k) for k in (1, 2, 3, 4))
        expected = first, second, second - first**2, third - first * second, fourth - second**2
        np.testing.assert_allclose(np.array(seen.moments(m, s))[:, 0, row], expected, rtol=1e-5)

"""Several responses, joined by a Gaussian copula."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import pysmooth as ps
from pysmooth._problem import correlation

R = np.array([[1, 0.7, -0.3], [0.7, 1, 0.2], [-0.3, 0.2, 1]])
NEW = {"x": [0.3, 0.7]}


@pytest.fixture(scope="module")
def data():
    """A skewed number, a count and a yes or no, of which a tenth are missing."""
    rng = np.random.default_rng(0)
    x, z = rng.random(1200), rng.multivariate_normal(np.zeros(3), R, 1200)
    count = stats.poisson(3 * np.exp(x)).ppf(stats.norm.cdf(z[:, 1]))
    table = pd.DataFrame({"size": np.exp(x + z[:, 0] / 2), "count": count})
    table["ill"] = np.where(z[:, 2] > x, "yes", "no")
    return table.mask(rng.random(table.shape) < 0.1).assign(x=x)


@pytest.fixture(scope="module")
def fit(data):
    return ps.fit("size + count + ill ~ x", data)


def test_any_predictors_give_a_correlation_matrix():
    eta = np.random.default_rng(0).normal(0, 2, (50, 6))
    found = correlation.matrices(eta, 4)
    assert_allclose(np.diagonal(found, axis1=1, axis2=2), 1)
    assert_allclose(found[:, 0, 1:], np.tanh(eta[:, :3]), atol=1e-4)
    P = np.linalg.inv(found)
    assert_allclose(-P[:, 2, 3] / np.sqrt(P[:, 2, 2] * P[:, 3, 3]), np.tanh(eta[:, 5]), atol=1e-4)


def test_the_likelihood_of_values_intervals_and_gaps():
    def found(low, high):
        return correlation.swept(0.0, R, np.array(low), np.array(high)).log_likelihoods().sum()

    law, z = stats.multivariate_normal(cov=R), [0.4, 1.1, -0.5]
    assert found(z, z) == pytest.approx(law.logpdf(z))
    between = integrate.quad(lambda first: law.pdf([first, *z[1:]]), 0.2, np.inf)[0]
    assert found([0.2, *z[1:]], [np.inf, *z[1:]]) == pytest.approx(np.log(between))
    pair = stats.multivariate_normal(cov=R[1:, 1:])
    assert found([-np.inf, *z[1:]], [np.inf, *z[1:]]) == pytest.approx(pair.logpdf(z[1:]))
    low, high = [0, 0.5, -np.inf], [np.inf, 1, 0]
    exact, points = law.cdf(high, lower_limit=low), stats.qmc.Sobol(3, seed=0).random(1024)
    at_points = correlation.swept(
        0.0, np.tile(R, (1024, 1, 1)), np.array(low), np.array(high), points
    )
    assert np.exp(at_points.log_likelihoods().sum(axis=1)).mean() == pytest.approx(exact, rel=2e-3)
    assert np.exp(found(low, high)) == pytest.approx(exact, abs=0.005)  # as the docs state


def test_the_correlations_and_their_bands(fit):
    table = fit.correlation(level=0.999)
    assert [*map(tuple, table[["first", "second"]].to_numpy())] == [
        ("size", "count"),
        ("size", "ill"),
        ("count", "ill"),
    ]
    truth = R[np.triu_indices(3, 1)]
    assert ((table["lower"] < truth) & (truth < table["upper"])).all()
    assert (table["upper"] - table["lower"]).max() < 0.3
    assert str(fit).count("nothing clear") == 3
    assert fit.correlation({"x": [0.5, np.nan]})["estimate"].isna().tolist() == [False, True] * 3


def test_a_row_that_lacks_one_response_informs_the_others(data, fit):
    alone = ps.fit("size ~ x", data.dropna(subset="size"))
    assert_array_equal(fit.predict(NEW)["size"].mean(), alone.predict(NEW, draws=200).mean())


def test_draws_densities_and_conditionals_agree(fit):
    dist = fit.predict(NEW)
    draws = dist.rvs(40_000, random_state=0)
    assert draws.shape == (40_000, 2, 3)
    assert_allclose(draws.mean(axis=0), dist.mean(), rtol=0.05)
    cell = (draws[..., 1] == 6) & (draws[..., 2] == 1)
    chance = dist.pdf({"size": np.nan, "count": 6, "ill": "yes"})
    assert_allclose(cell.mean(axis=0), chance, atol=4.5 * 0.001)
    given = dist.given(count=6, ill="yes")["size"]
    sizes = np.ma.masked_array(draws[..., 0], ~cell)
    assert (
        np.abs(sizes.mean(axis=0) - given.mean()) < 4.5 * given.std() / cell.sum(0) ** 0.5
    ).all()
    assert (given.std() < 0.7 * dist["size"].std()).all()
    assert_allclose(dist.pdf([1.5, 6, 1]) / chance, given.pdf(1.5), rtol=0.06)
    assert_allclose(dist.logpdf([1.5, np.nan, np.nan]), dist["size"].logpdf(1.5))
    assert (dist.pdf([1.5, 2.5, 1]) == 0).all() and (dist.pdf([-1, 2, 1]) == 0).all()


def test_the_rest_given_one_response(fit):
    dist = fit.predict(NEW, draws=30).given({"size": [3.0, np.nan]})
    assert dist.responses == ("count", "ill")
    cells = np.stack(np.meshgrid(np.arange(40), [0, 1]), axis=-1)[:, :, None]
    masses = dist.pdf(cells)
    assert_allclose(masses.sum(axis=(0, 1)), 1, atol=1e-6)
    assert_allclose(masses.sum(axis=0), dist["count"].pmf(np.c_[:40]), atol=1e-6)
    assert_allclose(dist.rvs(20_000, 0).mean(axis=0), dist.mean(), atol=0.06)
    z = (np.log(3) - 0.3) / 0.5 * 0.7
    assert dist["count"].median()[0] == pytest.approx(
        stats.poisson(4.05).ppf(stats.norm.cdf(z)), abs=1
    )
    assert dist[1:]["ill"].pmf("yes") == pytest.approx(
        fit["ill"].predict(NEW, draws=30).pmf("yes")[1]
    )


def test_a_correlation_that_changes_and_options_by_response():
    rng = np.random.default_rng(1)
    g, (a, e) = rng.choice([*"pq"], 600), rng.normal(size=(2, 600))
    rho = np.where(g == "p", 0.8, -0.4)
    won = stats.binom(20, 0.4).ppf(stats.norm.cdf(rho * a + np.sqrt(1 - rho**2) * e))
    fit = ps.fit("a + won ~ .", {"a": a, "won": won, "n": 20 + 0 * a, "g": g}, trials={"won": "n"})
    assert fit["a"].model.formula == "a ~ g" and "binomial" in str(fit["won"]).lower()
    assert_allclose(fit.correlation({"g": [*"pq"]})["estimate"], [0.8, -0.4], atol=0.12)
    with pytest.warns(ps.NewLevelWarning):
        new = fit.correlation({"g": "r"})
    assert (new["upper"] - new["lower"]).item() > 0.8


def test_it_is_saved_whole(fit, tmp_path):
    fit.save(tmp_path / "fit")
    again = ps.load(tmp_path / "fit")
    assert str(again) == str(fit)
    assert_array_equal(again.predict(NEW).rvs(5, 0), fit.predict(NEW).rvs(5, 0))


def test_a_warning_comes_once(fit):
    with pytest.warns(ps.ExtrapolationWarning) as seen:
        fit.predict({"x": 2})
    assert len(seen) == 1

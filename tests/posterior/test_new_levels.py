"""A level that was not seen in training has a coefficient of its own, and bands must show it."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import pysmooth as ps

pytestmark = pytest.mark.filterwarnings("ignore::pysmooth.NewLevelWarning")
NEW = {"g": ["level 0", "unseen"]}
LEVELS, DRAWS = 30, 2000


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    g = np.repeat(np.arange(LEVELS), 15)
    sd = 0.6 * np.exp(0.4 * rng.normal(size=LEVELS))
    y = 0.8 * rng.normal(size=LEVELS)[g] + sd[g] * rng.normal(size=len(g))
    return pd.DataFrame({"g": [f"level {each}" for each in g], "y": y})


def assert_ends_are_quantiles(row, mean, sd):
    """The band's ends cut 2.5% off the mixture of N(mean, sd²), to the error of DRAWS draws."""
    below = special.ndtr((row[["lower", "upper"]].to_numpy(float)[:, None] - mean) / sd).mean(
        axis=1
    )
    np.testing.assert_allclose(below, [0.025, 0.975], atol=4.5 * np.sqrt(0.025 * 0.975 / DRAWS))


@pytest.mark.parametrize("copula", ["psc", "hsc"])
def test_bands_equal_the_mixture_over_the_new_coefficient(quick, data, copula):
    fit = quick(ps.Model("y ~ g", data, copula, stats.norm()), draws=DRAWS)
    beta, tau2 = fit.draws["beta"][0], fit.draws["tau2"][0]
    # Every known column is at minus its mean, and the new level's own column is 1.
    s = (1 + tau2[:, 0] + tau2[:, 1] * (1 + 1 / LEVELS)) ** -0.5
    effect, sd = -s * beta[:, 1:].mean(axis=1), s * np.sqrt(tau2[:, 1])

    for plug_in in False, True:
        band = fit.regression(NEW, plug_in=plug_in)
        assert_ends_are_quantiles(band.iloc[1], s * beta[:, 0] + effect, sd)
        np.testing.assert_allclose(band["mean"], fit.predict(NEW).mean(), atol=1e-6)
    assert_ends_are_quantiles(fit.effect("g", NEW).iloc[1], effect, sd)
    alone = fit.regression({"g": ["level 0"]})
    assert fit.regression(NEW).iloc[0].tolist() == alone.iloc[0].tolist()


def test_a_scale_effect_has_the_spread_of_its_prior(quick, data):
    fit = quick(ps.Model("y ~ g", data, margin=stats.norm(), scale="~ g"), draws=DRAWS)
    alpha, tau2 = fit.draws["alpha"][0], fit.draws["scale_tau2"][0, :, 0]
    row = fit.effect("g", NEW, scale=True).iloc[1]
    assert_ends_are_quantiles(row, -alpha.mean(axis=1), np.sqrt(tau2))


def test_in_the_bvsc_a_new_level_may_be_like_any_known_one(quick, data):
    fit = quick(ps.Model("y ~ g", data, "bvsc"), draws=300)
    lower, upper = fit.regression(NEW).iloc[1, 1:]
    assert data.groupby("g")["y"].mean().between(lower, upper).mean() > 0.8

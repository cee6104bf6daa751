"""extrapolate=True: the trend goes on, and the intervals widen."""

import pickle

import numpy as np
import pandas as pd
import pytest

import pysmooth as ps


def fitted(formula, truth, sd=0.3, **options):
    rng = np.random.default_rng(3)
    data = pd.DataFrame({"t": np.linspace(0, 10, 400), "g": rng.choice(["a", "b"], 400)})
    data["y"] = truth(data["t"], data["g"] == "b") + rng.normal(0, sd, 400)
    return ps.Model(formula, data, **options).fit("laplace", 1, 400)


@pytest.mark.parametrize("formula", ["y ~ t", "y ~ s(t)"])
@pytest.mark.parametrize("margin", ["auto", "joint"])
def test_a_line_goes_on_at_both_ends_however_noisy(formula, margin):
    t = np.array([-4, 14])
    dist = fitted(formula, lambda t, _: t, 1, margin=margin).predict({"t": t}, extrapolate=True)
    np.testing.assert_allclose(dist.median(), t, atol=1.2)


def test_each_group_keeps_its_slope_and_a_cycle_keeps_turning():
    def truth(t, b):
        return np.where(b, -t, 2 * t) + np.sin(2 * np.pi * t)

    fit = fitted("y ~ s(t, by=g) + s(t, period=1)", truth)
    new = pd.DataFrame({"t": np.linspace(10, 12, 40), "g": ["a", "b"] * 20})
    found = fit.predict(new, extrapolate=True).median()
    np.testing.assert_allclose(found, truth(new["t"], new["g"] == "b"), atol=0.5)


@pytest.mark.parametrize("noise", ["normal", "student"])
@pytest.mark.filterwarnings("ignore:.*their predictions are NaN")
def test_intervals_and_bands_widen_from_the_edge(noise):
    fit = fitted("y ~ s(t)", lambda t, _: t + np.sin(t), noise=noise)
    new = {"t": [5, 10, 10.001, 11, 12, 14, np.nan]}
    dist = fit.predict(new, extrapolate=True)
    bands = [
        np.transpose(dist.interval(0.9)),
        fit.regression(new, extrapolate=True).iloc[:, 1:].to_numpy(),
        fit.quantile(new, 0.9, extrapolate=True).iloc[:, 1:].to_numpy(),
        fit.contrast(new, {"t": [5]}, extrapolate=True).iloc[:, 1:].to_numpy(),
    ]
    for band in bands:
        width = np.diff(band).ravel()
        assert (np.diff(width[2:-1]) > 0.1).all() and np.isnan(width[-1])
        np.testing.assert_allclose(band[2], band[1], atol=0.03)
    np.testing.assert_array_equal(dist[:2].ppf(0.3), fit.predict({"t": [5, 10]}).ppf(0.3))
    alone = fit.predict({"t": [12]}, extrapolate=True)
    assert alone.ppf(0.3) == dist.ppf(0.3)[4] == pickle.loads(pickle.dumps(dist)).ppf(0.3)[4]


def test_the_intervals_cover_a_trend_whose_slope_wanders():
    covered = []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        y = rng.normal(0, 0.01, 240).cumsum().cumsum() + rng.normal(0, 0.3, 240)
        data = pd.DataFrame({"t": pd.date_range("2001", periods=240), "y": y})
        fit = ps.Model("y ~ s(t)", data[:200], margin="joint").fit("laplace", 1, 100)
        ends = fit.predict(data[200:], extrapolate=True).interval(0.9)
        covered.append(data["y"][200:].between(*ends).mean())
    assert 0.9 - 3 * np.std(covered) / np.sqrt(30) < np.mean(covered) < 0.99


def test_a_falling_response_keeps_to_its_bound():
    fit = fitted("y ~ s(t)", lambda t, _: 12 - t, bounds=(0, None))
    assert 0 <= fit.predict({"t": [30]}, extrapolate=True).ppf(0.01)[0] < 1


def test_by_default_the_warning_names_the_way_out():
    with pytest.warns(ps.ExtrapolationWarning, match="'t'.*extrapolate=True"):
        fitted("y ~ t", lambda t, _: t).predict({"t": [11]})

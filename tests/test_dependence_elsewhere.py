"""Series and several responses in the plots, the command and the estimator."""

import shlex

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import signal

import pysmooth as ps
from pysmooth.cli import main
from pysmooth.sklearn import CopulaRegressor

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"day": np.tile(pd.date_range("2024-01-01", periods=150), 2)})
DATA["shop"], DATA["x"] = np.repeat(["007", "008"], 150), RNG.random(300).round(3)
DATA["a"] = (DATA["x"] + signal.lfilter([0.6], [1, -0.8], RNG.normal(size=300))).round(3)
DATA["b"] = np.exp(DATA["a"] / 2 + RNG.normal(0, 0.4, 300)).round(3)
NEW = pd.DataFrame({"day": pd.Timestamp("2024-05-30"), "shop": ["007", "008"], "x": 0.5})


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DATA.to_csv("data.csv", index=False)
    NEW.to_csv("new.csv", index=False)
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def series():
    return ps.fit("a ~ x", DATA, time="day", series="shop")


@pytest.fixture(scope="module")
def several():
    return ps.fit("a + b ~ s(x)", DATA)


def by_command(arguments):
    assert main(shlex.split(f"fit data.csv {arguments} --out fit -q")) == 0
    assert main(shlex.split("predict fit new.csv --out out.csv --keep shop -q")) == 0
    return pd.read_csv("out.csv")


def test_the_command_forecasts(series):
    found = by_command("'a ~ x' --joint --time day --series shop")
    assert_allclose(found["mean"], series.predict(NEW).mean(), rtol=1e-6)
    assert np.ptp(found["mean"]) > 0.1


def test_the_command_takes_several_responses(several):
    found = by_command("'a + b ~ s(x)'")
    for name in several:
        assert_allclose(found[f"{name}_mean"], several[name].predict(NEW).mean(), rtol=1e-6)
    assert_allclose(found["correlation(a, b)"], several.correlation(NEW)["estimate"], rtol=1e-6)


def test_the_estimator_forecasts():
    options = {"time": "day", "series": "shop"}
    fitted = CopulaRegressor(**options, chains=1, random_state=1).fit(DATA[list(NEW)], DATA["a"])
    expected = ps.Model("a ~ s(x)", DATA, **options).fit("laplace", 1).predict(NEW).mean()
    assert_allclose(fitted.predict(NEW), expected)


def test_the_plot_of_a_series_has_its_autocorrelations(series):
    fitted, seen = ps.plots.correlation(series).lines[:2]
    e = (DATA["a"] - series.regression(draws=50)["mean"]).groupby(DATA["shop"])
    lags = [np.corrcoef(e.obj[e.shift(k).notna()], e.shift(k).dropna())[0, 1] for k in (1, 2, 3)]
    assert_allclose(seen.get_xydata()[:3], np.c_[[1, 2, 3], lags], atol=0.04)
    assert np.interp(1, *fitted.get_data()) == pytest.approx(lags[0], abs=0.05)
    assert any("gap in day" in ax.get_xlabel() for ax in series.plot().axes)


def test_the_plot_of_several_responses_has_their_correlation(several):
    x, drawn = several.plot().axes[-1].lines[0].get_data()
    assert_allclose(drawn, several.correlation({"x": x})["estimate"])
    with pytest.raises(ps.InputError, match="no correlation to draw"):
        ps.plots.correlation(several["a"])

import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    parametrize_with_checks,
)

import pysmooth as ps
from pysmooth.sklearn import CopulaRegressor, log_score, predict_dist

pytestmark = pytest.mark.filterwarnings("ignore::pysmooth.ConvergenceWarning")

SHORT = {"chains": 1, "draws": 40, "warmup": 40, "thin": 1}


def regressor(formula=None, **settings):
    return CopulaRegressor(formula, **SHORT | {"random_state": 3} | settings)


@pytest.fixture(scope="module")
def wave():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.uniform(0, 6, 150), "noise": rng.normal(size=150)})
    return X, np.sin(X["x"]) + 0.2 * rng.normal(size=150)


@pytest.mark.filterwarnings("ignore::pysmooth.PysmoothWarning")
@parametrize_with_checks(
    [CopulaRegressor(k=6, **SHORT)],
    expected_failed_checks=lambda _: {
        "check_sample_weight_equivalence_on_dense_data": "It asks two Monte Carlo runs to agree to "
        "1e-7; api/test_observations.py makes that comparison within their error."
    },
)
@pytest.mark.slow
def test_estimator_checks(estimator, check):
    check(estimator)


def test_column_names_are_checked():
    check_dataframe_column_names_consistency("CopulaRegressor", regressor(k=6))


@pytest.mark.parametrize(
    "settings",
    [{}, {"copula": "hsc", "margin": "smooth"}, {"scale": "x", "bounds": (-3, None)}],
    ids=str,
)
def test_agrees_with_model(wave, settings):
    X, y = wave
    model = ps.Model("y ~ s(x, k=8)", X.assign(y=y), **settings)
    dist = model.fit("gibbs", seed=3, progress=False, **SHORT).predict(X)
    fitted = regressor("s(x, k=8)", **settings).fit(X, y)
    assert_array_equal(fitted.predict(X), dist.mean())
    assert_allclose(fitted.predict_quantiles(X, [0.1, 0.9]), np.transpose(dist.interval(0.8)))
    assert_allclose(fitted.predict_quantiles(X, 0.5), dist.median())
    assert log_score(fitted, X, y) == pytest.approx(dist.logpdf(y).mean())


@pytest.mark.filterwarnings("ignore:.*their predictions are NaN")
def test_default_formula_follows_the_columns(wave):
    X, y = wave
    cycle = np.arange(len(X))
    X = pd.DataFrame(
        {
            "y": X["x"],
            "größe cm": X["noise"].where(cycle != 9),
            "day": pd.date_range("2024-01-01", periods=len(X)),
            "text": np.array(["a", "b", "c"])[cycle % 3],
            "code": pd.Categorical(cycle % 4),
            "flag": cycle % 5 == 0,
            "dummy": cycle % 2,
            "constant": 1.0,
            "empty": np.nan,
            "varies in a dropped row": cycle == 9,
        }
    )
    before = X.copy()
    with pytest.warns(ps.MissingValueWarning, match="1 of 150"):
        fitted = regressor().fit(X, y)
    assert fitted.formula_ == "y_ ~ s(y) + s(`größe cm`) + s(day) + text + code + flag + dummy"
    assert fitted.fit_.effect("code")["code"].tolist() == ["0", "1", "2", "3"]
    assert_array_equal(np.isnan(fitted.predict(X)), cycle == 9)
    with pytest.raises(ps.InputError, match="1 row"):
        log_score(fitted, X, y)
    pd.testing.assert_frame_equal(X, before)


def test_constant_columns_leave_the_margin(wave):
    X, y = np.ones((150, 2)), wave[1]
    assert_allclose(regressor().fit(X, y).predict(X), y.mean(), atol=0.15)


def test_containers_agree_and_rows_go_by_position(wave):
    X, y = wave
    expected = regressor(k=8).fit(X, y).predict(X)
    assert np.sqrt(np.mean((expected - np.sin(X["x"])) ** 2)) < 0.2
    for other in X.to_numpy(), pl.DataFrame(X.to_dict("list")), X.set_axis(X.index[::-1]):
        assert_array_equal(regressor(k=8).fit(other, y).predict(other), expected)


def test_search_over_a_pipeline(wave):
    X, y = wave
    pipeline = make_pipeline(StandardScaler(), regressor())
    grid = {"copularegressor__formula": ["s(x1, k=8)", "~ s(x0, k=8)"]}
    search = GridSearchCV(pipeline, grid, scoring=log_score, cv=2, error_score="raise")
    with pytest.warns(ps.ExtrapolationWarning):
        search.fit(X, y)
    assert search.best_index_ == 1
    scaled = StandardScaler().fit_transform(X)
    alone = clone(search.best_estimator_[-1]).fit(scaled, y)
    assert log_score(search, X, y) == search.score(X, y) == log_score(alone, scaled, y)
    assert_array_equal(predict_dist(search, X).mean(), search.predict(X))
    assert_array_equal(predict_dist(make_pipeline(alone), scaled).mean(), search.predict(X))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"formula": "y ~ s(x)"}, "right-hand side"),
        ({"formula": "s(x)", "k": 8}, "default formula only"),
        ({"formula": "s(nois)"}, "Did you mean 'noise'"),
    ],
)
def test_refusals(wave, settings, message):
    with pytest.raises(ps.InputError, match=message):
        regressor(**settings).fit(*wave)


def test_scorer_needs_a_fitted_distribution(wave):
    with pytest.raises(NotFittedError):
        log_score(GridSearchCV(regressor(), {}), *wave)
    with pytest.raises(ps.InputError, match="Ridge has no predictive distribution"):
        log_score(Ridge().fit(*wave), *wave)


def test_import_names_the_extra():
    code = "import sys; sys.modules['sklearn'] = None; import pysmooth.sklearn"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert 'pip install ".[sklearn]"' in done.stderr.splitlines()[-1]


def test_weights_exposure_and_censoring_reach_the_model(wave):
    X, y = wave
    X, weights, alive = X.assign(t=1 + X["x"]), 1 + np.arange(150) % 3, np.arange(150) % 5 == 0
    fitted = regressor(k=6, exposure="t", extrapolate=True, engine="laplace")
    fitted.fit(X, y, sample_weight=weights, censored=alive)
    data, roles = X.assign(y=y, n=weights, c=alive), {"weights": "n", "censored": "c"}
    model = ps.Model("y ~ s(x, k=6) + s(noise, k=6)", data, exposure="t", **roles)
    expected = model.fit("laplace", seed=3, **SHORT).predict(X + 1, extrapolate=True)
    assert_array_equal(fitted.predict(X + 1), expected.mean())


@pytest.fixture(scope="module")
def lives():
    rng = np.random.default_rng(1)
    X = pd.DataFrame({"x": rng.random(200), "w": rng.uniform(0.2, 1.8, 200)})
    life, end = rng.lognormal(X["x"]), rng.exponential(4, 200)
    return X.assign(alive=life > end), np.minimum(life, end)


def by_hand(fitted, X, y):
    dist = fitted.predict_dist(X[["x"]])
    return np.average(np.where(X["alive"], dist.logsf(y), dist.logpdf(y)), weights=X["w"])


def test_the_scorer_reads_weights_and_censoring_from_x(lives):
    X, y = lives
    named = regressor(engine="laplace", weights="w", censored="alive")
    folds = [(np.arange(100), np.arange(100, 200))]
    with pytest.warns(ps.ExtrapolationWarning):
        (found,) = cross_val_score(make_pipeline(named), X, y, scoring=log_score, cv=folds)
        assert found == pytest.approx(by_hand(named.fit(X[:100], y[:100]), X[100:], y[100:]))
    assert named.formula_ == "y ~ s(x)"


def test_the_scorer_reads_a_status_of_1_as_in_training(lives):
    X, y = lives
    X, alive = X.assign(status=2 - X["alive"]).drop(columns=["alive", "w"]), X["alive"]
    fitted = regressor(engine="laplace", event="status").fit(X, y)
    expected = fitted.predict_dist(X[alive]).logsf(y[alive]).mean()
    assert log_score(fitted, X[alive], y[alive]) == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore::pysmooth.ExtrapolationWarning")
def test_the_scorer_takes_them_as_arrays_or_warns(lives):
    X, y = lives
    arrays, folds = {"sample_weight": X["w"], "censored": X["alive"]}, [(np.arange(200),) * 2]
    fitted = regressor(engine="laplace").fit(X[["x"]], y, **arrays)
    assert log_score(fitted, X[["x"]], y, **arrays) == pytest.approx(by_hand(fitted, X, y))
    with pytest.warns(ps.CensoringWarning, match="scored without"):
        log_score(fitted, X[["x"]], y, X["w"])
    with config_context(enable_metadata_routing=True):
        asking = regressor(engine="laplace").set_fit_request(sample_weight=True, censored=True)
        found = cross_val_score(asking, X[["x"]], y, scoring=log_score, cv=folds, params=arrays)
    assert found == pytest.approx([by_hand(fitted, X, y)])


def test_trials_and_zeros_reach_the_model(lives):
    X = lives[0][["x"]].assign(n=12)
    y = np.random.default_rng(2).binomial(12, X["x"] / 2 + 0.4) * (np.arange(200) % 3 > 0)
    fitted = regressor(trials="n", zeros="~ 1").fit(X, y)
    assert fitted.predict_dist(X[:1]).pmf(0) == pytest.approx(1 / 3, abs=0.05)
    assert fitted.predict(X.assign(n=1)).max() < 1

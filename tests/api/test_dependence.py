"""Rows in time, correlated slopes, monotone curves, and columns or ranges that need care."""

import itertools

import numpy as np
import pandas as pd
import pytest
import scipy
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, signal, special, stats

import pysmooth as ps
from pysmooth._base import limits
from pysmooth._engines.laplace import splitting

NORMAL = {"margin": stats.norm, "noise": "normal", "scale": None}
pytestmark = pytest.mark.filterwarnings("ignore::pysmooth.NewLevelWarning")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def ar(rng, n, rho):
    return signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=n + 200))[200:]


@pytest.fixture(scope="module")
def shops():
    """Two daily series with ρ = 0.8, in no order, and with days 100 to 102 missing."""
    rng = np.random.default_rng(1)
    day, x = np.tile(np.arange(400), 2), rng.random(800)
    data = pd.DataFrame({"day": day, "shop": np.repeat(["a", "b"], 400), "x": x})
    data["date"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(day, "D")
    data["y"] = x + np.append(ar(rng, 400, 0.8), ar(rng, 400, 0.8))
    data = data[~data["day"].between(100, 102)].sample(frac=1, random_state=0)
    return data, ps.fit("y ~ x", data, time="date", series="shop", **NORMAL)


def dense(data, fit, day, shop):
    """Return the mean and covariance of new rows at x = 0.5, by kriging at the posterior means."""
    rho, share = fit.summary().loc[["rho", "serial_share"], "mean"]
    day, shop = np.append(day, data["day"]), np.append(shop, data["shop"])
    R = share * rho ** np.abs(day[:, None] - day) * (shop[:, None] == shop)
    np.fill_diagonal(R, 1)
    k, alone = len(day) - len(data), fit.predict({"x": 0.5})
    gain = np.linalg.solve(R[k:, k:], R[k:, :k]).T
    residuals = data["y"] - fit.regression(data, draws=50)["mean"]
    return alone.mean() + gain @ residuals, alone.var() * (R[:k, :k] - gain @ R[k:, :k])


def test_forecasts_gaps_and_paths_are_the_dense_ones(shops):
    data, fit = shops
    day, shop = np.array([401, 400, 101, 100, 400, 450, 5, 6]), np.array([*"aaaabacc"])
    new = {"date": pd.Timestamp("2024-01-01") + pd.to_timedelta(day, "D"), "shop": shop, "x": 0.5}
    (mean, covariance), dist = dense(data, fit, day, shop), fit.predict(new)
    assert_allclose(dist.mean(), mean, atol=0.03)
    assert_allclose(dist.var(), covariance.diagonal(), rtol=0.05)
    paths = dist.rvs(20_000, random_state=0)
    assert_allclose(paths.mean(axis=0), dist.mean(), atol=4.5 / 140)
    assert_allclose(np.cov(paths.T), covariance, atol=0.06)
    assert_allclose(dist[[1, 0]].ppf(0.9), dist.ppf(0.9)[[1, 0]])


def test_a_row_is_never_predicted_by_itself(shops):
    data, fit = shops
    some = data[:5]
    assert_allclose(fit.predict(some).std(), fit.predict(some[["x"]], draws=200).std(), rtol=1e-3)
    assert np.isnan(fit.predict(some.assign(shop=[None, *"abab"])).rvs(3)).sum() == 3
    with pytest.raises(ps.InputError, match="no column 'shop'"):
        fit.predict(some.drop(columns="shop"))


def test_the_band_is_that_of_generalised_least_squares(shops):
    data, fit = shops
    rho, share = fit.summary().loc[["rho", "serial_share"], "mean"]
    day, shop = data["day"].to_numpy(), data["shop"].to_numpy(str)
    R = share * rho ** np.abs(day[:, None] - day) * (shop[:, None] == shop)
    np.fill_diagonal(R, 1)
    X, at = np.c_[np.ones(len(data)), data["x"]], np.array([1, 0.5])
    sd = np.sqrt(
        at @ np.linalg.solve(X.T @ np.linalg.solve(R, X), at) * fit.predict({"x": 0.5}).var()
    )
    band = fit.regression({"x": 0.5})
    assert (band["upper"] - band["lower"]).item() == pytest.approx(3.92 * sd.item(), rel=0.12)
    assert rho == pytest.approx(0.8, abs=0.07) and "a gap of 1 day" in str(fit)


def test_loo_is_a_forecast_from_the_earlier_rows(shops):
    data, fit = shops
    scores = fit.loo()
    assert "given the earlier rows" in str(scores)
    rows = data.assign(e=data["y"] - data["x"]).sort_values(["shop", "day"])
    phi = (0.8 ** rows.groupby("shop")["day"].diff()).fillna(0)
    truth = stats.norm.logpdf(rows["e"], phi * rows["e"].shift().fillna(0), np.sqrt(1 - phi**2))
    found = scores.rows.loc[rows.index, "log_score"]
    assert found.mean() == pytest.approx(truth.mean(), abs=0.01)
    assert np.corrcoef(found, truth)[0, 1] > 0.98
    assert fit.check().ok


@pytest.mark.parametrize("kind", ["counts", "zeros", "yes or no"])
def test_a_forecast_of_any_kind_agrees_with_itself(rng, kind):
    u = stats.norm.cdf(ar(rng, 300, 0.8))
    y = {
        "counts": stats.poisson(4).ppf(u),
        "zeros": np.where(u > 0.4, stats.gamma(3).ppf((u - 0.4).clip(0) / 0.6), 0),
        "yes or no": u > 0.6,
    }[kind]
    fit = ps.fit(
        "y ~ 1",
        {"t": np.arange(300), "y": y},
        time="t",
        **{"zeros": "~ 1"} if kind == "zeros" else {},
    )
    dist = fit.predict({"t": [300, 302]}, draws=40)
    paths, q = dist.rvs(10_000, random_state=0), dist.ppf(0.7)
    assert np.abs(paths.mean(axis=0) - dist.mean()).max() < 4.5 * dist.std().max() / 100
    assert_allclose(paths.std(axis=0), dist.std(), rtol=0.06)
    assert_allclose((paths <= q).mean(axis=0), dist.cdf(q), atol=4.5 * 0.005)
    assert_allclose((paths == 0).mean(axis=0), dist.pmf(0), atol=4.5 * 0.005)
    assert (dist.cdf(q) - dist.pmf(q) < 0.7 + 1e-9).all() and (dist.cdf(q) > 0.7 - 1e-9).all()
    assert dist.std()[0] < 0.97 * fit.predict({"x": 0}).std() or kind == "zeros"


def test_the_band_of_a_short_series_allows_for_an_unknown_correlation(rng, monkeypatch):
    """Given ρ and a, the mean has a t distribution. Those are mixed over a grid, by brute force."""
    t, y, parts = np.arange(60), ar(rng, 60, 0.8), []
    for x in itertools.product(np.linspace(-6, 9, 46), np.linspace(-6, 9, 16)):
        rho, share = special.expit(np.add(x, [0, 2]))
        P = np.linalg.inv(share * rho ** np.abs(t[:, None] - t) + (1 - share) * np.eye(60))
        mean = P.sum(axis=0) @ y / P.sum()
        squares = (y - mean) @ P @ (y - mean)
        log_weight = (
            np.linalg.slogdet(P)[1] - np.log(P.sum()) - 59 * np.log(squares) - np.dot(x, x) / 9
        )
        parts.append([log_weight / 2, mean, np.sqrt(squares / 59 / P.sum())])
    logs, means, sds = np.transpose(parts)

    def held():
        fit = ps.Model("y ~ 1", {"t": t, "y": y}, time="t", **NORMAL).fit("laplace", 1, 8000)
        ends = fit.regression({"t": 0}, level=0.9)[["lower", "upper"]].to_numpy().T
        return np.diff(stats.t(59, means, sds).cdf(ends) @ special.softmax(logs)).item()

    mixed = held()
    monkeypatch.setattr(splitting, "_MOST_ROWS", 0)
    assert 0.82 < mixed < 0.91  # docs/limits.md states 0.84, and 3 Monte Carlo errors are 0.02
    assert held() < mixed - 0.01


def test_a_wide_factor_may_name_the_series(rng, monkeypatch):
    g = np.repeat(np.arange(60), 6)
    data = {"g": g, "t": np.arange(360), "y": rng.normal(size=60)[g] + ar(rng, 360, 0.5)}
    options = {"time": "t", "series": "g"} | NORMAL
    narrow = ps.fit("y ~ C(g)", data, **options).loo()
    monkeypatch.setitem(limits.LIMITS, limits.COLUMNS, 30)
    wide = ps.fit("y ~ C(g)", data, **options)
    assert wide.loo().log_score == pytest.approx(narrow.log_score, abs=0.03)
    with pytest.raises(ps.InputError, match="must not change within a series"):
        ps.fit("y ~ C(g)", data, time="t")


@pytest.mark.parametrize("how", ["order", "unused date", "index", "series"])
def test_check_finds_the_correlation_and_its_call_mends_it(shops, how):
    data = shops[0] if how == "series" else shops[0].query("shop == 'a'")
    data = {
        "order": data.sort_values("day").drop(columns="date"),
        "index": data.set_index("date"),
    }.get(how, data)
    (problem,) = (
        ps.fit("y ~ x + shop" if how == "series" else "y ~ x", data, **NORMAL).check().problems
    )
    assert "correlated" in problem and ("series='shop'" in problem) == (how == "series")
    assert eval(problem.split("Try ")[1], {"ps": ps, "scipy": scipy, "data": data}).check().ok


def test_check_finds_series_that_were_taken_for_one(shops):
    fit = ps.fit("y ~ x + shop", shops[0], time="day", **NORMAL)
    assert "rows at one time share" in str(fit)
    assert "time='day', series='shop'" in fit.check().problems[0]


def test_a_table_that_is_sorted_by_its_response_is_no_series(rng):
    data = pd.DataFrame({"x": rng.random(300), "y": rng.normal(size=300)})
    for y in data["y"], data["y"] > 1:
        assert (
            ps.fit("y ~ x", data.assign(y=y).sort_values("y"), **NORMAL if y is data["y"] else {})
            .check()
            .ok
        )


def subjects(rng, count=60):
    effects = rng.multivariate_normal([0, 1], [[1, -0.3], [-0.3, 0.25]], count)
    g, x = np.repeat(np.arange(count), 5), np.tile(np.arange(2.0, 7), count)
    return pd.DataFrame({"g": g, "x": x, "y": rng.normal(effects[g, 0] + effects[g, 1] * x, 0.3)})


def test_correlated_slopes_are_those_of_maximum_likelihood(rng):
    data, Z = subjects(rng), np.c_[np.ones(5), np.arange(2.0, 7)]

    def covariance(p):
        L = np.array([[p[2], 0], [p[3], p[4]]])
        return L @ L.T, Z @ L @ L.T @ Z.T + p[5] ** 2 * np.eye(5)

    def loss(p):
        law = stats.multivariate_normal(Z @ p[:2], covariance(p)[1])
        return -law.logpdf(data["y"].to_numpy().reshape(-1, 5)).sum()

    G, V = covariance(optimize.minimize(loss, [0, 1, 1, -0.3, 0.4, 0.3]).x)
    fit, new = ps.fit("y ~ x + (x | g)", data, **NORMAL), {"g": "new", "x": Z[:, 1]}
    found = fit.summary().loc["correlation[g, x:g]"]
    assert found["mean"] == pytest.approx(G[0, 1] / np.sqrt(G[0, 0] * G[1, 1]), abs=found["sd"] / 2)
    assert_allclose(fit.predict(new).var(), V.diagonal(), rtol=0.12)
    # A new subject's change over time does not hold its offset.
    change = fit.contrast(new | {"x": 6.0}, new | {"x": 2.0})
    assert (change["upper"] - change["lower"]).item() == pytest.approx(
        3.92 * 4 * G[1, 1] ** 0.5, rel=0.12
    )


def test_free_noise_grows_no_spike_where_groups_have_two_rows(rng):
    g = np.repeat(np.arange(300), 2)
    means = rng.normal(size=300)[g]
    dist = ps.fit("y ~ (1 | g)", {"g": g, "y": rng.normal(means, 0.3)}).predict(draws=50)
    best = stats.norm(0, 0.3 * 1.5**0.5).entropy()  # a fresh row, less the mean of two others
    assert dist.logpdf(rng.normal(means, 0.3, (5, 600))).mean() > -best - 0.08


@pytest.mark.parametrize(
    ("terms", "pairs"),
    [
        ("(x || g)", 0),
        ("(1 | g) + (0 + x | g)", 0),
        ("(0 + x + w | g)", 1),
        ("(x + w | g)", 3),
        ("(x | h/g)", 2),
        (". + (x | g) - h", 1),
    ],
)
def test_brackets_say_what_is_correlated(rng, terms, pairs):
    data = subjects(rng, 12).assign(w=rng.random(60), h=lambda d: d["g"] // 3)
    fit = ps.fit(f"y ~ {terms}", data, **NORMAL)
    for each in fit, ps.fit(fit.model.formula, data, **NORMAL):
        assert each.summary().index.str.startswith("correlation").sum() == pairs


MONOTONE = [
    "s(x, monotone='decreasing') + g",
    "s(x, by=g, monotone='decreasing')",
    "s(x) + s(x, by=w, monotone='decreasing')",
    "x + trees(., decreasing='x')",
    "s(dose, monotone='decreasing')",
]


@pytest.fixture(scope="module")
def bump():
    """A fall in x with a bump on it, and noise that grows with x."""
    rng = np.random.default_rng(2)
    x, g = np.append([0, 1], rng.random(298)), rng.choice([*"ab"], 300)
    y = np.exp(-2 * x + np.exp(-100 * (x - 0.6) ** 2) + (0.1 + 0.4 * x) * rng.normal(size=300))
    return pd.DataFrame({"x": x, "g": g, "w": rng.random(300), "y": y})


def rises(fit, **held):
    x = np.linspace(0, 1, 60)
    dist = fit.predict({"x": x, "dose": x, "w": 0.2} | held, draws=40)
    return np.diff([dist.mean(), *dist.ppf([[0.02], [0.5], [0.98]])]).max()


@pytest.mark.parametrize("terms", MONOTONE)
def test_every_quantile_is_monotone(bump, terms):
    data = bump.assign(dose=(4 * bump["x"]).round() / 4) if "dose" in terms else bump
    fit = ps.fit(f"y ~ {terms}", data)
    assert max(rises(fit, g=level) for level in ("a", "b", "new")) < 1e-7
    assert np.corrcoef(fit.predict(draws=20).median(), data["y"])[0, 1] > 0.6


def test_a_stack_is_monotone_and_a_free_curve_is_not(bump):
    assert rises(ps.fit("y ~ s(x)", bump)) > 0.01
    stack = ps.auto("y ~ . + s(x, monotone='decreasing')", bump[:120], progress=False, n_jobs=1)
    assert rises(stack, g="a") < 1e-7


def test_a_monotone_fit_is_near_isotonic_regression(rng):
    x = np.linspace(0, 1, 3000)
    truth = 2 * x + 0.4 * np.sin(12 * x)
    fit = ps.fit("y ~ s(x, monotone='increasing')", {"x": x, "y": rng.normal(truth, 0.3)}, **NORMAL)
    errors = fit.predict(draws=20).mean() - optimize.isotonic_regression(truth).x
    assert np.sqrt(np.mean(errors**2)) < 0.04
    assert "monotone" not in fit.check().problems[-1].split("Try ")[1]


@pytest.mark.parametrize("terms", ["year + (1 | year)", "s(year, k=5) + C(year)"])
def test_a_number_may_have_offsets_too(rng, terms):
    year = np.repeat(np.arange(2000, 2020), 10)
    means = 0.5 * year + rng.normal(size=20)[year - 2000]
    fit = ps.fit(f"y ~ {terms}", {"year": year, "y": rng.normal(means, 0.2)}, **NORMAL)
    assert np.std(fit.predict(draws=20).mean() - means) < 0.1
    between = fit.predict({"year": [2003.5, 2016.5]})
    assert np.diff(between.mean()) == pytest.approx(6.5, abs=1.5) and between.std().min() > 0.6


def test_offsets_stand_beside_a_line_that_a_product_implies(table):
    data = table.assign(year=np.arange(120) // 10)
    crossed, factor = (
        ps.fit(f"y ~ {t}", data, **NORMAL) for t in ("year*w + (1 | year)", "C(year) + year*w")
    )
    assert list(crossed.terms().index) == ["year", "w", "year:w", "C(year)"]
    assert list(factor.terms().index) == ["year", "w", "year:w"]


def test_a_factor_with_offsets_is_one_term(table):
    a, b = (ps.Model(f"y ~ {each}", table, margin="kde") for each in ("g", "g + (1 | g)"))
    assert_array_equal(a.design_matrix(), b.design_matrix())


@pytest.mark.parametrize("start", [0, 500])
def test_a_level_on_a_sliver_has_its_curve(rng, start):
    g, u = np.repeat([*"abc"], 200), rng.random(600)
    data = {
        "g": g,
        "x": np.where(g == "a", start + u, 1000 * u),
        "y": rng.normal(np.sin(6 * u), 0.2),
    }
    errors = ps.fit("y ~ s(x, by=g)", data, **NORMAL).predict(draws=20).mean() - np.sin(6 * u)
    assert np.sqrt(np.mean(errors.reshape(3, -1) ** 2, axis=1)).max() < 0.08


def test_a_short_arc_keeps_its_detail_and_has_ends(rng):
    u = np.append([0, 1], rng.random(498))
    data = {"x": (350 + 20 * u) % 360, "y": rng.normal(np.sin(14 * u), 0.2)}
    fit = ps.fit("y ~ s(x, period=360)", data, **NORMAL)
    assert np.sqrt(np.mean((fit.predict(draws=20).mean() - np.sin(14 * u)) ** 2)) < 0.06
    assert np.ptp(fit.predict({"x": [-5, 355, 715]}).mean()) < 1e-9
    with pytest.warns(ps.ExtrapolationWarning):
        assert np.ptp(fit.predict({"x": [10, 100]}).mean()) < 1e-9

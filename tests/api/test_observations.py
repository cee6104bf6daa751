"""Weights, exposure, censoring and labelled responses, as users meet them."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import special, stats

import pysmooth as ps

pytestmark = pytest.mark.filterwarnings("ignore::pysmooth.ExtrapolationWarning")
Q = np.array([[0.1], [0.5], [0.9]])


@pytest.fixture
def rng():
    return np.random.default_rng(5)


def fit(formula, data, **options):
    return ps.Model(formula, data, **options).fit("laplace", 2, 500)


def claims(rng, n=600, frailty=0.0):
    x, years = rng.random(n), rng.lognormal(0.5, 1, n)
    rate = np.exp(x - 1) * rng.lognormal(-(frailty**2) / 2, frailty, n)
    return pd.DataFrame({"x": x, "years": years, "y": rng.poisson(years * rate)})


def lives(rng, n=800):
    x = rng.random(n)
    life, end = rng.lognormal(2 * x, 0.6), rng.exponential(5, n)
    return pd.DataFrame({"x": x, "y": np.minimum(life, end), "alive": life > end, "life": life})


@pytest.mark.parametrize(
    "options",
    [
        {"margin": "kde"},
        {"margin": "joint", "scale": "~ x"},
        {"noise": "student"},
        {"bounds": (0, 2)},
    ],
    ids=str,
)
@pytest.mark.slow
def test_a_weight_is_a_repeated_row(table, options):
    data = table.assign(n=np.where(table["y"] > 1.2, 3, np.arange(120) % 2))
    data["y"] = data["y"].clip(*options.get("bounds", (None, None)))
    repeated = fit("y ~ s(x, k=8) + g", data.loc[data.index.repeat(data["n"])], **options)
    weighted = fit("y ~ s(x, k=8) + g", data, weights="n", **options)
    assert len(weighted.model.data) == (data["n"] > 0).sum()
    a, b = (each.predict(table[:20]).ppf(Q) for each in (weighted, repeated))
    np.testing.assert_allclose(a, b, rtol=0.02)
    np.testing.assert_allclose(weighted.terms(), repeated.terms(), rtol=0.15)
    with warnings.catch_warnings(action="ignore", category=ps.ConvergenceWarning):  # of heavy rows
        assert weighted.loo().log_score == pytest.approx(repeated.loo().log_score, abs=0.03)


def test_two_half_rows_are_one_row(table):
    halves = pd.concat([table, table]).assign(n=0.5)
    a, b = fit("y ~ s(x)", halves, weights="n"), fit("y ~ s(x)", table)
    found, expected = a.regression(table), b.regression(table)
    # The end of each band has a Monte Carlo error of 0.022 of its width.
    gaps = (found - expected).abs().div(expected["upper"] - expected["lower"], axis=0)
    assert gaps.max(axis=None) < 4.5 * np.sqrt(2) * 0.022


def test_a_frequency_table_of_a_few_rows():
    cells = {"dose": list("aabb"), "cured": [False, True] * 2, "n": [700, 300, 400, 600]}
    found = fit("cured ~ dose", cells, weights="n").regression({"dose": ["a", "b"]})
    np.testing.assert_allclose(found["mean"], [0.3, 0.6], atol=0.005)
    binomial = 2 * 1.96 * np.sqrt(np.array([0.21, 0.24]) / 1000)
    np.testing.assert_allclose(found["upper"] - found["lower"], binomial, rtol=0.12)


@pytest.mark.parametrize("frailty", [0, 0.7])
def test_counts_score_nearly_as_the_truth_does(rng, frailty):
    fitted, new = (
        fit("y ~ s(x)", claims(rng, frailty=frailty), exposure="years"),
        claims(rng, 1500, frailty),
    )
    rates = np.exp(frailty * special.ndtri((np.arange(200)[:, None] + 0.5) / 200) - frailty**2 / 2)
    mean = (new["years"] * np.exp(new["x"] - 1)).to_numpy()
    best = np.log(stats.poisson.pmf(new["y"], mean * rates).mean(axis=0)).mean()
    assert fitted.predict(new, draws=200).logpmf(new["y"]).mean() > best - 0.02


@pytest.mark.filterwarnings("ignore:.*their predictions are NaN")
def test_the_distribution_of_a_count_holds_together(rng):
    fitted = fit("y ~ x", claims(rng, frailty=0.4), exposure="years")
    dist, k = fitted.predict({"x": 0.5, "years": [0.01, 1, 100, np.nan]}), np.arange(1500)[:, None]
    assert np.isnan(dist.mean()[3]) and np.isnan(dist.ppf(0.5)[3])
    dist = dist[:3]
    np.testing.assert_allclose(dist.mean() / dist.mean()[1], [0.01, 1, 100])
    masses = dist.pmf(k)
    np.testing.assert_allclose(masses.cumsum(axis=0), dist.cdf(k), atol=1e-4)
    np.testing.assert_allclose(dist.sf(k), 1 - dist.cdf(k), atol=1e-9)
    np.testing.assert_allclose((k * masses).sum(axis=0), dist.mean(), rtol=1e-3)
    np.testing.assert_allclose(((k - dist.mean()) ** 2 * masses).sum(axis=0), dist.var(), rtol=0.01)
    np.testing.assert_array_equal(dist.ppf(Q), (dist.cdf(k) < Q[:, None]).sum(axis=1))
    np.testing.assert_array_equal(dist.ppf([[0], [1]]), [[0] * 3, [np.inf] * 3])
    assert not dist.pmf(0.5).any() and not dist.cdf(-1).any() and np.isfinite(dist.logsf(1e5)).all()
    drawn = dist.rvs(4000, random_state=0)
    assert (np.abs(drawn.mean(axis=0) - dist.mean()) < 4.5 * dist.std() / np.sqrt(4000)).all()


def test_an_amount_is_modelled_over_its_exposure(table):
    data = table.assign(area=np.exp(table["w"]), cost=table["y"].where(table["y"] > 0.7, 0))
    total, rate = data.assign(cost=data["cost"] * data["area"]), fit("cost ~ s(x)", data)
    dist, unit = fit("cost ~ s(x)", total, exposure="area").predict(total), rate.predict(data)
    np.testing.assert_allclose(dist.mean(), data["area"] * unit.mean(), rtol=1e-3)
    np.testing.assert_allclose(dist.ppf(0.8), data["area"] * unit.ppf(0.8), rtol=1e-3)
    jacobian = np.where(data["cost"] > 0, data["area"], 1)
    np.testing.assert_allclose(
        dist.pdf(total["cost"]), unit.pdf(data["cost"]) / jacobian, rtol=1e-3
    )


@pytest.mark.parametrize("sign", [1, -1], ids=["right", "left"])
def test_censored_rows_give_nearly_the_fit_of_the_whole_ones(rng, sign):
    data, new = lives(rng), {"x": [0.2, 0.7]}
    data = data.assign(y=sign * data["y"], life=sign * data["life"])
    data["side"] = np.where(data["alive"], "right" if sign > 0 else "left", "none")
    found, whole = fit("y ~ x", data, censored="side"), fit("life ~ x", data, margin="joint")
    np.testing.assert_allclose(found.predict(new).ppf(Q), whole.predict(new).ppf(Q), rtol=0.1)
    assert found.loo().coverage == pytest.approx(0.9, abs=0.03)


@pytest.mark.parametrize("margin", ["kde", stats.lognorm], ids=["kde", "family"])
def test_a_margin_with_no_covariates_follows_kaplan_and_meier(rng, margin):
    data, at = lives(rng), np.array([1, 2, 4, 8])
    curve = stats.ecdf(stats.CensoredData.right_censored(data["y"], data["alive"])).sf
    found = ps.Model("y ~ x", data, margin=margin, censored="alive").margin.sf(at)
    np.testing.assert_allclose(found, curve.evaluate(at), atol=0.03)


def test_the_end_of_a_study_is_no_point_mass(rng):
    life = rng.lognormal(0, 1, 500)
    model = ps.Model("y ~ 1", {"y": life.clip(max=2), "alive": life > 2}, censored="alive")
    dist = model.fit("laplace").predict()[0]
    assert dist.pmf(2) == 0 and dist.sf(2) == pytest.approx((life > 2).mean(), abs=0.03)
    assert dist.ppf(1e-6) > 0


@pytest.mark.parametrize("role", ["censored", "exposure"])
@pytest.mark.slow
def test_leave_one_out_is_that_of_refits(rng, role):
    data, name = (lives(rng, 250), "alive") if role == "censored" else (claims(rng, 250), "years")
    model = ps.Model("y ~ s(x, k=8)", data, **{role: name})
    refits = ps.cross_validate(model, 15, engine="laplace", draws=50, n_jobs=1, progress=False)
    ours = model.fit("laplace", 1, 200).loo()
    assert ours.log_score == pytest.approx(refits.log_score, abs=0.03)
    assert np.corrcoef(ours.rows["log_score"], refits.rows["log_score"])[0, 1] > 0.98
    assert ours.rows["crps"].isna().sum() == data.get("alive", pd.Series()).sum()


@pytest.mark.filterwarnings("ignore::pysmooth.ConvergenceWarning")
@pytest.mark.parametrize("role", ["censored", "exposure"])
def test_auto_and_its_dot_know_the_roles(rng, role, tmp_path):
    data = lives(rng, 300).drop(columns="life") if role == "censored" else claims(rng, 300)
    options = {role: data.columns.drop(["x", "y"])[0], "weights": "n"}
    stack = ps.auto("y ~ .", data.assign(n=[0.8, 1.2] * 150), n_jobs=1, progress=False, **options)
    assert not stack.failures and stack.best.model.data.shape[1] == 4
    found = stack.contrast({"x": 0.8, "years": 1}, {"x": 0.2, "years": 1}, ratio=True, level=0.99)
    truth = np.exp(1.2 if role == "censored" else 0.6)
    assert found["lower"][0] < truth < found["upper"][0]
    stack.save(tmp_path / "stack")
    assert repr(ps.load(tmp_path / "stack")) == repr(stack)


def test_ordered_labels(rng):
    x, labels, cuts = rng.random(1500), ["poor", "fair", "good", "best"], np.array([0, 1, 1.5])
    grade = pd.Categorical.from_codes(np.searchsorted(cuts, 2 * x + rng.normal(size=1500)), labels)
    data = pd.DataFrame({"x": x, "y": grade.as_ordered()})
    fitted = fit("y ~ x", data)
    dist, below = fitted.predict({"x": [0.1, 0.9]}), special.ndtr(cuts[:, None] - [0.2, 1.8])
    assert dist.labels == tuple(labels) and fitted.model.data["y"].equals(data["y"])
    np.testing.assert_allclose(dist.cdf(np.c_[labels[:3]]), below, atol=0.04)
    np.testing.assert_allclose(sum(map(dist.pmf, labels)), 1)
    np.testing.assert_array_equal(dist.pmf(data["y"][:2]), dist.pmf(grade.codes[:2]))
    with pytest.raises(ps.InputError, match="Did you mean 'good'"):
        dist.pmf("god")
    enum = pl.DataFrame({"x": x, "y": pl.Series(list(grade), dtype=pl.Enum(labels))})
    assert repr(ps.Model("y ~ x", enum)) == repr(fitted.model)


def test_every_spelling_of_yes_and_no_gives_one_fit(table):
    high = table["y"] > 1
    spellings = [
        (True, high),
        ("True", high.astype("boolean")),
        (1, high.astype(int)),
        ("Yes", high.map({True: "Yes", False: "no"})),
        ("alive", pd.Categorical.from_codes(high.astype(int), ["dead", "alive"])),
    ]
    found = [fit("y ~ s(x)", table.assign(y=y)).predict().pmf(k) for k, y in spellings]
    assert np.ptp(found, axis=0).max() == 0 and np.mean(found) == pytest.approx(
        high.mean(), abs=0.02
    )


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"n": -1}, {"weights": "n"}, "weights cannot be negative"),
        ({"n": 0.01}, {"weights": "n"}, "adds up to 1.2.*divide them by their mean"),
        ({}, {"weights": np.ones(120)}, "name of a column"),
        ({}, {"weights": "y"}, "is the response"),
        ({"years": 1}, {"exposure": "yeras"}, "Did you mean 'years'"),
        ({"years": 0}, {"exposure": "years"}, "exposure cannot be 0 or less"),
        ({"status": [1, 2] * 60}, {"censored": "status"}, "holds '2'.*comparison"),
        ({"cut": True}, {"censored": "cut"}, "every row is censored"),
        (
            {"y": [1, 2] * 60, "n": 1, "c": False},
            {"exposure": "n", "censored": "c"},
            "no censoring",
        ),
        ({"y": list("abc") * 40}, {}, "3 labels.*ordered=True"),
        ({"y": list("ab") * 60}, {"margin": "kde"}, "holds labels"),
    ],
)
def test_refusals(table, change, options, message):
    with pytest.raises(ps.InputError, match=message):
        ps.Model("y ~ x", table.assign(**change), **options)


def test_new_rows_need_their_exposure(rng):
    with pytest.raises(ps.InputError, match="'years', which is the exposure"):
        fit("y ~ x", claims(rng, 50), exposure="years").predict({"x": [0.5]})

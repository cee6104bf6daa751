"""The kinds of table that users bring."""

import datetime
import decimal
import warnings

import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pysmooth as ps

FORMULA = "y ~ s(x, k=7) + w + g"
SAMPLERS = [
    ("psc", "gibbs"),
    ("hsc", "gibbs"),
    ("bvsc", "gibbs"),
    ("psc", "stanli"),
    ("hsc", "stanli"),
    ("psc", "cmdstan"),
    ("hsc", "cmdstan"),
]
every_sampler = pytest.mark.parametrize(("copula", "engine"), SAMPLERS)


def inputs(model):
    """All that an engine sees of a table. If these agree, every copula and engine does."""
    data = model.stan_data()
    return np.column_stack([data["z"], data["B"]])


@pytest.fixture(scope="module")
def clean(table):
    return inputs(ps.Model(FORMULA, table))


FORMS = {
    "nullable": lambda t: t.convert_dtypes(),
    "arrow-backed": lambda t: t.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda t: t.astype(object),
    "decimals": lambda t: t.assign(w=t["w"].map(decimal.Decimal)),
    "numbers as text": lambda t: t.astype({"y": str, "x": str, "w": str}),
    "category": lambda t: t.assign(g=pd.Categorical(t["g"], ["c", "unused", "a", "b"])),
    "odd levels": lambda t: t.assign(g=t["g"].map({"a": 2, "b": "3", "c": "a+"})),
    "text index": lambda t: t.set_axis(["same"] * 120),
    "unused gaps": lambda t: t.assign(other=np.nan, more=np.inf),
    "polars": polars.from_pandas,
    "polars categories": lambda t: polars.from_pandas(t).cast({"g": polars.Categorical}),
    "arrow": pyarrow.Table.from_pandas,
    "dict of arrays": lambda t: {name: t[name].to_numpy() for name in t},
    "dict of lists": lambda t: t.to_dict("list"),
    "times": lambda t: t.assign(x=pd.Timestamp("2020-01-01") + pd.to_timedelta(t["x"] * 900, "D")),
    "zoned": lambda t: t.assign(
        x=pd.to_datetime(t["x"] * 9e7, unit="s", utc=True).dt.tz_convert("Europe/Paris")
    ),
    "durations": lambda t: t.assign(x=pd.to_timedelta(t["x"], "D")),
    "arrow times": lambda t: FORMS["arrow-backed"](FORMS["zoned"](t)),
    "polars times": lambda t: polars.from_pandas(FORMS["zoned"](t)),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_table_is_the_same_model(quick, table, clean, form):
    data = FORMS[form](table)
    model = ps.Model(FORMULA, data)
    np.testing.assert_allclose(inputs(model), clean, atol=1e-8)
    fit = quick(model)
    np.testing.assert_allclose(fit.predict(data).mean(), fit.predict().mean())


@settings(max_examples=25)
@given(
    st.sampled_from([1e-9, 1, 1e9]),
    st.sampled_from([1e-9, 1, 1e9]),
    st.booleans(),
    st.permutations(range(120)),
)
@pytest.mark.slow
def test_units_and_row_order_do_not_matter(table, y_unit, x_unit, shift, order):
    formula = "y ~ s(x) + s(x, w, k=9) + s(w, basis='truncated', spacing='quantile') + g"
    moved = table.assign(
        y=(table["y"] + 1e9 * shift) * y_unit, x=(table["x"] - 1e9 * shift) * x_unit
    )
    expected = inputs(ps.Model(formula, table, "hsc"))[order]
    found = inputs(ps.Model(formula, moved.iloc[order], "hsc"))
    np.testing.assert_allclose(found, expected, atol=1e-4 if shift else 1e-9)


@pytest.mark.parametrize(("unit", "shift"), [(1e9, 0), (1e-9, 0), (1, 1e9)])
def test_predictions_come_in_the_new_units(quick, table, unit, shift):
    base, moved = (
        quick(ps.Model(FORMULA, t)).predict()
        for t in (table, table.assign(y=table["y"] * unit + shift))
    )
    for method in "mean", "median":
        np.testing.assert_allclose(
            (getattr(moved, method)() - shift) / unit, getattr(base, method)(), atol=1e-3
        )
    np.testing.assert_allclose(moved.std() / unit, base.std(), atol=1e-3)


def test_awkward_names_and_coded_factors(quick, table, clean):
    data = table.assign(g=table["g"].map({"a": 1, "b": 2, "c": 10}))
    data.columns = ["prix €", "lambda", "s", "grp.é"]
    model = ps.Model("`prix €` ~ s(lambda, k=7) + s + C(grp.é)", data)
    np.testing.assert_allclose(inputs(model), clean)
    fit = quick(model)
    assert fit.predict(data.astype(float)).mean().tolist() == fit.predict().mean().tolist()


def test_dates_and_booleans(quick, table):
    days = [datetime.date(2024, 1, 1) + datetime.timedelta(int(d)) for d in table["x"] * 366]
    fit = quick(ps.Model("y ~ s(day) + flag", table.assign(day=days, flag=table["g"] == "b")))
    assert fit.effect("day")["day"].iloc[-1].date() == max(days)
    assert fit.effect("flag")["flag"].tolist() == ["False", "True"]
    as_text = fit.predict({"day": [str(days[0])], "flag": [table["g"][0] == "b"]})
    assert as_text.mean() == fit.predict().mean()[0]
    with pytest.raises(ps.InputError, match="held dates in training"):
        fit.predict({"day": [3.0], "flag": [True]})
    with pytest.raises(ps.InputError, match="had no zone in training"):
        fit.predict({"day": pd.to_datetime(days[:1], utc=True), "flag": [True]})


def test_rows_with_missing_values_are_dropped(table):
    data = table.convert_dtypes()
    data.loc[0, "y"], data.loc[[0, 1], "x"], data.loc[2, "g"] = None, None, None
    with pytest.warns(ps.MissingValueWarning, match="Dropped 3 of 120 rows") as caught:
        model = ps.Model(FORMULA, data)
    assert len(caught) == 1
    np.testing.assert_allclose(inputs(model), inputs(ps.Model(FORMULA, table[3:])))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.assign(x=np.r_[np.inf, t["x"][1:]]), "'x' has 1 infinite"),
        (lambda t: t.assign(y=np.r_[-np.inf, t["y"][1:]]), "'y' has 1 infinite"),
        (lambda t: t.assign(y=3), "'y' is constant"),
        (lambda t: t.assign(x=3), "'x' is constant"),
        (lambda t: t.assign(g="a"), "'g' is constant"),
        (lambda t: t[:0], "no rows"),
        (lambda t: t[:9], "9 rows; a fit needs at least 10"),
        (lambda t: t.assign(w=np.nan), "0 rows without a missing value in 'w'"),
        (lambda t: t.rename(columns={"w": "W"}), "no column 'w'. Did you mean 'W'"),
        (lambda t: pd.concat([t, t["x"]], axis=1), "two columns named 'x'"),
        (lambda t: t.assign(x=t["g"]), "'x' has '[abc]' in row 0, which is not a number"),
        (lambda t: t.assign(w=["oops", *t["w"][1:]]), "'w' has 'oops'"),
        (lambda t: t.assign(w=t["w"] * 1j), "real numbers"),
        (lambda t: t.assign(g=[[1]] * 120), "one plain value"),
        (lambda t: t.to_dict("list") | {"x": [1, 2]}, "of one length"),
        (lambda t: t.to_numpy(), "not ndarray"),
    ],
)
def test_unusable_tables(table, change, message):
    with pytest.raises(ps.InputError, match=message):
        ps.Model(FORMULA, change(table))


def test_limits_refuse_before_memory_is_taken(table):
    def rows(n):
        return {"y": np.linspace(0, 1, n), "x": np.linspace(0, 1, n)}

    for make, message in [
        (lambda: ps.Model("y ~ s(x, k=1000000000)", table), "columns is 1,000"),
        (lambda: ps.Model("y ~ C(x)", rows(2000), "hsc"), "columns is 1,000"),
        (lambda: ps.Model("y ~ C(x)", rows(10_001)), "levels of one factor.* is 10,000"),
        (lambda: ps.Model("y ~ C(x)", rows(2000), margin="kde").fit("gibbs"), "engine='laplace'"),
        (lambda: ps.Model("y ~ x", rows(10_000_001)), "rows is 10,000,000"),
        (lambda: ps.Model("y ~ s(x, k=900)", rows(300_000), "bvsc"), "stored design entries"),
        (
            lambda: ps.Model("y ~ s(x, k=900)", rows(30_000), "psc", "kde").fit("stan"),
            "for Stan.*engine='gibbs'",
        ),
    ]:
        with pytest.raises(ps.LimitError, match=message):
            make()


@every_sampler
@pytest.mark.filterwarnings("ignore:.*their predictions are NaN")
def test_surprises_at_prediction(quick, table, copula, engine):
    data = table.set_axis([f"r{i % 50}" for i in range(120)])
    before = data.copy()
    fit = quick(ps.Model(FORMULA, data, copula), engine)
    pd.testing.assert_frame_equal(data, before)
    expected = fit.predict(before).mean()
    data.iloc[:, :3] = 0
    assert fit.predict().mean().tolist() == expected.tolist()
    assert fit.regression(before).index.equals(before.index)
    assert fit.partial_residuals("x").index.equals(before.index)

    some = (table["g"] != "a").to_numpy()
    reordered = table[some].assign(g=pd.Categorical(table["g"][some], ["c", "b"]))
    assert fit.predict(reordered).mean().tolist() == expected[some].tolist()

    gaps = table[:3].assign(x=[table["x"][0], np.nan, table["x"][2]], g=[*table["g"][:2], None])
    np.testing.assert_array_equal(fit.predict(gaps).mean(), [expected[0], np.nan, np.nan])
    assert fit.regression(gaps).isna().all(axis=1).tolist() == [False, True, True]

    with pytest.warns(ps.ExtrapolationWarning, match="2 of 3 rows") as caught:
        edge = fit.predict({"x": [table["x"].max(), 5, 1e9], "w": 0, "g": "a"}).mean()
    assert len(caught) == 1 and len(set(edge)) == 1

    with pytest.warns(ps.NewLevelWarning, match="'g' has \\['new'\\]"):
        levels = fit.latent({"x": 0.5, "w": 0, "g": ["a", "b", "c", "new"]})
    assert levels.std().argmax() == 3 and levels.mean()[0] < levels.mean()[3] < levels.mean()[1]


def test_a_new_level_in_a_scale_term(quick, table):
    fit = quick(ps.Model("y ~ s(x, k=7)", table, scale="~ g"))
    with pytest.warns(ps.NewLevelWarning):
        known, new = fit.predict({"x": 0.5, "g": ["a", "new"]}).std()
    assert 0.5 < new / known < 3


HARD = {
    "few distinct x": lambda x, e: (np.round(2 * x), np.round(2 * x) + 0.3 * e),
    "two distinct x": lambda x, e: (np.round(x), np.round(x) + 0.2 * e),
    "heavy ties": lambda x, e: (x, 1.0 + (x + 0.05 * e > 0.7)),
    "noise-free": lambda x, e: (x, np.sin(6 * x)),
    "noise-free steps": lambda x, e: (np.round(2 * x), np.round(2 * x)),
    "very skewed": lambda x, e: (x, np.exp(4 * np.sin(6 * x) + e)),
    "pure noise": lambda x, e: (x, e),
}


@every_sampler
@pytest.mark.parametrize("case", HARD)
@pytest.mark.slow
def test_hard_data_get_a_sensible_fit(quick, case, copula, engine):
    rng = np.random.default_rng(0)
    x, y = HARD[case](rng.random(80), rng.normal(size=80))
    formula = "y ~ s(x, k=7)" + " + s(copy, k=7)" * (case in ("pure noise", "very skewed"))
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        model = ps.Model(formula, {"x": x, "copy": x, "y": y}, copula)
        # Two values that x nearly separates leave Stan far from the posterior after 60 steps.
        # The BVSC hardly mixes on them (docs/limits.md), so one chain says little of the fit.
        chains = 8 if (case, copula) == ("heavy ties", "bvsc") else 1
        warmup = 300 if case == "heavy ties" else 60
        fit = quick(model, engine, chains=chains, draws=50, warmup=warmup)
        dist = fit.predict()
        assert np.isfinite([dist.logpdf(y), dist.mean(), dist.std()]).all()
    z = fit.model.margin.to_latent(y)
    explained = 1 - np.var(z - fit.latent().mean()) / np.var(z)
    assert explained < 0.15 if case == "pure noise" else explained > 0.6


@every_sampler
def test_a_wild_outlier_leaves_the_bulk_as_well_fitted(quick, copula, engine):
    rng = np.random.default_rng(0)
    x = np.r_[0, 1, rng.random(1298)]
    y, scores = np.sin(6 * x) + 0.5 * rng.normal(size=1300), []
    for last in y[299], 1e9:
        model = ps.Model("y ~ s(x, k=7)", {"x": x[:300], "y": np.r_[y[:299], last]}, copula)
        scores.append(quick(model, engine).predict({"x": x[300:]}).logpdf(y[300:]).mean())
    assert scores[1] > scores[0] - 0.05


@every_sampler
def test_more_columns_than_rows(quick, table, copula, engine):
    data = table[:10]
    dist = quick(ps.Model("y ~ s(x) + s(w)", data, copula), engine, draws=50).predict()
    assert np.isfinite(dist.logpdf(data["y"])).all()
    assert (
        np.abs(dist.median() - data["y"]).mean()
        < 1.5 * np.abs(data["y"] - data["y"].median()).mean()
    )

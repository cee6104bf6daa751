"""Tables as people build them in Python give the answers of their clean twins."""

import datetime
import pickle

import cloudpickle
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import pysmooth as ps

CODE = np.arange(120) % 3


def fit(formula, data, **options):
    return ps.Model(formula, data, **{"margin": "kde"} | options).fit("laplace", 1, 50)


@pytest.mark.parametrize(
    ("first", "then"),
    [
        ([False, True], [0, 1]),
        ([0, 1], ["FALSE", "true"]),
        ([0.1, 0.2], np.float32([0.1, 0.2])),
        (np.float32([0.1, 0.2]), ["0.10", "0.2"]),
        ([2, 3], ["2.0", " 3"]),
        (["007", "010"], [7, 10]),
        (["1.1", "1.10"], ["1.1", "1.10"]),
        (["Zürich", "Bern"], ["Zu\u0308rich ", "BERN"]),
        ([datetime.date(2024, 1, 1), datetime.date(2024, 1, 2)], pd.date_range("2024", periods=2)),
    ],
    ids=str,
)
def test_a_level_may_come_back_in_another_type(table, first, then):
    fitted = fit("y ~ C(c)", table.assign(c=pd.Series(first)[1 * (table["y"] > 1)].to_numpy()))
    found, expected = (fitted.predict({"c": each}).median() for each in (then, first))
    assert_array_equal(found, expected)
    assert found[0] < found[1]


@pytest.mark.parametrize(("levels", "new"), [(["1.1", "1.10"], "1.100"), ([2**53, 5], 2**53 + 1)])
def test_a_doubtful_likeness_is_a_new_level(table, levels, new):
    with pytest.warns(ps.NewLevelWarning):
        fit("y ~ C(c)", table.assign(c=levels * 60)).predict({"c": [new]})


def test_an_ordered_factor_keeps_its_order(table, tmp_path):
    levels = ["low", "mid", "high"]
    data = table.assign(c=pd.Categorical.from_codes(CODE, levels, ordered=True))
    enum = pl.DataFrame(
        {"y": table["y"].to_numpy(), "c": pl.Series(list(data["c"]), dtype=pl.Enum(levels))}
    )
    for each in data, enum, pa.Table.from_pandas(data):
        fit("y ~ c", each).save(tmp_path / "fit")
        assert list(ps.load(tmp_path / "fit").effect("c")["c"]) == levels


def test_dictionaries_of_numbers_are_factors(table):
    arrow = pa.table({"y": table["y"], "c": pa.array(CODE).dictionary_encode()})
    expected = ps.Model("y ~ C(c)", table.assign(c=CODE)).design_matrix()
    for each in arrow, arrow.to_pandas(types_mapper=pd.ArrowDtype):
        assert_array_equal(ps.Model("y ~ c", each).design_matrix(), expected)


MONTHS, AMOUNTS = (
    pd.Series(pd.date_range("1995", periods=120, freq="MS")),
    pd.Series(np.arange(120) * 37.0),
)
QUARTERS = pd.Series(pd.period_range("1990", periods=120, freq="Q"))


@pytest.mark.parametrize(
    ("values", "spelling"),
    [
        *((AMOUNTS, each) for each in ("{:,.2f}", "{:.0f}", "${:,.2f}")),
        *((MONTHS, each) for each in ("{:%Y-%m-%d}", "{:%b-%y}", "{:%m/%Y}", "{:%d.%m.%Y}")),
        (QUARTERS, "{0.year} Q{0.quarter}"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
@pytest.mark.parametrize("formula", ["y ~ t", "y ~ s(t)", "y ~ ."])
def test_numbers_and_dates_held_as_text(table, values, spelling, formula):
    clean = table[["y"]].assign(t=values)
    text = clean.assign(t=[spelling.format(each) for each in values])
    assert_array_equal(
        fit(formula, text).predict(text[:5]).mean(), fit(formula, clean).predict(clean[:5]).mean()
    )


def test_text_is_read_as_it_was_in_training(table, tmp_path):
    fit(
        "y ~ t", table.assign(t=AMOUNTS.map("{:_.2f}".format).str.translate({46: ",", 95: "."}))
    ).save(tmp_path / "f")
    fitted = ps.load(tmp_path / "f")
    assert fitted.predict({"t": ["1.200"]}).mean() == fitted.predict({"t": [1200]}).mean()


@pytest.mark.filterwarnings("ignore::pysmooth.ConvergenceWarning")
def test_a_stack_remembers_that_too(table):
    text = AMOUNTS.map("{:_.2f}".format).str.translate({46: ",", 95: "."})
    stack = ps.auto("y ~ t", table.assign(t=text)[:45], n_jobs=1, progress=False)
    assert stack.predict({"t": ["1.200"]}).mean() == stack.predict({"t": [1200]}).mean()


def test_labels_that_look_like_numbers_stay_labels(table):
    for labels in (
        ["5 mg", "10 mg", "20 mg"],
        [f"{k:03}" for k in range(60)],
        list(map(str, range(40))),
    ):
        data = table.assign(c=labels * (120 // len(labels)))
        assert ps.Model("y ~ c", data, margin="kde").design_matrix().shape[1] == 1 + len(labels)
    with pytest.raises(ps.InputError, match=r"'0 kg' in row 0.*C\(`my c`\)"):
        ps.Model("y ~ `my c`", table.assign(**{"my c": AMOUNTS.map("{:.0f} kg".format)}))
    with pytest.warns(ps.PysmoothWarning, match="factor of 120 levels|distinct rows") as seen:
        ps.Model("y ~ c", pd.concat([table.assign(c=table.index.astype(str))] * 3), margin="kde")
    assert "factor of 120 levels" in str(seen[0].message)


@pytest.mark.parametrize("as_text", [False, True])
def test_a_cycle_follows_the_local_clock(as_text, tmp_path):
    times = pd.date_range("2023-01-01", periods=500, freq="17h", tz="America/New_York")
    y = np.cos(2 * np.pi * times.hour / 24) + np.random.default_rng(0).normal(0, 0.3, 500)
    fit("y ~ s(t, period=1)", {"t": times.astype(str) if as_text else times, "y": y}).save(
        tmp_path / "fit"
    )
    on_the_wall = fit("y ~ s(t, period=1)", {"t": times.tz_localize(None), "y": y})
    loaded = ps.load(tmp_path / "fit")
    assert_allclose(
        loaded.predict({"t": times.tz_convert("UTC")}).mean(), on_the_wall.predict().mean()
    )
    assert_allclose(loaded.effect("t")["mean"], on_the_wall.effect("t")["mean"])


@pytest.mark.filterwarnings("ignore::pysmooth.PysmoothWarning")
@pytest.mark.parametrize(
    "terms",
    [
        "s(x) + rare",
        "x*rare",
        "s(x, by=rare)",
        "te(x, dose)",
        "s(x, dose)",
        "(x | rare)",
        "trees(x, rare)",
        "s(dose)",
    ],
)
def test_a_fold_goes_on_without_what_is_constant_in_it(table, terms):
    data = table.assign(rare=table.index == 7, dose=np.where(CODE == 1, table["w"], 0))
    model = ps.Model(f"y ~ {terms}", data, margin="kde", scale="~ rare")
    scores = ps.cross_validate(model, CODE, engine="laplace", draws=50, n_jobs=1, progress=False)
    assert scores.rows["log_score"].mean() > -1.5


def test_numpy_numbers_are_arguments(table, tmp_path, quick):
    one, copula = np.int64(1), ps.PSC(np.int64(2), np.float32(2.5), np.float32([0.1, 0.9]))
    model = ps.Model("y ~ s(x)", table, copula, bounds=np.array([0, 99]))
    quick(model, chains=one, draws=np.int32(20), seed=one, thin=one, n_jobs=one).save(
        tmp_path / "f"
    )
    assert ps.load(tmp_path / "f").predict(draws=np.int8(5)).interval(np.float32(0.5))[0].shape == (
        120,
    )


@pytest.mark.skipif(not hasattr(stats, "Normal"), reason="needs SciPy 1.15")
def test_scipys_newer_distributions_are_margins(table, tmp_path):
    twins = [
        (stats.Normal(mu=1, sigma=2), stats.norm(1, 2)),
        (stats.Normal, stats.norm),
        (stats.Uniform(a=0.1, b=9), stats.uniform(0.1, 8.9)),
        (stats.make_distribution(stats.gamma)(a=2), stats.gamma(2)),
        (stats.exp(stats.Normal()), stats.lognorm(1)),
    ]
    for position, twin in enumerate(twins):
        new, old = (fit("y ~ x", table, margin=each) for each in twin)
        if position < 3:
            new.save(tmp_path / "fit")
            new = ps.load(tmp_path / "fit")
        else:
            with pytest.raises(ps.InputError, match="Use cloudpickle"):
                new.save(tmp_path / "fit")
            new = pickle.loads(cloudpickle.dumps(new))
        assert_allclose(
            new.predict(table[:3]).interval(0.9), old.predict(table[:3]).interval(0.9), 1e-4
        )
        assert "margin" in repr(new)


def test_a_histogram_is_not_fitted_again(table):
    histogram = stats.rv_histogram(([3.0, 1.0], [0.0, 2.0, 20.0]), density=False)
    assert_allclose(
        ps.Model("y ~ x", table, margin=histogram).margin.cdf([1, 2, 11]), [0.375, 0.75, 0.875]
    )

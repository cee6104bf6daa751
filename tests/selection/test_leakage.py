"""Nothing that learns from y may see the row that scores it, a copy, or a neighbour in time."""

import numpy as np
import pandas as pd
import pytest

import pysmooth as ps
from pysmooth._api.model import structure_of
from pysmooth._design.boosting import Folds


def noisy(n, seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.random((n, 3)), columns=list("xab"))
    return data.assign(y=2 * data["x"] + rng.normal(size=n))


def copies_of(data, **options):
    return structure_of(ps.Model("y ~ .", data, margin="kde", **options)).copies


@pytest.mark.filterwarnings("ignore::pysmooth.WeightWarning")
def test_copies_are_told_from_rows_that_agree_by_chance():
    data = noisy(100, 0)
    for table in data, data.assign(y=data["y"] > 1):
        found = copies_of(pd.concat([table, table[:10]]).astype(float))
        np.testing.assert_array_equal(found.group, np.r_[:100, :10])
        np.testing.assert_array_equal(found.leaving, np.repeat([2, 1, 2], [10, 90, 10]))
    assert copies_of(data.assign(w=3), weights="w").leaving.min() == 3
    coarse = (2 * noisy(1000, 0)).round()
    assert coarse.duplicated().mean() > 0.5 and (copies_of(coarse).leaving == 1).all()


@pytest.mark.filterwarnings("ignore::pysmooth.WeightWarning")
@pytest.mark.parametrize("options", [{"margin": "joint"}, {"noise": "free"}])
def test_leaving_a_row_out_takes_its_copy_too(options):
    data = noisy(200, 0)
    model = ps.Model("y ~ x + a + b", pd.concat([data] * 2, ignore_index=True), **options)
    refitted = ps.cross_validate(model, 4, engine="laplace", draws=50, n_jobs=1, progress=False)
    np.testing.assert_array_equal(*np.split(refitted.rows["fold"].to_numpy(), 2))

    # In a linear regression, a row and its copy have the leverage of the row alone among single
    # rows.
    X = np.c_[np.ones(200), data[["x", "a", "b"]]]
    hat = X @ np.linalg.pinv(X)
    e = data["y"] - hat @ data["y"]
    fall = np.mean((e / (1 - hat.diagonal())) ** 2 - e**2) / 2 / e.var()
    fit = model.fit("laplace", 1, 400)
    found = fit.predict().logpdf(model.data["y"]).mean() - fit.loo().log_score
    assert found > 0.75 * fall  # one copy at a time gives about half


def test_a_fit_that_could_pass_through_copies_counts_them_once():
    data = noisy(60, 0)
    with pytest.warns(ps.WeightWarning, match="Dropped 120 of 180 rows that are copies"):
        fit = ps.fit("y ~ .", pd.concat([data] * 3))
    np.testing.assert_allclose(fit.predict(data).std(), ps.fit("y ~ .", data).predict(data).std())


def test_the_folds_of_trees_keep_copies_and_neighbours_out():
    order, group = np.random.default_rng(0).permutation(200), np.arange(200) % 50
    folds = Folds.of(order, 5, group)
    for k, usable in enumerate(folds.usable):
        assert not set(group[order][folds.fold == k]) & set(group[order][usable])
    folds = Folds.of(order, 5, np.arange(200), np.arange(200.0))
    for k, usable in enumerate(folds.usable):
        assert np.abs(order[folds.fold == k][:, None] - order[usable]).min() > 10


def test_a_process_is_charged_for_its_length_scales():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.random((1070, 12))).add_prefix("x").assign(y=rng.normal(size=1070))
    model = ps.Model(f"y ~ s({', '.join(data.columns[:-1])})", data[:70], noise="free")
    assert structure_of(model).selection > 0.05
    assert structure_of(ps.Model("y ~ x0", data[:70], noise="free")).selection == 0


def test_trees_find_a_spread_that_no_sum_of_terms_has():
    rng = np.random.default_rng(0)
    a, b = rng.uniform(-1, 1, (2, 1000))
    fit = ps.fit("y ~ trees(a, b)", {"a": a, "b": b, "y": rng.normal(0, np.where(a * b > 0, 3, 1))})
    sds = fit.predict({"a": [0.6, -0.6, 0.6, -0.6], "b": [0.6, -0.6, -0.6, 0.6]}).std()
    np.testing.assert_allclose(sds, [3, 3, 1, 1], rtol=0.3)
    assert "scale: errors(a, b)" in fit.terms().index

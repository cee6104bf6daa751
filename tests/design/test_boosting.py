"""The ensemble behind trees()."""

import subprocess
import sys

import lightgbm
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pysmooth as ps
from pysmooth._design import boosting
from pysmooth._design.covariates import Numeric
from pysmooth._design.forest import NO_LEVEL, Forest

AS_THEY_ARE = np.arange(3, dtype=np.int32), np.full(3, NO_LEVEL, np.int32)


def trained(X, y, rounds=15):
    return lightgbm.train({"verbose": -1, "min_data_in_leaf": 3}, lightgbm.Dataset(X, y), rounds)


def test_the_arrays_predict_as_lightgbm_does(either_form):
    X, new = np.random.default_rng(0).random((2, 200, 3))
    grown, stump = trained(X, np.sin(6 * X[:, 0]) * X[:, 1]), trained(X, np.full(200, 3.0))
    first, second = (boosting.as_forest(each, 10, *AS_THEY_ARE) for each in (grown, stump))
    assert_allclose(first.predict(new), grown.predict(new, num_iteration=10))
    both = Forest.sum_of([(2.0, second), (0.5, first), (1.0, second)])
    assert both.is_sound(3)
    assert_allclose(both.predict(new), 9 + 0.5 * grown.predict(new, num_iteration=10))


def test_a_forest_that_would_loop_or_stray_is_not_sound():
    X = np.random.default_rng(0).random((200, 3))
    forest = boosting.as_forest(trained(X, X[:, 0]), 3, *AS_THEY_ARE)
    assert not forest._replace(children=np.zeros_like(forest.children)).is_sound(3)
    assert not forest._replace(leaves=forest.leaves[:-1]).is_sound(3)
    assert not forest._replace(feature=forest.feature + 3).is_sound(3)
    assert not forest.is_sound(2)


def test_a_training_row_is_not_told_its_own_noise():
    rng = np.random.default_rng(0)
    x, noise = rng.random((600, 3)), rng.normal(size=600)
    y = 2 * np.sin(6 * x[:, 0]) + noise
    sources = tuple(Numeric.learn(pd.Series(each, name=str(k))) for k, each in enumerate(x.T))
    ensemble, _ = boosting.grow(sources, x, y, boosting.Folds.of(np.argsort(y), 4, np.arange(600)))
    codes = ensemble.held_out, ensemble.encode(x) - ensemble.held_out
    held_out, from_seeing = (np.corrcoef(each, noise)[0, 1] for each in codes)
    assert abs(held_out) < 3 / np.sqrt(600) < from_seeing


def test_trees_use_factors_and_two_valued_columns():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": rng.choice(list("abcd"), 300), "on": rng.integers(0, 2, 300)})
    truth = 2.0 * (data["g"].isin(["a", "c"]) ^ (data["on"] == 1))
    fit = ps.Model("y ~ trees(g, on)", data.assign(y=truth + rng.normal(0, 0.3, 300))).fit(
        "laplace"
    )
    assert np.abs(fit.predict(data).median() - truth).max() < 4 * 0.3 / np.sqrt(300 / 8)


def test_the_order_of_the_rows_is_immaterial(table):
    B, back = (ps.Model("y ~ trees(x, w)", t).design_matrix() for t in (table, table[::-1]))
    assert_allclose(B, back[::-1], atol=1e-6)


def test_a_saved_fit_predicts_without_lightgbm(table, tmp_path, monkeypatch):
    fit = ps.Model("y ~ trees(x, g)", table).fit("laplace", draws=20)
    fit.save(tmp_path / "fit")
    script = (
        "import sys; sys.modules['lightgbm'] = sys.modules['numba'] = None; import pysmooth as ps;"
        "print(ps.load(sys.argv[1]).predict({'x': [0.3], 'g': ['b']}).median()[0])"
    )
    found = subprocess.check_output([sys.executable, "-c", script, tmp_path / "fit"])
    assert float(found) == pytest.approx(fit.predict({"x": [0.3], "g": ["b"]}).median()[0])

    monkeypatch.setitem(sys.modules, "lightgbm", None)
    with pytest.raises(ps.InputError, match="needs LightGBM"):
        ps.Model("y ~ trees(x, g)", table)


def test_the_smallest_table_has_as_many_folds_as_rows(table):
    fit = ps.Model("y ~ trees(x, w)", table[:10]).fit("gibbs", progress=False)
    assert np.isfinite(fit.predict().logpdf(table["y"][:10])).all()

"""Each kind of interaction, from the formula to effects, pictures, files and the other doors."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal

import pysmooth as ps
from pysmooth.cli import main
from pysmooth.sklearn import CopulaRegressor

pytestmark = pytest.mark.filterwarnings("ignore::pysmooth.ConvergenceWarning")

# The terms, and the name of the one whose effect is asked for.
KINDS = {
    "s(x, k=5, by=g)": "s(x, by=g)",
    "s(x, k=6) + s(x, k=5, by=w)": "s(x, by=w)",
    "te(x, w, k=4)": "te(x, w)",
    "te(x, g, k=5)": "te(x, g)",
    "x*w": "x:w",
    "(x | g)": "x:g",
    "s(x, w, k=12)": "s(x, w)",
    "trees(x, w, g)": "trees(x, w, g)",
}


@pytest.mark.parametrize("terms", KINDS)
@pytest.mark.slow
def test_in_the_mean_and_the_scale(quick, table, tmp_path, terms):
    model = ps.Model(f"y ~ {terms}", table, scale=f"~ {terms}")
    gibbs, fit = quick(model, draws=300), model.fit("laplace", 1, 300)
    ours, exact = (each.predict(table).ppf([[0.05], [0.5], [0.95]]) for each in (fit, gibbs))
    assert np.mean(np.abs(ours - exact) / (exact[2] - exact[0])) < 0.04

    for scale in False, True:
        effect = fit.effect(KINDS[terms], scale=scale)
        assert (effect["lower"] <= effect["mean"]).all() and effect["mean"].std() > 0
    assert sum(ax.has_data() for ax in fit.plot().axes) >= 4
    pyplot.close("all")

    fit.save(tmp_path / "fit")
    assert_array_equal(ps.load(tmp_path / "fit").predict(table).ppf(0.5), ours[1])


def test_curves_by_group_are_drawn_as_the_effect_gives_them(table):
    fit = ps.Model("y ~ s(x, by=g)", table).fit("laplace", draws=50)
    ax = ps.plots.effect(fit, "s(x, by=g)")
    lines = {line.get_label(): line for line in ax.lines}
    for level in "abc":
        x, drawn = lines[level].get_data()
        assert_allclose(drawn, fit.effect("s(x, by=g)", pd.DataFrame({"x": x, "g": level}))["mean"])
    pyplot.close("all")


def test_the_command_and_the_estimator_fit_what_the_model_does(table, tmp_path):
    terms, data = ". + trees(.) + (x | g)", table.round(6)
    fit = ps.Model(f"y ~ {terms}", data, noise="student").fit("laplace", draws=20, seed=1)
    expected = fit.predict(data).mean()

    data.to_csv(tmp_path / "data.csv", index=False)
    flags = f"--noise student --engine laplace --draws 20 --seed 1 --quiet --out {tmp_path}/out"
    assert main(["fit", str(tmp_path / "data.csv"), f"y ~ {terms}", *flags.split()]) == 0
    assert_allclose(ps.load(tmp_path / "out/fit.pysmooth").predict(data).mean(), expected, 1e-5)

    options = {"noise": "student", "engine": "laplace", "draws": 20, "random_state": 1}
    estimator = CopulaRegressor(terms, **options).fit(data.drop(columns="y"), data["y"])
    assert_allclose(estimator.predict(data.drop(columns="y")), expected, 1e-5)

"""Missing covariates, and other values that a fit never saw."""

import numpy as np
import pandas as pd
import pytest

import pysmooth as ps

pytestmark = pytest.mark.filterwarnings("ignore::pysmooth.ExtrapolationWarning")


def holed(n, seed):
    """A gap in a hides its effect, one in b adds 2, and one in g takes 1 off."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.random((n, 3)), columns=list("abc"))
    data["g"], hidden = rng.choice(["u", "v", None], n), rng.random((2, n)) < 0.3
    data["y"] = 3 * data["a"] + 2 * data["c"] + 2 * hidden[1] - data["g"].isna()
    data["y"] += rng.normal(0, 0.3, n)
    return data.assign(a=data["a"].mask(hidden[0]), b=data["b"].mask(hidden[1]))


@pytest.fixture(scope="module")
def fit():
    return ps.fit("y ~ .", holed(800, 0))


def test_a_gap_has_its_own_offset_and_spread(fit):
    new = {"a": [0.5, None, 0.5, 0.5], "b": [0.5, 0.5, None, 0.5], "c": 0.5, "g": [*"uuu", None]}
    dist = fit.predict(new)
    np.testing.assert_allclose(dist.mean(), [2.5, 2.5, 4.5, 1.5], atol=0.2)
    np.testing.assert_allclose(dist.std(), [0.3, np.hypot(0.3, 3 / 12**0.5), 0.3, 0.3], rtol=0.2)
    assert f"kept in {holed(800, 0).isna().any(axis=1).sum()} rows" in repr(fit)


def test_a_fit_with_gaps_is_checked_drawn_and_saved(fit, tmp_path):
    assert fit.check().ok and fit.plot().axes and len(fit.effect("missing(b)")) == 2
    fit.save(tmp_path / "fit")
    new = holed(20, 1)
    np.testing.assert_array_equal(
        ps.load(tmp_path / "fit").predict(new).mean(), fit.predict(new).mean()
    )


@pytest.mark.parametrize("kind", ["joint", "paper"])
def test_a_new_gap_is_averaged_over_the_training_values(fit, kind):
    data = holed(800, 0)
    if kind == "paper":
        fit = ps.Model("y ~ a + b + s(c) + g", data, missing="keep").fit("laplace", 1, 400)
    row = {"a": 0.5, "b": 0.5, "g": "u"}
    each = fit.predict(row | {"c": data["c"]}, draws=20)
    with pytest.warns(ps.MissingValueWarning, match="1 of 2 rows lack 'c'"):
        dist = fit.predict(row | {"c": [None, 0.5]})
    assert dist.mean()[0] == pytest.approx(each.mean().mean(), abs=0.03)
    assert dist.cdf(3.0)[0] == pytest.approx(each.cdf(3.0).mean(), abs=0.02)
    assert dist.mean()[1] == pytest.approx(fit.predict(row | {"c": [0.5]}).mean().item())


def test_model_drops_gaps_unless_it_is_told():
    with pytest.warns(ps.MissingValueWarning, match="Dropped"):
        assert not ps.Model("y ~ a + g", holed(99, 0)).data.isna().any(axis=None)
    assert len(ps.Model("y ~ a + g", holed(99, 0), missing="keep").data) == 99


def test_a_number_with_one_value_tells_only_whether_it_is_there():
    data = holed(200, 0).assign(b=lambda table: 0 * table["b"] + 1)
    means = ps.fit("y ~ b + c", data).predict({"b": [1, None], "c": 0.5}).mean()
    assert means[1] - means[0] == pytest.approx(2, abs=0.5)


def test_trees_send_a_gap_with_high_values_or_with_low():
    rng = np.random.default_rng(0)
    x, gap = rng.random(400), rng.random(400) < 0.3
    for sign in 1, -1:
        y = np.where(gap, sign, np.sign(x - 0.5)) + rng.normal(0, 0.2, 400)
        fit = ps.fit("y ~ trees(x)", {"x": np.where(gap, np.nan, x), "y": y}, shape=None)
        means = fit.predict({"x": [0.2, 0.8, None]}).mean()
        np.testing.assert_allclose(means, [-1, 1, sign], atol=0.15)


def test_a_new_level_in_trees_is_as_uncertain_as_the_levels_vary():
    rng = np.random.default_rng(0)
    g, offsets = np.arange(300) % 20, rng.normal(0, 2, 20)
    data = {
        "g": [f"g{k}" for k in g],
        "x": rng.random(300),
        "y": offsets[g] + rng.normal(0, 0.5, 300),
    }
    fit = ps.fit("y ~ trees(x, g)", data, shape=None)
    with pytest.warns(ps.NewLevelWarning, match="averaged over the known"):
        dist = fit.predict({"g": ["new"], "x": 0.5})
    assert dist.std().item() == pytest.approx(np.hypot(offsets.std(), 0.5), rel=0.15)


@pytest.mark.filterwarnings("ignore::pysmooth.ConvergenceWarning")
def test_a_few_gaps_draw_no_warning_until_a_new_row_has_one():
    data = holed(120, 0)[["c", "y"]]
    data["c"] = data["c"].mask(data["y"].rank().between(60, 62))  # the median row is among them
    stack = ps.auto("y ~ .", data.assign(d=data.index % 2), folds=2, n_jobs=1, progress=False)
    assert "kept in 3 rows" in repr(stack) and len(stack.slice("d", points=2)) == 2
    with pytest.warns(ps.MissingValueWarning, match="few gaps or none"):
        stack.predict({"c": [None], "d": 1})


def test_a_monotone_curve_takes_gaps():
    fit = ps.fit("y ~ s(a, monotone='increasing')", holed(150, 0))
    assert (np.diff(fit.predict({"a": np.linspace(0.1, 0.9, 9)}).median()) >= 0).all()


def test_a_stacks_fits_each_code_the_stand_ins_for_themselves():
    """Their first columns are the same trees."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.random((300, 3)), columns=list("abc"))
    data["y"] = np.sin(6 * data["a"] * data["b"]) + data["c"] + rng.normal(0, 0.2, 300)
    stack = ps.auto("y ~ trees(a, b, c) + s(a) + s(b)", data, progress=False, n_jobs=1)
    with pytest.warns(ps.MissingValueWarning):
        new = data[:3].assign(c=np.nan)
        means = {name: fit.predict(new, draws=80).mean() for name, fit in stack.fits.items()}
        found = stack.predict(new, draws=80).mean()
    assert len(means) > 1
    np.testing.assert_allclose(found, sum(stack.weights[k] * means[k] for k in means), rtol=1e-9)


def test_a_few_gaps_get_no_spread_of_their_own():
    """Their offsets fit them exactly, so it would be anything, and their mean might be huge."""
    data = holed(200, 0).dropna().reset_index(drop=True)
    data.loc[:2, "a"], data.loc[3:14, "b"] = np.nan, np.nan
    terms = ps.fit("y ~ a + b + c", data).terms().index
    assert {"missing(a)", "scale: missing(b)"} <= set(terms)
    assert "scale: missing(a)" not in terms and "shape: missing(a)" not in terms

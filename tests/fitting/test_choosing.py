"""What margin="auto" finds, chooses and says."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pysmooth as ps

RNG = np.random.default_rng(0)
X, E = RNG.random(500), RNG.normal(size=500)
MARGINS = "joint", "kde"


def model(y, **options):
    return ps.Model("y ~ s(x)", {"x": X, "y": y}, **options)


def test_a_strong_signal_gets_the_joint_margin():
    assert "margin   joint\n  chosen   as the joint margin is better, +0." in repr(
        model(np.cos(5 * X) + 0.05 * E)
    )


def test_narrow_modes_keep_the_kernel_margin_as_it_is():
    y = np.round(X + E).clip(-1, 2) + 0.05 * np.roll(E, 1)
    chosen, named = model(y), model(y, margin="kde")
    assert "is no better" in repr(chosen) and "chosen" not in repr(named)
    assert np.array_equal(chosen.stan_data()["z"], named.stan_data()["z"])


def test_the_contest_is_won_by_the_margin_that_predicts_better():
    """A kernel flatters the rows that it has seen. Uncorrected, it would win most of these."""
    chosen, gains = [], []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        x = np.r_[0, 1, rng.random(2148)]
        data = pd.DataFrame({"x": x, "y": rng.gamma(2, np.exp(1.5 * x))})
        rows, fresh = data[:150], data[150:]
        fits = (ps.Model("y ~ s(x)", rows, margin=m).fit("laplace", 1, 100) for m in MARGINS)
        joint, kernel = (fit.predict(fresh).logpdf(fresh["y"]).clip(-20).mean() for fit in fits)
        chosen.append("is better" in repr(ps.Model("y ~ s(x)", rows)))
        gains.append(joint - kernel)
    clear = np.array(gains) > 0.01
    assert clear.sum() >= 4 and np.mean(np.array(chosen)[clear]) > 0.75


@pytest.mark.parametrize(
    ("y", "bounds", "atoms"),
    [
        (np.maximum(E, 1), None, [1]),
        (np.minimum(E, 1.2), None, [1.2]),
        (np.clip(E, -1, 1), None, [-1, 1]),
        (np.minimum(E, 2), None, []),  # 2% of the rows
        (np.minimum(np.abs(E), 1.5), (0, None), [1.5]),
        (np.round(1000 * np.maximum(E, 0)), None, [0]),  # whole, but not small
        (np.round(100 + 20 * E), None, []),
    ],
)
def test_point_masses(y, bounds, atoms):
    found = model(y, bounds=bounds)
    assert found.margin.atoms.tolist() == atoms and not found.margin.discrete
    assert ("% of rows have its" in repr(found)) == bool(atoms)
    dist = found.fit("laplace", 1, 100).predict()
    for atom in atoms:
        assert dist.pmf(atom).mean() == pytest.approx(np.mean(y == atom), abs=0.02)
    assert dist.mean().mean() == pytest.approx(y.mean(), abs=0.03 * y.std())


@pytest.mark.parametrize(
    "truth",
    [
        stats.poisson(0.2 + X),
        stats.poisson(np.exp(6 * X - 2)),
        stats.nbinom(1.5, 0.08),
        stats.binom(4, X, loc=-2),
    ],
)
def test_small_counts_stay_whole(truth):
    y = truth.rvs(500, random_state=1)
    found = model(y)
    assert "small whole numbers" in repr(found)
    fit = found.fit("laplace", 1, 100)
    sample = fit.predict().rvs(20, random_state=1)
    assert (sample % 1 == 0).all() and (sample.min() >= 0 or y.min() < 0)
    assert fit.loo().log_score > truth.logpmf(y).mean() - 0.06


def test_the_folds_agree_on_what_was_found():
    """The heap is just 5% of all rows, so some folds alone would miss it and score a density."""
    y = np.r_[np.zeros(25), np.abs(E[25:]) / 1000]
    scores = ps.cross_validate(model(y), 5, engine="laplace", n_jobs=1, progress=False)
    assert scores.rows["log_score"][:25].between(-5, -2).all()


def test_calibration_keeps_its_kernel_margin():
    assert "kernel estimate, calibrated" in repr(model(np.cos(5 * X) + 0.05 * E, calibrate=True))


def test_many_rows_are_judged_on_some_whatever_their_order():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.random(30_000)})
    data["y"] = np.round(40 * data["x"] + rng.normal(size=30_000), 1)
    first, second = (ps.Model("y ~ x", rows).margin for rows in (data, data[::-1]))
    assert first.describe() == "joint"
    np.testing.assert_allclose(first.cdf(data["y"]), second.cdf(data["y"]), atol=1e-9)


@pytest.mark.filterwarnings("ignore::pysmooth.ConvergenceWarning")
def test_ps_auto_and_the_estimator_have_it_too():
    data = pd.DataFrame({"x": X[:200], "y": 30 * X[:200] + 0.3 * E[:200]})
    stack = ps.auto("y ~ x", data, folds=2, n_jobs=1, progress=False)
    regressor = ps.sklearn.CopulaRegressor("x", engine="laplace").fit(data[["x"]], data["y"])
    for fit in stack, regressor.fit_:
        assert np.std(fit.predict().mean() - 30 * data["x"]) < 0.1

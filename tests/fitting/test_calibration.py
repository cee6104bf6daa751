import numpy as np
from scipy import stats

import pysmooth as ps


def test_a_calibrating_model_never_changes(quick, table):
    model = ps.Model("y ~ s(x, k=8)", table, calibrate=True)
    text, margin = repr(model), model.margin
    z = model.stan_data()["z"]
    fit = quick(model)
    assert repr(model) == text and model.margin is margin and fit.model.margin is margin
    assert np.array_equal(model.stan_data()["z"], z)


def test_the_margin_maps_y_to_the_scores_that_stan_gets(table):
    """Under calibration those are not Φ⁻¹(F(y)), so docs/stan.md has users ask the margin."""
    model = ps.Model("y ~ s(x, k=8)", table, calibrate=True)
    y, z = table["y"].to_numpy(), model.stan_data()["z"]
    np.testing.assert_allclose(model.margin.to_latent(y), z)
    np.testing.assert_allclose(model.margin.from_latent(z), y)
    assert np.abs(stats.norm.ppf(model.margin.cdf(y)) - z).max() > 0.1


def test_calibration_reaches_the_true_log_score(quick):
    rng = np.random.default_rng(0)
    x = np.r_[0, 1, rng.random(21_998)]
    y = np.sin(6 * x) + 0.25 * rng.normal(size=len(x))
    truth, gaps = stats.norm(np.sin(6 * x[2000:]), 0.25).logpdf(y[2000:]).mean(), []
    for calibrate in False, True:
        fit = quick(
            ps.Model("y ~ s(x)", {"x": x[:2000], "y": y[:2000]}, "psc", "kde", calibrate=calibrate)
        )
        gaps.append(truth - fit.predict({"x": x[2000:]}).logpdf(y[2000:]).mean())
    assert gaps[0] > 0.1 and gaps[1] < 0.02

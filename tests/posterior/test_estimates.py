"""Terms, contrasts, quantiles and z-scores, against least squares and dense algebra."""

import numpy as np
import oracle
import pandas as pd
import pytest
from scipy import stats

import pysmooth as ps

N, SD = 1000, 0.5


@pytest.fixture(scope="module")
def trial():
    rng = np.random.default_rng(2)
    data = pd.DataFrame({"x": rng.random(N), "arm": rng.random(N) < 0.5, "idle": rng.random(N)})
    return data.assign(y=10 + np.sin(2 * np.pi * data["x"]) + data["arm"] + rng.normal(0, SD, N))


@pytest.fixture(scope="module")
def fit(trial):
    return ps.Model("y ~ s(x) + arm + s(idle)", trial, margin="joint").fit("laplace")


def test_a_contrast_is_that_of_least_squares(trial, fit):
    line = stats.linregress(trial["arm"], trial["y"] - np.sin(2 * np.pi * trial["x"]))
    a, b = trial.assign(arm=True), trial.assign(arm=False)
    expected = line.slope + 1.96 * line.stderr * np.array([0, -1, 1])
    for q in None, 0.5:
        found = fit.contrast(a, b, q=q, average=True, draws=1000)
        np.testing.assert_allclose(found.iloc[0], expected, atol=line.stderr / 2)
    ratio = fit.contrast(a, b, ratio=True, average=True, draws=500)["estimate"].item()
    assert ratio == pytest.approx(fit.predict(a).mean().mean() / fit.predict(b).mean().mean(), 1e-3)


@pytest.mark.filterwarnings("ignore:.*their predictions are NaN")
def test_contrasts_go_row_by_row(trial, fit):
    rows = trial[5:9].assign(x=[0.2, np.nan, 0.5, 0.7])
    found = fit.contrast(rows, rows[2:3])
    assert found.index.equals(rows.index) and found.iloc[1].isna().all() and not found.iloc[2].any()
    np.testing.assert_allclose(fit.contrast(rows[2:3], rows)["lower"], -found["upper"], atol=2e-3)
    average = fit.contrast(rows, rows[2:3], average=True)["estimate"].item()
    assert average == pytest.approx(found["estimate"].mean(), abs=2e-3)
    with pytest.raises(ps.InputError, match="a has 4 rows and b has 2"):
        fit.contrast(rows, rows[:2])


def test_a_quantiles_band_covers_the_truth(trial, fit):
    found = fit.quantile(trial[:200], 0.9, draws=500)
    truth = 10 + np.sin(2 * np.pi * trial["x"]) + trial["arm"] + SD * stats.norm.ppf(0.9)
    assert truth[:200].between(found["lower"], found["upper"]).mean() > 0.85
    # The variance of a fitted mean, and that of z times a fitted sd.
    error = SD * np.sqrt((1 + fit.terms()["edf"].sum() + stats.norm.ppf(0.9) ** 2 / 2) / N)
    assert (found["upper"] - found["lower"]).mean() == pytest.approx(3.92 * error, rel=0.1)
    np.testing.assert_allclose(found["estimate"], fit.predict(trial[:200]).ppf(0.9), atol=0.04)


def test_z_scores(trial, fit):
    dist, z = fit.predict(trial[:3]), np.array([[-7.0], [0], [1.5]])
    np.testing.assert_allclose(dist.zscore(dist.ppf(stats.norm.cdf(z))), z * np.ones(3), atol=1e-6)
    assert np.isfinite(dist.zscore(1e6)).all() and np.isnan(dist.zscore(np.nan)).all()
    counts = ps.Model("y ~ x", trial.assign(y=trial["y"].round())).fit("laplace").predict()[:3]
    halfway = counts.cdf(10) - counts.pmf(10) / 2
    np.testing.assert_allclose(counts.zscore(10), stats.norm.ppf(halfway))


def test_effects_and_shares_are_those_that_made_the_data(fit):
    terms = fit.terms()
    np.testing.assert_allclose(terms["effect"], [0.5**0.5, 0.5, 0], atol=0.05)
    np.testing.assert_allclose(terms["share"], [0.5, 0.25, 0], atol=0.04)


def test_edf_is_the_trace_of_the_dense_hat_matrix(fit):
    draws, B = {k: v[0, ::2] for k, v in fit.draws.items()}, fit.model.design_matrix()
    smooths = [oracle.ar_covariance(22, psi) for psi in draws["psi"].T]
    units = np.eye(1)[None], smooths[0], np.eye(2)[None], smooths[1]
    Sigma = oracle.block_diagonal(
        [t[:, None, None] * u for t, u in zip(draws["tau2"].T, units, strict=True)]
    )
    hats = np.linalg.inv(B.T @ B + np.linalg.inv(Sigma)) @ B.T @ (B - B.mean(axis=0))
    edf = np.add.reduceat(np.einsum("djj->dj", hats), [1, 23, 25], axis=1)
    error = edf.std(axis=0) / np.sqrt(50)  # terms() takes so many draws
    assert (np.abs(fit.terms()["edf"] - edf.mean(axis=0)) < 4.5 * error + 1e-3).all()


@pytest.mark.parametrize(
    "options", [{"scale": "~ arm"}, {"scale": "~ arm", "copula": "hsc"}, {"copula": "bvsc"}]
)
@pytest.mark.filterwarnings("ignore::pysmooth.ConvergenceWarning")
def test_a_clear_factor_of_two_levels_spends_one_degree(trial, options):
    noise = np.random.default_rng(0).normal(0, np.where(trial["arm"], 1.5, 0.5))
    data = trial.assign(y=trial["arm"] + noise, arm=trial["arm"].astype("category"))[:600]
    terms = ps.Model("y ~ x + arm", data, **options).fit("gibbs", 1, 100, progress=False).terms()
    assert terms["edf"].filter(like="arm").between(0.9, 1.01).all()


def test_a_scale_term_moves_the_sd(trial):
    sd = np.where(trial["arm"], 1.5, 0.5)
    data = trial.assign(y=np.random.default_rng(0).normal(5 * trial["x"], sd))
    terms = ps.Model("y ~ x", data, scale="~ arm + idle").fit("laplace").terms()
    assert terms["effect"]["scale: arm"] == pytest.approx(0.5, abs=0.08)
    assert terms["edf"]["scale: arm"] == pytest.approx(1, abs=0.3)
    assert terms["effect"]["scale: idle"] < 0.05 and terms["share"][1:].isna().all()


def test_a_stack_has_them_all(trial):
    stack = ps.auto("y ~ s(x) + arm", trial[:250], n_jobs=1, progress=False)
    assert {"s(x)", "arm"} <= set(stack.terms().index) and stack.check().ok
    assert stack.terms()["share"].sum() == pytest.approx(0.75, abs=0.1)
    a, b = ({"x": [0.25], "arm": [arm]} for arm in (True, False))
    assert stack.contrast(a, b)["estimate"][0] == pytest.approx(1, abs=0.2)
    assert stack.quantile(a, 0.5)["estimate"][0] == pytest.approx(12, abs=0.2)

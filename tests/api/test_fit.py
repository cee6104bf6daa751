import arviz
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import pysmooth as ps

FORMULA = "y ~ s(x, k=8) + w + g"
SAMPLERS = [
    ("psc", "stanli"),
    ("hsc", "stanli"),
    ("psc", "gibbs"),
    ("hsc", "gibbs"),
    ("bvsc", "gibbs"),
]
NAMES = {"psc": {"tau2", "psi"}, "hsc": {"lambda", "tau", "tau2"}, "bvsc": {"gamma", "g", "tau2"}}


@pytest.fixture(scope="module", params=SAMPLERS, ids="-".join)
def fit(request, quick, table):
    copula, engine = request.param
    model = ps.Model(FORMULA, table.set_axis([f"r{i}" for i in range(120)]), copula)
    return quick(model, engine, chains=2, draws=200, warmup=150)


def test_summary_and_repr(fit):
    summary, tau2 = fit.summary(0.5, coefficients=True), fit.draws["tau2"][..., 0]
    expected = [tau2.mean(), tau2.std(), *np.quantile(tau2, [0.25, 0.75]), arviz.ess(tau2)]
    np.testing.assert_allclose(summary.loc["tau2[(level)]"][:5], expected, rtol=1e-6)
    assert summary.index.is_unique and "beta[g[b]]" in summary.index
    assert not fit.summary().index.str.startswith("beta").any()
    assert all(0.1 < rate <= 1 for rate in fit.acceptance.values()) and fit.acceptance
    assert all(word in repr(fit) for word in (FORMULA, fit.engine, "R-hat", "g: factor, 3 columns"))


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_arviz(fit):
    data = fit.to_arviz(log_likelihood=True)
    assert set(data.posterior.data_vars) - {"beta"} in NAMES.values()
    assert (
        data.posterior["beta"].sel(coef="g[b]").mean()
        > data.posterior["beta"].sel(coef="g[a]").mean()
    )
    assert ("diverging" in data.sample_stats) == (fit.engine != "gibbs")
    pointwise = data.log_likelihood["y"]
    assert pointwise.shape == (2, 200, 120) and pointwise["row"].values[3] == "r3"
    in_sample = fit.predict().logpdf(fit.model.data["y"])
    np.testing.assert_allclose(special.logsumexp(pointwise, axis=(0, 1)) - np.log(400), in_sample)
    loo = arviz.loo(data)
    assert (
        in_sample.sum() - 20
        < (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo)
        < in_sample.sum()
    )


def test_effects_recover_the_shapes(fit):
    curve, levels = fit.effect("x"), fit.effect("g")
    assert list(curve) == ["x", "mean", "lower", "upper"] and len(curve) == 100
    assert np.corrcoef(curve["mean"], np.sin(6 * curve["x"]))[0, 1] > 0.9
    assert levels.set_index("g")["mean"].idxmax() == "b"
    np.testing.assert_allclose(fit.effect_draws("s(x)").mean(axis=0), curve["mean"])
    at = fit.effect("x", pd.DataFrame({"x": [curve["x"][7], np.nan]}, index=["p", "q"]))
    assert at.loc["p"].tolist() == pytest.approx(curve.loc[7].tolist()) and at.loc["q"].isna().all()


def test_partial_residuals_and_effects_by_hand(quick, table):
    model = ps.Model("y ~ s(x, k=6) + w", table, "hsc", stats.lognorm(0.6))
    fit, B = quick(model), model.design_matrix()
    beta, lam, tau2 = (fit.draws[name][0] for name in ("beta", "lambda", "tau2"))
    s = (1 + np.c_[tau2[:, 0], lam**2, tau2[:, 1]] @ B.T**2) ** -0.5
    own = beta[:, 1:7] @ B[:, 1:7].T
    own -= own.mean(axis=1, keepdims=True)
    expected = np.log(table["y"]) / 0.6 - (s * (beta @ B.T - own)).mean(axis=0)
    found = fit.partial_residuals("x")
    np.testing.assert_allclose(found[["residual", "sd"]].T, [expected, s.mean(axis=0)])
    middle = np.argsort(table["y"].to_numpy())[60]
    np.testing.assert_allclose(
        fit.effect_draws("x", table[middle : middle + 1])[:, 0], (s * own)[:, middle]
    )


def test_a_slice_holds_the_others_at_a_row(fit, table):
    found = fit.slice("x", table.iloc[5], points=7)
    rows = table.iloc[[5] * 7].assign(x=np.linspace(table["x"].min(), table["x"].max(), 7))
    np.testing.assert_allclose(found[["mean", "lower", "upper"]], fit.regression(rows))


@pytest.mark.parametrize("copula", ["hsc", "bvsc"])
@pytest.mark.parametrize("basis", ["thinplate", "gaussian"])
def test_a_surface_beside_other_terms(quick, copula, basis):
    rng = np.random.default_rng(0)
    a, b, w = rng.random((3, 400))
    truth = 2 * np.exp(-12 * ((a - 0.5) ** 2 + (b - 0.5) ** 2)) + w
    data = {"a": a, "b": b, "w": w, "y": truth + 0.3 * rng.normal(size=400)}
    fit = quick(ps.Model(f"y ~ s(a, b, k=30, basis='{basis}') + w", data, copula))
    assert np.std(fit.predict().mean() - truth) < 0.15
    surface = fit.effect("s(a,b)")
    assert surface.loc[surface["mean"].idxmax(), ["a", "b"]].tolist() == pytest.approx(
        [0.5, 0.5], abs=0.15
    )


@pytest.mark.parametrize("copula", ["psc", "hsc"])
def test_scale_terms_recover_the_noise(quick, copula):
    rng = np.random.default_rng(0)
    x = np.r_[0, 1, rng.random(598)]
    data = {"x": x, "y": np.sin(6 * x) + (0.2 + 0.8 * x) * rng.normal(size=600)}
    fit = quick(ps.Model("y ~ s(x, k=10)", data, copula, scale="~ s(x, k=5)"), warmup=150)
    np.testing.assert_allclose(
        fit.predict({"x": [0.1, 0.5, 0.9]}).std(), [0.28, 0.6, 0.92], rtol=0.25
    )
    effect = fit.effect("x", {"x": [0.1, 0.9]}, scale=True)
    assert effect["upper"][0] < 0 < effect["lower"][1]


def test_a_level_alone_predicts_the_margin(quick, table):
    fit = quick(ps.Model("y ~ 1", table), chains=2, draws=500)
    np.testing.assert_allclose(fit.predict(table[:2]).median(), table["y"].median(), rtol=0.1)


def test_bad_requests(fit, table):
    for call, message in [
        (lambda: fit.effect("xx"), "not a term.*Did you mean|not a term.*Choose"),
        (lambda: fit.effect("x", scale=True), "no scale terms"),
        (lambda: fit.slice("x", table[:2]), "one row"),
        (lambda: fit.regression(level=95), "between 0 and 1"),
        (lambda: fit.predict(table[["x"]]), "no column 'w'"),
        (lambda: ps.Model(FORMULA, table, "bvsc", scale="~ x"), "BVSC takes no scale terms"),
        (lambda: ps.Model(FORMULA, table, scale="y ~ x"), "nothing before it"),
        (lambda: ps.Model(FORMULA, table, "pcs"), "no copula"),
        (lambda: ps.load_dataset("bostn"), "Did you mean 'boston'"),
    ]:
        with pytest.raises(ps.InputError, match=message):
            call()


@pytest.mark.parametrize("engine", ["gibbs", "stanli"])
def test_an_undefined_r_hat_is_not_printed_as_a_good_one(table, engine):
    with pytest.warns(ps.ConvergenceWarning, match="too short"):
        fit = ps.Model(FORMULA, table).fit(engine, 2, 5, 20, progress=False)
    assert "R-hat undefined, bulk ESS undefined" in repr(fit)
    stack = ps.Stack({"only": fit}, pd.DataFrame({"weight": [1.0]}, index=["only"]), {})
    assert fit.summary()["r_hat"].isna().all() and stack.summary()["r_hat"].isna().all()


def test_a_fixed_parameter_does_not_hide_the_r_hat_of_the_others(quick, table):
    fit = quick(ps.Model(FORMULA, table, ps.BVSC(g=100)), chains=2)
    r_hat = fit.summary()["r_hat"]
    assert np.isnan(r_hat["g"]) and f"R-hat at most {r_hat.max():.3f}" in repr(fit)

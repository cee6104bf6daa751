"""The Laplace engine: its derivatives by finite differences, its posterior by other means."""

import naive
import numpy as np
import oracle
import pytest
from scipy import special, stats

import pysmooth as ps
from pysmooth._api.model import structure_of
from pysmooth._base import limits
from pysmooth._engines.laplace import psc, search
from pysmooth._problem.normal_equations import Gram
from pysmooth._problem.quadratic import Hyper, Quadratic

QUANTILES = np.array([[0.05], [0.5], [0.95]])
FORMULA = "y ~ s(x, k=7) + w + g"


def rows(n, seed=0):
    rng = np.random.default_rng(seed)
    x, w, g = rng.random(n), rng.normal(size=n), rng.choice(list("abc"), n)
    z = 0.8 * np.sin(6 * x) + 0.2 * w + 0.4 * (g == "b") + (0.4 + 0.4 * x) * rng.normal(size=n)
    return {"y": z, "x": x, "w": w, "g": g, "site": np.arange(n) % 15}


def model_of(kind, n):
    data, options, formula = rows(n), {"margin": stats.norm()}, FORMULA
    if kind in ("scale", "capped scale"):
        options["scale"] = "~ s(x, k=5) + g"
    if kind == "capped scale":
        options["bounds"], data["y"] = (-1, 1.2), np.clip(data["y"], -1, 1.2)
    if kind == "counts":
        options["margin"], data["y"] = "discrete", np.floor(np.exp(data["y"]))
    if kind == "joint scale":
        options, data["y"] = {"margin": "joint", "scale": "~ x"}, np.exp(data["y"] + 3 * data["x"])
    if kind == "ar2 cyclic":
        options["copula"], formula = ps.PSC(order=2), "y ~ s(x, k=7, period=1) + s(w, k=5)"
    if kind == "products":
        formula, options["scale"] = "y ~ te(x, w, k=5) + s(x, k=5, by=g)", "~ te(x, w, k=4)"
    if kind == "learnt":
        formula = "y ~ s(x, w, k=20) + trees(x, w, g)"
    if "student" in kind:
        data["y"] = data["y"] + 0.3 * np.random.default_rng(1).standard_t(2, n)
        options = {"noise": "student", "scale": "~ x"}
    if kind == "capped student":
        data["y"] = np.clip(data["y"], -1, 1.2)
    return ps.Model(formula, data, **options)


KINDS = ["plain", "scale", "capped scale", "counts", "joint scale", "ar2 cyclic"]
KINDS += ["products", "learnt", "student", "capped student"]


def settled(model):
    found = psc.psc_search(structure_of(model).problem())
    with np.errstate(all="ignore"):
        found.run()
    assert found.converged
    return found


def differences(function, x, h=1e-5):
    return np.array([(function(x + s) - function(x - s)) / (2 * h) for s in h * np.eye(len(x))])


@pytest.mark.parametrize("kind", KINDS)
def test_both_gradients_by_finite_differences(kind):
    found, rng = settled(model_of(kind, 80)), np.random.default_rng(0)
    quadratic, gradient = found.quadratic, found.hyperparameters.with_gradient
    x = found.hyperparameters.x + 0.05 * rng.normal(size=len(found.hyperparameters.x))
    expected = differences(lambda x: gradient(quadratic, x)[0].log_density, x)
    np.testing.assert_allclose(gradient(quadratic, x)[1], expected, rtol=1e-4, atol=1e-4)

    seen, y = found.rows, np.append(quadratic.xi, quadratic.w)
    expected = differences(lambda y: seen.log_likelihood(seen.values(y)), y, 1e-7)
    np.testing.assert_allclose(seen.expanded(seen.values(y), None)[1], expected, 1e-4, 1e-3)


def test_the_search_ends_at_the_mode_of_the_dense_posterior():
    model = ps.Model("y ~ s(x, k=7) + g", rows(200), margin=stats.norm())
    found, B, z = settled(model), model.design_matrix(), rows(200)["y"]

    def dense(x):
        (u,), (log_jacobian,) = found.hyperparameters.coordinates.mean_u(x[None])
        Sigma, log_prior = naive.autoregression(u, [("ridge", 1), ("smooth", 7), ("ridge", 3)])
        return naive.log_likelihood(z, B @ Sigma @ B.T) + log_prior + log_jacobian

    slope = differences(dense, found.hyperparameters.x, 1e-4)
    curvature = -differences(lambda x: differences(dense, x, 1e-3), found.hyperparameters.x, 1e-3)
    # The mode is within a fifth of a posterior sd, and every sd within a tenth.
    assert slope @ np.linalg.solve(curvature, slope) < 0.2**2
    own = found.hyperparameters.curvature(found.quadratic, found.conditional.factor)
    ours, theirs = (np.diag(np.linalg.inv(H)) for H in (own, curvature))
    np.testing.assert_allclose(np.sqrt(ours), np.sqrt(theirs), rtol=0.1)


@pytest.mark.parametrize("exact_weights", [True, False])
def test_the_posterior_against_quadrature(monkeypatch, exact_weights):
    if not exact_weights:
        monkeypatch.setattr(psc, "_EXACT_ROWS", 0)
    model = ps.Model("y ~ 0 + s(x, k=7)", rows(60), margin=stats.norm())
    draws, B, z = model.fit("laplace").draws, model.design_matrix(), rows(60)["y"]
    log_tau2, psi = (
        a.ravel() for a in np.meshgrid(np.linspace(-6, 5, 45), np.arange(2, 99, 4) / 100)
    )
    Sigma = np.exp(log_tau2)[:, None, None] * oracle.ar_covariance(7, psi)
    R, v = oracle.correlation(B @ Sigma @ B.T)
    w = special.softmax(oracle.log_copula(z, R) + naive.log_weibull(log_tau2))
    V = np.linalg.inv(B.T @ B + np.linalg.inv(Sigma))
    beta = np.einsum("kpq,nq,kn->kp", V, B, z * np.sqrt(v))

    for found, values, within in [
        (np.log(draws["tau2"]), log_tau2, 0),
        (draws["psi"], psi, 0),
        (draws["beta"], beta, w @ np.diagonal(V, axis1=1, axis2=2)),
    ]:
        mean = w @ values
        sd = np.sqrt(w @ (values - mean) ** 2 + within)
        # About 300 effective points give a mean to 0.06 sds, and an sd to 4%.
        assert np.abs((found.mean(axis=(0, 1)) - mean) / sd).max() < 0.25
        np.testing.assert_allclose(found.std(axis=(0, 1)), sd, rtol=0.18)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_quantiles_and_bands_agree_with_gibbs(quick, kind):
    model = model_of(kind, 300)
    laplace, gibbs = model.fit("laplace"), quick(model, chains=4, draws=250, warmup=150)
    assert {k: v.shape[2:] for k, v in laplace.draws.items()} == {
        k: v.shape[2:] for k, v in gibbs.draws.items()
    }
    new = model.data[:60]
    ours, theirs = (fit.latent(new, draws=1000).ppf(QUANTILES) for fit in (laplace, gibbs))
    assert np.mean(np.abs(ours - theirs) / (theirs[2] - theirs[0])) < 0.015
    ours, theirs = (fit.regression(new, 0.8) for fit in (laplace, gibbs))
    widths = (ours["upper"] - ours["lower"]) / (theirs["upper"] - theirs["lower"])
    assert widths.mean() == pytest.approx(1, abs=0.1)


def test_a_start_on_some_rows_changes_nothing(monkeypatch):
    model = model_of("scale", 2000)
    new, whole = model.data[:50], model.fit("laplace")
    monkeypatch.setattr(search, "_FIRST_ROWS", 400)
    ours, theirs = (fit.latent(new).ppf(QUANTILES) for fit in (model.fit("laplace"), whole))
    assert 0 < np.abs(ours - theirs).max() < 0.02


def test_a_factor_set_apart_has_the_posterior_of_the_dense_one(monkeypatch):
    """With no level, nothing is centred, so both have one design."""
    data = rows(400)
    data["y"] = data["y"] + np.sin(data["site"])
    arguments, options = ("y ~ 0 + C(site) + s(x, k=6)", data, "psc", "kde"), {"scale": "~ x"}
    dense = ps.Model(*arguments, **options).fit("laplace")
    monkeypatch.setitem(limits.LIMITS, limits.COLUMNS, 10)
    apart = ps.Model(*arguments, **options).fit("laplace")
    ours, theirs = (fit.latent(draws=1000).ppf(QUANTILES) for fit in (apart, dense))
    assert np.mean(np.abs(ours - theirs) / (theirs[2] - theirs[0])) < 0.005


def test_thousands_of_levels_are_shrunk_as_they_should_be(tmp_path):
    rng = np.random.default_rng(0)
    g, x, effects = np.arange(12_000) % 3000, rng.random(12_000), rng.normal(size=3000)
    data = {"g": g, "x": x, "y": effects[g] + np.sin(6 * x) + rng.normal(size=12_000)}
    fit = ps.Model("y ~ s(x, k=8) + C(g)", data).fit(chains=1, draws=200)
    assert fit.engine == "laplace"
    # Given four rows, a level has variance 1 / 5; left out, a row has variance 1 + 1 / 4.
    band = fit.regression({"g": np.arange(3000), "x": np.full(3000, np.pi / 6)}, 0.9)
    assert np.std(band["mean"] - effects) == pytest.approx(0.2**0.5, rel=0.06)
    assert ((band["lower"] < effects) & (effects < band["upper"])).mean() == pytest.approx(
        0.9, abs=0.03
    )
    assert fit.loo().log_score == pytest.approx(-stats.norm(0, 1.25**0.5).entropy(), abs=0.03)
    fit.save(tmp_path / "fit")
    assert repr(ps.load(tmp_path / "fit")) == repr(fit)
    with pytest.raises(ps.LimitError, match="copula needs"):
        fit.copula()


def test_it_claims_no_r_hat_and_repeats_itself():
    model = model_of("plain", 100)
    fit = model.fit("laplace", 2, 7)
    assert fit.engine == "laplace" and fit.draws["beta"].shape[:2] == (2, 7)
    summary = fit.summary()
    assert summary[["r_hat", "ess_bulk", "ess_tail"]].isna().all(axis=None)
    assert "R-hat" not in repr(fit) and "misfit" in repr(fit) and fit.acceptance == {}
    assert summary.equals(model.fit("laplace", 2, 7).summary())
    assert set(fit.to_arviz().posterior.data_vars) == set(fit.draws)


def test_a_poor_approximation_warns():
    """Twelve rows say little of six scale coefficients, whose posterior is far from normal."""
    with pytest.warns(ps.ConvergenceWarning, match="approximation is poor.*'gibbs'") as caught:
        for data in (rows(12, seed) for seed in range(8)):
            ps.Model("y ~ s(x, k=6)", data, margin="kde", scale="~ s(x, k=6) + g + w").fit(
                "laplace"
            )
    assert len(caught) > 4


def test_a_search_that_does_not_settle_warns(monkeypatch):
    monkeypatch.setattr(search, "_MOST_ROUNDS", 1)
    with pytest.warns(ps.ConvergenceWarning, match="no mode was found"):
        model_of("scale", 100).fit("laplace")


@pytest.mark.parametrize(
    ("copula", "options", "message"),
    [
        ("hsc", {}, "not take the HSC.*engine='gibbs'"),
        ("bvsc", {}, "not take the BVSC"),
        ("psc", {"adapt_delta": 0.9}, "setting of Stan"),
    ],
)
def test_what_it_cannot_do(table, copula, options, message):
    with pytest.raises(ps.InputError, match=message):
        ps.Model(FORMULA, table, copula).fit("laplace", **options)


def test_auto_takes_it_for_large_models_that_gibbs_is_slow_on():
    assert model_of("scale", 5001).fit(chains=1, draws=10).engine == "laplace"
    assert ps.Model("y ~ s(x, k=310)", rows(400), margin="kde").fit(draws=10).engine == "laplace"


def test_a_proposal_that_misses_the_hyperparameters_posterior_is_reported(table, monkeypatch):
    model = ps.Model("y ~ s(x) + s(w) + g", table, margin="kde")
    assert "Pareto k" in repr(model.fit("laplace"))
    right = psc.SplineHyperparameters.propose

    def off_centre(self, *arguments):
        x, log_q = right(self, *arguments)
        return x + x.std(axis=0), log_q

    monkeypatch.setattr(psc.SplineHyperparameters, "propose", off_centre)
    with pytest.warns(ps.ConvergenceWarning, match="uneven .Pareto k.*engine='gibbs'"):
        model.fit("laplace")


def test_a_weight_that_dwarfs_all_others_is_reported(table, monkeypatch):
    right = psc.SplineHyperparameters.propose

    def one_too_rare(self, *arguments):
        x, log_q = right(self, *arguments)
        return x, log_q - 1e8 * (np.arange(len(x)) == 0)  # the mode, where the misfit is small

    monkeypatch.setattr(psc.SplineHyperparameters, "propose", one_too_rare)
    with pytest.warns(ps.ConvergenceWarning, match="uneven .Pareto k undefined"):
        ps.Model("y ~ s(x) + s(w) + g", table, margin="kde").fit("laplace")


@pytest.mark.parametrize("power", range(0, 60, 3))
def test_a_vanishing_prior_variance_gains_no_density_by_rounding(power):
    """With y ~ N(w, I), the marginal is y ~ N(0, I + P⁻¹), wherever the quadratic is centred."""
    y, centre = np.random.default_rng(power).normal(size=(2, 4))
    precision, diagonal = np.array([1, 1, 1.7 * 10.0**power, 0.3 * 10.0**power]), np.arange(4)
    H = Gram(np.eye(4), np.zeros((0, 4)), np.zeros(0))
    quadratic = Quadratic(np.zeros(0), centre, y - centre, H, (diagonal, diagonal))
    found = quadratic.conditional(Hyper(np.zeros(0), precision, np.log(precision).sum() / 2))
    exact = stats.norm.logpdf(y, 0, np.sqrt(1 + 1 / precision)) - stats.norm.logpdf(y, centre)
    error = found.log_density - exact.sum()
    assert error < 1e-6 and (power > 20 or error > -1e-6)

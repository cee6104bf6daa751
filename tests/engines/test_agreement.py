"""Stan and Gibbs sample one posterior, and both recover the paper's illustration."""

import numpy as np
import oracle
import pytest
from scipy import stats

import pysmooth as ps
from pysmooth._api.fit import fitted_of
from pysmooth._api.model import structure_of
from pysmooth._engines.gibbs.psc import sampler

ADDITIVE = "y ~ s(x, k=8) + s(w, k=5) + g"


def assert_same_posterior(first, second):
    assert first.keys() == second.keys()
    for name in first:
        means = (oracle.mcmc_mean(oracle.tame(name, draws[name])) for draws in (first, second))
        oracle.assert_agree(*means, name)


@pytest.mark.parametrize(
    ("extension", "copula"),
    [
        *(("none", copula) for copula in ("psc", "hsc")),
        *(pytest.param("counts", copula, marks=pytest.mark.slow) for copula in ("psc", "hsc")),
        pytest.param("scale and cap", "psc", marks=pytest.mark.slow),
        pytest.param("scale and cap", "hsc", marks=pytest.mark.study),
    ],
)
def test_stan_and_gibbs_agree(quick, table, copula, extension):
    options, data = {"margin": "kde"}, table[:80].copy()
    if extension == "scale and cap":
        options, data["y"] = {"scale": "~ s(x, k=4)", "bounds": (0, 2)}, data["y"].clip(upper=2)
    if extension == "counts":
        options, data["y"] = {"margin": "discrete"}, (3 * data["y"]).round()
    model = ps.Model(ADDITIVE, data, copula, **options)
    stan = quick(model, "stanli", chains=2, draws=500 if copula == "psc" else 1200, warmup=300)
    gibbs = quick(model, "gibbs", chains=4, draws=800, warmup=300)
    assert_same_posterior(stan.draws, gibbs.draws)


def test_both_psc_samplers_agree(quick, table, monkeypatch):
    model = ps.Model(ADDITIVE, table)
    at_once = quick(model, chains=4, draws=1000)
    monkeypatch.setattr(sampler, "_LEAST_EFFICIENCY", 2)
    by_blocks = quick(model, chains=4, draws=1000, warmup=200)
    assert not np.array_equal(at_once.draws["psi"], by_blocks.draws["psi"])
    assert_same_posterior(at_once.draws, by_blocks.draws)


def illustration():
    """Return the paper's data, and their true mean."""
    rng = np.random.default_rng(1)
    x = rng.chisquare(5, 200)
    x = (x - x.min()) / np.ptp(x)
    truth = (stats.norm.pdf(x, 0.15, 0.05) + stats.norm.pdf(x, 0.6, 0.2)) / 4
    return {"x": x, "y": truth + 0.5 * rng.normal(size=200)}, truth


@pytest.mark.parametrize(
    ("copula", "basis"),
    [("psc", "bspline"), ("hsc", "bspline"), ("hsc", "fourier"), ("bvsc", "truncated")],
)
@pytest.mark.slow
def test_the_papers_illustration_with_default_sampling(copula, basis):
    """A convergence warning, divergences included, would fail this test."""
    data, truth = illustration()
    model = ps.Model(f"y ~ s(x, basis='{basis}')", data, copula, margin="kde")
    curve = model.fit(progress=False).regression()
    # Twenty free coefficients would have an RMSE of 0.5 √(20 / 200) = 0.16, give or take 0.025.
    assert np.sqrt(np.mean((curve["mean"] - truth) ** 2)) < 0.21
    assert ((curve["lower"] < truth) & (truth < curve["upper"])).mean() > 0.75


def test_the_horseshoes_tail_does_not_diverge_under_a_joint_margin(quick):
    """The steps are longer than the default, so that a short run would meet a wall many times."""
    model = ps.Model("y ~ s(x, basis='fourier')", illustration()[0], "hsc", "joint")
    fit = quick(model, "stanli", chains=2, draws=1500, warmup=300, adapt_delta=0.8)
    # With no wall, about one such run in ten has a divergence, and rounding decides which.
    assert fitted_of(fit).health.divergences <= 2


@pytest.mark.parametrize("copula", ["psc", "hsc"])
def test_terms_of_pure_noise_do_not_diverge(quick, table, copula):
    noise = table.assign(v=np.random.default_rng(1).random(120), h=np.resize([*"abcd"], 120))
    model = ps.Model("y ~ s(x, k=8) + s(v, k=8) + h", noise, copula, "kde")
    fit = quick(model, "stanli", chains=2, draws=1000, warmup=None)
    assert fitted_of(fit).health.divergences == 0


def test_a_weak_scale_term_does_not_diverge(quick, table):
    """Its variance ranges widely, and the mean of log σ² must not make a funnel with it."""
    model = ps.Model("y ~ s(x, k=5) + w + g", table[:40], margin="kde", scale="~ s(x, k=4)")
    fit = quick(model, "stanli", chains=2, draws=1000, warmup=300, adapt_delta=0.9)
    assert fitted_of(fit).health.divergences == 0


@pytest.mark.study
@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize("extra", ["", " + s(noise) + useless"])
def test_boston_in_stan_with_default_settings(extra, seed):
    data, rng = ps.load_dataset("boston"), np.random.default_rng(0)
    data = data.assign(noise=rng.normal(size=506), useless=rng.choice(list("abcd"), 506))
    model = ps.Model("medv ~ s(nox) + s(rm) + s(dis) + s(lstat) + s(tax)" + extra, data)
    fit = model.fit(seed=seed, progress=False)
    summary = fit.summary(coefficients=True)
    assert fit.engine in ("stanli", "cmdstan")
    assert not fit.to_arviz().sample_stats["diverging"].any()
    assert summary["r_hat"].max() <= 1.01 and summary["ess_bulk"].min() >= 400


@pytest.mark.parametrize("copula", ["psc", "hsc"])
def test_a_strong_signal_leaves_the_scales_prior_alone(quick, copula):
    """The mean's prior is widened, and the Stan programs have one `tau2_scale` for both."""
    rng = np.random.default_rng(0)
    x, w = rng.random((2, 60))
    data = {"x": x, "w": w, "y": 1000 * x + rng.normal(size=60)}
    model = ps.Model("y ~ x", data, copula, "joint", scale="~ w")
    assert model.stan_data()["tau2_scale"] > 1000
    assert structure_of(model).scale.prior.settings.tau2_scale == 2.5
    stan = quick(model, "stanli", chains=2, draws=1000, warmup=400)
    assert_same_posterior(stan.draws, quick(model, chains=4, draws=800, warmup=300).draws)

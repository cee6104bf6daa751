"""Every sampler against the dense formula: quadrature, importance sampling or enumeration."""

import itertools

import joblib
import numpy as np
import oracle
import pytest
from scipy import special, stats

import pysmooth as ps
from pysmooth._engines.gibbs.extended.sampler import ExtendedSampler
from pysmooth._engines.gibbs.hsc import block, quadratic, sampler

ENGINES = ["gibbs", "stanli", "cmdstan"]
LONG = {"chains": 4, "draws": 700, "warmup": 300}


def small(n, seed=0, signal=0.8):
    rng = np.random.default_rng(seed)
    x = np.sort(rng.random(n))
    y = signal * np.sin(5 * x) + np.sqrt(1 - signal**2 / 2) * 0.8 * rng.normal(size=n)
    return {"x": x, "y": y, "g": np.array(["a", "b"])[np.arange(n) % 2], "w": rng.normal(size=n)}


@pytest.mark.parametrize("engine", ENGINES)
def test_psc_equals_quadrature(quick, engine):
    data = small(30)
    model = ps.Model("y ~ 0 + s(x, k=7)", data, margin=stats.norm())
    draws = quick(model, engine, chains=4, draws=1500, warmup=300).draws
    B, z = model.design_matrix(), data["y"]

    nodes, weights = np.polynomial.legendre.leggauss(24)
    log_tau2, psi = (a.ravel() for a in np.meshgrid(np.linspace(-22, 7, 146), 0.5 + 0.49 * nodes))
    Sigma = np.exp(log_tau2)[:, None, None] * oracle.ar_covariance(7, psi)
    R, v = oracle.correlation(B @ Sigma @ B.T)
    prior = stats.weibull_min(0.5, scale=2.5).logpdf(np.exp(log_tau2)) + log_tau2
    w = special.softmax(oracle.log_copula(z, R) + prior + np.log(np.repeat(weights, 146)))
    gain = Sigma @ B.T @ np.linalg.inv(np.eye(30) + B @ Sigma @ B.T)
    beta = np.einsum("kpn,kn->kp", gain, z * np.sqrt(v))
    beta2 = beta**2 + np.diagonal(Sigma - gain @ B @ Sigma, axis1=1, axis2=2)

    found = np.log(draws["tau2"]), draws["psi"], draws["beta"]
    for sampled, first, second in zip(
        found, (log_tau2, psi, beta), (log_tau2**2, psi**2, beta2), strict=True
    ):
        oracle.assert_agree(oracle.mcmc_mean(sampled), (w @ first, 0))
        oracle.assert_agree(oracle.mcmc_mean(sampled**2), (w @ second, 0))


INTERCEPT, FACTOR = ("ridge", 1), ("ridge", 2)
CASES = {
    "hsc": ("hsc", "s(x, k=5)", [INTERCEPT, ("smooth", 5)], {}),
    "hsc fourier": (
        "hsc",
        "s(x, k=4, basis='fourier') + g",
        [INTERCEPT, ("smooth", 4), FACTOR],
        {},
    ),
    "hsc cyclic": ("hsc", "0 + s(x, k=7, period=1)", [("cyclic", 7)], {}),
    "ar2": (ps.PSC(order=2), "s(x, k=6) + g", [INTERCEPT, ("smooth", 6), FACTOR], {}),
    "ar2 cyclic": (ps.PSC(order=2), "s(x, k=7, period=1)", [INTERCEPT, ("cyclic", 7)], {}),
    "psc scale": ("psc", "s(x, k=5)", [INTERCEPT, ("smooth", 5)], {"scale": "~ s(x, k=4) + g"}),
    "hsc scale": ("hsc", "s(x, k=4)", [INTERCEPT, ("smooth", 4)], {"scale": "~ s(x, k=4) + g"}),
    "psc capped": ("psc", "s(x, k=5)", [INTERCEPT, ("smooth", 5)], {"bounds": (-0.5, 0.0)}),
    "hsc capped": ("hsc", "s(x, k=4)", [INTERCEPT, ("smooth", 4)], {"bounds": (-0.5, 0.0)}),
}

# Stan takes those of the second table too. The first has priors along two axes.
BY_GROUP, SURFACE = (("smooth", 4), FACTOR), (("smooth", 4), ("smooth", 4))
GRIDS = {
    "by": ("psc", "s(x, k=4, by=g)", [INTERCEPT, ("smooth", 4), FACTOR, BY_GROUP], {}),
    "te": (ps.PSC(order=2), "te(x, w, k=4)", [INTERCEPT, SURFACE], {}),
    "te capped": ("psc", "te(x, w, k=4)", [INTERCEPT, SURFACE], {"bounds": (-0.5, 0.0)}),
    "te scale": ("psc", "te(x, w, k=4)", [INTERCEPT, SURFACE], {"scale": "~ te(x, w, k=4)"}),
    "hsc by": ("hsc", "s(x, k=4, by=g)", [INTERCEPT, ("smooth", 4), FACTOR, BY_GROUP], {}),
}
CASES |= {
    "slopes": ("psc", "(x | g) + s(x, k=4, by=w)", [INTERCEPT, FACTOR, FACTOR, ("smooth", 4)], {}),
    "learnt": (
        "psc",
        "s(x, w, k=4) + trees(x, w, k=4)",
        [INTERCEPT, ("ridge", 4), ("smooth", 4)],
        {},
    ),
}
SCALES = {"~ s(x, k=4) + g": [("smooth", 4), FACTOR], "~ te(x, w, k=4)": [SURFACE]}


def latent_scores(y, bounds, size, rng):
    """Censored scores become further importance variables, drawn from the standard normal."""
    z = np.tile(y, (size, 1))
    for rows, ends in (y <= bounds[0], (-np.inf, bounds[0])), (y >= bounds[1], (bounds[1], np.inf)):
        if rows.any():
            z[:, rows] = stats.truncnorm.rvs(*ends, size=(size, rows.sum()), random_state=rng)
    return z


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("case", CASES)
def test_equals_importance_sampling_from_the_prior(quick, case, engine):
    compare_with_importance_sampling(quick, case, engine)


@pytest.mark.parametrize("case", GRIDS)
@pytest.mark.slow
def test_grids_equal_importance_sampling_from_the_prior(quick, case):
    compare_with_importance_sampling(quick, case, "gibbs")


def test_delayed_acceptance_corrects_a_wrong_quadratic(quick, monkeypatch):
    """Some rows are seen through a quadratic, which is tilted towards small variances."""
    right = quadratic.expand

    def tilted(B, given, centre, rows):
        found = right(B, given, centre, rows)
        return found._replace(slope=found.slope - 0.06 * len(rows))

    monkeypatch.setattr(quadratic, "expand", tilted)
    monkeypatch.setattr(block, "_rows_to_visit", lambda *_: 9)
    compare_with_importance_sampling(quick, "hsc fourier", "gibbs")
    monkeypatch.setattr(block, "accepted", lambda ratio, rng: True)
    with pytest.raises(AssertionError, match="against"):
        compare_with_importance_sampling(quick, "hsc fourier", "gibbs")


def test_the_horseshoe_a_term_at_a_time(quick, monkeypatch):
    monkeypatch.setattr(sampler, "_BLOCK_COLUMNS", 1)
    compare_with_importance_sampling(quick, "hsc fourier", "gibbs")


def compare_with_importance_sampling(quick, case, engine):
    copula, formula, terms, options = (CASES | GRIDS)[case]
    data, rng, size = small(12), np.random.default_rng(1), 40_000
    bounds = options.get("bounds", (-np.inf, np.inf))
    data["y"] = np.clip(data["y"], *bounds)
    assert "bounds" not in options or set(bounds) < set(data["y"])
    name, order = (copula, 1) if isinstance(copula, str) else ("psc", copula.order)
    run, tau_scale = dict(LONG), 1.0
    if case == "hsc scale":
        run["thin"] = 3  # its tails are heavy, and are crossed slowly
        if engine != "gibbs":  # Stan sticks in them (docs/stan.md), so it gets a lighter prior
            copula, run["adapt_delta"] = ps.HSC(tau_scale := 0.1), 0.99
    model = ps.Model(f"y ~ {formula}", data, copula, stats.norm(), **options)
    draws, B = quick(model, engine, **run).draws, model.design_matrix()

    theta, Sigma = oracle.draw_prior(name, terms, size, rng, order, tau_scale)
    noise = np.ones((size, 12))
    if "scale" in options:
        own, spread = oracle.draw_prior(name, SCALES[options["scale"]], size, rng, 1, tau_scale)
        alpha = (np.linalg.cholesky(spread) @ rng.normal(size=(size, spread.shape[1], 1)))[..., 0]
        theta |= {f"scale_{key}": value for key, value in own.items()} | {"alpha": alpha}
        S = ps.Model(f"y ~ 0 + {options['scale'][2:]}", data).design_matrix()
        log_noise = alpha @ S.T
        # Dense algebra fails where σ² is 1e-13 of the signal; such draws have no weight anyway.
        floor = np.log(np.trace(Sigma, axis1=1, axis2=2))[:, None] - 30
        noise = np.exp(np.clip(log_noise, floor, 200))
    R, v = oracle.correlation(B @ Sigma @ B.T, noise)
    z = latent_scores(data["y"], bounds, size, rng)
    log_weights = oracle.log_copula(z, R)
    beyond = np.zeros(draws["beta"].shape[:2], bool)
    if "scale" in options:
        # The limit in docs/limits.md. On 12 rows, the horseshoe has 3% of its posterior past it,
        # where Gibbs does not go and Stan diverges. So the posterior within it is compared.
        log_weights[past_the_limit(log_noise)] = -np.inf
        beyond = past_the_limit(draws["alpha"] @ S.T)
        assert beyond.mean() <= (0 if engine == "gibbs" else 0.1)

    # β from its conditional, by conditioning a draw from the joint prior.
    beta = (np.linalg.cholesky(Sigma) @ rng.normal(size=(size, B.shape[1], 1)))[..., 0]
    miss = z - (beta @ B.T + np.sqrt(noise) * rng.normal(size=z.shape)) / np.sqrt(v)
    pull = np.linalg.solve(R, miss[..., None]) / np.sqrt(v)[..., None]
    theta["beta"] = beta + (Sigma @ B.T @ pull)[..., 0]
    assert draws.keys() == theta.keys()
    for key, values in theta.items():
        expected = oracle.weighted_mean(oracle.tame(key, values), log_weights)
        within = np.where(beyond[..., None], expected[0], oracle.tame(key, draws[key]))
        oracle.assert_agree(oracle.mcmc_mean(within), expected, key)


def past_the_limit(log_noise):
    return np.abs(log_noise - log_noise.mean(axis=-1, keepdims=True)).max(axis=-1) > 20


@pytest.mark.parametrize(
    ("case", "kind"), [("hsc", sampler.HorseshoeSampler), ("psc capped", ExtendedSampler)]
)
def test_a_sampler_that_barely_moves_is_caught(quick, monkeypatch, case, kind):
    """It skips 49 sweeps in 50. That is still exact, so only the ceiling can refuse it."""
    sweep = kind.sweep

    def lazy(self, state, rng, rate):
        return sweep(self, state, rng, rate) if rate or rng.random() < 0.02 else state

    monkeypatch.setattr(kind, "sweep", lazy)
    # A slow first sweep, as when it is compiled, would send the chains to unpatched processes.
    with joblib.parallel_config(n_jobs=1), pytest.raises(AssertionError, match="mixes too poorly"):
        compare_with_importance_sampling(quick, case, "gibbs")


def test_a_parameter_that_never_moves_is_caught():
    with pytest.raises(AssertionError, match="never moved"):
        oracle.mcmc_mean(np.ones((4, 500)))


def rising(n):
    """A signal that vanishes at x = 0, as the columns of the paper's BVSC do."""
    data = small(n, signal=0)
    return data | {"y": 1.4 * np.sin(5 * data["x"] ** 2) + 0.4 * data["y"]}


def all_models(p):
    return np.array(list(itertools.product([False, True], repeat=p)))


def log_model_prior(gamma):
    return special.betaln(len(gamma) - gamma.sum() + 1, gamma.sum() + 1)


def enumerate_models(B, z, g, models):
    logs = [
        oracle.log_copula(z, oracle.correlation(oracle.g_prior(B, gamma, g))[0])
        + log_model_prior(gamma)
        if np.linalg.matrix_rank(B[:, gamma], 1e-10) == gamma.sum()
        else -np.inf
        for gamma in models
    ]
    return special.softmax(logs)


def nearly_certain(probability):
    return np.minimum(probability, 1 - probability) < 0.005


def assert_inclusion(gamma, expected):
    mean, error = oracle.mcmc_mean(gamma, nearly_certain(expected))
    # A column that is rarely seen has no usable ESS, so allow at least the binomial error.
    binomial = np.sqrt(expected * (1 - expected) / gamma[..., 0].size) + 1e-9
    oracle.assert_agree((mean, np.maximum(error, binomial)), (expected, 0))


@pytest.mark.parametrize("case", ["signal", "noise", "tied", "identical"])
def test_bvsc_equals_enumeration(quick, case):
    data, formula = small(40, signal=0) if case == "noise" else rising(40), "y ~ 0 + s(x, k=7)"
    if case == "tied":  # four distinct values, so most models lack rank
        data["x"] = np.round(data["x"] * 3)
        data["y"] = 1.4 * np.sin(2 * data["x"]) + 0.4 * small(40, signal=0)["y"]
    if case == "identical":
        data["copy"], formula = data["x"], "y ~ 0 + s(x, k=4) + s(copy, k=3)"
    model = ps.Model(formula, data, ps.BVSC(g=100), stats.norm())
    B = model.design_matrix()
    models = all_models(B.shape[1])
    w = enumerate_models(B, data["y"], 100.0, models)
    fit = quick(model, chains=2, draws=2000)
    gamma = fit.draws["gamma"]

    assert (w.argmax() == 0) == (case == "noise")
    assert_inclusion(gamma, w @ models)
    assert_inclusion(~gamma.any(axis=2, keepdims=True), w[:1])
    assert (fit.draws["beta"][~gamma] == 0).all()
    assert (
        fit.summary().filter(like="gamma", axis=0)["mean"].tolist() == gamma.mean((0, 1)).tolist()
    )


@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (-0.9, 0.7)])
def test_bvsc_with_level_and_sampled_g(quick, bounds):
    data, rng, size = small(14), np.random.default_rng(2), 4_000
    data["y"] = np.clip(data["y"], *bounds)
    model = ps.Model("y ~ s(x, k=4)", data, "bvsc", stats.norm(), bounds=bounds)
    B, values, logs = model.design_matrix()[:, 1:], [], []
    for gamma in all_models(4):
        g = 14 * stats.lomax(0.5).rvs(size, random_state=rng)
        tau2 = stats.weibull_min(0.5, scale=2.5).rvs(size, random_state=rng)
        R = oracle.correlation(oracle.g_prior(B, gamma, g, tau2))[0]
        z = latent_scores(data["y"], bounds, size, rng)
        logs.append(oracle.log_copula(z, R) + log_model_prior(gamma))
        values.append(np.column_stack([np.tile(gamma, (size, 1)), np.log(g), np.log(tau2)]))
    draws = quick(model, chains=2, draws=2000).draws
    found = np.dstack([draws["gamma"], np.log(draws["g"]), np.log(draws["tau2"])])
    expected = oracle.weighted_mean(np.vstack(values), np.concatenate(logs))
    oracle.assert_agree(oracle.mcmc_mean(found), expected)


def test_bvsc_with_28_nearly_collinear_columns(quick):
    """2²⁸ models are too many to list, but given at most three columns there are 3,683."""
    data = rising(40)
    model = ps.Model("y ~ 0 + s(x)", data, ps.BVSC(g=100), stats.norm())
    B = model.design_matrix()
    assert B.shape[1] == 28 and np.linalg.cond(B) > 1e6
    subsets = [c for size in range(4) for c in itertools.combinations(range(28), size)]
    models = np.array([np.isin(np.arange(28), subset) for subset in subsets])
    expected = enumerate_models(B, data["y"], 100.0, models) @ models

    gamma = quick(model, chains=2, draws=2500).draws["gamma"]
    few = gamma.sum(axis=2, keepdims=True) <= 3
    assert few.mean() > 0.1 and gamma.any(axis=2).mean() > 0.5
    mean, error = oracle.mcmc_mean(few * (gamma - expected), nearly_certain(expected))
    binomial = np.sqrt(few.mean() * expected * (1 - expected) / few.size)
    oracle.assert_agree((mean, np.maximum(error, binomial)), (0, 0))


def test_bvsc_with_many_collinear_columns_included(quick):
    """With a tiny g the posterior spreads over large models, where the factors are worst."""
    data = small(60, signal=0.9)
    model = ps.Model("y ~ 0 + s(x)", data, ps.BVSC(g=0.5), stats.norm())
    B, rng = model.design_matrix(), np.random.default_rng(3)
    models = rng.random((6000, 28)) < rng.random((6000, 1))
    logs = [
        oracle.log_copula(data["y"], oracle.correlation(oracle.g_prior(B, m, 0.5))[0])
        for m in models
    ]
    gamma = quick(model, chains=2, draws=1500).draws["gamma"]
    assert gamma.sum(axis=2).max() > 24
    oracle.assert_agree(oracle.mcmc_mean(gamma), oracle.weighted_mean(models, np.array(logs)))

"""Simulation-based calibration (Talts et al., 2018): the truth has a uniform rank."""

import numpy as np
import oracle
import pytest
from scipy import special, stats

import pysmooth as ps
from pysmooth._engines.gibbs import variances
from pysmooth._engines.gibbs.bvsc import walk
from pysmooth._engines.stan import programs
from pysmooth._priors import psc

X = np.linspace(0, 1, 16)
MARGIN = stats.gamma(3)
SAMPLERS = [
    ("psc", "gibbs"),
    ("hsc", "gibbs"),
    ("bvsc", "gibbs"),
    ("psc", "stanli"),
    ("hsc", "stanli"),
]
# Each check takes the least of up to 12 p-values, so this fails a right sampler once in 1,000.
LEAST_P = 1e-4


def simulate(copula, B, rng):
    if copula == "bvsc":
        gamma = rng.random(4) < rng.random()
        theta = {
            "g": 16 * stats.lomax(0.5).rvs(1, random_state=rng),
            "tau2": 2.5 * rng.weibull(0.5, 1),
        }
        Sigma, kept = np.diag([theta["tau2"][0], 0, 0, 0, 0]), 1 + np.flatnonzero(gamma)
        Sigma[np.ix_(kept, kept)] = theta["g"] * np.linalg.inv(B[:, kept].T @ B[:, kept])
        theta["gamma"] = gamma
    else:
        theta, (Sigma,) = oracle.draw_prior(copula, [("ridge", 1), ("smooth", 4)], 1, rng)
    used, beta = np.diag(Sigma) > 0, np.zeros(5)
    beta[used] = np.linalg.cholesky(Sigma[np.ix_(used, used)]) @ rng.normal(size=used.sum())
    z = (B @ beta + rng.normal(size=16)) / np.sqrt(1 + np.diag(B @ Sigma @ B.T))
    return theta | {"beta": beta}, MARGIN.ppf(special.ndtr(z))


def least_p_value(quick, copula, engine, replicates, draws):
    rng, ranks = np.random.default_rng(0), []
    B = ps.Model("y ~ s(x, k=4)", {"x": X, "y": X + 1}, copula, MARGIN).design_matrix()
    for seed in range(replicates):
        truth, y = simulate(copula, B, rng)
        model = ps.Model("y ~ s(x, k=4)", {"x": X, "y": y}, copula, MARGIN)
        found = quick(model, engine, draws=draws, warmup=draws, seed=seed).draws
        true = np.concatenate([np.ravel(truth[name]) for name in truth])
        sample = np.hstack([found[name].reshape(draws, -1) for name in truth])
        below, tied = (sample < true).sum(axis=0), (sample == true).sum(axis=0)
        ranks.append((below + rng.random(len(true)) * (tied + 1)) / (draws + 1))
    return min(stats.kstest(each, "uniform").pvalue for each in np.transpose(ranks))


@pytest.mark.parametrize(("copula", "engine"), SAMPLERS)
@pytest.mark.slow
def test_ranks_are_uniform(quick, copula, engine):
    assert least_p_value(quick, copula, engine, replicates=40, draws=80) > LEAST_P


@pytest.mark.study
@pytest.mark.parametrize(("copula", "engine"), SAMPLERS)
def test_ranks_are_uniform_in_a_long_study(quick, copula, engine):
    assert least_p_value(quick, copula, engine, replicates=300, draws=200) > LEAST_P


@pytest.mark.parametrize(
    ("copula", "module"),
    [("psc", psc), pytest.param("hsc", variances, marks=pytest.mark.study), ("bvsc", walk)],
)
@pytest.mark.slow
def test_a_dropped_jacobian_is_caught(quick, monkeypatch, request, copula, module):
    draws = 20 if copula == "hsc" else 80  # each of its sweeps is a dozen rounds, in plain Python
    assert least_p_value(quick, copula, "gibbs", replicates=20, draws=draws) > LEAST_P
    request.getfixturevalue("without_numba")
    right = module.weibull_log_density
    monkeypatch.setattr(module, "weibull_log_density", lambda u, scale: right(u, scale) - u)
    assert least_p_value(quick, copula, "gibbs", replicates=20, draws=draws) < LEAST_P


@pytest.mark.slow
def test_a_doubled_jacobian_in_stan_is_caught(quick, monkeypatch, tmp_path):
    text = ps.Model("y ~ s(x)", {"x": X, "y": X}).stan_file.read_text()
    wrong = tmp_path / "wrong.stan"
    wrong.write_text(text.replace("target += sum(log(tau2))", "target += 2 * sum(log(tau2))"))
    monkeypatch.setattr(programs, "path_of", lambda name: wrong)
    assert least_p_value(quick, "psc", "stanli", replicates=100, draws=80) < LEAST_P

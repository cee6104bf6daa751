"""The BVSC's kernels, against a fresh dense factorisation of every candidate model."""

import itertools
from dataclasses import replace

import naive
import numpy as np
import oracle
import pandas as pd
import pytest
from scipy import linalg, special, stats

import pysmooth as ps
from pysmooth._api.model import structure_of
from pysmooth._engines.gibbs import bvsc
from pysmooth._engines.gibbs.selection import flips, nodes, plan, variances, walk
from pysmooth._engines.gibbs.selection.ladder import Ladder
from pysmooth._engines.gibbs.selection.rows import SCORE, weights_of
from pysmooth._engines.gibbs.selection.tuning import RECALL, SINGLE, SWAP
from pysmooth._engines.gibbs.selection.walk import Position
from pysmooth._engines.run import Run

FORMULA = "y ~ s(x, k=4) + g"  # seven columns; the factor's three lack rank
MODELS = np.array(list(itertools.product([False, True], repeat=7)))


def log_likelihood(B, z, gamma, g, tau2):
    if gamma.any() and np.linalg.matrix_rank(B[:, gamma], 1e-10) < gamma.sum():
        return -np.inf
    copula = naive.log_likelihood(z, oracle.g_prior(B, gamma, g, np.array(tau2)))
    return copula - z @ z / 2


def log_prior(n, gamma, g, tau2):
    """Of γ, log g and log τ0²."""
    of_gamma = special.betaln(len(gamma) - gamma.sum() + 1, gamma.sum() + 1)
    of_g = stats.lomax(0.5, scale=n).logpdf(g) + np.log(g)
    return of_gamma + of_g + (naive.log_weibull(np.log(tau2)) if tau2 else 0)


def sampler_of(problem, seed=0):
    return bvsc.SelectionSampler(problem, problem.prior, np.random.default_rng(seed))


def enumerated(problem, B, g, temperature=1.0):
    """Return the probabilities of `MODELS`, with a fixed g and no level."""
    z = problem.observations.z
    logs = [
        log_likelihood(B, z, gamma, g, 0.0) / temperature + log_prior(len(z), gamma, g, 0.0)
        for gamma in MODELS
    ]
    return special.softmax(logs)


def with_size(gamma):
    return np.concatenate([gamma, gamma.sum(axis=-1, keepdims=True)], axis=-1)


def test_a_walk_keeps_the_span_of_nearly_collinear_columns(table, either_form):
    problem, B = naive.problem("y ~ 0 + s(x)", table, ps.BVSC(g=0.5), 120)
    walker, rng = sampler_of(problem).walker, np.random.default_rng(0)
    start = Position(rng.random(28) < 0.7, 0.5, 0.0)
    end = walker.walk(walker.score(start), walker.first_tuning(start), 900, rng, 50.0)
    assert end.taken.sum() > 300
    expected = (linalg.orth(B[:, end.position.gamma], 1e-14) ** 2).sum(axis=1)
    np.testing.assert_allclose(np.sort(end.h), np.sort(expected), atol=1e-7)
    np.testing.assert_allclose(end.subset.cosines, end.subset.Q @ walker.rows.X.T, atol=1e-13)
    density = log_likelihood(B, problem.observations.z, *end.position)
    assert end.log_likelihood == pytest.approx(density, abs=1e-6)


@pytest.mark.parametrize("fixed_g", [None, 30.0])
def test_every_ratio_is_that_of_the_dense_formula(table, fixed_g, without_numba, monkeypatch):
    """Tied rows are merged, and swaps within the factor pass through a lack of rank."""
    tied = table.assign(x=table["x"].round(1))
    problem, B = naive.problem(FORMULA, tied, ps.BVSC(fixed_g))
    walker, rng = sampler_of(problem).walker, np.random.default_rng(0)
    assert len(walker.rows.weights[0]) < 25
    seen, points = [], []

    def watch(module, name, note):
        right = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *given: note(*given) or right(*given))

    def note_flips(target, rows, subset, work, gamma, here, count, odds, rng):
        new = gamma ^ np.isin(np.arange(7), work.flips[:count])
        points.append([gamma.copy(), new, odds])

    watch(walk, "update_flips", note_flips)
    watch(walk, "update_variances", lambda *given: points.append([*[members(*given)] * 2, 0.0]))
    for module in flips, variances:
        watch(module, "log_ratio", lambda target, n, new, old: points[-1].extend([old, new]))
        watch(module, "accepted", lambda ratio, rng: seen.append([*points[-1], ratio]))

    def members(target, rows, subset, work, here, *rest):
        return np.isin(np.arange(7), subset.columns[: here.size])

    def density(gamma, point):
        at = gamma, point.g, point.tau2
        return log_likelihood(B[:, 1:], problem.observations.z, *at) / 2 + log_prior(25, *at)

    start = Position(np.zeros(7, bool), 30.0, 0.4)
    tuning = walker.first_tuning(start)._replace(archive=rng.random((7, 20)) < 0.5)
    walker.walk(walker.score(start), tuning, 200, rng, 2.0)
    assert len(seen) > 120
    for before, after, odds, old, new, ratio in seen:
        assert ratio == pytest.approx(density(after, new) - density(before, old) + odds, abs=1e-7)
        if fixed_g:
            assert new.g == fixed_g
        elif (before != after).any():
            assert new.g * max(new.size, 1) == pytest.approx(old.g * max(old.size, 1))


def test_both_forms_take_the_same_walk(table, request):
    walker = sampler_of(naive.problem(FORMULA, table, "bvsc")[0]).walker
    start = Position(np.arange(7) % 3 == 0, 30.0, 0.4)
    archive = np.random.default_rng(1).random((7, 20)) < 0.5
    tuning = walker.first_tuning(start)._replace(archive=archive)
    compiled = walker.walk(walker.score(start), tuning, 500, np.random.default_rng(0))
    request.getfixturevalue("without_numba")
    plain = walker.walk(walker.score(start), tuning, 500, np.random.default_rng(0))
    assert compiled.taken.tolist() == plain.taken.tolist() and plain.taken.min() > 5
    assert compiled.log_likelihood == pytest.approx(plain.log_likelihood, abs=1e-9)


@pytest.mark.parametrize("cycle", [[SINGLE], [SINGLE, *[SWAP] * 5], [RECALL]])
def test_each_proposal_keeps_a_tempered_posterior(table, monkeypatch, cycle):
    """The archive has nothing to do with the posterior, so only the right odds can undo it."""
    problem, B = naive.problem("y ~ 0 + s(x, k=7)", table, ps.BVSC(g=30))
    walker, rng = sampler_of(problem).walker, np.random.default_rng(0)
    monkeypatch.setattr(walk, "_HOT_CYCLE", np.array(cycle))
    walked, gammas = walker.score(Position(np.zeros(7, bool), 30.0, 0.0)), []
    archive = rng.random((7, 200)) < np.linspace(0.2, 0.7, 7)[:, None]
    tuning = walker.first_tuning(walked.position)._replace(archive=archive)
    for _ in range(2000):
        walked = walker.walk(walked, tuning, 60, rng, 2.0)
        gammas.append(walked.position.gamma)
    expected = enumerated(problem, B, 30.0, 2.0) @ with_size(MODELS)
    oracle.assert_agree(oracle.mcmc_mean(with_size(np.array([gammas]))), (expected, 0))


@pytest.mark.parametrize("wrong_rows", [False, True])
def test_a_ladder_keeps_the_posterior(table, wrong_rows):
    """Even where its rows have other scores, and so quite another posterior."""
    problem, B = naive.problem("y ~ 0 + s(x, k=7)", table, ps.BVSC(g=30))
    sampler = sampler_of(problem)
    walker, rows = sampler.walker, sampler.walker.rows
    if wrong_rows:
        walker = replace(walker, rows=rows._replace(weights=weights_of(rows.weights[SCORE] / 2)))
    sampler.plans = [plan.Plan(4, Ladder(walker, np.array([1.5, 4.0]), [20, 20]), 0.0)]
    draws = sampler.sample(Run(1, 3000, 100, 1, 0, False, 1), np.random.default_rng(0))
    assert 0.1 < draws.acceptance["exchange"] < 0.95
    expected = enumerated(problem, B, 30.0) @ with_size(MODELS)
    oracle.assert_agree(oracle.mcmc_mean(with_size(draws.values["gamma"])), (expected, 0))


def test_many_rows_and_a_strong_signal_get_nodes_and_a_ladder():
    """The nodes must be right where the posterior leads. A ladder may yet find errors elsewhere."""
    rng = np.random.default_rng(0)
    a, b = rng.random((2, 3000))
    data = pd.DataFrame({"a": a, "b": b, "y": np.sin(5 * a) * b + 0.1 * rng.normal(size=3000)})
    model = ps.Model("y ~ s(a, b, k=20, basis='gaussian')", data, "bvsc", "kde")
    errors = []
    for seed in range(5):
        sampler = sampler_of(structure_of(model).problem(), seed)
        ladder = sampler.plans[0].ladder
        assert len(ladder.temperatures) > 1
        assert len(ladder.walker.rows.weights[0]) <= nodes.most_nodes(sampler.walker.rows) == 160

        rungs = replace(ladder, walker=sampler.walker).start(sampler._dispersed(rng), rng)
        exact, rough = (
            np.array([walker.score(rung.at.position).log_likelihood for rung in rungs])
            for walker in (sampler.walker, ladder.walker)
        )
        errors.append(np.std(rough - exact))
        assert errors[-1] < min(plan._USELESS, np.std(exact))
    assert np.median(errors) < plan._USELESS / 4


@pytest.mark.parametrize("seed", range(4))
def test_boston_gets_neither(seed):
    formula = "medv ~ s(nox) + s(rm) + s(dis) + s(lstat) + s(tax)"
    model = ps.Model(formula, ps.load_dataset("boston"), "bvsc", "kde")
    (only,) = sampler_of(structure_of(model).problem(), seed).plans
    assert only.ladder is None


@pytest.mark.parametrize(("error", "rate", "taken"), [(0, 0.5, 0), (20, 0.5, 1), (20, 0, 0)])
def test_warm_up_drops_a_ladder_that_its_rows_mislead(table, error, rate, taken):
    """Scores a twentieth of their size make every model look far better than it is."""
    sampler = sampler_of(naive.problem("y ~ 0 + s(x, k=7)", table, ps.BVSC(g=30), 300)[0])
    rows = sampler.walker.rows
    rough = rows._replace(weights=weights_of(rows.weights[SCORE] / (error or 1)))
    ladder = Ladder(replace(sampler.walker, rows=rough), np.array([1.5]), [20])
    sampler.plans = [plan.Plan(4, ladder, 0.0), plan.Plan(20, None, 0.0)]
    rng = np.random.default_rng(0)
    state = sampler.start(rng, 1)
    for _ in range(5):
        state = sampler.step(state, rng, rate)
    assert state.plan == taken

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
from pysmooth._engines.gibbs.bvsc import flips, walk
from pysmooth._engines.gibbs.bvsc.likelihood import Summary
from pysmooth._engines.gibbs.bvsc.sampler import SelectionSampler
from pysmooth._engines.gibbs.bvsc.tempering import Tempering
from pysmooth._engines.gibbs.bvsc.walk import Kind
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
    return SelectionSampler(problem, problem.prior, np.random.default_rng(seed))


def model_at(walker, gamma, g, tau2):
    return walker.scored(gamma, Summary(int(gamma.sum()), g, tau2, 0.0))


def knowing(walker, start, models):
    """Return an adaptation whose archive has these models."""
    first = walker.first_adaptation(start)
    return first._replace(archive=first.archive._replace(models=models))


def with_scores_over(walker, divisor):
    return replace(walker, columns=walker.columns.with_scores(walker.columns.z / divisor))


def enumerated(problem, B, g, temperature=1.0):
    """Return the probabilities of `MODELS`, with a fixed g and no intercept."""
    z = problem.observations.z
    logs = [
        log_likelihood(B, z, gamma, g, 0.0) / temperature + log_prior(len(z), gamma, g, 0.0)
        for gamma in MODELS
    ]
    return special.softmax(logs)


def with_size(gamma):
    return np.concatenate([gamma, gamma.sum(axis=-1, keepdims=True)], axis=-1)


@pytest.mark.slow
def test_a_walk_keeps_the_span_of_nearly_collinear_columns(table, either_form):
    problem, B = naive.problem("y ~ 0 + s(x)", table, ps.BVSC(g=0.5), 120)
    walker, rng = sampler_of(problem).walker, np.random.default_rng(0)
    start = model_at(walker, rng.random(28) < 0.7, 0.5, 0.0)
    (gamma, score), subset, _, accepted = walker.walk(
        start, walker.first_adaptation(start), 900, rng, 50.0
    )
    assert accepted.sum() > 300
    expected = (linalg.orth(B[:, gamma], 1e-14) ** 2).sum(axis=1)
    np.testing.assert_allclose(np.sort(subset.h), np.sort(expected), atol=1e-7)
    cosines = subset.Q[: score.size] @ walker.columns.X.T
    np.testing.assert_allclose(subset.cosines[: score.size], cosines, atol=1e-13)
    density = log_likelihood(B, problem.observations.z, gamma, 0.5, 0.0)
    assert score.log_likelihood == pytest.approx(density, abs=1e-6)


@pytest.mark.parametrize("fixed_g", [None, 30.0])
def test_every_ratio_is_that_of_the_dense_formula(table, fixed_g, without_numba, monkeypatch):
    """Tied rows are merged, and swaps within the factor pass through a lack of rank."""
    tied = table.assign(x=table["x"].round(1))
    problem, B = naive.problem(FORMULA, tied, ps.BVSC(fixed_g))
    walker, rng = sampler_of(problem).walker, np.random.default_rng(0)
    assert len(walker.columns.z) < 25
    seen, points = [], []

    def watch(module, name, note):
        right = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *given: note(*given) or right(*given))

    def note_flips(target, columns, subset, gamma, here, flipped, odds, rng):
        points.append([gamma.copy(), gamma ^ np.isin(np.arange(7), flipped), odds])

    def note_variances(target, columns, subset, here, *rest):
        points.append([*[np.isin(np.arange(7), subset.members[: here.size])] * 2, 0.0])

    watch(walk, "try_flips", note_flips)
    watch(walk, "_try_variances", note_variances)
    for module, decider in (flips, flips), (walk, walk.metropolis):
        watch(module, "log_ratio", lambda target, n, new, old: points[-1].extend([old, new]))
        watch(decider, "accepted", lambda ratio, rng: seen.append([*points[-1], ratio]))

    def density(gamma, point):
        at = gamma, point.g, point.tau2
        return log_likelihood(B[:, 1:], problem.observations.z, *at) / 2 + log_prior(25, *at)

    start = model_at(walker, np.zeros(7, bool), 30.0, 0.4)
    with np.errstate(all="ignore"):  # as in the samplers
        walker.walk(start, knowing(walker, start, rng.random((7, 20)) < 0.5), 250, rng, 2.0)
    assert len(seen) > 120
    for before, after, odds, old, new, ratio in seen:
        assert ratio == pytest.approx(density(after, new) - density(before, old) + odds, abs=1e-7)
        if fixed_g:
            assert new.g == fixed_g
        elif (before != after).any():
            assert new.g * max(new.size, 1) == pytest.approx(old.g * max(old.size, 1))


def test_the_walk_is_the_same_without_numba(table, request):
    walker = sampler_of(naive.problem(FORMULA, table, "bvsc")[0]).walker
    start = model_at(walker, np.arange(7) % 3 == 0, 30.0, 0.4)
    adaptation = knowing(walker, start, np.random.default_rng(1).random((7, 20)) < 0.5)
    compiled = walker.walk(start, adaptation, 500, np.random.default_rng(0))
    request.getfixturevalue("without_numba")
    with np.errstate(all="ignore"):
        plain = walker.walk(start, adaptation, 500, np.random.default_rng(0))
    assert compiled.accepted.tolist() == plain.accepted.tolist() and plain.accepted.min() > 5
    assert compiled.model.score == pytest.approx(plain.model.score, abs=1e-9)


@pytest.mark.parametrize("cycle", [[Kind.SINGLE], [Kind.SINGLE, *[Kind.SWAP] * 5], [Kind.BLOCK]])
def test_each_proposal_keeps_a_tempered_posterior(table, monkeypatch, cycle):
    """The archive has nothing to do with the posterior, so only the right odds can undo it."""
    problem, B = naive.problem("y ~ 0 + s(x, k=7)", table, ps.BVSC(g=30))
    walker, rng = sampler_of(problem).walker, np.random.default_rng(0)
    monkeypatch.setattr(walk, "_HOT_CYCLE", np.array(cycle))
    model, gammas = model_at(walker, np.zeros(7, bool), 30.0, 0.0), []
    adaptation = knowing(walker, model, rng.random((7, 200)) < np.linspace(0.2, 0.7, 7)[:, None])
    for _ in range(2000):
        model = walker.walk(model, adaptation, 60, rng, 2.0).model
        gammas.append(model.gamma)
    expected = enumerated(problem, B, 30.0, 2.0) @ with_size(MODELS)
    oracle.assert_agree(oracle.mcmc_mean(with_size(np.array([gammas]))), (expected, 0))


@pytest.mark.parametrize("wrong_rows", [False, True])
def test_tempering_keeps_the_posterior(table, wrong_rows):
    """Even where its rows have other scores, and so quite another posterior."""
    problem, B = naive.problem("y ~ 0 + s(x, k=7)", table, ps.BVSC(g=30))
    sampler = sampler_of(problem)
    walker = with_scores_over(sampler.walker, 2) if wrong_rows else sampler.walker
    sampler.temperings = [Tempering(walker, np.array([1.5, 4.0]), [20, 20])]
    draws = sampler.sample(Run(1, 3000, 100, 1, 0, False, 1), np.random.default_rng(0))
    assert 0.1 < draws.acceptance["exchange"] < 0.95
    expected = enumerated(problem, B, 30.0) @ with_size(MODELS)
    oracle.assert_agree(oracle.mcmc_mean(with_size(draws.values["gamma"])), (expected, 0))


def test_many_rows_and_a_strong_signal_get_nodes_and_tempering():
    """The nodes must be right where the posterior leads. A replica may find errors elsewhere."""
    rng = np.random.default_rng(0)
    a, b = rng.random((2, 3000))
    data = pd.DataFrame({"a": a, "b": b, "y": np.sin(5 * a) * b + 0.1 * rng.normal(size=3000)})
    model = ps.Model("y ~ s(a, b, k=20, basis='gaussian')", data, "bvsc", "kde")
    errors = []
    for seed in range(5):
        sampler = sampler_of(structure_of(model).problem(), seed)
        tempering = sampler.temperings[0]
        assert len(tempering.temperatures) > 1 and len(tempering.walker.columns.z) < 300

        replicas = replace(tempering, walker=sampler.walker).start(sampler._dispersed(rng), rng)
        exact, rough = (
            np.array([walker.scored(*each.model).score.log_likelihood for each in replicas])
            for walker in (sampler.walker, tempering.walker)
        )
        errors.append(np.std(rough - exact))
    assert np.median(errors) < 2


@pytest.mark.parametrize("seed", range(4))
def test_boston_gets_neither(seed):
    formula = "medv ~ s(nox) + s(rm) + s(dis) + s(lstat) + s(tax)"
    model = ps.Model(formula, ps.load_dataset("boston"), "bvsc", "kde")
    assert sampler_of(structure_of(model).problem(), seed).temperings == [None]


@pytest.mark.parametrize(("error", "rate", "taken"), [(0, 0.5, 0), (20, 0.5, 1), (20, 0, 0)])
def test_warm_up_drops_replicas_that_their_rows_mislead(table, error, rate, taken):
    """Scores a twentieth of their size make every model look far better than it is."""
    sampler = sampler_of(naive.problem("y ~ 0 + s(x, k=7)", table, ps.BVSC(g=30), 300)[0])
    rough = with_scores_over(sampler.walker, error or 1)
    sampler.temperings, rng = (
        [Tempering(rough, np.array([1.5]), [20]), None],
        np.random.default_rng(0),
    )
    state = sampler.start(rng)
    for _ in range(5):
        state = sampler.sweep(state, rng, rate)
    assert state.choice == taken

"""The BVSC's search for separate modes, against dense formulas and enumeration."""

import copy
import itertools
from dataclasses import replace

import naive
import numpy as np
import oracle
import pandas as pd
import pytest
from scipy import linalg, special

import pysmooth as ps
from pysmooth._engines.gibbs.bvsc.likelihood import Summary
from pysmooth._engines.gibbs.bvsc.modes import search, tableau, tabu
from pysmooth._engines.gibbs.bvsc.modes.jump import Modes
from pysmooth._engines.gibbs.bvsc.sampler import SelectionSampler
from pysmooth._engines.gibbs.bvsc.tempering import Tempering

P, N, G, TAU2 = 11, 400, 150.0, 2.0
MODELS = np.array(list(itertools.product([False, True], repeat=P)))
START, LIKE = np.arange(P) % 2 == 0, Summary(1, G, TAU2, 0.0)


class Case:
    """A surface of Gaussian kernels, with a fixed g."""

    def __init__(self):
        rng = np.random.default_rng(0)
        a, b, noise = *rng.random((2, N)) / [[1], [3]], rng.normal(size=N)
        data = pd.DataFrame({"a": a, "b": b, "y": np.exp(0.6 * np.sin(5 * a) + 0.3 * noise)})
        formula = f"y ~ s(a, b, k={P}, basis='gaussian')"
        problem, B = naive.problem(formula, data, ps.BVSC(G), N)
        self.B, self.z = B[:, 1:], problem.observations.z
        self.sampler = SelectionSampler(problem, problem.prior, rng)
        self.walker = self.sampler.walker
        self.densities = np.array([self.log_density(gamma) for gamma in MODELS])
        self.best = self.walker.scored(MODELS[self.densities.argmax()], LIKE)

    def log_likelihood(self, Q, h):
        """Given the span and the leverages apart, so that either can be held."""
        v = 1 + TAU2 + G * h
        t = self.z * np.sqrt(v)
        explained = G / (1 + G) * np.sum((t @ Q) ** 2) + t.sum() ** 2 * TAU2 / (1 + N * TAU2)
        return (np.log(v).sum() - t @ t + explained - Q.shape[1] * np.log1p(G)) / 2

    def span(self, gamma):
        Q = linalg.qr(self.B[:, gamma], mode="economic")[0] if gamma.any() else np.zeros((N, 0))
        return Q, (Q * Q).sum(axis=1)

    def log_prior(self, gamma):
        return special.betaln(P - gamma.sum() + 1, gamma.sum() + 1)

    def log_density(self, gamma):
        return self.log_likelihood(*self.span(gamma)) + self.log_prior(gamma)

    def first_order(self, gamma, about):
        """The span's part is exact, and the leverages' is a central difference."""
        (Q, h), (Q0, h0) = self.span(gamma), self.span(about)
        up, down = (self.log_likelihood(Q0, h0 + step * (h - h0)) for step in (1e-5, -1e-5))
        return self.log_likelihood(Q, h0) + (up - down) / 2e-5 + self.log_prior(gamma)


@pytest.fixture(scope="module")
def case():
    return Case()


def swapped(gamma, k, j):
    new = np.append(gamma, False)
    new[[k, j]] = False, True
    return new[:P]


def test_a_tableau_gives_every_first_order_gain_as_it_moves(case):
    gamma, (subset, here, _) = START.copy(), case.walker.factorised(START, LIKE)
    table = tableau.tableau_at(case.walker.target, case.walker.columns, subset, here)
    for j in 1, 4, 7, 0, 1, 4:
        tableau.pivot(table, j, -1.0 if gamma[j] else 1.0)
        gamma[j] = not gamma[j]
        for k in *np.flatnonzero(gamma), P:
            with np.errstate(all="ignore"):
                out = tableau.gains(table, gamma.sum(), k, np.zeros(P + 1))
            others = [*np.flatnonzero(~gamma), *[P] * int(k < P)]
            expected = [case.first_order(swapped(gamma, k, j), START) for j in others]
            expected -= case.first_order(gamma, START)
            np.testing.assert_allclose(out[others], expected, atol=1e-5)


def test_the_search_is_the_same_without_numba(case, request):
    def searched():
        found, gamma, rng = (
            (np.zeros((2, P), bool), np.zeros(2)),
            START.copy(),
            np.random.default_rng(0),
        )
        with np.errstate(all="ignore"):
            tabu.tabu_search(
                case.walker.target, case.walker.columns, case.best.score, gamma, *found, rng
            )
        return *found, gamma

    compiled = searched()
    request.getfixturevalue("without_numba")
    for fast, plain in zip(compiled, searched(), strict=True):
        np.testing.assert_allclose(fast, plain, atol=1e-8)
    models, densities, _ = compiled
    expected = [case.log_density(gamma) - case.densities.max() for gamma in models]
    np.testing.assert_allclose(densities, expected, atol=1e-8)


@pytest.mark.parametrize("shrunk", [1.0, 0.9], ids=["all rows", "wrong nodes"])
def test_the_posterior_is_listed_with_its_true_weights(case, monkeypatch, shrunk):
    columns, counted = case.walker.columns, []
    rough = replace(case.walker, columns=columns.with_scores(shrunk * columns.z))
    monkeypatch.setattr(search, "Modes", dict)
    monkeypatch.setattr(search, "tabu_search", lambda *x: counted.append(tabu.tabu_search(*x)))
    met, rng = np.tile(case.best.gamma, (400, 1)), np.random.default_rng(0)
    with np.errstate(all="ignore"):
        listed = search.search_modes(rough, case.walker, case.best.score, met, rng)
    found = np.array([listed.get(gamma.tobytes(), -np.inf) for gamma in MODELS])
    is_exact = np.abs(found - (case.densities - case.densities.max())) < 1e-8
    assert special.softmax(case.densities)[is_exact].sum() > 0.95
    assert is_exact[found > -5].all() and len(listed) > (found > -5).sum()
    assert len(counted) < 2000  # it saw that there was no more to find


def test_jumps_keep_the_posterior_whatever_the_weights(case):
    """Alone, they never leave the list, so their target is the posterior within it."""
    rng, best = np.random.default_rng(0), np.argsort(-case.densities)[:12]
    modes, model, gammas = (
        Modes({each.tobytes(): rng.normal() for each in MODELS[best]}),
        case.best,
        [],
    )
    for _ in range(6000):
        model = modes.jump(case.walker, model, rng)
        gammas.append(model.gamma)
    visits = (np.array(gammas)[:, None] == MODELS[best[:4]]).all(axis=2)
    expected = special.softmax(case.densities[best])[:4]
    oracle.assert_agree(oracle.mcmc_mean(visits[None]), (expected, 0))

    outside = case.walker.scored(MODELS[case.densities.argmin()], LIKE)
    assert modes.jump(case.walker, outside, rng) is outside


@pytest.mark.parametrize(
    ("sweeps", "models", "due"), [(400, 9, True), (100, 9, False), (400, 300, False)]
)
def test_a_chain_searches_if_a_full_warm_up_keeps_meeting_the_same_models(
    case, sweeps, models, due
):
    sampler, rng = copy.copy(case.sampler), np.random.default_rng(0)
    sampler.temperings = [Tempering(case.walker, np.array([20.0]), [8])]
    gammas = MODELS[np.argsort(-case.densities)[np.arange(sweeps)[::-1] % models]]
    trace = np.column_stack([gammas, gammas.sum(axis=1), np.tile([G, TAU2], (sweeps, 1))])
    with np.errstate(all="ignore"):
        state = sampler.retune(sampler.start(rng), trace, rng)
    assert (state.modes is not None) == due

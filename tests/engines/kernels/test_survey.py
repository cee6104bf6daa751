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
from pysmooth._engines.gibbs import bvsc
from pysmooth._engines.gibbs.selection import plan, survey, tableau, tabu
from pysmooth._engines.gibbs.selection.atlas import Atlas
from pysmooth._engines.gibbs.selection.rows import SCORE, weights_of
from pysmooth._engines.gibbs.selection.subsets import factorise, room_for
from pysmooth._engines.gibbs.selection.target import scored, work_for
from pysmooth._engines.gibbs.selection.walk import Position

P, N, G, TAU2 = 11, 400, 150.0, 2.0
MODELS = np.array(list(itertools.product([False, True], repeat=P)))
START = Position(np.arange(P) % 2 == 0, G, TAU2)


class Case:
    """A surface of Gaussian kernels, with a fixed g."""

    def __init__(self):
        rng = np.random.default_rng(0)
        a, b, noise = *rng.random((2, N)) / [[1], [3]], rng.normal(size=N)
        data = pd.DataFrame({"a": a, "b": b, "y": np.exp(0.6 * np.sin(5 * a) + 0.3 * noise)})
        formula = f"y ~ s(a, b, k={P}, basis='gaussian')"
        problem, B = naive.problem(formula, data, ps.BVSC(G), N)
        self.B, self.z = B[:, 1:], problem.observations.z
        self.sampler = bvsc.SelectionSampler(problem, problem.prior, rng)
        self.walker = self.sampler.walker
        self.densities = np.array([self.log_density(gamma) for gamma in MODELS])
        best = Position(MODELS[self.densities.argmax()], G, TAU2)
        self.brief = survey.Brief(best, frozenset(), 60.0)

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

    def listed(self, atlas):
        return np.array([gamma.tobytes() in atlas.log_weights for gamma in MODELS])


@pytest.fixture(scope="module")
def case():
    return Case()


def swapped(gamma, k, j):
    new = np.append(gamma, False)
    new[[k, j]] = False, True
    return new[:P]


def test_a_tableau_gives_every_first_order_gain_as_it_moves(case):
    rows, gamma, size = case.walker.rows, START.gamma.copy(), int(START.gamma.sum())
    subset, work = room_for(rows), work_for(rows)
    factorise(subset, rows, gamma, work.h)
    here = scored(subset, rows, work, work.h, size, size, G, TAU2)
    table = tableau.tableau_at(case.walker.target, rows, subset, work, here)
    for j in 1, 4, 7, 0, 1, 4:
        tableau.pivot(table, j, not gamma[j])
        gamma[j] = not gamma[j]
        offsets, out = np.zeros(P + 1), np.empty(P + 1)
        for k in *np.flatnonzero(gamma), P:
            with np.errstate(all="ignore"):
                tableau.gains(table, gamma.sum(), k, offsets, out)
            others = [*np.flatnonzero(~gamma), *[P] * int(k < P)]
            expected = [case.first_order(swapped(gamma, k, j), START.gamma) for j in others]
            expected -= case.first_order(gamma, START.gamma)
            np.testing.assert_allclose(out[others], expected, atol=1e-5)


def test_both_forms_take_the_same_search(case, request):
    def search():
        made = survey.Survey(case.walker, case.walker, case.brief)
        found = np.zeros((2, P), bool), np.zeros(2)
        with np.errstate(all="ignore"):
            gamma, rng = START.gamma.copy(), np.random.default_rng(0)
            tabu.wander(made.parts, made.reference, gamma, *found, rng)
        return *found, gamma

    compiled = search()
    request.getfixturevalue("without_numba")
    for fast, plain in zip(compiled, search(), strict=True):
        np.testing.assert_allclose(fast, plain, atol=1e-8)
    models, densities, _ = compiled
    expected = [case.log_density(gamma) - case.densities.max() for gamma in models]
    np.testing.assert_allclose(densities, expected, atol=1e-8)


@pytest.mark.parametrize("shrunk", [1.0, 0.9], ids=["all rows", "wrong nodes"])
def test_a_survey_lists_the_posterior_with_its_true_weights(case, shrunk):
    rows = case.walker.rows
    wrong = rows._replace(weights=weights_of(shrunk * rows.weights[SCORE]))
    made = survey.Survey(replace(case.walker, rows=wrong), case.walker, case.brief)
    with np.errstate(all="ignore"):
        atlas = made.run(np.random.default_rng(0))
    scored = np.array([gamma.tobytes() in made.densities for gamma in MODELS])
    listed, depths = case.listed(atlas) & scored, case.densities.max() - case.densities
    assert (case.listed(atlas) & (depths > survey._DEPTH)).any()  # the fringe
    assert special.softmax(case.densities)[listed].sum() > 0.95
    assert made.seconds < case.brief.seconds / 2  # it saw that there was no more to find
    found = [made.densities[gamma.tobytes()] for gamma in MODELS[listed]]
    np.testing.assert_allclose(found, -depths[listed], atol=1e-8)


def test_jumps_keep_the_posterior_whatever_the_weights(case):
    """Alone, they never leave the list, so their target is the posterior within it."""
    rng, best = np.random.default_rng(0), np.argsort(-case.densities)[:12]
    atlas = Atlas.of({gamma.tobytes(): rng.normal() for gamma in MODELS[best]})
    walked, gammas = case.walker.score(case.brief.typical), []
    for _ in range(6000):
        walked = atlas.jump(case.walker, walked, rng)
        gammas.append(walked.position.gamma)
    visits = (np.array(gammas)[:, None] == MODELS[best[:4]]).all(axis=2)
    expected = special.softmax(case.densities[best])[:4]
    oracle.assert_agree(oracle.mcmc_mean(visits[None]), (expected, 0))

    outside = case.walker.score(Position(MODELS[case.densities.argmin()], G, TAU2))
    assert atlas.jump(case.walker, outside, rng) is outside


@pytest.mark.parametrize(
    ("sweeps", "models", "due"), [(400, 9, True), (100, 9, False), (400, 300, False)]
)
def test_a_chain_surveys_if_a_full_warm_up_keeps_meeting_the_same_models(case, sweeps, models, due):
    sampler, rng = copy.copy(case.sampler), np.random.default_rng(0)
    sampler.rugged, sampler.plans = True, [plan.Plan(8, None, 0.0)]
    gammas = MODELS[np.argsort(-case.densities)[np.arange(sweeps)[::-1] % models]]
    trace = np.column_stack([gammas, gammas.sum(axis=1), np.tile([G, TAU2], (sweeps, 1))])
    with np.errstate(all="ignore"):
        state = sampler.step(sampler.retune(sampler.start(rng, 1), trace[None]), rng, 0.1)
    assert (state.atlas is not None, state.brief) == (due, None)

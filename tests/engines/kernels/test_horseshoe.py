"""The horseshoe's kernels weigh every proposal as the dense formula does."""

import naive
import numpy as np
import pytest
from scipy import stats

import pysmooth as ps
from pysmooth._base import compiled
from pysmooth._engines.gibbs.horseshoe import amplitudes, between, delayed, smooth, walk
from pysmooth._engines.gibbs.horseshoe.taylor import Expansion
from pysmooth._engines.gibbs.hsc import Shrinkage
from pysmooth._problem.collapsed import ExactRows

FORMULA = "y ~ s(x, k=9, period=1) + g + s(w, k=4, basis='fourier')"
TERMS = [("ridge", 1), ("cyclic", 9), ("ridge", 3), ("smooth", 4)]
LOG_UNIT = 0.7


class Case:
    """A chain at a random point, with noise that differs between the rows."""

    def __init__(self, table, which):
        self.rng = rng = np.random.default_rng(0)
        problem, self.B = naive.problem(FORMULA, table, "hsc")
        self.prior = prior = problem.prior
        self.z, self.noise = problem.observations.z, rng.lognormal(size=25)
        gram = problem.B.gram(1 / self.noise)[None]
        rows = ExactRows(problem.B, prior.features(problem.B), gram, self.z[None], self.noise[None])
        self.kernel = Shrinkage(prior, rows, still=False)
        u, beta = rng.normal(size=prior.d), rng.normal(size=prior.p)
        v = self.variance(u)
        scales = walk.Scales(-LOG_UNIT, 2.5 * np.exp(-LOG_UNIT))
        expansion = Expansion(self.z, 1 / self.noise, v)
        self.chain = delayed.Chain(u, beta, v, self.B @ beta, expansion, rows.gram[0], scales)
        one = smooth.Smooth(prior, problem.B, prior.smooths[which], alone=True)
        self.smooth = delayed.Delayed(prior, one, still=False)
        typical = np.exp(u[prior.source])
        self.habits = self.smooth.replan(delayed.Habits(one.first_steps()), self.chain, typical)
        own = self.smooth.columns
        self.others = self.chain.mu - self.B[:, own] @ beta[own]

    def variance(self, u):
        return self.noise + self.B**2 @ naive.horseshoe(u, TERMS)[0]

    def with_variances(self, a, log_tau2):
        u = self.chain.u.copy()
        u[self.smooth.entries], u[self.smooth.term] = np.log(a), log_tau2
        return u

    def given_the_others(self, u):
        """Return log p(z | u, the other terms' β)."""
        s, B = self.variance(u) ** -0.5, self.B[:, self.smooth.columns]
        covariance = np.diag(self.noise) + B * np.exp(u[self.smooth.entries]) @ B.T
        z = stats.multivariate_normal(s * self.others, covariance * np.outer(s, s))
        return z.logpdf(self.z)

    def walk(self, counts, steps):
        """Return the gain that a walk reports, the true gain, and the steps taken."""
        chain, plan = self.chain, self.habits.plan
        given = self.smooth.given(chain, plan)
        here = self.smooth.start(chain, plan.rows, self.others)
        guide = plan.guide._replace(counts=counts)
        with np.errstate(invalid="ignore"):
            log_tau2, seen, tally = walk.run(
                given, here, chain.u[self.smooth.term], chain.scales, guide, steps, self.rng
            )
        end = self.with_variances(here.a, log_tau2)
        return seen, self.given_the_others(end) - self.given_the_others(chain.u), tally[1]


@pytest.fixture(params=[0, 1], ids=["B-splines", "Fourier"])
def case(request, table):
    return Case(table, request.param)


def test_a_walk_keeps_track_of_the_likelihood(case, either_form):
    seen, true, taken = case.walk(np.full(walk.KINDS, 40.0), case.habits.steps)
    assert taken.min() > 0
    assert seen == pytest.approx(true, abs=1e-8)


def test_an_update_keeps_the_rows_in_step(case, either_form):
    before = case.chain.u.copy()
    with np.errstate(invalid="ignore"):
        case.smooth.update(case.chain, case.habits, case.rng, 0.0)
    assert (case.chain.u != before).sum() > 3
    np.testing.assert_allclose(case.chain.v, case.variance(case.chain.u))
    np.testing.assert_allclose(case.chain.mu, case.B @ case.chain.beta)


def test_the_quadratic_has_the_true_slope(table, monkeypatch):
    monkeypatch.setattr(delayed, "_FEWEST_IN_FULL", 5)
    case = Case(table, 1)
    assert len(case.habits.plan.rows) == 5
    counts = np.full(walk.KINDS, 5.0)
    counts[[walk.FRESH, walk.SWAP]] = 0
    seen, true, _ = case.walk(counts, np.full(walk.KINDS, 1e-5))
    assert abs(true) > 1e-6
    assert seen == pytest.approx(true, rel=1e-3)


@pytest.mark.parametrize("kind", range(walk.ALONE, walk.KINDS))
def test_a_move_is_undone_and_weighs_by_its_jacobian(case, kind):
    guide, columns = case.habits.plan.guide, np.arange(len(case.smooth.columns))

    def moved(x, step, seed):
        """x holds log a, and then log τ²."""
        a, new, shift = np.exp(x[:-1]), np.exp(x[:-1]), 0.0
        if kind < walk.TAU:
            few, rng = np.zeros(3, int), np.random.default_rng(seed)
            _, ratio = walk.propose_few(kind, step, a, new, x[-1], guide, few, rng)
        else:
            shift, ratio = walk.propose_all(kind, step, a, new, guide, columns)
        return np.r_[np.log(new), x[-1] + shift], ratio

    start = np.r_[2.0, case.chain.u[case.smooth.entries[1:]] - 1, 0.3]  # the level can pay
    for seed in range(4):
        end, ratio = moved(start, 0.2, seed)
        assert abs(end - start).max() > 1e-3
        np.testing.assert_allclose(moved(end, -0.2, seed)[0], start)
        jacobian = naive.log_jacobian(lambda x, seed=seed: moved(x, 0.2, seed)[0], start)
        assert ratio == pytest.approx(jacobian, abs=1e-6)


def test_the_prior_of_a_walk(case):
    columns, found, expected = np.arange(len(case.smooth.columns)), [], []
    for x in case.rng.normal(size=(4, len(columns) + 1)):
        a, log_tau2 = np.exp(x[:-1]), x[-1]
        found.append(walk.log_prior(a, log_tau2, columns, 1, case.chain.scales))
        whole = naive.horseshoe(case.with_variances(a, log_tau2) + LOG_UNIT, TERMS)[1]
        tau = np.exp((log_tau2 + LOG_UNIT) / 2)
        expected.append(whole - np.log(stats.halfcauchy.pdf(tau) * tau))
    naive.assert_same_weights(found, expected)


def test_rescaled_terms(table, either_form):
    case, found, expected = Case(table, 0), [], []
    chain, prior = case.chain, case.prior
    terms = compiled.entry(between.summed_up)(case.kernel.design, chain.scales, chain.u, chain.beta)
    for logs in case.rng.normal(size=(4, 2, len(TERMS))):
        density = compiled.entry(amplitudes.log_density)
        rows = amplitudes.Known(case.z, case.noise, 1 / case.noise)
        found.append(density(terms, logs, rows, np.empty((2, 25))))
        u, stretch = case.chain.u + logs[0] @ prior.amplitudes, np.exp(logs[1, prior.term_of] / 2)
        beta, s = case.chain.beta * stretch, case.variance(u) ** -0.5
        expected.append(
            stats.norm(s * (case.B @ beta), s * case.noise**0.5).logpdf(case.z).sum()
            + stats.norm(0, naive.horseshoe(u, TERMS)[0] ** 0.5).logpdf(beta).sum()
            + naive.horseshoe(u + LOG_UNIT, TERMS)[1]
            + np.log(stretch).sum()
        )
    naive.assert_same_weights(found, expected)


@pytest.mark.parametrize("move", range(2 * amplitudes.WAYS + 1))
def test_a_rescaling_is_undone_and_keeps_volume(move):
    def moved(flat, step):
        new = np.empty((2, 2))
        amplitudes.propose(move, step, np.array([0.5, 3.0]), flat.reshape(2, 2), new)
        return new.ravel()

    start = np.array([0.3, -1.0, 0.5, 0.1])
    assert abs(moved(start, 0.4) - start).max() > 0.1
    np.testing.assert_allclose(moved(moved(start, 0.4), -0.4), start)
    assert naive.log_jacobian(lambda x: moved(x, 0.4), start) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("formula", ["y ~ s(x, k=6)", "y ~ 0 + s(x, k=6)", FORMULA])
def test_a_stretch_in_one_call_gives_the_draws_of_its_sweeps(table, quick, monkeypatch, formula):
    model, run = ps.Model(formula, table, "hsc", "kde"), {"draws": 24, "warmup": 20, "thin": 2}
    at_once = quick(model, **run)
    monkeypatch.setattr(Shrinkage, "at_once", lambda *_: None)
    by_sweeps = quick(model, **run)
    assert at_once.acceptance == pytest.approx(by_sweeps.acceptance)
    for name, draws in by_sweeps.draws.items():
        np.testing.assert_allclose(at_once.draws[name], draws, rtol=1e-5, err_msg=name)


@pytest.mark.parametrize("few_rows", [0, 400], ids=["quadratic", "in full"])
def test_both_forms_give_the_same_draws(table, quick, monkeypatch, few_rows):
    monkeypatch.setattr(smooth, "FEW_ROWS", few_rows)
    model = ps.Model(FORMULA, table, "hsc", "kde")
    fast = quick(model, chains=1, draws=4, warmup=3).draws
    monkeypatch.setattr(compiled, "available", lambda: False)
    for name, plain in quick(model, chains=1, draws=4, warmup=3).draws.items():
        np.testing.assert_allclose(fast[name], plain, rtol=1e-5, err_msg=name)

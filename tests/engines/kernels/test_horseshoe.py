"""The horseshoe's kernels weigh every proposal as the dense formula does."""

import naive
import numpy as np
import pytest
from scipy import stats

import pysmooth as ps
from pysmooth._base import compiled
from pysmooth._engines.gibbs import variances
from pysmooth._engines.gibbs.hsc import block, columns, likelihood, pairs, quadratic, terms

FORMULA = "y ~ s(x, k=9, period=1) + g + s(w, k=4, basis='fourier')"
TERMS = [("ridge", 1), ("cyclic", 9), ("ridge", 3), ("smooth", 4)]
LOG_UNIT, ROWS = 0.7, np.arange(25)


class Case:
    """A block at a random point, with noise that differs between the rows."""

    def __init__(self, table, which):
        self.rng = rng = np.random.default_rng(0)
        problem, self.B = naive.problem(FORMULA, table, "hsc")
        self.prior, self.z, self.noise = (
            problem.prior,
            problem.observations.z,
            rng.lognormal(size=25),
        )
        self.block = block.TermBlock(self.prior, problem.B, np.array(which), 3, is_still=False)
        self.u, beta, own = rng.normal(size=self.prior.d), rng.normal(size=17), self.block.columns
        a = naive.horseshoe(self.u, TERMS)[0]
        self.a, self.log_tau2, self.own = a[own], self.u[which], self.B[:, own]
        a[own] = beta[own] = 0
        rest, others = self.noise + self.B**2 @ a, self.B @ beta
        self.given = likelihood.Held(self.z, 1 / self.noise, rest, others)
        self.gram = self.own.T / self.noise @ self.own
        layout = self.block.layout
        self.layout = layout._replace(priors=layout.priors.in_units(LOG_UNIT))

    def seeing(self, visited):
        left_out = quadratic.expand(self.block.B, self.given, self.a, np.delete(ROWS, visited))
        basis = likelihood.VisitedRows.of(self.own[visited])
        return likelihood.Likelihood(basis, self.given.of_rows(visited), left_out, self.gram)

    def log_likelihood(self, a):
        """Return log p(z | a, the other terms' variances and β)."""
        s = (self.given.rest + self.own**2 @ a) ** -0.5
        covariance = np.diag(self.noise) + self.own * a @ self.own.T
        return stats.multivariate_normal(s * self.given.others, covariance * np.outer(s, s)).logpdf(
            self.z
        )

    def log_prior(self, a, log_tau2):
        u = self.u.copy()
        u[self.block.terms], u[self.prior.source[self.block.columns]] = log_tau2, np.log(a)
        return naive.horseshoe(u + LOG_UNIT, TERMS)[1]


@pytest.fixture(params=[[0, 1], [0, 2, 3]], ids=["B-splines", "a factor and Fourier"])
def case(request, table):
    return Case(table, request.param)


def test_the_likelihood(case, either_form):
    points = case.rng.lognormal(size=(4, len(case.a)))
    found = [compiled.entry(likelihood.evaluate)(case.seeing(ROWS), a)[0] for a in points]
    naive.assert_same_weights(found, [case.log_likelihood(a) for a in points])


def test_the_quadratic_has_the_true_slope(case):
    seen, a = case.seeing(ROWS[:5]), case.a * (1 + 1e-5 * case.rng.normal(size=len(case.a)))
    true = case.log_likelihood(a) - case.log_likelihood(case.a)
    found = likelihood.evaluate(seen, a)[0] - likelihood.evaluate(seen, case.a)[0]
    assert abs(true) > 1e-6 and found == pytest.approx(true, rel=1e-3)


@pytest.mark.parametrize("visited", [ROWS, ROWS[:12]], ids=["all rows", "a quadratic"])
def test_every_step_on_a_column_has_the_ratio_of_a_fresh_evaluation(case, monkeypatch, visited):
    """The steps keep A⁻¹, r and the rows up to date, over hundreds of changes."""
    seen, a, log_tau2, proposed, errors = case.seeing(visited), case.a.copy(), case.log_tau2, [], []
    steps = case.block.refitted(case.block.first_adaptation(), case.given, case.gram, a).steps
    propose, decide = columns._propose, columns.accepted

    def checked(log_ratio, rng):
        (changed, values, of_prior), new = proposed[-1], a.copy()
        new[changed] = values
        gain = likelihood.evaluate(seen, new)[0] - likelihood.evaluate(seen, a)[0]
        errors.append((log_ratio - of_prior - gain) / max(abs(gain), 1))
        return decide(log_ratio, rng)

    monkeypatch.setattr(
        columns, "_propose", lambda *x: proposed.append(propose(*x)) or proposed[-1]
    )
    monkeypatch.setattr(columns, "accepted", checked)
    start, steps = likelihood.evaluate(seen, a), steps._replace(number=300)
    with np.errstate(invalid="ignore"):
        share = columns.update_columns(seen, case.layout, steps, start, a, log_tau2, case.rng)
    assert share > 0.3 and len(errors) > 200 and np.abs(errors).max() < 1e-7
    assert log_tau2[0] == pytest.approx(np.log(a[0]))


@pytest.mark.parametrize("seed", range(6))
def test_a_step_on_a_pair_is_undone_and_weighs_by_its_jacobian(table, seed):
    case = Case(table, [0, 3])
    steps = case.block.refitted(case.block.first_adaptation(), case.given, case.gram, case.a).steps

    def moved(logs, step):
        a, rng = np.exp(logs), np.random.default_rng(seed)
        changed, a[changed], log_jacobian = pairs.propose_pair(steps.pairs, a, 2, step, rng)
        return np.log(a), log_jacobian

    start = np.r_[2.0, np.log(case.a[1:]) - 1]  # the intercept can pay
    end, log_jacobian = moved(start, 0.3)
    assert (abs(end - start) > 1e-6).sum() == 3
    np.testing.assert_allclose(moved(end, -0.3)[0], start)
    expected = naive.log_jacobian(lambda x: moved(x, 0.3)[0], start)
    assert log_jacobian == pytest.approx(expected, abs=1e-6)


def test_every_step_on_a_term_has_the_ratio_of_the_dense_formula(case, monkeypatch):
    seen, a, log_tau2, found = case.seeing(ROWS), case.a.copy(), case.log_tau2.copy(), []

    def noted(log_ratio, rng):
        found.append((log_ratio, case.log_likelihood(a) + case.log_prior(a, log_tau2)))
        return True

    monkeypatch.setattr(terms, "accepted", noted)
    here, tally = likelihood.evaluate(seen, a), np.zeros((2, len(log_tau2) + 1))
    for _ in range(4):
        here = terms.update_terms(
            seen, case.layout, tally[0] * 0 + 0.5, here, a, log_tau2, tally, case.rng
        )
    ratios, densities = np.transpose(found)
    assert tally[0].all()
    np.testing.assert_allclose(ratios[:-1], np.diff(densities), atol=1e-8)


@pytest.mark.parametrize("width", [0.01, 1.0, 1e20])
def test_the_random_walk_is_undone_and_weighs_by_its_prior_and_jacobian(monkeypatch, width):
    def moved(log_a, step):
        monkeypatch.setattr(columns, "symmetric_step", lambda rng: step)
        new, log_ratio = columns.random_walk(np.exp(log_a), width, 0.6, None)
        return np.log(new), log_ratio

    start = np.array([-2.0])
    end, log_ratio = moved(start, 0.7)
    np.testing.assert_allclose(moved(end, -0.7)[0], start)
    of_prior = np.diff(naive.log_half_cauchy(np.r_[start, end], np.exp(0.3)))
    jacobian = naive.log_jacobian(lambda x: moved(x, 0.7)[0], start)
    assert abs(end - start) > 0.1 and log_ratio == pytest.approx(of_prior + jacobian, abs=1e-6)


@pytest.mark.parametrize("direction", range(4))
@pytest.mark.parametrize("hold_total", [False, True])
def test_a_direction_moves_its_coordinate_and_keeps_volume(direction, hold_total):
    def moved(logs, change):
        return logs + variances.log_factors(np.exp(logs), direction, hold_total, change)

    start = np.array([0.3, -1.0, 0.5])
    end = moved(start, 0.4)
    before, after = (variances.coordinate(np.exp(x), direction, hold_total) for x in (start, end))
    assert after - before == pytest.approx(0.4)
    assert np.isclose(np.exp(end).sum(), np.exp(start).sum()) == (hold_total and direction < 3)
    np.testing.assert_allclose(moved(end, -0.4), start)
    assert naive.log_jacobian(lambda x: moved(x, 0.4), start) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("rows_a_column", [3, 100], ids=["a quadratic", "all rows"])
def test_the_draws_are_the_same_without_numba(table, quick, monkeypatch, rows_a_column):
    monkeypatch.setattr(block, "_ROWS_A_COLUMN", rows_a_column)
    model = ps.Model(FORMULA, table, "hsc", "kde")
    fast = quick(model, chains=1, draws=4, warmup=3).draws
    monkeypatch.setattr(compiled, "available", lambda: False)
    for name, plain in quick(model, chains=1, draws=4, warmup=3).draws.items():
        np.testing.assert_allclose(fast[name], plain, rtol=1e-5, err_msg=name)

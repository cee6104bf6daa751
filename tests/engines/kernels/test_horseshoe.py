"""The horseshoe's kernels give every candidate the weight that the dense formula gives it."""

import naive
import numpy as np
import pytest
from scipy import stats

from pysmooth._engines.gibbs.kernels.columns import Colour, Columns, update_dense
from pysmooth._engines.gibbs.kernels.hyperparameters import update_horseshoe
from pysmooth._engines.gibbs.kernels.paths import Paths
from pysmooth._problem.collapsed import ExactRows, collapse

FORMULA = "y ~ s(x, k=9, period=1) + g + s(w, k=4, basis='fourier')"
TERMS = [("ridge", 1), ("cyclic", 9), ("ridge", 3), ("smooth", 4)]
CHAINS = 2


class Case:
    def __init__(self, table, scale):
        self.rng = rng = np.random.default_rng(0)
        problem, self.B = naive.problem(FORMULA, table, "hsc")
        self.prior = prior = problem.prior
        self.z = problem.observations.z + 0.1 * rng.normal(size=(CHAINS, 25))
        self.noise = rng.lognormal(size=(CHAINS, 25)) if scale else np.ones((CHAINS, 25))
        rows = ExactRows.of(problem.B, prior, self.z[0])
        self.rows = rows.given(self.z, self.noise if scale else None)
        self.u = u = rng.normal(size=(CHAINS, prior.d))
        ones = np.ones((CHAINS, prior.p))
        self.columns = Columns(u[:, prior.source], u[:, prior.term_of], ones, 0 * ones, rng, 0.0)

    def log_likelihood(self, chain, variances):
        signal = self.B * variances @ self.B.T
        return naive.log_likelihood(self.z[chain], signal, self.noise[chain])


@pytest.fixture(params=[False, True], ids=["plain", "scale"])
def case(request, table):
    return Case(table, request.param)


def test_rank_one_updates_of_dense_columns(case, monkeypatch):
    seen, dense = naive.watch_lattices(monkeypatch), np.arange(13, 17)
    log_variance = case.columns.log_variance.copy()
    here = collapse(case.rows, case.prior, case.prior.constrain(case.u))
    update_dense(case.columns, case.rows, here, dense, case.B.T[dense] ** 2)
    for j, (steps, found, taken) in zip(dense, seen, strict=True):
        for chain in range(CHAINS):
            candidates = log_variance[chain] + np.outer(steps[:, chain], np.eye(17)[j])
            expected = [case.log_likelihood(chain, np.exp(each)) for each in candidates]
            expected += naive.log_half_cauchy(candidates[:, j], np.exp(case.u[chain, 3] / 2))
            naive.assert_same_weights(found[:, chain], expected)
        log_variance[:, j] += taken
    np.testing.assert_allclose(case.columns.log_variance, log_variance)


def test_colours_of_b_splines(case, monkeypatch):
    seen, B, columns = naive.watch_lattices(monkeypatch), case.B, case.columns
    colours = Colour.cover(case.rows.B, case.prior.blocks[1])
    assert sorted(np.concatenate([each.columns for each in colours])) == list(range(1, 10))
    beta = case.rng.normal(size=(CHAINS, 17))
    v, mu = case.noise + np.exp(columns.log_variance) @ B.T**2, beta @ B.T

    def given_the_others(chain, j, log_variance, beta):
        variances, others = np.exp(log_variance), np.arange(17) != j
        s = (case.noise[chain] + B**2 @ variances) ** -0.5
        covariance = np.diag(case.noise[chain]) + variances[j] * np.outer(B[:, j], B[:, j])
        z = stats.multivariate_normal(s * (B @ (beta * others)), covariance * np.outer(s, s))
        tau = np.exp(case.u[chain, 1] / 2)
        return z.logpdf(case.z[chain]) + naive.log_half_cauchy(log_variance[j], tau)

    for colour in colours:
        assert ((B[:, colour.columns] != 0).sum(axis=1) <= 1).all()
        log_variance, old_beta = columns.log_variance.copy(), beta.copy()
        colour.update(columns, case.rows, beta, v, mu)
        steps, found, _ = seen[-1]
        for chain, place in np.ndindex(steps.shape[1:]):
            j = colour.columns[place]
            candidates = log_variance[chain] + np.outer(steps[:, chain, place], np.eye(17)[j])
            expected = [given_the_others(chain, j, each, old_beta[chain]) for each in candidates]
            naive.assert_same_weights(found[:, chain, place], expected)
        np.testing.assert_allclose(v, case.noise + np.exp(columns.log_variance) @ B.T**2)
        np.testing.assert_allclose(mu, beta @ B.T)


@pytest.mark.parametrize("which", range(8))
def test_a_path_is_a_group_and_weighs_by_its_jacobian(case, monkeypatch, which):
    seen, paths = naive.watch_lattices(monkeypatch), Paths(case.prior, case.rows)
    assert len(paths.paths) == 8
    paths.paths = paths.paths[which : which + 1]
    log_unit = np.array([[0.0], [0.7]])

    def moved(u, step):
        return paths.paths[0](u[None], np.full((1, 1, 1), step))[0][0, 0]

    with np.errstate(invalid="ignore"):
        paths.update(case.u, np.full((1, CHAINS), 0.1), case.rows, log_unit, case.rng, 0.0)
    ((steps, found, _),) = seen
    for chain, u in enumerate(case.u):
        np.testing.assert_allclose(moved(moved(u, 0.2), -0.5), moved(u, -0.3))
        expected = [
            case.log_likelihood(chain, naive.horseshoe(moved(u, step), TERMS)[0])
            + naive.horseshoe(moved(u, step) + log_unit[chain], TERMS)[1]
            + naive.log_jacobian(lambda each, step=step: moved(each, step), u)
            for step in steps[:, chain]
        ]
        naive.assert_same_weights(found[:, chain], expected)


def test_variances_given_the_coefficients(table, monkeypatch):
    case, seen = Case(table, scale=False), naive.watch_lattices(monkeypatch)
    alpha, u = case.rng.normal(size=(CHAINS, 17)), case.u.copy()
    result = update_horseshoe(case.prior, case.u, alpha, case.rng)

    def joint(u, alpha):
        variances, log_prior = naive.horseshoe(u, TERMS)
        return log_prior + stats.norm(0, np.sqrt(variances)).logpdf(alpha).sum()

    for steps, found, taken in seen:
        for j in range(steps.shape[2]):
            candidates = u[1] + np.outer(steps[:, 1, j], np.eye(u.shape[1])[j])
            naive.assert_same_weights(found[:, 1, j], [joint(c, alpha[1]) for c in candidates])
        u[:, : steps.shape[2]] += taken
    assert len(seen) == 2
    np.testing.assert_allclose(result, u)

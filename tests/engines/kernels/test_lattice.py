import numpy as np
import oracle
import pytest
from scipy import stats

from pysmooth._engines.gibbs.kernels import metropolis
from pysmooth._engines.gibbs.kernels.lattice import Lattice

LINES = 50_000


@pytest.mark.parametrize("size", [2, 4, 6, 10])
@pytest.mark.parametrize("target", [stats.gamma(2), stats.cauchy(), stats.uniform()])
def test_exact_draws_stay_exact(target, size):
    rng = np.random.default_rng(0)
    x = start = target.rvs(LINES, random_state=rng)
    for _ in range(3):
        line = Lattice(np.full(LINES, 0.6), rng, size)
        x = line.choose(target.logpdf(x + line.steps)).pick(x + line.steps)
    assert stats.kstest(x, target.cdf).pvalue > 1e-4 and (x != start).mean() > 0.5


def test_a_line_with_no_valid_candidate_stays():
    line = Lattice(np.ones((3, 5)), np.random.default_rng(0), 4)
    choice = line.choose(np.full(line.steps.shape, np.nan))
    assert not choice.moved.any() and (choice.pick(line.steps) == 0).all()


def test_the_spacing_finds_the_width_of_the_target():
    rng, sd = np.random.default_rng(0), np.repeat([0.001, 1.0], 200)
    x, spacing = np.zeros(400), np.full(400, 0.1)
    for _ in range(500):
        line = Lattice(spacing, rng, 6)
        choice = line.choose(-(((x + line.steps) / sd) ** 2) / 2)
        x, spacing = choice.pick(x + line.steps), choice.adapted(0.1)
    assert ((spacing / sd > 0.5) & (spacing / sd < 2.5)).all()


def test_metropolis_accepts_with_the_ratio():
    log_ratio = np.tile([np.log(0.3), 1.0, np.nan, -np.inf], (LINES, 1))
    share = metropolis.accept(log_ratio, np.random.default_rng(0)).mean(axis=0)
    assert share[1:].tolist() == [1, 0, 0]
    assert abs(share[0] - 0.3) < oracle.Z_LIMIT * np.sqrt(0.21 / LINES)

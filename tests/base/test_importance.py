"""The Pareto k against known tails, and against ArviZ's."""

import arviz
import numpy as np
import pytest
from scipy import stats

from pysmooth._base import importance


@pytest.mark.parametrize("k", [-0.2, 0.3, 0.9])
def test_a_known_tail_is_found(k):
    logs = np.log(stats.genpareto(k).rvs((200, 20_000), random_state=0))
    found = importance.pareto_k(logs)
    shrunk = (425 * k + 10 * 0.5) / 435  # the tail has 425 weights, and the prior 10
    assert abs(found.mean() - shrunk) < 4.5 * found.std() / np.sqrt(200)


@pytest.mark.skipif(not hasattr(arviz, "psislw"), reason="this ArviZ has no psislw")
def test_it_is_arvizs():
    logs = np.random.default_rng(0).normal(0, 2, (5, 1000))
    np.testing.assert_allclose(importance.pareto_k(logs), arviz.psislw(logs)[1], atol=1e-6)


def test_too_few_or_equal_weights_have_none():
    assert np.isnan(importance.pareto_k(np.arange(10.0)))
    assert np.isnan(importance.pareto_k(np.zeros(1000)))
    assert importance.efficiency(np.zeros(1000)) == pytest.approx(1)

import arviz
import numpy as np
import pytest
from scipy.signal import lfilter

from pysmooth._base import diagnostics


@pytest.mark.parametrize("phi", [-0.4, 0.0, 0.5, 0.9])
@pytest.mark.parametrize("shape", [(4, 1000), (2, 401)])
def test_the_numbers_are_those_of_arviz(phi, shape):
    x = lfilter([1], [1, -phi], np.random.default_rng(0).standard_t(4, shape))
    for each in x, np.round(x):
        assert diagnostics.rhat(each[..., None])[0] == pytest.approx(arviz.rhat(each), abs=1e-9)
        for method in "bulk", "mean":
            ours = getattr(diagnostics, f"ess_{method}")(each[..., None])[0]
            assert ours == pytest.approx(arviz.ess(each, method=method), rel=1e-6)
    tails = [arviz.ess(x, method="quantile", prob=prob) for prob in (0.05, 0.95)]
    assert diagnostics.ess_tail(x[..., None])[0] == pytest.approx(min(tails), rel=1e-2)


def test_stuck_chains_are_caught_and_constants_are_not():
    x = np.ones((2, 100, 2))
    x[1, :, 1] = 2
    assert np.isnan(diagnostics.ess_bulk(x)[0]) and not diagnostics.rhat(x)[0] > 1.01
    assert diagnostics.ess_bulk(x)[1] < 5 and diagnostics.rhat(x)[1] > 2

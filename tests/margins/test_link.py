"""The scale g: its inverse and its slope agree with it, inside the data and far beyond."""

from dataclasses import replace

import numpy as np
import pytest

from pysmooth._margins.link import links
from pysmooth._margins.responses import Responses
from pysmooth._margins.support import Support

E = np.random.default_rng(0).normal(size=200)
CASES = {
    "positive": (np.exp(E), (0, np.inf), {"line", "logarithm"}),
    "shifted": (np.exp(E) - 5, (-np.inf, np.inf), {"line", "logarithm"}),
    "mirrored": (-np.exp(E), (-np.inf, np.inf), {"line", "logarithm"}),
    "shares": (1 / (1 + np.exp(E)), (0, 1), {"line", "logarithm", "logit"}),
    "wild": (np.r_[E, -1e4, 1e4], (-np.inf, np.inf), {"line", "asinh"}),
}


@pytest.mark.parametrize("case", CASES)
def test_inverse_slope_and_bounds(case):
    y, bounds, kinds = CASES[case]
    found = links(Responses(y), Support(bounds))
    assert {link.kind for link in found} == kinds
    for link in (replace(each, steepening=(1.0, 7.0)) for each in found):
        ends = link.to_latent(np.array(link.edges))
        z = np.linspace(ends[0] - 0.05, ends[1] + 0.05, 41)
        z = np.r_[z, ends[1] + np.geomspace(0.1, 100, 9)] if bounds[1] == np.inf else z
        at = link.from_latent(z)
        np.testing.assert_allclose(link.to_latent(at), z, 1e-8, 1e-8)
        step = link.from_latent(z + 1e-6) - link.from_latent(z - 1e-6)
        np.testing.assert_allclose(link.log_slope(at), np.log(2e-6 / step), atol=1e-3)
        assert link.from_latent(np.array([-np.inf, np.inf])).tolist() == list(bounds)

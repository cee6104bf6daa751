"""The NumPy samplers."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pysmooth.engines.base import Draws, Problem, Run
from pysmooth.engines.gibbs import bvsc, hsc, psc
from pysmooth.engines.gibbs.chains import Sampler, run_chains
from pysmooth.parallel import one_blas_thread
from pysmooth.priors.bvsc import Selection
from pysmooth.priors.hsc import Horseshoe
from pysmooth.priors.psc import Autoregressive

_SAMPLERS: dict[type, Callable[[Problem, np.random.Generator], Sampler[Any]]] = {
    Autoregressive: psc.sampler,
    Horseshoe: hsc.sampler,
    Selection: bvsc.sampler,
}


def sample(problem: Problem, run: Run) -> Draws:
    """Sample the posterior with the Gibbs sampler of its prior."""
    setup, chains = np.random.default_rng(run.seed).spawn(2)
    with one_blas_thread(), np.errstate(all="ignore"):
        sampler = _SAMPLERS[type(problem.prior)](problem, setup)
    return run_chains(sampler, run, chains)

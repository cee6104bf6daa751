"""The NumPy samplers. docs/model.md has the letters that they use, and docs/samplers.md the plan.

psc.py, hsc.py and bvsc.py each put together one sampler from the steps in kernels/,
horseshoe/ and selection/. Those for scale terms and latent scores are in extensions/.
"""

import numpy as np

from pysmooth._base.parallel import one_blas_thread
from pysmooth._engines.gibbs import bvsc, hsc, psc
from pysmooth._engines.run import Run
from pysmooth._priors.bvsc import Selection
from pysmooth._priors.hsc import Horseshoe
from pysmooth._priors.psc import Autoregressive
from pysmooth._problem.draws import Draws
from pysmooth._problem.problem import Problem


def sample(problem: Problem, run: Run) -> Draws:
    """Sample the posterior with the Gibbs sampler of its prior."""
    for_setup, for_chains = np.random.default_rng(run.seed).spawn(2)
    with one_blas_thread(), np.errstate(all="ignore"):
        match problem.prior:
            case Autoregressive() as prior:
                run_chains = psc.sampler(problem, prior, for_setup).sample
            case Horseshoe() as prior:
                run_chains = hsc.sampler(problem, prior).sample
            case Selection() as prior:
                run_chains = bvsc.SelectionSampler(problem, prior, for_setup).sample
    return run_chains(run, for_chains)

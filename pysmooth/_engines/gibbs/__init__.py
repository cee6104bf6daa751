"""The samplers of the paper's copulas. docs/maintainers/samplers.md has the letters used here.

    psc, hsc, bvsc    the three plain samplers
    extended          the PSC and HSC with scale terms, Student noise, or rows that are intervals
    variances         what those share: steps that change the size of whole terms

Their kernels that know no model are in ../mcmc.
"""

from typing import Any

import numpy as np

from pysmooth._base.parallel import one_blas_thread
from pysmooth._engines.gibbs.bvsc.sampler import SelectionSampler
from pysmooth._engines.gibbs.extended.sampler import ExtendedSampler
from pysmooth._engines.gibbs.hsc.sampler import HorseshoeSampler
from pysmooth._engines.gibbs.psc.sampler import spline_sampler
from pysmooth._engines.mcmc.chains import Sampler
from pysmooth._engines.run import Run
from pysmooth._priors.base import LinearPrior
from pysmooth._priors.bvsc import Selection
from pysmooth._priors.hsc import Horseshoe
from pysmooth._priors.psc import Autoregressive
from pysmooth._problem.draws import Draws
from pysmooth._problem.problem import Problem


def sample(problem: Problem, run: Run) -> Draws:
    """Sample the posterior."""
    for_setup, for_chains = np.random.default_rng(run.seed).spawn(2)
    with one_blas_thread(), np.errstate(all="ignore"):
        sampler = _sampler(problem, for_setup)
    return sampler.sample(run, for_chains)


def _sampler(problem: Problem, rng: np.random.Generator) -> Sampler[Any]:
    match problem.prior:
        case Selection() as prior:
            return SelectionSampler(problem, prior, rng)
        case Autoregressive() as prior if problem.plain:
            return spline_sampler(problem, prior, rng)
        case Horseshoe() as prior if problem.plain:
            return HorseshoeSampler(problem, prior)
    assert isinstance(problem.prior, LinearPrior)
    return ExtendedSampler(problem, problem.prior, rng)

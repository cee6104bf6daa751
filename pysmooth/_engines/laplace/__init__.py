"""The Laplace engine: the hyperparameters' mode, and a normal approximation about it.

docs/laplace.md has the method. search.py finds the mode, and drawing.py draws about it. joint.py
and psc.py hold what differs between the joint model and the paper's.
"""

import numpy as np

from pysmooth._base.parallel import one_blas_thread
from pysmooth._engines.laplace import drawing
from pysmooth._engines.laplace.joint import joint_search
from pysmooth._engines.laplace.psc import psc_search
from pysmooth._engines.run import Run
from pysmooth._problem.draws import MISFIT, Draws
from pysmooth._problem.joint import JointProblem
from pysmooth._problem.problem import Problem

_FEWEST_DRAWS = 128  # so that the approximation can be checked, however few are kept


def sample(problem: Problem | JointProblem, run: Run) -> Draws:
    """Return independent draws, laid out as chains so that they serve as any others do."""
    rng, shape = np.random.default_rng(run.seed), (run.chains, run.draws)
    size = run.chains * run.draws
    with one_blas_thread(), np.errstate(all="ignore"):
        search = psc_search(problem) if isinstance(problem, Problem) else joint_search(problem)
        found = drawing.draw(search.run(), max(size, _FEWEST_DRAWS), rng)
        misfit = drawing.misfit(search, found)
        values = search.hyperparameters.named(found.x[:size], found.w[:size])
    kept = {name: each.reshape(*shape, -1) for name, each in values.items()}
    return Draws(kept, {MISFIT: np.full(shape, misfit)}, "laplace", warmup=0, thin=1)

"""The Laplace engine for the PSC: the hyperparameters' mode, and a normal approximation about it.

docs/laplace.md has the method. rows.py expands the likelihood, marginal.py integrates the
coefficients out of that, search.py finds the mode, and drawing.py draws about it.
"""

import numpy as np

from pysmooth._base.parallel import one_blas_thread
from pysmooth._engines.laplace import drawing
from pysmooth._engines.laplace.search import Search
from pysmooth._engines.run import Run
from pysmooth._priors.psc import Autoregressive
from pysmooth._problem.draws import MISFIT, Draws
from pysmooth._problem.problem import Problem

_FEWEST_DRAWS = 64  # so that the approximation can be checked, however few are kept


def sample(problem: Problem, run: Run) -> Draws:
    """Return independent draws, laid out as chains so that they serve as any others do."""
    assert isinstance(problem.prior, Autoregressive)
    rng, shape = np.random.default_rng(run.seed), (run.chains, run.draws)
    size = run.chains * run.draws
    with one_blas_thread(), np.errstate(all="ignore"):
        search = Search(problem, problem.prior)
        search.run()
        found = drawing.draw(search, problem, max(size, _FEWEST_DRAWS), rng)
        misfit = drawing.misfit(search, found)
        values = drawing.parameters(search, found)
    kept = {name: each[:size].reshape(*shape, -1) for name, each in values.items()}
    return Draws(kept, {MISFIT: np.full(shape, misfit)}, "laplace", warmup=0, thin=1)

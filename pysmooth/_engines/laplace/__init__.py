"""The Laplace engine: the hyperparameters' mode, and a normal approximation about it.

docs/methods.md has the method. search.py finds the mode, and drawing.py draws about it. joint.py
and psc.py hold what differs between the joint model and the paper's.
"""

import numpy as np

from pysmooth._base import importance
from pysmooth._base.arrays import Array, Values, take
from pysmooth._base.parallel import one_blas_thread
from pysmooth._engines.laplace import drawing, splitting
from pysmooth._engines.laplace.joint import Variances, joint_search
from pysmooth._engines.laplace.psc import psc_search
from pysmooth._engines.laplace.search import Search
from pysmooth._engines.run import Run
from pysmooth._problem.draws import MISFIT, PARETO_K, POOR, TEMPERING, Draws
from pysmooth._problem.joint import JointProblem
from pysmooth._problem.problem import Problem

_FEWEST_DRAWS = 128  # so that the approximation can be checked, however few are kept


def sample(problem: Problem, run: Run) -> Draws:
    """Return independent draws, laid out as chains so that they serve as any others do."""
    return draws_about(mode(problem), run)


def mode(problem: Problem | JointProblem) -> Search:
    """Return the search at its end."""
    with one_blas_thread(), np.errstate(all="ignore"):
        return (
            psc_search(problem) if isinstance(problem, Problem) else joint_search(problem)
        ).run()


def draws_about(search: Search, run: Run) -> Draws:
    """Return the draws of `sample`, given the mode."""
    rng, shape = np.random.default_rng(run.seed), (run.chains, run.draws)
    size = run.chains * run.draws
    with one_blas_thread(), np.errstate(all="ignore"):
        values, misfit, log_weights = _mixed(*splitting.split(search), size, rng)
    kept = {name: each.reshape(*shape, -1) for name, each in values.items()}
    stats = {MISFIT: misfit, TEMPERING: drawing.tempering(log_weights)}
    if np.isfinite(k := float(importance.pareto_k(log_weights))):
        stats[PARETO_K] = k
    by_draw = {name: np.full(shape, each) for name, each in stats.items()}
    return Draws(kept, by_draw, "laplace", warmup=0, thin=1)


def _mixed(
    searches: list[Search], shares: Array, size: int, rng: np.random.Generator
) -> tuple[Values, float, Array]:
    """Draw from each approximation by its share. The heaviest one stands for their health."""
    heaviest = int(shares.argmax())
    if len(searches) == 1:
        found, misfit = _checked(searches[0], size, rng)
        values = searches[0].hyperparameters.named(found.x[:size], found.w[:size])
        return values, misfit, found.log_weights
    pairs, parts = (size + 1) // 2, []
    counts = np.diff(np.round(np.cumsum(shares) * pairs), prepend=0).astype(int)
    checked, misfit = _checked(searches[heaviest], 2 * counts[heaviest], rng)
    for k in np.flatnonzero(counts):
        found = (
            checked if k == heaviest else drawing.draw(searches[k], 2 * counts[k], rng, shares[k])
        )
        own = np.arange(counts[k])[:, None] + [0, len(found.x) // 2]  # a pair's draws stay together
        parts.append(take(searches[k].hyperparameters.named(found.x, found.w), own))
    order = rng.permutation(pairs)
    values = {name: np.concatenate([each[name] for each in parts])[order] for name in parts[0]}
    halves = {name: np.concatenate(each.swapaxes(0, 1))[:size] for name, each in values.items()}
    return halves, misfit, checked.log_weights


def _checked(search: Search, size: int, rng: np.random.Generator) -> tuple[drawing.Sample, float]:
    """Return at least so many draws from one approximation, and its misfit."""
    found = drawing.draw(search, max(size, _FEWEST_DRAWS), rng)
    misfit = drawing.misfit(search, found)
    # The paper's model has a quick sampler to turn to, and the joint model has none.
    if misfit > POOR and isinstance(search.hyperparameters, Variances):
        found = drawing.screened(search, len(found.x), rng) or found
        misfit = drawing.misfit(search, found)
    return found, misfit

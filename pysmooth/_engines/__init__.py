"""Arrays in, Draws out. Knows no DataFrame and no margin."""

from collections.abc import Sequence

from pysmooth._base import limits
from pysmooth._base.arguments import suggest
from pysmooth._base.errors import InputError
from pysmooth._base.noise import NORMAL
from pysmooth._engines import gibbs, laplace, stan
from pysmooth._engines.run import Run
from pysmooth._priors.base import Prior
from pysmooth._priors.psc import Autoregressive
from pysmooth._problem.draws import Draws
from pysmooth._problem.observations import Observations
from pysmooth._problem.problem import Problem

ENGINES = ("auto", "stan", "stanli", "cmdstan", "gibbs", "laplace")

# Past these, a PSC takes minutes by Gibbs: so many columns, or rows that every sweep must visit.
_LAPLACE_COLUMNS, _LAPLACE_ROWS = 300, 5_000


def check(engine: str, priors: Sequence[Prior], observations: Observations, run: Run) -> None:
    """Refuse an engine that does not exist, or cannot do what is asked."""
    prior = priors[0]
    if engine not in ENGINES:
        raise InputError(f"There is no engine {engine!r}. {suggest(engine, ENGINES)}")
    if engine == "laplace" and not isinstance(prior, Autoregressive):
        raise InputError(
            "The Laplace engine fits the PSC only. Use engine='gibbs' for this copula."
        )
    if engine == "gibbs" and _beyond_gibbs(observations):
        raise InputError(
            "Gibbs cannot sample Student noise on weighted rows that are censored, counts or on a "
            "bound. Use engine='laplace'."
        )
    if engine in ("stan", "stanli", "cmdstan"):
        stan.program_for(priors, observations)
    elif run.adapt_delta is not None and (engine != "auto" or stan.refusal(priors, observations)):
        raise InputError("adapt_delta is a setting of Stan; the other engines tune themselves.")
    if engine not in ("auto", "laplace") or run.adapt_delta is not None:
        limits.check(limits.COLUMNS, prior.p, "For a factor this large, use engine='laplace'.")


def sample(problem: Problem, engine: str, run: Run) -> Draws:
    """Sample the posterior with an engine that passed `check`."""
    if engine == "auto":
        engine = _choose(problem, run)
    if engine == "laplace":
        return laplace.sample(problem, run)
    return gibbs.sample(problem, run) if engine == "gibbs" else stan.sample(problem, engine, run)


def _choose(problem: Problem, run: Run) -> str:
    if stan.is_quick(problem) or run.adapt_delta is not None:
        return "stan"
    n, p = problem.B.shape
    slow = p > _LAPLACE_COLUMNS or (not problem.plain and n > _LAPLACE_ROWS)
    slow |= _beyond_gibbs(problem.observations)
    return "laplace" if slow and isinstance(problem.prior, Autoregressive) else "gibbs"


def _beyond_gibbs(observations: Observations) -> bool:
    """Say whether ω would be needed for rows that have no score to draw it from."""
    return observations.noise != NORMAL and not observations.imputable

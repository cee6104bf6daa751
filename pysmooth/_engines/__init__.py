"""Arrays in, Draws out. Knows no DataFrame and no margin."""

from pysmooth._base.arguments import suggest
from pysmooth._base.errors import InputError
from pysmooth._engines import gibbs, stan
from pysmooth._engines.run import Run
from pysmooth._priors.base import Prior
from pysmooth._problem.draws import Draws
from pysmooth._problem.problem import Problem

ENGINES = ("auto", "stan", "stanli", "cmdstan", "gibbs")


def check(engine: str, prior: Prior, run: Run) -> None:
    """Refuse an engine that does not exist, or cannot do what is asked."""
    if engine not in ENGINES:
        raise InputError(f"There is no engine {engine!r}. {suggest(engine, ENGINES)}")
    if engine not in ("auto", "gibbs"):
        stan.program_for(prior)
    elif run.adapt_delta is not None and (engine == "gibbs" or not stan.has_program(prior)):
        raise InputError("adapt_delta is a setting of Stan; the Gibbs engine tunes itself.")


def sample(problem: Problem, engine: str, run: Run) -> Draws:
    """Sample the posterior with an engine that passed `check`."""
    if engine == "auto":
        engine = "stan" if stan.is_quick(problem) or run.adapt_delta is not None else "gibbs"
    return gibbs.sample(problem, run) if engine == "gibbs" else stan.sample(problem, engine, run)

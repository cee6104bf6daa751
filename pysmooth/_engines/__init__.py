"""Arrays in, Draws out. Knows no DataFrame and no margin."""

from pysmooth._base import limits
from pysmooth._base.arguments import suggest
from pysmooth._base.errors import InputError
from pysmooth._engines import gibbs, laplace, stan
from pysmooth._engines.run import Run
from pysmooth._problem import capabilities
from pysmooth._problem.draws import Draws
from pysmooth._problem.problem import Problem

ENGINES = ("auto", "stan", "stanli", "cmdstan", "gibbs", "laplace")

# Past these, a PSC takes minutes by Gibbs: so many columns, or rows that every sweep must visit.
_LAPLACE_COLUMNS, _LAPLACE_ROWS = 300, 5_000


def check(engine: str, copula: str, needs: capabilities.Needs, columns: int, run: Run) -> None:
    """Refuse an engine that does not exist, or cannot do what is asked."""
    if engine not in ENGINES:
        raise InputError(f"There is no engine {engine!r}. {suggest(engine, ENGINES)}")
    engine = "stan" if engine in ("stanli", "cmdstan") else engine
    if engine in ("gibbs", "stan") and capabilities.WIDE in needs:
        limits.check(limits.COLUMNS, columns, "For a factor this large, use engine='laplace'.")
    if engine != "auto":
        capabilities.check_engine(engine, copula, needs)
    in_stan = engine in ("auto", "stan") and "stan" in capabilities.engines_for(copula, needs)
    if run.adapt_delta is not None and not in_stan:
        raise InputError("adapt_delta is a setting of Stan; the other engines tune themselves.")


def sample(problem: Problem, engine: str, run: Run) -> Draws:
    """Sample the posterior with an engine that passed `check`."""
    wants_stan = stan.is_quick(problem) or run.adapt_delta is not None
    if engine not in ("gibbs", "laplace") and (engine != "auto" or wants_stan):
        if runtime := stan.runtime_for(problem, engine, run):
            return stan.sample(problem, runtime, run)
        engine = "gibbs"
    engine = _choose(problem) if engine == "auto" else engine
    return laplace.sample(problem, run) if engine == "laplace" else gibbs.sample(problem, run)


def _choose(problem: Problem) -> str:
    (n, p), able = problem.B.shape, problem.engines
    slow = p > _LAPLACE_COLUMNS or (not problem.plain and n > _LAPLACE_ROWS)
    return "laplace" if "gibbs" not in able or (slow and "laplace" in able) else "gibbs"

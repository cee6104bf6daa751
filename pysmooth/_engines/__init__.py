"""Arrays in, Draws out. Knows no DataFrame and no margin."""

from pysmooth._base import limits
from pysmooth._base.arguments import suggest
from pysmooth._base.errors import InputError
from pysmooth._engines import gibbs, laplace, stan
from pysmooth._engines.laplace.search import Search
from pysmooth._engines.run import Run
from pysmooth._engines.stan.joint import JointProgram
from pysmooth._engines.stan.paper import PaperProgram, is_quick
from pysmooth._problem import capabilities
from pysmooth._problem.draws import Draws
from pysmooth._problem.joint import JointProblem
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
    if run.for_stan and not in_stan:
        raise InputError(f"{run.for_stan} is a setting of Stan; the other engines do without.")


def sample(problem: Problem, engine: str, run: Run) -> Draws:
    """Sample the paper's model with an engine that passed `check`."""
    if _in_stan(engine, run) or (engine == "auto" and is_quick(problem)):
        return stan.sample(PaperProgram(problem), engine, run) or gibbs.sample(problem, run)
    engine = _choose(problem) if engine == "auto" else engine
    return laplace.sample(problem, run) if engine == "laplace" else gibbs.sample(problem, run)


def sample_joint(problem: JointProblem, search: Search, engine: str, run: Run) -> Draws:
    """Sample the joint model likewise, given the search for its mode."""
    exact = _in_stan(engine, run) and stan.sample(JointProgram(problem, search), engine, run)
    return exact or laplace.draws_about(search, run)


def _in_stan(engine: str, run: Run) -> bool:
    return engine in ("stan", "stanli", "cmdstan") or bool(run.for_stan)


def _choose(problem: Problem) -> str:
    (n, p), able = problem.B.shape, problem.engines
    slow = p > _LAPLACE_COLUMNS or (not problem.plain and n > _LAPLACE_ROWS)
    return "laplace" if "gibbs" not in able or (slow and "laplace" in able) else "gibbs"

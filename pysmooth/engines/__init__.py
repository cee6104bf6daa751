"""Arrays in, Draws out. Knows no DataFrame and no margin."""

from pysmooth.engines import gibbs, stan
from pysmooth.engines.base import Draws, Problem, Run
from pysmooth.errors import InputError, suggest

ENGINES = ("auto", "stan", "stanli", "cmdstan", "gibbs")

# Up to here a default Stan fit takes about a minute on two cores: see docs/performance.md.
_STAN_ROWS = 2_000
_STAN_COLUMNS = 150


def sample(problem: Problem, engine: str, run: Run) -> Draws:
    """Sample the posterior with the named engine."""
    if engine not in ENGINES:
        raise InputError(f"There is no engine {engine!r}. {suggest(engine, ENGINES)}")
    if engine == "auto":
        n, p = problem.B.shape
        small = n <= _STAN_ROWS and p <= _STAN_COLUMNS and problem.plain
        wanted = small or run.adapt_delta is not None
        engine = "stan" if wanted and stan.has_program(problem.prior) else "gibbs"
    if engine != "gibbs":
        return stan.sample(problem, engine, run)
    if run.adapt_delta is not None:
        raise InputError("adapt_delta is a setting of Stan; the Gibbs engine tunes itself.")
    return gibbs.sample(problem, run)

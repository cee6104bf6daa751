"""Arrays in, Draws out. Knows no DataFrame and no margin."""

from collections.abc import Sequence

from pysmooth._base import limits
from pysmooth._base.arguments import suggest
from pysmooth._base.errors import InputError
from pysmooth._engines import gibbs, laplace, stan
from pysmooth._engines.run import Run
from pysmooth._priors.base import Prior
from pysmooth._priors.psc import Autoregressive
from pysmooth._problem.draws import Draws
from pysmooth._problem.observations import Observations
from pysmooth._problem.problem import Problem, can_be_sampled

ENGINES = ("auto", "stan", "stanli", "cmdstan", "gibbs", "laplace")

# Past these, a PSC takes minutes by Gibbs: so many columns, or rows that every sweep must visit.
_LAPLACE_COLUMNS, _LAPLACE_ROWS = 300, 5_000


def check(engine: str, priors: Sequence[Prior], observations: Observations, run: Run) -> None:
    """Refuse an engine that does not exist, or cannot do what is asked."""
    prior = priors[0]
    _check_name(engine)
    if engine == "laplace" and not isinstance(prior, Autoregressive):
        raise InputError(
            "The Laplace engine fits the PSC only. Use engine='gibbs' for this copula."
        )
    if engine == "gibbs" and observations.lacks_scores_for_noise:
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


def check_joint(engine: str, run: Run) -> None:
    """Refuse any engine that cannot fit the joint model."""
    _check_name(engine)
    if engine not in ("auto", "laplace") or run.adapt_delta is not None:
        raise InputError(
            "Stan and Gibbs do not take the joint model, which noise='free' or a shape asks for. "
            "Use engine='laplace', with no adapt_delta."
        )


def _check_name(engine: str) -> None:
    if engine not in ENGINES:
        raise InputError(f"There is no engine {engine!r}. {suggest(engine, ENGINES)}")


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
    n, p = problem.B.shape
    slow = p > _LAPLACE_COLUMNS or (not problem.plain and n > _LAPLACE_ROWS)
    slow |= not can_be_sampled(problem.prior, problem.observations)
    return "laplace" if slow and isinstance(problem.prior, Autoregressive) else "gibbs"

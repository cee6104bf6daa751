"""The Stan engines: one program, two runtimes."""

from dataclasses import replace

from pysmooth._base import parallel
from pysmooth._base.errors import InputError, PysmoothWarning, warn
from pysmooth._engines.run import Run
from pysmooth._engines.stan import cmdstan, stanli
from pysmooth._engines.stan.programs import (
    in_model_units,
    is_quick,
    program_for,
    stan_data,
    stan_file,
)
from pysmooth._problem.draws import DIVERGING, Draws
from pysmooth._problem.problem import SCALE, Problem

__all__ = ["is_quick", "program_for", "runtime_for", "sample", "stan_data", "stan_file"]

_STATISTICS = {  # ArviZ's names for Stan's
    "lp": "lp__",
    "acceptance_rate": "accept_stat__",
    "step_size": "stepsize__",
    "tree_depth": "treedepth__",
    "n_steps": "n_leapfrog__",
    DIVERGING: "divergent__",
    "energy": "energy__",
}
_EXTENDED_WARMUP, _EXTENDED_DELTA = 500, 0.95


def runtime_for(problem: Problem, engine: str, run: Run) -> str | None:
    """Return "cmdstan" or "stanli", ready to sample. Under "auto", None says that neither is.

    "stan" and "auto" take CmdStan if the user has one that works.
    """
    file = stan_file(program_for(problem.priors, problem.observations), problem.plain)
    fault = None
    worth_trying = engine == "cmdstan" or (engine != "stanli" and not cmdstan.unavailable())
    if worth_trying and not (fault := cmdstan.prepare(file, run.progress)):
        return "cmdstan"
    lacking = stanli.unavailable()
    if engine == "cmdstan" or (lacking and (engine != "auto" or run.adapt_delta is not None)):
        instead = "engine='gibbs' with no adapt_delta" if lacking else "engine='stanli'"
        raise InputError(
            f"{fault or lacking}. Use {instead}, which needs no compiler, or set up CmdStan with "
            "`install_cmdstan`, make and a C++ compiler."
        )
    if fault:
        instead = "gibbs" if lacking else "stanli"
        warn(
            f"{fault}. Going on without it; engine='{instead}' skips the attempt.", PysmoothWarning
        )
    return None if lacking else "stanli"


def sample(problem: Problem, engine: str, run: Run) -> Draws:
    """Sample with the runtime that `runtime_for` gave."""
    program, data = program_for(problem.priors, problem.observations), stan_data(problem)
    warmup, delta = (
        (program.warmup, program.adapt_delta)
        if problem.plain
        else (_EXTENDED_WARMUP, _EXTENDED_DELTA)
    )
    warmup, thin = warmup if run.warmup is None else run.warmup, run.thin or 1
    n_jobs = parallel.workers(run.n_jobs, run.chains)
    run = replace(
        run,
        seed=run.seed % 2**31,
        warmup=warmup,
        thin=thin,
        n_jobs=n_jobs,
        adapt_delta=run.adapt_delta or delta,
    )

    names = ["beta", *problem.prior.names]
    if problem.scale:
        names += ["alpha", *(SCALE + name for name in problem.scale.prior.names)]
    runtime = cmdstan if engine == "cmdstan" else stanli
    file, label = stan_file(program, problem.plain), f"Stan ({engine})"
    with parallel.progress_bar(
        run.chains * (warmup + run.draws * thin), label, run.progress
    ) as bar:
        columns = runtime.sample(file, data, run, [*names, *_STATISTICS.values()], bar)

    stats = {name: columns.pop(column) for name, column in _STATISTICS.items()}
    stats[DIVERGING] = stats[DIVERGING].astype(bool)
    stats |= {name: stats[name].astype(int) for name in ("tree_depth", "n_steps")}
    return Draws(in_model_units(problem, columns), stats, engine, warmup, thin)

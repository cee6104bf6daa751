"""The Stan engines: our programs or a user's edit of one, on either of two runtimes."""

from dataclasses import replace

from pysmooth._base import parallel
from pysmooth._base.errors import InputError, PysmoothWarning, warn
from pysmooth._engines.run import Run
from pysmooth._engines.stan import cmdstan, programs, stanli
from pysmooth._engines.stan.checking import check_likelihood, checked_draws
from pysmooth._engines.stan.programs import Program, Source
from pysmooth._problem.draws import Draws

# An edit may have undone the parameterisation, so it gets Stan's own warm-up, and small steps.
_EDITED_WARMUP, _EDITED_DELTA = 1000, 0.95


def sample(program: Program, engine: str, run: Run) -> Draws | None:
    """Sample the program, or the run's edit of it. Under "auto", None says that Stan is lacking."""
    warmup, delta = program.warmup, program.adapt_delta
    if run.stan_file:
        source = programs.edited(run.stan_file)
        warmup, delta = _EDITED_WARMUP, max(delta, _EDITED_DELTA)
        check_likelihood(source, program)
    else:
        source = programs.for_sampling(program.name)
    data = program.data()
    if not (name := _runtime_for(source, engine, run, program.instead)):
        return None
    warmup, thin = warmup if run.warmup is None else run.warmup, run.thin or 1
    run = replace(
        run,
        seed=run.seed % 2**31,
        warmup=warmup,
        thin=thin,
        n_jobs=parallel.workers(run.n_jobs, run.chains),
        adapt_delta=run.adapt_delta or delta,
    )

    def chains(run: Run, iterations: int) -> Draws:
        runtime = cmdstan if name == "cmdstan" else stanli
        with parallel.progress_bar(iterations, f"Stan ({name})", run.progress) as bar:
            return checked_draws(program, runtime.sample(source, data, run, bar))

    if run.stan_file:  # one draw shows any fault in the edit, before a long run is lost to it
        try:
            chains(replace(run, chains=1, n_jobs=1, draws=1, warmup=0, thin=1, progress=False), 1)
        except RuntimeError as error:
            raise InputError(f"Stan cannot run {source.name}. {error}") from None
    return chains(run, run.chains * (warmup + run.draws * thin))


def _runtime_for(source: Source, engine: str, run: Run, without_stan: str) -> str | None:
    """Return "cmdstan" or "stanli", ready to sample. Under "auto", None says that neither is.

    "stan" and "auto" take CmdStan if the user has one that works.
    """
    fault = None
    worth_trying = engine == "cmdstan" or (engine != "stanli" and not cmdstan.unavailable())
    if worth_trying and not (fault := cmdstan.prepare(source, run.progress)):
        return "cmdstan"
    lacking = stanli.unavailable()
    if engine == "cmdstan" or (lacking and (engine != "auto" or run.for_stan)):
        instead = f"engine={without_stan if lacking else 'stanli'!r}"
        instead += f" with no {run.for_stan}" if lacking and run.for_stan else ""
        raise InputError(
            f"{fault or lacking}. Use {instead}, which needs no compiler, or set up CmdStan with "
            "`install_cmdstan`, make and a C++ compiler."
        )
    if fault:
        instead = without_stan if lacking else "stanli"
        warn(
            f"{fault}. Going on without it; engine='{instead}' skips the attempt.", PysmoothWarning
        )
    return None if lacking else "stanli"

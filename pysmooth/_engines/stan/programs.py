"""Which Stan program a problem needs, and the data that it takes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pysmooth._base import limits
from pysmooth._base.arrays import Array, Values
from pysmooth._design.matrix import Matrix
from pysmooth._priors.base import Prior
from pysmooth._priors.hsc import Horseshoe
from pysmooth._priors.psc import Autoregressive
from pysmooth._problem.capabilities import check_engine, needs_of
from pysmooth._problem.observations import Observations
from pysmooth._problem.problem import SCALE, Problem

_FAR = 40.0  # stands for an infinite latent score, which JSON cannot hold
_QUICK_ROWS = 2_000  # see docs/performance.md


@dataclass(frozen=True)
class Program:
    """A Stan program: its per-term data, its hyperprior data, and how to sample it."""

    name: str
    terms: Callable[[Any], dict[str, list[int]]]
    settings: tuple[str, ...]
    warmup: int
    adapt_delta: float
    quick_columns: int
    """Up to here, and `_QUICK_ROWS`, a default fit takes about a minute on two cores."""


def _psc_terms(prior: Autoregressive) -> dict[str, list[int]]:
    return {
        "order": [prior.settings.order * (block.role != "ridge") for block in prior.blocks],
        "cyclic": [int(block.role == "cyclic") for block in prior.blocks],
    }


def _hsc_terms(prior: Horseshoe) -> dict[str, list[int]]:
    return {"horseshoe": [int(block.role != "ridge") for block in prior.blocks]}


_PROGRAMS = {
    Autoregressive: Program("psc", _psc_terms, ("tau2_scale", "psi_bounds"), 200, 0.8, 150),
    Horseshoe: Program("hsc", _hsc_terms, ("tau_scale", "tau2_scale"), 500, 0.95, 50),
}


def is_quick(problem: Problem) -> bool:
    """Say whether the problem is small enough for Stan to be the default engine."""
    if not problem.plain or "stan" not in problem.engines:
        return False
    n, p = problem.B.shape
    return n <= _QUICK_ROWS and p <= _PROGRAMS[type(problem.prior)].quick_columns


def program_for(priors: Sequence[Prior], observations: Observations) -> Program:
    """Return the model's program, or say why there is none."""
    check_engine("stan", priors[0].settings.name, needs_of(priors, observations))
    return _PROGRAMS[type(priors[0])]


def stan_file(program: Program, plain: bool) -> Path:
    """Return the path of the program for a plain problem, or of the extended one."""
    name = program.name + ("" if plain else "_extended")
    package = Path(__file__).parents[2]
    # A wheel holds the programs inside the package; a checkout keeps them beside it.
    folder = package / "stan" if (package / "stan").is_dir() else package.parent / "stan"
    return folder / f"{name}.stan"


def stan_data(problem: Problem) -> dict[str, Any]:
    """Return the program's data block."""
    program, (n, p) = program_for(problem.priors, problem.observations), problem.B.shape
    columns = p + (problem.scale.B.shape[1] if problem.scale else 0)
    limits.check(limits.STAN, n * columns, "Use engine='gibbs'.")

    def terms(prior: Prior, B: Matrix) -> dict[str, Any]:
        sizes = [block.size for block in prior.blocks]
        return {"L": len(sizes), "k": sizes, **program.terms(prior), "B": B.toarray()}

    data = {"n": n, "z": problem.observations.z.copy(), **terms(problem.prior, problem.B)}
    settings = problem.prior.settings
    data |= {name: np.array(getattr(settings, name), float).tolist() for name in program.settings}
    if problem.plain:
        return data

    low, high = problem.observations.ends()
    rows = problem.observations.rows
    low[rows], high[rows] = np.clip([low[rows], high[rows]], -_FAR, _FAR)
    scale: dict[str, Any] = {"L": 0, "k": [], "B": np.zeros((n, 0))}
    scale |= {name: [] for name in program.terms(problem.prior)}
    if problem.scale:
        scale = terms(problem.scale.prior, problem.scale.B)
        scale["B"] = scale["B"] * _scale_units(problem)[1]
    return data | {"z_low": low, "z_high": high} | {SCALE + k: v for k, v in scale.items()}


def in_model_units(problem: Problem, outputs: Values) -> Values:
    """Return a program's outputs, with α and its τ² in the units of the model's own columns."""
    if not problem.scale:
        return outputs
    of_tau2, of_columns = _scale_units(problem)
    factors = {"alpha": of_columns, SCALE + "tau2": of_tau2}
    return {
        name: each * factors[name] if name in factors else each for name, each in outputs.items()
    }


def _scale_units(problem: Problem) -> tuple[float, Array]:
    """Return the model's scale τ² over the program's, and the same ratio for each α.

    The programs have one `tau2_scale` for the mean and the scale, and a joint margin widens the
    mean's. So the scale's columns that have a Weibull prior are shrunk, which gives log σ² the
    prior that it has in the model.
    """
    assert problem.scale
    prior = problem.scale.prior
    ratio = prior.settings.tau2_scale / problem.prior.settings.tau2_scale
    of_columns = np.full(prior.p, np.sqrt(ratio))
    if isinstance(prior, Horseshoe):
        of_columns[prior.shrunk] = 1
    return ratio, of_columns

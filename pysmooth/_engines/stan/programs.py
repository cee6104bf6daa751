"""Which Stan program a problem needs, and the data that it takes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pysmooth._base import limits
from pysmooth._base.errors import InputError
from pysmooth._base.noise import NORMAL
from pysmooth._design.matrix import Matrix
from pysmooth._priors.base import Prior
from pysmooth._priors.hsc import Horseshoe
from pysmooth._priors.psc import Autoregressive
from pysmooth._problem.events import Events
from pysmooth._problem.observations import Observations
from pysmooth._problem.problem import SCALE, Problem, can_be_sampled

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


def refusal(priors: Sequence[Prior], observations: Observations) -> str | None:
    """Say why Stan cannot sample a model with these priors, the mean's first; None if it can."""
    if type(priors[0]) not in _PROGRAMS:
        return (
            "The BVSC has no Stan program: its inclusion indicators are discrete, and Stan's "
            "sampler needs gradients. Use engine='gibbs' (or 'auto'), or copula='hsc' in Stan."
        )
    able = {
        "gibbs": can_be_sampled(priors[0], observations),
        "laplace": isinstance(priors[0], Autoregressive),
    }
    instead = " or ".join(f"engine={engine!r}" for engine in able if able[engine])
    lacking = {
        "noise='student'": observations.noise != NORMAL,
        "weights": observations.weights is not None,
        "counts with an exposure": isinstance(observations, Events),
    }
    for name in (name for name, needed in lacking.items() if needed):
        return f"The Stan programs do not take {name}. Use {instead}."
    grids = [block.name for prior in priors for block in prior.blocks if block.role == "grid"]
    if grids and isinstance(priors[0], Autoregressive):
        return (
            f"The Stan programs do not take {grids[-1]}, whose prior is a product along two axes. "
            f"Use {instead}, or copula='hsc' in Stan."
        )
    return None


def is_quick(problem: Problem) -> bool:
    """Say whether the problem is small enough for Stan to be the default engine."""
    if not problem.plain or refusal(problem.priors, problem.observations):
        return False
    n, p = problem.B.shape
    return n <= _QUICK_ROWS and p <= _PROGRAMS[type(problem.prior)].quick_columns


def program_for(priors: Sequence[Prior], observations: Observations) -> Program:
    """Return the model's program, or say why there is none."""
    if cause := refusal(priors, observations):
        raise InputError(cause)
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
    return data | {"z_low": low, "z_high": high} | {SCALE + k: v for k, v in scale.items()}

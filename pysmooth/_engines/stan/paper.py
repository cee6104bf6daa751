"""The programs of the paper's model: which one a problem needs, and the data that it takes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pysmooth._base import limits
from pysmooth._base.arrays import Array, Values, take
from pysmooth._design.matrix import Matrix
from pysmooth._engines.stan.programs import Program
from pysmooth._priors.base import Prior
from pysmooth._priors.hsc import Horseshoe
from pysmooth._priors.psc import Autoregressive
from pysmooth._problem import likelihood
from pysmooth._problem.joint import NAMES
from pysmooth._problem.problem import SCALE, Problem

_FAR = 40.0  # stands for an infinite latent score, which JSON cannot hold
_QUICK_ROWS = 2_000  # see docs/evidence/speed.md
_EXTENDED_WARMUP, _EXTENDED_DELTA = 500, 0.95


class _Copula(NamedTuple):
    """A copula's per-term data, its hyperprior data, and how to sample its plain program."""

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


_COPULAS = {
    "psc": _Copula(_psc_terms, ("tau2_scale", "psi_bounds"), 200, 0.9, 150),
    "hsc": _Copula(_hsc_terms, ("tau_scale", "tau2_scale"), 500, 0.95, 50),
}


def is_quick(problem: Problem) -> bool:
    """Say whether the problem is small enough for Stan to be the default engine."""
    if not problem.plain or "stan" not in problem.engines:
        return False
    n, p = problem.B.shape
    return n <= _QUICK_ROWS and p <= _COPULAS[problem.prior.settings.name].quick_columns


def name_of(copula: str, plain: bool) -> str:
    """Return the name of the program for a plain problem, or of the extended one."""
    return copula if plain else f"{copula}_extended"


class PaperProgram(Program):
    """psc.stan, hsc.stan, or the extended form of either."""

    instead = "gibbs"

    def __init__(self, problem: Problem) -> None:
        self.problem, copula = problem, problem.prior.settings.name
        self.name, self._copula = name_of(copula, problem.plain), _COPULAS[copula]
        self.warmup = self._copula.warmup if problem.plain else _EXTENDED_WARMUP
        self.adapt_delta = self._copula.adapt_delta if problem.plain else _EXTENDED_DELTA

    def data(self) -> dict[str, Any]:
        problem, n = self.problem, self.problem.B.shape[0]
        columns = sum(prior.p for prior in problem.priors)
        limits.check(limits.STAN, n * columns, "Use engine='gibbs'.")

        def terms(prior: Prior, B: Matrix) -> dict[str, Any]:
            sizes = [block.size for block in prior.blocks]
            return {"L": len(sizes), "k": sizes, **self._copula.terms(prior), "B": B.toarray()}

        data = {"n": n, "z": problem.observations.z.copy(), **terms(problem.prior, problem.B)}
        for name in self._copula.settings:
            data[name] = np.array(getattr(problem.prior.settings, name), float).tolist()
        if problem.plain:
            return data

        low, high = problem.observations.ends()
        rows = problem.observations.rows
        low[rows], high[rows] = np.clip([low[rows], high[rows]], -_FAR, _FAR)
        scale: dict[str, Any] = {"L": 0, "k": [], "B": np.zeros((n, 0))}
        scale |= {name: [] for name in self._copula.terms(problem.prior)}
        if problem.scale:
            scale = terms(problem.scale.prior, problem.scale.B)
            scale["B"] = scale["B"] * self._units()["alpha"]
        return data | {"z_low": low, "z_high": high} | {SCALE + k: v for k, v in scale.items()}

    def data_at(self, designs: Values) -> dict[str, Any]:
        scale = designs["scale"] * self._units().get("alpha", 1.0)
        return {"B_new": designs["mean"]} | ({} if self.problem.plain else {"scale_B_new": scale})

    @property
    def sizes(self) -> dict[str, int]:
        sizes, parts = {}, [NAMES["mean"], NAMES["scale"]]
        for prior, (coefficients, prefix) in zip(self.problem.priors, parts, strict=False):
            axes = prior.axes([""] * prior.p)
            sizes[coefficients] = prior.p
            sizes |= {prefix + name: len(axis[1]) for name, axis in axes.items() if axis}
        return sizes

    def allows(self, name: str, draws: Array) -> bool:
        free = name in ("beta", "alpha")
        return free or self.problem.prior.check(name.removeprefix(SCALE), draws)

    def values(self, outputs: Values) -> Values:
        units = self._units()
        return {name: each * units.get(name, 1.0) for name, each in outputs.items()}

    def log_lik(self, outputs: Values) -> Array:
        problem, draw = self.problem, self.values(take(outputs, slice(1)))
        noise = np.exp(problem.scale.B.dot(draw["alpha"])) if problem.scale else np.ones((1, 1))
        v = noise + problem.prior.variances(draw)(problem.B).T
        m, s = likelihood.latent_normal(problem.B.dot(draw["beta"]), v, noise)
        return problem.observations.log_density(m, s)[0]

    def _units(self) -> dict[str, Any]:
        """Return the model's α and scale τ², each over the program's.

        The programs have one `tau2_scale` for the mean and the scale, and a joint margin widens
        the mean's. So the scale's columns that have a Weibull prior are shrunk, which gives log σ²
        the prior that it has in the model.
        """
        if not self.problem.scale:
            return {}
        prior = self.problem.scale.prior
        ratio = prior.settings.tau2_scale / self.problem.prior.settings.tau2_scale
        of_columns = np.full(prior.p, np.sqrt(ratio))
        if isinstance(prior, Horseshoe):
            of_columns[prior.shrunk] = 1
        return {"alpha": of_columns, SCALE + "tau2": ratio}

"""Bring SciPy's many kinds of distribution to two: a family to fit, or a frozen distribution."""

from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

# The classes of SciPy 1.15 and later that have a named twin, which a saved fit can hold.
_TWINS = {
    "Normal": "norm",
    "StandardNormal": "norm",
    "Uniform": "uniform",
    "Logistic": "logistic",
    "Binomial": "binom",
}
_METHODS = {"sf": "ccdf", "logsf": "logccdf", "ppf": "icdf", "isf": "iccdf"}
_ALIKE = ("cdf", "logcdf", "pdf", "logpdf", "support")


def classic(spec: Any) -> Any:
    """Return a margin's argument as a name, a family, or something that acts as frozen."""
    if spec is None or isinstance(spec, str):
        return spec
    from scipy import stats

    kind = spec if isinstance(spec, type) else type(spec)
    if isinstance(spec, stats.rv_histogram) or kind.__name__ == "rv_sample":
        return spec()  # it has been fitted already
    if not hasattr(spec, "icdf"):
        return spec
    if kind.__module__.startswith("scipy.stats._new") and kind.__name__ in _TWINS:
        family = getattr(stats, _TWINS[kind.__name__])
        return family if spec is kind else family(*map(float, _parameters(spec, family.name)))
    return spec if spec is kind else AsClassic(spec)


def as_code(spec: Any) -> str:
    """Return the text that stands for a margin's argument in a suggested call.

    A distribution that SciPy has no name for is called `margin`, as the table is called `data`.
    """
    if isinstance(spec, str):
        return repr(spec)
    from scipy import stats

    family: Any = getattr(spec, "dist", spec)
    name = getattr(family, "name", "")
    if type(getattr(stats, name, None)) is not type(family):
        return "margin"
    if spec is family:
        return f"scipy.stats.{name}"
    values = [repr(np.asarray(each).tolist()) for each in spec.args]
    values += [f"{key}={np.asarray(each).tolist()!r}" for key, each in spec.kwds.items()]
    return f"scipy.stats.{name}({', '.join(values)})"


def _parameters(spec: Any, family: str) -> tuple[Any, ...]:
    if family == "uniform":
        return spec.a, spec.b - spec.a
    if family == "binom":
        return spec.n, spec.p
    return (spec.mu, spec.sigma) if family == "norm" else ()


@dataclass(frozen=True, eq=False)
class AsClassic:
    """One of SciPy's newer objects, such as a mixture, under the older names of its methods."""

    variable: Any

    @property
    def dist(self) -> SimpleNamespace:
        return SimpleNamespace(name=" ".join(str(self.variable).split()))

    def __getattr__(self, name: str) -> Any:
        if name in ("pmf", "logpmf") and self._is_discrete():
            return getattr(self.variable, name)
        if name not in (*_METHODS, *_ALIKE):
            raise AttributeError(name)
        method = getattr(self.variable, _METHODS.get(name, name))
        if name.endswith(("cdf", "sf")) and name != "isf" and self._is_discrete():
            return lambda y: method(np.floor(y))  # they interpolate between whole numbers
        return method

    def _is_discrete(self) -> bool:
        return any(each.__name__ == "DiscreteDistribution" for each in type(self.variable).mro())

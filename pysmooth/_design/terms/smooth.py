"""Smooths: s(x) on any basis, cyclic or not, and surfaces s(x1, x2)."""

from dataclasses import dataclass
from typing import NoReturn

import numpy as np
import pandas as pd

from pysmooth._base import limits
from pysmooth._base.arguments import suggest
from pysmooth._base.arrays import Array
from pysmooth._base.errors import FormulaError
from pysmooth._design import bases
from pysmooth._design.covariates import Numeric
from pysmooth._design.formula import TermSpec
from pysmooth._design.matrix import Role
from pysmooth._design.spacing import HANDFUL, are_few
from pysmooth._design.terms.base import Defaults, Display, Term, coded

_SPACINGS = ("even", "quantile")
_FIRST_ROWS = 1_000  # which usually show that a long column has many values


@dataclass(frozen=True, eq=False)
class Smooth(Term):
    """A basis on one or more covariates."""

    basis: bases.Basis

    def evaluate(self, x: Array) -> tuple[Array, Array | None]:
        return self.basis.evaluate(x)

    @property
    def band(self) -> int | None:
        return self.basis.band

    @property
    def role(self) -> Role:
        return self.basis.role

    @property
    def kind(self) -> str:
        return self.basis.name

    @property
    def display(self) -> Display:
        return "surface" if len(self.covariates) > 1 else "curve"

    @property
    def labels(self) -> list[str]:
        return [f"{self.name}[{j}]" for j in range(self.size)]


def learn(name: str, spec: TermSpec, data: pd.DataFrame, defaults: Defaults) -> Smooth | None:
    """Return the term for s(), with its knots placed."""
    if spec.function != "s":
        return None
    period, spacing = spec.options.get("period"), spec.options.get("spacing", "even")
    if spacing not in _SPACINGS:
        _refuse(spec, f"there is no spacing {spacing!r}. {suggest(spacing, _SPACINGS)}")
    if period and (len(spec.columns) > 1 or spacing != "even"):
        _refuse(spec, "a cyclic smooth takes one covariate and even spacing.")
    family = _family(spec, defaults)
    k = _size(spec, family)
    if defaults.follow_data and not period and "spacing" not in spec.options:
        spacing = "following"
        if family is bases.BSplines and "k" not in spec.options:
            family, k = _for_few_values(data[spec.columns[0]], defaults.k or k)
    covariates = tuple(Numeric.learn(data[column], period, spacing) for column in spec.columns)
    basis = family.learn(coded(covariates, data), k)
    return Smooth(name, covariates, np.zeros(basis.k), basis)


def _family(spec: TermSpec, defaults: Defaults) -> type[bases.Basis]:
    cyclic, surface = "period" in spec.options, len(spec.columns) > 1
    known = bases.CYCLIC if cyclic else bases.SMOOTHS
    default = defaults.cyclic if cyclic else defaults.basis
    name = spec.options.get("basis", "thinplate" if surface else default)
    if name not in known:
        wanted = "cyclic basis" if cyclic else "basis"
        _refuse(spec, f"there is no {wanted} {name!r}. {suggest(name, known)}")
    if surface and not known[name].surface:
        radial = " or ".join(repr(key) for key, each in known.items() if each.surface)
        _refuse(spec, f"the {name} basis takes one covariate. For a surface use {radial}.")
    return known[name]


def _size(spec: TermSpec, family: type[bases.Basis]) -> int:
    k = spec.options.get("k", family.default_k)
    if k < family.least_k:
        _refuse(spec, f"k must be at least {family.least_k} for this basis.")
    if issubclass(family, bases.Fourier) and k % 2:
        _refuse(spec, "k must be even, as sines and cosines come in pairs.")
    limits.check(limits.COLUMNS, k, "Lower k.")  # before any knot is placed
    return k


def _for_few_values(column: pd.Series, k: int) -> tuple[type[bases.Basis], int]:
    """B-splines that the values cannot tell apart would leave the curve vague between them."""
    if not all(
        are_few(rows.nunique(), len(column)) for rows in (column.iloc[:_FIRST_ROWS], column)
    ):
        return bases.BSplines, k
    distinct = column.nunique()
    return bases.NaturalSplines if distinct <= HANDFUL else bases.BSplines, min(k, distinct + 2)


def _refuse(spec: TermSpec, cause: str) -> NoReturn:
    raise FormulaError(f"In {spec.label(options=True)}, {cause}")

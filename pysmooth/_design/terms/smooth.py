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
from pysmooth._design.covariates import Numeric, coded
from pysmooth._design.formula import TermSpec
from pysmooth._design.matrix import Role
from pysmooth._design.spacing import HANDFUL, are_few
from pysmooth._design.terms.base import Context, Display, Term

_SPACINGS = ("even", "quantile")
# The levels' own curves share about so many columns, but each has at least so many.
_COLUMNS_OF_LEVELS, LEAST_K = 160, 6
_FIRST_ROWS = 1_000  # rows, which usually show that a long column has many values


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
        return (
            "surface" if self.role == "unordered" and len(self.covariates) > 1 else super().display
        )

    @property
    def labels(self) -> list[str]:
        return [f"{self.name}[{j}]" for j in range(self.size)]


def learn(name: str, spec: TermSpec, data: pd.DataFrame, context: Context) -> Smooth | None:
    """Return the term for s(), with its knots placed."""
    if spec.function != "s":
        return None
    covariates, basis = basis_for(spec, data, context)
    return Smooth(name, covariates, np.zeros(basis.k), basis)


def basis_for(
    spec: TermSpec, data: pd.DataFrame, context: Context, most_k: int | None = None
) -> tuple[tuple[Numeric, ...], bases.Basis]:
    """Return the covariates and basis of s(). Within a product, the default k is at `most_k`."""
    family = family_of(spec, context)
    if family is bases.GaussianProcess:
        return context.learned.processes[str(spec)]
    covariates, name = covariates_of(spec, data, context), spec.columns[0]
    if "period" in spec.options and not covariates[0].cyclic:  # an arc's ends do not meet
        family = bases.SMOOTHS[spec.options.get("basis", context.cyclic)]
    k = size_for(spec, family)
    if name in context.directions:  # which needs B-splines, and the same for every level
        most_k = most_k or shared_k(data[context.by[name]].nunique() if name in context.by else 1)
    if "k" not in spec.options:
        if family is bases.BSplines and _follows_data(spec, context):
            few, k = _for_few_values(data[name], context.k or k)
            family = family if most_k else few  # a product needs the order of B-splines
        if most_k:
            k = max(min(k, most_k - most_k % 2), family.least_k)
    return covariates, family.learn(coded(covariates, data), k)


def shared_k(levels: int) -> int:
    """Return the most columns that each of so many levels' own curves has by default."""
    return max(LEAST_K, _COLUMNS_OF_LEVELS // levels)


def covariates_of(spec: TermSpec, data: pd.DataFrame, context: Context) -> tuple[Numeric, ...]:
    """Learn how each covariate of s() is mapped to [0, 1]."""
    period, spacing = spec.options.get("period"), spec.options.get("spacing", "even")
    if spacing not in _SPACINGS:
        refuse(spec, f"there is no spacing {spacing!r}. {suggest(spacing, _SPACINGS)}")
    if period and spacing != "even":
        refuse(spec, "a cyclic smooth takes one covariate and even spacing.")
    spacing = "following" if context.follow_data and "spacing" not in spec.options else spacing
    by = {name: data[factor] for name, factor in context.by.items()}
    return tuple(Numeric.learn(data[x], period, spacing, by.get(x)) for x in spec.columns)


def family_of(spec: TermSpec, context: Context) -> type[bases.Basis]:
    """Return the basis that s() names, or else the default one."""
    cyclic, surface = "period" in spec.options, len(spec.columns) > 1
    if cyclic and surface:
        refuse(spec, "a cyclic smooth takes one covariate and even spacing. For two, use te().")
    known = bases.CYCLIC if cyclic else bases.SMOOTHS
    default = context.cyclic if cyclic else context.basis
    name = spec.options.get("basis", context.surface if surface else default)
    if name not in known:
        wanted = "cyclic basis" if cyclic else "basis"
        refuse(spec, f"there is no {wanted} {name!r}. {suggest(name, known)}")
    if surface and not known[name].surface:
        radial = " or ".join(repr(key) for key, each in known.items() if each.surface)
        refuse(spec, f"the {name} basis takes one covariate. For a surface use {radial}.")
    return known[name]


def size_for(spec: TermSpec, family: type[bases.Basis], default: int | None = None) -> int:
    """Return the term's k, if the basis can have that many columns."""
    k = spec.options.get("k", default or family.default_k)
    if k < family.least_k:
        refuse(spec, f"k must be at least {family.least_k} for this basis.")
    if issubclass(family, bases.Fourier) and k % 2:
        refuse(spec, "k must be even, as sines and cosines come in pairs.")
    limits.check(limits.COLUMNS, k, "Lower k.")  # before any knot is placed
    return k


def refuse(spec: TermSpec, cause: str) -> NoReturn:
    """Say what is wrong with a term."""
    raise FormulaError(f"In {spec.label(options=True)}, {cause}")


def _follows_data(spec: TermSpec, context: Context) -> bool:
    return context.follow_data and not {"period", "spacing"} & spec.options.keys()


def _for_few_values(column: pd.Series, k: int) -> tuple[type[bases.Basis], int]:
    """B-splines that the values cannot tell apart would leave the curve vague between them."""
    if not all(
        are_few(rows.nunique(), len(column)) for rows in (column.iloc[:_FIRST_ROWS], column)
    ):
        return bases.BSplines, k
    distinct = column.nunique()
    return bases.NaturalSplines if distinct <= HANDFUL else bases.BSplines, min(k, distinct + 2)

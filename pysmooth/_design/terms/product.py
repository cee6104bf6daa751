"""Interactions: a:b, s(x, by=g) and te(a, b). Each is a row-wise product of bases."""

import math
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd

from pysmooth._base import limits
from pysmooth._base.arrays import Array
from pysmooth._design import bases
from pysmooth._design.covariates import NEW_LEVEL, Covariate, Factor, Numeric, coded, is_factor
from pysmooth._design.formula import TermSpec
from pysmooth._design.matrix import Axis, Role
from pysmooth._design.terms import smooth
from pysmooth._design.terms.base import Context, Display, Term

_TENSOR_K = 8  # columns for each covariate of a te()


@dataclass(frozen=True, eq=False)
class Product(Term):
    """Every product of one column from each covariate's basis, the last varying fastest."""

    parts: tuple[bases.Basis, ...]
    shown_with: tuple[str, ...] = ()

    def evaluate(self, x: Array) -> tuple[Array, Array]:
        values, columns = np.ones((len(x), 1)), np.zeros((len(x), 1), np.int32)
        for position, part in enumerate(self.parts):
            own, places = part.evaluate(x[:, [position]])
            places = np.arange(part.k)[None] if places is None else places
            shape = len(x), values.shape[1] * own.shape[1]
            values = (values[:, :, None] * own[:, None, :]).reshape(shape)
            columns = (part.k * columns[:, :, None] + places[:, None, :]).reshape(shape)
        return values, columns

    def unseen(self, x: Array) -> Array:
        return (x == NEW_LEVEL).any(axis=1)

    def by_level(self) -> Array:
        factors = [k for k, part in enumerate(self.parts) if isinstance(part, bases.Levels)]
        factors.sort(key=lambda k: self.inputs[k].name)  # so that a:b and b:a agree
        columns = np.arange(self.size).reshape([part.k for part in self.parts])
        levels = math.prod(self.parts[k].k for k in factors)
        return np.moveaxis(columns, factors, range(len(factors))).reshape(levels, -1)

    @property
    def band(self) -> int:
        return math.prod(part.band or part.k for part in self.parts)

    @property
    def role(self) -> Role:
        roles = [part.role for part in self.parts if not isinstance(part, bases.Line)]
        if "unordered" in roles:
            return "unordered"
        if set(roles) <= {"ridge"}:
            return "ridge"
        return "grid" if len(roles) > 1 else roles[0]

    @property
    def axes(self) -> tuple[Axis, ...]:
        return tuple(Axis(part.role, part.k) for part in self.parts) if self.role == "grid" else ()

    @property
    def kind(self) -> str:
        return " × ".join(part.name for part in self.parts)

    @property
    def display(self) -> Display:
        varying = isinstance(self.parts[-1], bases.Line) and self.role != "ridge"
        return "curves" if varying else super().display

    @property
    def labels(self) -> list[str]:
        names = [
            covariate.levels if isinstance(covariate, Factor) else map(str, range(part.k))
            for covariate, part in zip(self.covariates, self.parts, strict=True)
            if not isinstance(part, bases.Line)
        ]
        return [
            f"{self.name}[{', '.join(each)}]" if each else self.name for each in product(*names)
        ]


def implied(spec: TermSpec, data: pd.DataFrame, context: Context) -> list[TermSpec]:
    """Return the terms that go with curves by level: the common curve, and the levels' offsets.

    Levels mostly depart from the common curve more smoothly than a fine basis' prior can express.
    So they get a broad departure too, with its own variance, and the data choose between the two.
    """
    if spec.function != "te" and "by" not in spec.options:
        return []
    _check(spec)
    own = _own_specs(spec, data)
    levels = [data[name].nunique() for name in factors_of(spec, data)]
    if not levels:
        return []
    if not context.broad_departures:
        return own
    if own[0].function != "s" or spec.function != "s" or {"k", "basis"} & spec.options.keys():
        return own
    _, fine = smooth.basis_for(own[0], data, context, smooth.shared_k(levels[0]))
    if fine.role == "unordered" or fine.k < 2 * smooth.LEAST_K:
        return own
    return [*own, replace(spec, options=spec.options | {"k": max(smooth.LEAST_K, fine.least_k)})]


def learn(name: str, spec: TermSpec, data: pd.DataFrame, context: Context) -> Product | None:
    """Return the term for a product, a te(), or a smooth with ``by``."""
    if spec.function not in (":", "te") and "by" not in spec.options:
        return None
    factors = {each: Factor.learn(data[each]) for each in factors_of(spec, data)}
    levels = math.prod(len(factor.levels) for factor in factors.values())
    if spec.function == "te":
        context = replace(context, basis="bspline", cyclic="bspline")
    shared = smooth.shared_k(levels)
    most_k = shared if factors or spec.function == "s" else _TENSOR_K

    covariates: list[Covariate] = []
    parts: list[bases.Basis] = []
    for column, own in zip(spec.names, _own_specs(spec, data), strict=True):
        if column in factors:
            covariates.append(factors[column])
            parts.append(bases.Levels(len(factors[column].levels)))
        elif own.function == "s":
            (covariate,), basis = smooth.basis_for(own, data, context, most_k)
            covariates.append(covariate)
            parts.append(basis)
        else:
            covariates.append(line := Numeric.learn(data[column]))
            parts.append(_line(line, data, context, set(spec.names) - {column}))
    size = math.prod(part.k for part in parts)
    limits.check(limits.COLUMNS, size, f"In {name}, lower k or merge levels.")
    shown_with = tuple(
        each.label(options="by" in each.options) for each in implied(spec, data, context)
    )
    return Product(name, tuple(covariates), np.zeros(size), tuple(parts), shown_with)


def factors_of(spec: TermSpec, data: pd.DataFrame) -> list[str]:
    """Return the term's columns that are taken as factors."""
    return [name for name in spec.names if spec.as_factor(name) or is_factor(data[name])]


def _own_specs(spec: TermSpec, data: pd.DataFrame) -> list[TermSpec]:
    """Return the term that each covariate would be on its own."""
    found = []
    for position, name in enumerate(spec.names):
        options = {key: value for key, value in spec.options.items() if key != "by"}
        if spec.function == "te":
            # One k is for both covariates, and one period for the first.
            pairs = {"k": (options.get("k"),) * 2, "period": (options.get("period"), None)}
            pairs |= {key: value for key, value in options.items() if isinstance(value, tuple)}
            options |= {key: pair[position] for key, pair in pairs.items()}
            options = {key: value for key, value in options.items() if value is not None}
            if "period" in options:
                options.pop("spacing", None)
        curved = spec.function != ":" and name in spec.columns and not is_factor(data[name])
        if "period" in options and name in spec.columns and not curved:
            smooth.refuse(spec, f"{name!r} is a factor, so it has no period.")
        found.append(
            TermSpec("s", (name,), options)
            if curved
            else TermSpec("C" * (name in spec.factors), (name,))
        )
    return found


def _check(spec: TermSpec) -> None:
    if spec.function == "s" and len(spec.columns) > 1:
        smooth.refuse(spec, "by goes with a smooth of one covariate. Add the column to trees().")
    if spec.options.get("basis") == "process":
        smooth.refuse(
            spec, "a Gaussian process cannot vary by another column. Add that to trees()."
        )
    if spec.function == "te" and len(spec.columns) != 2:
        smooth.refuse(spec, "there must be two covariates. For one, or for more, use s().")
    for key, value in spec.options.items():
        if isinstance(value, tuple) and len(value) != 2:
            smooth.refuse(spec, f"{key} is one number, or a pair with one for each covariate.")


def _line(covariate: Numeric, data: pd.DataFrame, context: Context, others: set[str]) -> bases.Line:
    """Measure a number from its mean if another term takes up the difference, and else from 0.

    The model then has the same span as in R, and its terms are nearly orthogonal.
    """
    if context.has(others):
        mean = np.average(coded([covariate], data)[:, 0], weights=context.weights)
        return bases.Line(1, float(mean), 1.0)
    low, high = covariate.edges
    return bases.Line(1, -low / (high - low), max(abs(low), abs(high)) / (high - low))

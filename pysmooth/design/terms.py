"""Terms and designs: what a formula becomes once it has seen the training rows."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from pysmooth import limits
from pysmooth.arrays import Array, chunks
from pysmooth.design import bases
from pysmooth.design.covariates import NEW_LEVEL, Covariate, Factor, Numeric
from pysmooth.design.formula import Formula, TermSpec
from pysmooth.design.matrix import Block, Matrix
from pysmooth.errors import FormulaError, InputError, suggest

LEVEL = "(level)"
_SPACINGS = ("even", "quantile")


@dataclass(frozen=True)
class Defaults:
    """What a formula leaves open: the bases, and whether a level centres B-splines too."""

    basis: str = "bspline"
    cyclic: str = "bspline"
    centre_all: bool = False


@dataclass(frozen=True, eq=False)
class Term:
    """A basis on its covariates. `centre`, shape (k,), is taken off its columns."""

    name: str
    covariates: tuple[Covariate, ...]
    basis: bases.Basis
    centre: Array

    @property
    def labels(self) -> list[str]:
        """Name each column."""
        if self.covariates and isinstance(self.covariates[0], Factor):
            return [f"{self.name}[{level}]" for level in self.covariates[0].levels]
        if self.basis.role == "ridge":
            return [self.name]
        return [f"{self.name}[{j}]" for j in range(self.basis.k)]

    def describe(self) -> str:
        """Say in a few words what the term is."""
        plural = "s" if self.basis.k > 1 else ""
        return f"{self.name}: {self.basis.name}, {self.basis.k} column{plural}"


@dataclass(frozen=True, eq=False)
class Design:
    """The terms side by side, the level first.

    It works on *coded* rows: an array of shape (n, len(covariates)), one column for each
    covariate of each term.
    """

    terms: tuple[Term, ...]

    @classmethod
    def learn(cls, formula: Formula, data: pd.DataFrame, defaults: Defaults) -> Self:
        """Learn ranges, levels, knots and centres from clean training rows."""
        labels = [spec.label() for spec in formula.terms]
        plans = [_plan(spec, data, defaults) for spec in formula.terms]
        limits.check(
            limits.COLUMNS,
            formula.level + sum(k for *_, k in plans),
            "Lower k, or merge levels of the factors.",
        )
        stored = formula.level + sum(basis.band or k for _, basis, k in plans)
        limits.check(limits.STORED, len(data) * stored, "Use fewer rows, terms or columns.")

        terms = [Term(LEVEL, (), bases.Level(1), np.zeros(1))] if formula.level else []
        for spec, label, (covariates, kind, k) in zip(formula.terms, labels, plans, strict=True):
            x = np.column_stack([each.encode(data[each.name])[0] for each in covariates])
            basis = kind.learn(x, k)
            centred = formula.level and (
                defaults.centre_all or not isinstance(basis, bases.BSplines)
            )
            centre = _column_means(basis, x) if centred else np.zeros(basis.k)
            name = spec.label(options=labels.count(label) > 1)
            terms.append(Term(name, covariates, basis, centre))
        return cls(tuple(terms))

    @cached_property
    def covariates(self) -> list[Covariate]:
        return [each for term in self.terms for each in term.covariates]

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        blocks, column, slot = [], 0, 0
        for term in self.terms:
            k, width = term.basis.k, term.basis.band or term.basis.k
            place = slice(column, column + k), slice(slot, slot + width)
            blocks.append(Block(term.name, term.basis.role, *place))
            column, slot = column + k, slot + width
        return tuple(blocks)

    @property
    def labels(self) -> list[str]:
        """Name each column of B."""
        return [label for term in self.terms for label in term.labels]

    def find(self, name: str) -> int:
        """Return the position of a term, given its name or that of its covariate."""
        squeezed = str(name).replace(" ", "")
        found = [i for i, term in enumerate(self.terms) if term.name.replace(" ", "") == squeezed]
        users = [
            i for i, term in enumerate(self.terms) if name in [c.name for c in term.covariates]
        ]
        found = found or [i for i in users if len(self.terms[i].covariates) == 1] or users
        if len(found) == 1 and self.terms[found[0]].covariates:
            return found[0]
        names = [self.terms[i].name for i in users] or [t.name for t in self.terms if t.covariates]
        cause = "is in several terms" if users else "is not a term of this model"
        raise InputError(f"{name!r} {cause}. {suggest(name, names)}")

    def matrix(self, coded: Array) -> Matrix:
        """Return B for coded rows that have no missing value."""
        width = self.blocks[-1].slots.stop
        values = np.empty((len(coded), width))
        indices = np.empty((len(coded), width), np.int32)
        for rows in chunks(len(coded), 4 * width):
            for term, block, x in zip(
                self.terms, self.blocks, self._split(coded[rows]), strict=True
            ):
                entries, columns = term.basis.evaluate(x)
                if columns is None:
                    entries, columns = entries - term.centre, np.arange(block.size)
                values[rows, block.slots] = entries
                indices[rows, block.slots] = columns + block.columns.start
        offsets = [-term.centre * bool(term.basis.band) for term in self.terms]
        return Matrix(values, indices, np.concatenate(offsets))

    def new_levels(self, coded: Array) -> dict[int, Array]:
        """Map the position of each factor that has new levels to the rows that have one."""
        masks = ((x == NEW_LEVEL).any(axis=1) for x in self._split(coded))
        return {position: mask for position, mask in enumerate(masks) if mask.any()}

    def _split(self, coded: Array) -> list[Array]:
        return np.split(
            coded, np.cumsum([len(term.covariates) for term in self.terms])[:-1], axis=1
        )


def _plan(
    spec: TermSpec, data: pd.DataFrame, defaults: Defaults
) -> tuple[tuple[Covariate, ...], type[bases.Basis], int]:
    """Choose a term's covariates, basis and size, before anything large is built."""
    first = data[spec.columns[0]]
    if isinstance(first.dtype, pd.CategoricalDtype):
        factor = Factor.learn(first)
        return (factor,), bases.Indicators, len(factor.levels)
    if spec.function != "s":
        return (Numeric.learn(first),), bases.Linear, 1

    period, spacing = spec.options.get("period"), spec.options.get("spacing", "even")
    surface = len(spec.columns) > 1
    default = "thinplate" if surface else defaults.cyclic if period else defaults.basis
    name = spec.options.get("basis", default)
    basis = (bases.CYCLIC if period else bases.SMOOTHS).get(name)
    k = spec.options.get("k", basis.default_k if basis else 0)
    if spacing not in _SPACINGS:
        cause = f"there is no spacing {spacing!r}. {suggest(spacing, _SPACINGS)}"
    elif period and (surface or spacing != "even"):
        cause = "a cyclic smooth takes one covariate and even spacing."
    elif basis is None:
        known = bases.CYCLIC if period else bases.SMOOTHS
        cause = f"there is no {'cyclic ' if period else ''}basis {name!r}. {suggest(name, known)}"
    elif surface and not basis.surface:
        radial = " or ".join(repr(key) for key, each in bases.SMOOTHS.items() if each.surface)
        cause = f"the {name} basis takes one covariate. For a surface use {radial}."
    elif k < basis.least_k:
        cause = f"k must be at least {basis.least_k} for this basis."
    elif issubclass(basis, bases.Fourier) and k % 2:
        cause = "k must be even, as sines and cosines come in pairs."
    else:
        return tuple(Numeric.learn(data[c], period, spacing) for c in spec.columns), basis, k
    raise FormulaError(f"In {spec.label(options=True)}, {cause}")


def _column_means(basis: bases.Basis, x: Array) -> Array:
    total = np.zeros(basis.k)
    for rows in chunks(len(x), basis.band or basis.k):
        values, columns = basis.evaluate(x[rows])
        if columns is None:
            total += values.sum(axis=0)
        else:
            total += np.bincount(columns.ravel(), values.ravel(), basis.k)
    return total / len(x)

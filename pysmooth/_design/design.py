"""A design: what a formula becomes once it has seen the training rows."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from pysmooth._base import limits
from pysmooth._base.arguments import suggest
from pysmooth._base.arrays import Array, chunks
from pysmooth._base.errors import InputError
from pysmooth._design.covariates import Coding, coded, is_factor
from pysmooth._design.formula import ERRORS, GAPS, Formula, with_implied
from pysmooth._design.matrix import Block, Matrix, set_apart
from pysmooth._design.terms import gaps, learn_term
from pysmooth._design.terms.base import Context, Term
from pysmooth._design.terms.factor import Indicators
from pysmooth._design.terms.intercept import Intercept, intercept
from pysmooth._design.terms.product import Product, factors_of, implied


@dataclass(frozen=True, eq=False)
class Design:
    """The terms side by side, the intercept first.

    It works on *coded* rows: an array of shape (n, len(covariates)), one column for each
    covariate of each term.
    """

    terms: tuple[Term, ...]

    @classmethod
    def learn(cls, formula: Formula, data: pd.DataFrame, context: Context) -> Self:
        """Learn ranges, levels, knots and centres from clean training rows.

        Each number with gaps gets an offset for them, unless it only enters through trees.
        """
        written = list(formula.terms)
        curves = [t for t in written if t.function in ("s", "te") and len(t.names) == 2]
        by = {x: g for t in curves for g in factors_of(t, data) for x in t.columns if x != g}
        context = replace(context, by=by, directions=formula.directions)
        specs = with_implied(
            [t for each in written for t in (*implied(each, data, context), each)], written
        )
        # Where g is a factor already, g and C(g) are one term.
        bare = {t.columns for t in specs if not t.function and is_factor(data[t.columns[0]])}
        specs = tuple(t for t in specs if t.function != "C" or t.columns not in bare)
        context = replace(context, others=tuple(frozenset(spec.names) for spec in specs))
        read = [name for t in specs if t.function not in ("trees", ERRORS, "C") for name in t.names]
        specs += tuple(gaps.implied([*read, *context.with_gaps], data, context.least_gaps))
        labels = [spec.label() for spec in specs]
        names = [spec.label(options=labels.count(spec.label()) > 1) for spec in specs]
        terms = [learn_term(*each, data, context) for each in zip(names, specs, strict=True)]
        wide = _wide_factors(terms, formula.intercept) if context.wide_factor else []
        limits.check(
            limits.COLUMNS,
            formula.intercept + sum(term.size for term in terms if term not in wide),
            "Lower k, or merge levels of the factors. Only the PSC takes larger factors.",
        )
        stored = formula.intercept + sum(term.band or term.size for term in terms)
        limits.check(limits.STORED, len(data) * stored, "Use fewer rows, terms or columns.")
        if not formula.intercept:
            return cls(tuple(terms))

        def beside_intercept(term: Term) -> Term:
            # B-splines sum to one, so their b'Σb is nearly constant as they are. So is a
            # wide factor's, whose columns would no longer be orthogonal if they were centred.
            as_it_is = term.role in ("spline", "cyclic", "grid") and not context.centre_all
            return term if as_it_is or term in wide else term.centred(data, context.weights)

        return cls((intercept(), *map(beside_intercept, terms)))

    def with_intercept_at(self, height: float) -> "Design":
        """Return the design with this value, in place of 1, in the intercept's column."""
        return Design(
            tuple(replace(t, height=height) if isinstance(t, Intercept) else t for t in self.terms)
        )

    @cached_property
    def covariates(self) -> list[Coding]:
        return [each for term in self.terms for each in term.covariates]

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        blocks, column, slot = [], 0, 0
        for term in self.terms:
            width = term.band or term.size
            columns, slots = slice(column, column + term.size), slice(slot, slot + width)
            blocks.append(Block(term.name, term.role, columns, slots, term.axes))
            column, slot = columns.stop, slots.stop
        return tuple(blocks)

    @property
    def labels(self) -> list[str]:
        """Name each column of B."""
        return [label for term in self.terms for label in term.labels]

    def find(self, name: str) -> int:
        """Return the position of a term, given its name or that of its covariate."""
        squeezed = str(name).replace(" ", "")
        found = [i for i, term in enumerate(self.terms) if term.name.replace(" ", "") == squeezed]
        users = [i for i, term in enumerate(self.terms) if name in [c.name for c in term.inputs]]
        users = [i for i in users if not isinstance(self.terms[i], gaps.Gaps)] or users
        found = found or [i for i in users if len(self.terms[i].inputs) == 1] or users
        if len(found) == 1 and self.terms[found[0]].covariates:
            return found[0]
        names = [self.terms[i].name for i in users] or [t.name for t in self.terms if t.covariates]
        cause = "is in several terms" if users else "is not a term of this model"
        raise InputError(f"{name!r} {cause}. {suggest(name, names)}")

    def shown_with(self, position: int) -> list[int]:
        """Return the positions of the terms whose sum is this one's effect."""
        term = self.terms[position]
        names = term.shown_with if isinstance(term, Product) else ()
        names += tuple(f"{GAPS}({each.name})" for each in term.inputs if len(term.inputs) == 1)
        others = (i for i, each in enumerate(self.terms) if each.name in names and i != position)
        return [position, *others]

    def matrix(self, coded: Array) -> Matrix:
        """Return B for coded rows that have no missing value."""
        width = self.blocks[-1].slots.stop
        values = np.empty((len(coded), width))
        indices = np.empty((len(coded), width), np.int32)
        for rows in chunks(len(coded), 4 * width):
            pieces = self._split(coded[rows])
            for term, block, x in zip(self.terms, self.blocks, pieces, strict=True):
                entries, columns = term.evaluate(x)
                if columns is None:
                    entries, columns = entries - term.centre, np.arange(block.size)
                values[rows, block.slots] = entries
                indices[rows, block.slots] = columns + block.columns.start
        # Centring would fill in a sparse term, so there it is kept apart, as an offset.
        offsets = [-term.centre if term.band else np.zeros(term.size) for term in self.terms]
        return Matrix(values, indices, np.concatenate(offsets))

    def matrix_of(self, data: pd.DataFrame, rows: Any = slice(None)) -> Matrix:
        """Return B for the clean training rows, or for some of them."""
        return self.matrix(coded(self.covariates, data, rows))

    def new_levels(self, coded: Array) -> dict[int, Array]:
        """Map the position of each term that meets new levels to the rows that have one."""
        masks = (term.unseen(x) for term, x in zip(self.terms, self._split(coded), strict=True))
        return {position: mask for position, mask in enumerate(masks) if mask.any()}

    def at_known_level(self, position: int, coded: Array) -> Matrix:
        """Return a term's uncentred columns, as they would be if these rows' levels were known."""
        term = self.terms[position]
        values, columns = term.evaluate(np.maximum(self._split(coded)[position], 0))
        assert columns is not None  # a term with levels is sparse
        return Matrix(values, columns, np.zeros(term.size))

    def at_new_level(self, position: int, coded: Array, drawn: Array) -> Array:
        """Return a term at these rows, given draws of one level's coefficients: (rows, draws)."""
        rows, columns = self.at_known_level(position, coded), self.terms[position].by_level()
        within = np.argsort(columns.ravel()) % len(drawn)
        return Matrix(rows.values, within[rows.indices], np.zeros(len(drawn))).by_row(drawn)

    def _split(self, coded: Array) -> list[Array]:
        ends = np.cumsum([len(term.covariates) for term in self.terms])
        return np.split(coded, ends[:-1], axis=1)


def _wide_factors(terms: list[Term], intercept: bool) -> list[Term]:
    """Return the largest terms, if they are factors: the Laplace engine can set those apart."""
    wide = [terms[k] for k in set_apart([*(term.size for term in terms), int(intercept)])]
    if not wide or not all(isinstance(term, Indicators) for term in wide):
        return []
    limits.check(limits.LEVELS, wide[-1].size, f"Merge the rarest levels of {wide[-1].name!r}.")
    others = sum(term.size for term in wide[:-1])
    limits.check(limits.OTHER_LEVELS, others, f"Merge the rarest levels of {wide[0].name!r}.")
    return wide

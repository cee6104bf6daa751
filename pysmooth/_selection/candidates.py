"""The models that `pysmooth.auto` tries. docs/auto.md lists them for users."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from pysmooth._design import pairs
from pysmooth._design.automatic import Budget, periods, small_terms
from pysmooth._design.covariates import Numeric, is_factor
from pysmooth._design.formula import Formula, TermSpec, with_implied
from pysmooth._design.terms.smooth import family_of
from pysmooth._fitting.likelihoods import at_risk
from pysmooth._margins.support import Support
from pysmooth._priors import HSC, PSC
from pysmooth._problem.copies import few_and_exact
from pysmooth._problem.recipe import AUTO, Recipe


@dataclass(frozen=True)
class Candidate:
    """A variation on the user's formula. What the user wrote inside a term is never overridden."""

    covariates: bool = True
    pairs: bool = False
    process: bool = False
    trees: bool = False

    @property
    def is_additive(self) -> bool:
        return not (self.pairs or self.process or self.trees)


CANDIDATES = {
    "additive": Candidate(),
    "constant": Candidate(covariates=False),
    "pairs": Candidate(pairs=True),
    "process": Candidate(process=True),
    "trees": Candidate(trees=True),
    "trees, process": Candidate(process=True, trees=True),
}

# The smooths share so many columns, or fewer beside an interaction. With too few, they are lines.
_SMOOTH_COLUMNS, _COLUMNS_BESIDE = 400, 70
_USUAL_K, _LEAST_K = 22, 5
_SCALE = Budget(k=6, smooths=12, terms=40, levels=pairs.MOST_LEVELS)  # under the horseshoe
_ROWS_TO_INTERACT = 50
_MOST_TO_PAIR, _MOST_IN_PROCESS = 30, 30  # covariates
_MOST_ROWS_FOR_DENSE = 100_000  # pairs and a Gaussian process cost rows × columns²
# With so many rows, one fit can weigh trees against a process. With fewer, a mixture does better.
_ROWS_FOR_BOTH = 3_000


@dataclass(frozen=True, eq=False)
class Menu:
    """What can be tried on these clean rows, given the user's own recipe.

    The candidates share the `support`, so that they all score in the same units.
    """

    base: Recipe
    data: pd.DataFrame
    support: Support

    @classmethod
    def of(cls, base: Recipe, data: pd.DataFrame) -> Self:
        """Every candidate is the joint model, unless it lacks a basis or would find no noise."""
        smooths = [term for term in base.mean.terms if term.function == "s"]
        unordered = any(family_of(term, PSC.context).role == "unordered" for term in smooths)
        exact = few_and_exact(base, data) and not base.support(data).discrete
        if unordered or exact:
            zeros = None if base.zeros == AUTO else base.zeros
            base = replace(base, noise="normal", scale=None, shape=None, zeros=zeros)
            base = replace(base, copula=HSC()) if unordered else base
        support = base.support(data)
        return cls(at_risk(base, data, support), data, support)

    def recipes(self, found: list[tuple[str, str]]) -> dict[str, Recipe]:
        """Return the recipe of each candidate that suits the table, and differs from the others."""
        recipes: dict[str, Recipe] = {}
        for name, each in CANDIDATES.items():
            if self._suits(each, found):
                recipe = self._recipe(each, found)
                if all(recipe.formula != other.formula for other in recipes.values()):
                    recipes[name] = recipe
        return recipes

    @cached_property
    def trees(self) -> TermSpec | None:
        """The trees() term of all covariates, if there is to be one."""
        return TermSpec("trees", self._free) if self._free else None

    @cached_property
    def process(self) -> TermSpec | None:
        """The Gaussian process in all numeric covariates, if there is to be one."""
        numbers = tuple(name for name in self._free if not is_factor(self.data[name]))
        numbers = tuple(name for name in numbers if name not in self._formula.directions)
        wanted = self._dense and 2 <= len(numbers) <= _MOST_IN_PROCESS
        return TermSpec("s", numbers) if wanted else None

    @cached_property
    def to_pair(self) -> list[str]:
        """The covariates whose pairs are screened. None are in time, as that sees the future."""
        if self.base.roles.time:
            return []
        names = [name for name in self._free if self._is_small(name)]
        names = [name for name in names if name not in self._formula.directions]
        return names if self._dense and 2 <= len(names) <= _MOST_TO_PAIR else []

    @property
    def _formula(self) -> Formula:
        return self.base.mean

    @cached_property
    def _periods(self) -> dict[str, float | None]:
        """Each covariate of the formula, with its period if it has one."""
        return periods(self._formula)

    @cached_property
    def _free(self) -> tuple[str, ...]:
        """The covariates that may interact.

        One that runs through several cycles may not, nor may the time: a surface in it would only
        copy a row's neighbours.
        """
        if len(self.data) < _ROWS_TO_INTERACT:
            return ()
        return tuple(
            name
            for name, period in self._periods.items()
            if name != self.base.roles.time
            and (period is None or np.ptp(Numeric.learn(self.data[name]).edges) <= period)
        )

    @property
    def _dense(self) -> bool:
        return isinstance(self.base.copula, PSC) and len(self.data) <= _MOST_ROWS_FOR_DENSE

    @cached_property
    def _distinct(self) -> pd.Series:
        return self.data.nunique()

    def _is_small(self, name: str) -> bool:
        return not is_factor(self.data[name]) or self._distinct[name] <= pairs.MOST_LEVELS

    def _suits(self, each: Candidate, found: list[tuple[str, str]]) -> bool:
        needs = (each.pairs, found), (each.process, self.process), (each.trees, self.trees)
        if self.process and self.trees and (each.process or each.trees):
            return (each.process and each.trees) == (len(self.data) >= _ROWS_FOR_BOTH)
        return all(had for needed, had in needs if needed)

    def _recipe(self, each: Candidate, found: list[tuple[str, str]]) -> Recipe:
        if not each.covariates:
            zeros = "~ 1" if "zeros" in self.base.formulas else self.base.zeros
            return replace(
                self.base, formula=str(Formula(self.base.response, (), True)), zeros=zeros
            )
        written = [self._sized(term, each) for term in self._formula.terms]
        trees = [self.trees] if each.trees and self.trees else []
        process = [self.process] if each.process and self.process else []
        products = [self._product(*pair) for pair in found] if each.pairs else []
        terms = with_implied([*written, *products, *process, *trees], written)
        recipe = replace(self.base, formula=str(replace(self._formula, terms=terms)))
        if not isinstance(recipe.copula, HSC):
            return recipe
        scale = (*small_terms(self._formula, self.data, _SCALE), *trees)
        return replace(recipe, scale=str(Formula(None, scale, False)) if scale else None)

    def _sized(self, term: TermSpec, each: Candidate) -> TermSpec:
        """Give a plain smooth its share of the candidate's columns."""
        if term.function != "s" or len(term.names) > 1 or {"k", "basis"} & term.options.keys():
            return term
        smooths = sum(other.function == "s" for other in self._formula.terms)
        if _LEAST_K * smooths > _SMOOTH_COLUMNS and not term.options:
            return TermSpec("", term.columns)
        share = (_SMOOTH_COLUMNS if each.is_additive else _COLUMNS_BESIDE) // smooths
        k = min(_USUAL_K, max(share, _LEAST_K + 2 * ("period" in term.options)))
        as_it_is = k == _USUAL_K or self._distinct[term.columns[0]] + 2 <= k
        return term if as_it_is else replace(term, options=term.options | {"k": k})

    def _product(self, a: str, b: str) -> TermSpec:
        if is_factor(self.data[a]) and is_factor(self.data[b]):
            return TermSpec(":", (a, b))
        return TermSpec("te", (a, b), {"k": pairs.K})

"""The models that `pysmooth.auto` tries. docs/choosing.md lists them for users."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from pysmooth._design import pairs
from pysmooth._design.automatic import Budget, periods, small_terms
from pysmooth._design.covariates import Numeric, is_factor
from pysmooth._design.formula import Formula, TermSpec, with_implied
from pysmooth._fitting.likelihoods import at_risk, tries_zeros
from pysmooth._margins.support import Support
from pysmooth._priors import HSC, PSC
from pysmooth._problem.recipe import AUTO, Recipe


@dataclass(frozen=True)
class Candidate:
    """A variation on the user's formula. What the user wrote inside a term is never overridden."""

    margin: str = "joint"
    """With "joint" goes Student noise."""
    stiff: bool = False
    """Whether the scale is linear, and each smooth with no options of the user's is one cubic."""
    order: int = 2
    scale: bool = True
    pairs: bool = False
    process: bool = False
    trees: bool = False
    zeros: bool = False
    """Whether it is the joint model, for its extra zeros, where the others are not."""

    @property
    def is_additive(self) -> bool:
        return not (self.pairs or self.process or self.trees)


CANDIDATES = {
    "plain": Candidate("kde", order=1, scale=False),
    "scale": Candidate("kde"),
    "stiff": Candidate(stiff=True),
    "joint": Candidate(),
    "zeros": Candidate(zeros=True),
    "pairs": Candidate(pairs=True),
    "process": Candidate(process=True),
    "trees, stiff": Candidate(stiff=True, trees=True),
    "trees": Candidate(trees=True),
    "trees, process": Candidate(process=True, trees=True),
}

# The smooths share so many columns, or fewer beside an interaction. With too few, they are lines.
_SMOOTH_COLUMNS, _COLUMNS_BESIDE = 400, 100
_USUAL_K, _LEAST_K = 22, 5
_ONE_CUBIC = {"k": 4, "spacing": "even"}
_SCALE = Budget(k=6, smooths=12, terms=40, levels=pairs.MOST_LEVELS)
_ROWS_TO_INTERACT = 50
_MOST_TO_PAIR, _MOST_IN_PROCESS = 30, 30  # covariates
_MOST_ROWS_FOR_DENSE = 100_000  # pairs and a Gaussian process cost rows × columns²
_VALUES_FOR_TAILS = 10  # fewer distinct responses cannot tell a heavy tail from the margin's shape


@dataclass(frozen=True, eq=False)
class Menu:
    """What can be tried on these clean rows, given the user's own recipe.

    With `vary`, the candidates differ in their margins, which share the `support`.
    """

    base: Recipe
    data: pd.DataFrame
    support: Support
    vary: bool
    zeros: str | None = None
    """Those of the one candidate that tries extra zeros, if the `base` is not joint."""

    @classmethod
    def of(cls, base: Recipe, data: pd.DataFrame, vary: bool) -> Self:
        """Masses and counts are found once, so that all candidates score in the same units."""
        paper = replace(base, zeros=None) if base.zeros == AUTO else base
        support, joint = paper.support(data), replace(base, noise="free")
        able = vary and isinstance(base.copula, PSC)
        zeros = able and tries_zeros(base, data, support)
        if paper.is_joint or (able and support.events) or (zeros and base.roles.exposure):
            support = joint.support(data)
            return cls(at_risk(joint, data, support), data, support, vary)
        return cls(paper, data, support, vary, AUTO if zeros else None)

    def recipes(self, found: list[tuple[str, str]]) -> dict[str, Recipe]:
        """Return the recipe of each candidate that suits the table, and differs from the others."""
        recipes: dict[str, Recipe] = {}
        for name, each in CANDIDATES.items():
            if self._suits(each, found):
                recipe = self._recipe(each, found)
                if not any(_same(recipe, other) for other in recipes.values()):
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
        """The covariates whose pairs are screened."""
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
        """The covariates that may interact. One that runs through several cycles may not."""
        if len(self.data) < _ROWS_TO_INTERACT:
            return ()
        return tuple(
            name
            for name, period in self._periods.items()
            if period is None or np.ptp(Numeric.learn(self.data[name]).edges) <= period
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
        return all(had for needed, had in [*needs, (each.zeros, self.zeros)] if needed)

    def _recipe(self, each: Candidate, found: list[tuple[str, str]]) -> Recipe:
        written = [self._sized(term, each) for term in self._formula.terms]
        trees = [self.trees] if each.trees and self.trees else []
        process = [self.process] if each.process and self.process else []
        products = [self._product(*pair) for pair in found] if each.pairs else []
        terms = with_implied([*written, *products, *process, *trees], written)
        scale = (*self._scale_terms(each.stiff), *trees) if each.scale else ()
        formula = str(replace(self._formula, terms=terms))
        if self.base.is_joint or each.zeros:
            return replace(
                self.base,
                formula=formula,
                noise="free",
                scale=AUTO if each.scale and not each.stiff else None,
                zeros=self.zeros or self.base.zeros,
            )

        margin, bounds = self.base.margin, self.base.bounds
        joint = each.margin == "joint" if self.vary else self.base.has_margin("joint")
        if self.vary and (joint or self.support.events):
            margin = "auto"  # which, with Student noise, is the joint margin on the support
        elif self.vary:
            margin = "discrete" if self.support.discrete else each.margin
            bounds = self.support.bounds
        tails = joint and each.margin == "joint" and not self.support.events
        tails &= self._distinct[self.base.response] >= _VALUES_FOR_TAILS and bool(terms)
        return replace(
            self.base,
            formula=formula,
            copula=PSC(order=each.order) if isinstance(self.base.copula, PSC) else HSC(),
            margin=margin,
            scale=str(Formula(None, scale, False)) if scale else None,
            bounds=bounds,
            noise="student" if tails else "normal",
        )

    def _sized(self, term: TermSpec, each: Candidate) -> TermSpec:
        """Give a plain smooth its share of the candidate's columns."""
        if term.function != "s" or len(term.names) > 1 or {"k", "basis"} & term.options.keys():
            return term
        smooths = sum(other.function == "s" for other in self._formula.terms)
        if _LEAST_K * smooths > _SMOOTH_COLUMNS and not term.options:
            return TermSpec("", term.columns)
        if each.stiff and not term.options:
            return replace(term, options=_ONE_CUBIC)
        share = (_SMOOTH_COLUMNS if each.is_additive else _COLUMNS_BESIDE) // smooths
        k = min(_USUAL_K, max(share, _LEAST_K + 2 * ("period" in term.options)))
        as_it_is = k == _USUAL_K or self._distinct[term.columns[0]] + 2 <= k
        return term if as_it_is else replace(term, options=term.options | {"k": k})

    def _scale_terms(self, stiff: bool) -> list[TermSpec]:
        """One small term a covariate, curved where the mean's is."""
        budget = _SCALE._replace(smooths=0) if stiff else _SCALE
        terms = small_terms(self._formula, self.data, budget)
        few = (term for term in terms if self._distinct[term.columns[0]] <= budget.k)
        lines = [term for term in few if "period" not in term.options]
        return [TermSpec("", term.columns) if term in lines else term for term in terms]

    def _product(self, a: str, b: str) -> TermSpec:
        if is_factor(self.data[a]) and is_factor(self.data[b]):
            return TermSpec(":", (a, b))
        return TermSpec("te", (a, b), {"k": pairs.K})


def _same(a: Recipe, b: Recipe) -> bool:
    if a.margin is not b.margin and not (isinstance(a.margin, str) and a.margin == b.margin):
        return False
    smooths = "s(" in a.formula + (a.scale or "")
    return (a.formula, a.scale, a.noise) == (b.formula, b.scale, b.noise) and (
        a.copula == b.copula or not smooths
    )

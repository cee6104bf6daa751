"""Small terms in the mean's covariates, for a scale or a shape that the user did not write out."""

from typing import NamedTuple

import pandas as pd

from pysmooth._design.covariates import is_factor
from pysmooth._design.formula import Formula, TermSpec

_LEAST_CYCLIC_K = 8


class Budget(NamedTuple):
    """The size of a smooth; and the most smooths, terms, and levels of a factor.

    With more covariates than `smooths`, all are lines. With more than `terms`, there are none.
    """

    k: int
    smooths: int
    terms: int
    levels: int


def periods(formula: Formula) -> dict[str, float | None]:
    """Return each covariate of the formula, with its period if it has one."""
    found = dict.fromkeys(name for term in formula.terms for name in term.names)
    for term in formula.terms:
        given = term.options.get("period")
        given = given if isinstance(given, tuple) else (given,)
        found |= {name: each for name, each in zip(term.columns, given, strict=False) if each}
    return found


def small_terms(formula: Formula, data: pd.DataFrame, budget: Budget) -> list[TermSpec]:
    """Return one term a covariate, curved where the formula's own is."""
    cycles = periods(formula)
    distinct = {name: data[name].nunique() for name in cycles}
    names = [
        name for name in cycles if not is_factor(data[name]) or distinct[name] <= budget.levels
    ]
    curves = (term for term in formula.terms if term.function in ("s", "te", "trees"))
    curved = {name for term in curves for name in term.columns if len(names) <= budget.smooths}

    def term(name: str) -> TermSpec:
        if period := cycles[name]:
            return TermSpec("s", (name,), {"period": period, "k": max(budget.k, _LEAST_CYCLIC_K)})
        if name in curved and not is_factor(data[name]) and distinct[name] > 2:
            return TermSpec("s", (name,), {"k": budget.k})
        return TermSpec("", (name,))

    return list(map(term, names)) if len(names) <= budget.terms else []

"""Take covariates out of a fit, so that it predicts for a typical group.

- A term with a coefficient for each level of such a factor is set to zero, the mean of the
  population from which the levels came. So the band includes the uncertainty of that mean.
- A term of such numbers alone is set to its average over the training rows.
- Trees are averaged over the covariate's values.
- In any other term, such as te(a, b), the number stands at its median.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pysmooth._base.arguments import suggest
from pysmooth._base.arrays import Array
from pysmooth._base.errors import InputError
from pysmooth._design.covariates import Boosted, Coding, Factor
from pysmooth._design.design import Design
from pysmooth._design.stand_ins import evenly_spaced
from pysmooth._design.terms.base import Term
from pysmooth._design.terms.product import Product
from pysmooth._posterior.posterior import SHIFT
from pysmooth._posterior.prediction import rows_to_predict
from pysmooth._posterior.results import Fitted, Result, Stacked, fits_of, inputs_of
from pysmooth._problem.joint import NAMES
from pysmooth._problem.structure import Part, Structure
from pysmooth._tables.columns import Table

Names = str | Sequence[str] | None


def without(
    result: Result, exclude: Names, *tables: Table | None
) -> tuple[Result, list[Table | None]]:
    """Return the fit without these covariates, and then each table as that fit takes it."""
    if not (names := _covariates(result, exclude)):
        return result, list(tables)
    data, y = result.structure.data, result.structure.y
    values = {
        name: evenly_spaced(data[name], y, by_level=_is_group(result, name)) for name in names
    }
    middle = {name: each.iloc[len(each) // 2] for name, each in values.items()}
    if isinstance(result, Stacked):
        result = replace(result, fits={k: _of_one(f, values) for k, f in result.fits.items()})
    else:
        result = _of_one(result, values)
    return result, [rows_to_predict(result, each, middle) for each in tables]


def _covariates(result: Result, exclude: Names) -> list[str]:
    """Return those that a user names, by themselves or by a term of theirs such as s(x)."""
    structure, known = result.structure, {name: name for name in inputs_of(result)}
    # A stack may have given no weight to the fits that use a covariate.
    in_roles = {structure.recipe.response, *structure.recipe.roles.named.values()}
    known |= {name: name for name in structure.data if name not in in_roles}
    for _, fitted in fits_of(result):
        own = (term for term in fitted.structure.mean.design.terms if len(term.inputs) == 1)
        known |= {term.name: term.inputs[0].name for term in own}
    asked = [] if exclude is None else np.ravel(np.array(exclude, object)).tolist()
    for name in asked:
        if name not in known:
            raise InputError(
                f"exclude takes covariates, and {name!r} is none. {suggest(name, known)}"
            )
    return [known[name] for name in asked]


def _is_group(result: Result, name: str) -> bool:
    return isinstance(inputs_of(result).get(name), Factor)


@dataclass(frozen=True, eq=False)
class _AveragedTrees(Boosted):
    """`codes` has the values over which the sources at some `positions` are averaged."""

    positions: list[int]
    codes: Array

    def encode(self, x: Array) -> Array:
        total, x = np.zeros(len(x)), x.copy()
        for each in self.codes:
            x[:, self.positions] = each
            total += super().encode(x)
        return total / len(self.codes)


def _of_one(fitted: Fitted, values: dict[str, pd.Series]) -> Fitted:
    structure, draws = fitted.structure, dict(fitted.draws.values)
    for predictor, part in structure.predictors.items():
        name, shift = NAMES[predictor].coefficients, np.zeros(fitted.draws.shape)
        draws[name] = draws[name].copy()
        for term, block in zip(part.design.terms, part.design.blocks, strict=True):
            own = draws[name][..., block.columns]
            if any(isinstance(c, Factor) and c.name in values for c in term.covariates):
                typical = _typical_levels(structure, predictor, term, own, set(values))
                shift -= (own - typical) @ term.centre  # the centre stays that of the known levels
                own[:] = typical
            elif term.inputs and all(each.name in values for each in term.inputs):
                shift += own @ Design((term,)).matrix_of(structure.data).column_means()
                own[:] = 0
        draws[SHIFT + predictor] = shift

    def averaging(coding: Coding) -> Coding:
        if not isinstance(coding, Boosted):
            return coding
        found = {
            k: c.encode(values[c.name])[0] for k, c in enumerate(coding.sources) if c.name in values
        }
        codes = np.column_stack(list(found.values())) if found else np.zeros((1, 0))
        return _AveragedTrees(**vars(coding), positions=list(found), codes=codes)

    def changed(part: Part) -> Part:
        terms = (
            replace(t, covariates=tuple(map(averaging, t.covariates))) for t in part.design.terms
        )
        return Part(Design(tuple(terms)), part.prior)

    # A typical group has no past of its own to be forecast from.
    recipe = replace(
        structure.recipe, roles=replace(structure.recipe.roles, time=None, series=None)
    )
    parts: dict[str, Any] = {name: changed(part) for name, part in structure.parts.items()}
    return Fitted(replace(structure, recipe=recipe, **parts), replace(fitted.draws, values=draws))


def _typical_levels(
    structure: Structure, predictor: str, term: Term, coefficients: Array, names: set[str]
) -> Array:
    """Return the coefficients of a typical level: zeros, if the levels depart from a common effect.

    With no intercept, or no term in the other covariates, the levels hold that effect themselves.
    Then it is their mean. So it is for monotone curves, as only the levels' own are constrained.
    """
    design = structure.part(predictor).design
    others = {each.name for each in term.inputs} - names
    common = any({each.name for each in t.inputs} == others for t in design.terms)
    if predictor != "mean" or (common and not others & structure.recipe.mean.directions.keys()):
        return np.zeros(coefficients.shape)
    sizes = [part.k for part in term.parts] if isinstance(term, Product) else [term.size]
    by_axis = coefficients.reshape(*coefficients.shape[:-1], *sizes)
    axes = tuple(
        k - len(sizes)
        for k, each in enumerate(term.inputs)
        if each.name in names and isinstance(each, Factor)
    )
    mean = by_axis.mean(axis=axes, keepdims=True)
    return np.broadcast_to(mean, by_axis.shape).reshape(coefficients.shape)

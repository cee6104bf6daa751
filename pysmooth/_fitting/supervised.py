"""Grow the ensembles of trees(), and learn the processes of s(), before the model itself.

Both learn from h(y): the line, logarithm or asinh of y that best suits a stand-in model, in which
each of their covariates has a small smooth of its own. What the formula's other covariates explain
is taken out first. The stand-in's whole joint margin would do worse, as it bends to hide the very
interactions that the stand-in lacks.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pysmooth._base.arrays import Array, chunks
from pysmooth._base.parallel import one_blas_thread
from pysmooth._design.bases import Process
from pysmooth._design.boosting import FOLDS, grow
from pysmooth._design.covariates import Factor, Numeric, coded, is_factor
from pysmooth._design.design import Design
from pysmooth._design.formula import Formula, TermSpec, with_implied
from pysmooth._design.lessons import Lessons
from pysmooth._design.process import learn_process
from pysmooth._design.terms import smooth
from pysmooth._fitting.choosing import has_shape
from pysmooth._fitting.designs import in_order
from pysmooth._fitting.joint import learn_joint, simplified
from pysmooth._margins.link import Link
from pysmooth._margins.masses import unrounded
from pysmooth._margins.support import Support
from pysmooth._problem.recipe import Recipe

_STAND_IN_COLUMNS, _STAND_IN_K = 300, 8
_SCALE_COLUMNS = 40  # of a process in the scale, of which the rows say far less
_LEAST_SQUARE = 0.01  # of the mean squared residual, so that the log of one is never far out


class Guide(NamedTuple):
    """The stand-in: h(y) of every training row, and its terms with their coefficients."""

    h: Array
    design: Design | None = None
    beta: Array = np.zeros(0)
    weights: Array | None = None
    """How much each row's h should count."""

    def residuals(self, data: pd.DataFrame, leaving: set[str]) -> Array:
        """Return h less the terms that read any column beyond `leaving`."""
        if self.design is None:
            return self.h
        beta, out = self.beta.copy(), self.h.copy()
        for term, block in zip(self.design.terms, self.design.blocks, strict=True):
            if {each.name for each in term.inputs} <= leaving:
                beta[block.columns] = 0
        for rows in chunks(len(out) if beta.any() else 0, self.design.blocks[-1].slots.stop):
            out[rows] -= self.design.matrix_of(data, rows).dot(beta[None])[0]
        return out


def learn_lessons(recipe: Recipe, data: pd.DataFrame, support: Support, known: Lessons) -> Lessons:
    """Add to the `known` lessons what the recipe's terms need to know of the response."""
    others = [formula for part, formula in recipe.formulas.items() if part != "mean"]
    scale = [t for f in others for t in f.terms if _is_supervised(t, recipe)]
    shared = supervised_terms(recipe, []) + [spec for spec in scale if spec.function == "trees"]
    in_scale = [spec for spec in scale if spec.function == "s"]
    if all(map(known.covers, shared)) and not in_scale:
        return known
    guide, lessons = guide_for(recipe, data, support, shared + in_scale), known | Lessons()
    for spec in shared:
        if not lessons.covers(spec):
            lessons |= lesson(spec, recipe, data, guide, FOLDS)
    for spec in in_scale:
        e = guide.residuals(data, set())
        squares = (e - e.mean()) ** 2
        target = np.log(squares + _LEAST_SQUARE * (squares.mean() or 1))
        lessons.in_scale[str(spec)] = _process(spec, recipe, data, target, _SCALE_COLUMNS)
    return lessons


def supervised_terms(recipe: Recipe, more: list[TermSpec | None]) -> list[TermSpec]:
    """Return the trees and processes among the mean's terms and any `more`."""
    terms = with_implied([*recipe.mean.terms, *filter(None, more)], list(recipe.mean.terms))
    return [term for term in terms if _is_supervised(term, recipe)]


def lesson(spec: TermSpec, recipe: Recipe, data: pd.DataFrame, guide: Guide, folds: int) -> Lessons:
    """Grow one ensemble, or learn one process for the mean."""
    target = guide.residuals(data, set(spec.columns))
    if spec.function == "s":
        return Lessons(processes={str(spec): _process(spec, recipe, data, target, None)})
    columns = [data[name] for name in spec.columns]
    sources = tuple((Factor if is_factor(each) else Numeric).learn(each) for each in columns)
    order = in_order(recipe, data, len(data))  # so that the order of the user's rows is immaterial
    ensemble = grow(sources, coded(sources, data), target, order, folds, guide.weights)
    return Lessons({spec.columns: ensemble})


def _process(
    spec: TermSpec, recipe: Recipe, data: pd.DataFrame, target: Array, k: int | None
) -> tuple[tuple[Numeric, ...], Process]:
    covariates = smooth.covariates_of(spec, data, replace(recipe.copula.context, follow_data=True))
    order, k = in_order(recipe, data, len(data)), smooth.size_for(spec, Process, k)
    with one_blas_thread(), np.errstate(all="ignore"):
        return covariates, learn_process(
            coded(covariates, data, order), target[order], k, len(data)
        )


def _is_supervised(spec: TermSpec, recipe: Recipe) -> bool:
    if spec.function != "s" or "by" in spec.options:
        return spec.function == "trees"
    return smooth.family_of(spec, recipe.copula.context) is Process


def guide_for(recipe: Recipe, data: pd.DataFrame, support: Support, specs: list[TermSpec]) -> Guide:
    """Fit the stand-in. A response that is too coarse for a joint margin stands for itself."""
    responses, mean = recipe.responses(data), recipe.mean
    y = responses.rate
    if support.events:  # a crude rate is right on average, and its logarithm is not
        assert responses.exposure is not None
        return Guide(y, weights=responses.exposure * _or_one(responses.weights))
    plain = Guide(y, weights=responses.weights)
    theirs = {name for spec in specs for name in spec.columns}
    others = [term for term in mean.terms if not set(term.names) <= theirs]
    terms = with_implied([*others, *_stand_ins(sorted(theirs), data)], others)
    formula = str(Formula(mean.response, terms, True))
    simpler = simplified(replace(recipe, formula=formula, scale=None, shape=None, noise="normal"))
    if not has_shape(recipe, data):
        return plain
    try:
        stand_in, _, search = learn_joint(simpler, data, Lessons(), support, bend=False)
    except np.linalg.LinAlgError:
        return plain
    draw = search.hyperparameters.named(search.hyperparameters.x[None], search.w[None])
    beta, margin = draw["beta"][0], stand_in.margin
    link = unrounded(margin)
    assert isinstance(link, Link)
    h = link.forward(y)[0]
    if len(rows := np.flatnonzero(responses.censored)):  # these are given their expected h
        mu = stand_in.mean.design.matrix_of(data, rows).dot(beta[None])[0]
        sigma = np.full(len(mu), np.exp(draw["log_sigma2"].item() / 2))
        h[rows] = mu + sigma * stand_in.observations(rows).moments(mu, sigma).mean
    return Guide(h, stand_in.mean.design, beta, responses.weights)


def _or_one(weights: Array | None) -> Array | float:
    return 1.0 if weights is None else weights


def _stand_ins(names: list[str], data: pd.DataFrame) -> list[TermSpec]:
    """Return a small term for each column, as far as a budget of columns allows."""
    terms, room = [], _STAND_IN_COLUMNS
    curved = len(names) * _STAND_IN_K <= room
    for name in names:
        distinct = data[name].nunique()
        curve = curved and distinct > _STAND_IN_K and not is_factor(data[name])
        size = _STAND_IN_K if curve else distinct if is_factor(data[name]) else 1
        if size <= room:
            terms.append(TermSpec("s", (name,), {"k": size}) if curve else TermSpec("", (name,)))
            room -= size
    return terms

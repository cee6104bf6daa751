"""Grow the ensembles of trees(), and learn the Gaussian processes of s(), before the model itself.

Both learn from h(y): the line, logarithm or asinh of y that best suits an additive *pilot* fit, in
which each of their covariates has a small smooth of its own. What the formula's other covariates
explain is taken out first. The pilot's whole joint margin would do worse, as it bends to hide the
very interactions that the pilot lacks.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pysmooth._base.arrays import Array, chunks
from pysmooth._base.parallel import one_blas_thread
from pysmooth._design.bases import GaussianProcess
from pysmooth._design.boosting import FOLDS, Folds, grow, grow_on_errors
from pysmooth._design.covariates import Covariate, Factor, Numeric, coded, is_factor
from pysmooth._design.design import Design
from pysmooth._design.forest import GAP
from pysmooth._design.formula import Formula, TermSpec, with_implied
from pysmooth._design.gaussian_process import learn_gaussian_process, optimism
from pysmooth._design.learned import LearnedBases
from pysmooth._design.terms import smooth
from pysmooth._fitting.choosing import has_shape
from pysmooth._fitting.designs import in_order
from pysmooth._fitting.joint import learn_joint, scales, simplified
from pysmooth._margins.link import Link
from pysmooth._margins.masses import unrounded
from pysmooth._margins.support import Support
from pysmooth._problem.calendar import Calendar
from pysmooth._problem.copies import copies_in
from pysmooth._problem.recipe import AUTO, Recipe

_PILOT_COLUMNS, _PILOT_K = 300, 8
_MANY_ROWS, _MANY_SOURCES = 3_000, 100  # with fewer, trees get twice the folds, to lose less data
_MANY_VALUES = 30  # of the response, for it to be no small count
_FOLDS_FOR_OPTIMISM = 3
_SCALE_COLUMNS = 40  # columns of a Gaussian process in the scale, about which rows say little
_LEAST_SQUARE = 0.01  # of the mean squared residual, so that the log of one is never far out


class Pilot(NamedTuple):
    """The pilot fit: h(y) of every training row, and its terms with their coefficients."""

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


def learn_bases(
    recipe: Recipe, data: pd.DataFrame, support: Support, known: LearnedBases
) -> LearnedBases:
    """Add to the `known` bases what the recipe's terms need to know of the response."""
    others = [formula for part, formula in recipe.formulas.items() if part != "mean"]
    scale = [t for f in others for t in f.terms if _is_supervised(t, recipe)]
    shared = supervised_terms(recipe, []) + [spec for spec in scale if spec.function == "trees"]
    in_scale = [spec for spec in scale if spec.function == "s"]
    if all(map(known.covers, shared)) and not in_scale:
        return known
    pilot, learned = fit_pilot(recipe, data, support, shared + in_scale), known | LearnedBases()
    for spec in shared:
        if not learned.covers(spec):
            learned |= learn_basis(spec, recipe, data, pilot, FOLDS)
    for spec in in_scale:
        e = pilot.residuals(data, set())
        squares = (e - e.mean()) ** 2
        target = np.log(squares + _LEAST_SQUARE * (squares.mean() or 1))
        learned.in_scale[str(spec)] = _process(
            spec, recipe, data, pilot._replace(h=target), _SCALE_COLUMNS
        )
    return learned


def supervised_terms(recipe: Recipe, more: list[TermSpec | None]) -> list[TermSpec]:
    """Return the trees and Gaussian processes among the mean's terms and any `more`."""
    terms = with_implied([*recipe.mean.terms, *filter(None, more)], list(recipe.mean.terms))
    return [term for term in terms if _is_supervised(term, recipe)]


def learn_basis(
    spec: TermSpec, recipe: Recipe, data: pd.DataFrame, pilot: Pilot, folds: int
) -> LearnedBases:
    """Grow one ensemble, or learn one Gaussian process for the mean."""
    target = pilot._replace(h=pilot.residuals(data, set(spec.columns)))
    if spec.function == "s":
        return _process_of_mean(spec, recipe, data, target)
    return _trees(spec, recipe, data, target, folds)


def _trees(
    spec: TermSpec, recipe: Recipe, data: pd.DataFrame, target: Pilot, count: int
) -> LearnedBases:
    """Grow the ensemble for the mean and, for an automatic scale or shape, that for its errors."""
    sources = tuple(_source_of_trees(data[name]) for name in spec.columns)
    small = len(data) < _MANY_ROWS and len(sources) < _MANY_SOURCES
    x, folds = coded(sources, data), _folds(recipe, data, 2 * count if small else count)
    signs = [recipe.mean.directions.get(name, 0) for name in spec.columns]
    ensemble, errors = grow(sources, x, target.h, folds, target.weights, signs)
    found = LearnedBases({spec.columns: ensemble})

    automatic = recipe.is_joint and AUTO in (recipe.scale, recipe.shape) and not any(signs)
    # The errors of counts grow with their mean, which their law has allowed for already.
    measured = target.design is not None and data[recipe.response].nunique() > _MANY_VALUES
    wanted = automatic and measured
    if wanted and (second := grow_on_errors(sources, x, errors, folds, target.weights)):
        found.of_errors[spec.columns] = second
    return found


def _process_of_mean(
    spec: TermSpec, recipe: Recipe, data: pd.DataFrame, target: Pilot
) -> LearnedBases:
    covariates, process = _process(spec, recipe, data, target, None)
    order, fold, _ = _folds(recipe, data, _FOLDS_FOR_OPTIMISM)
    weights = np.ones(len(data)) if target.weights is None else target.weights[order]
    with one_blas_thread(), np.errstate(all="ignore"):
        found = optimism(process, coded(covariates, data, order), target.h[order], weights, fold)
    return LearnedBases(processes={str(spec): (covariates, process)}, optimism={str(spec): found})


def _folds(recipe: Recipe, data: pd.DataFrame, count: int) -> Folds:
    """Return folds that do not depend on the order of the user's rows."""
    order, roles = in_order(recipe, data, len(data)), recipe.roles
    time = Calendar.learn(data, roles.time, roles.series).times.time if roles.time else None
    return Folds.of(order, count, copies_in(recipe, data).group, time)


def _source_of_trees(column: pd.Series) -> Covariate:
    if is_factor(column):
        return Factor.learn(column)
    return replace(Numeric.learn(column), gap=GAP if column.hasnans else np.nan)


def _process(
    spec: TermSpec, recipe: Recipe, data: pd.DataFrame, target: Pilot, k: int | None
) -> tuple[tuple[Numeric, ...], GaussianProcess]:
    covariates = smooth.covariates_of(spec, data, replace(recipe.copula.context, follow_data=True))
    order, k = in_order(recipe, data, len(data)), smooth.size_for(spec, GaussianProcess, k)
    x, h = coded(covariates, data, order), target.h[order]
    weights = np.ones(len(x)) if target.weights is None else target.weights[order]
    with one_blas_thread(), np.errstate(all="ignore"):
        return covariates, learn_gaussian_process(x, h, weights, k, "k" in spec.options)


def _is_supervised(spec: TermSpec, recipe: Recipe) -> bool:
    if spec.function != "s" or "by" in spec.options:
        return spec.function == "trees"
    return smooth.family_of(spec, recipe.copula.context) is GaussianProcess


def fit_pilot(recipe: Recipe, data: pd.DataFrame, support: Support, specs: list[TermSpec]) -> Pilot:
    """Fit the pilot. A response that is too coarse for a joint margin stands for itself."""
    responses, mean = recipe.responses(data), recipe.mean
    y = responses.rate
    if support.events:  # a crude rate is right on average, and its logarithm is not
        return Pilot(y, weights=responses.size * responses.copies)
    weights = responses.weights
    if name := recipe.roles.precision:
        weights = responses.copies * (data[name] / data[name].mean()).to_numpy()
    plain = Pilot(y, weights=weights)
    theirs = {name for spec in specs for name in spec.columns}
    others = [term for term in mean.terms if not set(term.names) <= theirs]
    terms = with_implied([*others, *_small_terms(sorted(theirs), data)], others)
    formula = str(Formula(mean.response, terms, True))
    simpler = simplified(replace(recipe, formula=formula, scale=None, shape=None, noise="normal"))
    if not has_shape(recipe, data):
        return plain
    try:
        margins = scales(responses, support)
        additive, _, search = learn_joint(simpler, data, LearnedBases(), margins, bend=False)
    except np.linalg.LinAlgError:
        return plain
    draw = search.hyperparameters.named(search.hyperparameters.x[None], search.w[None])
    beta, margin = draw["beta"][0], additive.margin
    link = unrounded(margin)
    assert isinstance(link, Link)
    h = link.forward(y)[0]
    if len(rows := np.flatnonzero(responses.censored)):  # these are given their expected h
        mu = additive.mean.design.matrix_of(data, rows).dot(beta[None])[0]
        sigma = np.full(len(mu), np.exp(draw["log_sigma2"].item() / 2))
        h[rows] = mu + sigma * additive.observations(rows).moments(mu, sigma).mean
    return Pilot(h, additive.mean.design, beta, weights)


def _small_terms(names: list[str], data: pd.DataFrame) -> list[TermSpec]:
    """Return a small term for each column, as far as a budget of columns allows."""
    terms, room = [], _PILOT_COLUMNS
    curved = len(names) * _PILOT_K <= room
    for name in names:
        distinct = data[name].nunique()
        curve = curved and distinct > _PILOT_K and not is_factor(data[name])
        size = _PILOT_K if curve else distinct if is_factor(data[name]) else 1
        if size <= room:
            terms.append(TermSpec("s", (name,), {"k": size}) if curve else TermSpec("", (name,)))
            room -= size
    return terms

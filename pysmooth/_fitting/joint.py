"""Build the joint model, and choose the scale g of its margin by the evidence.

The paper's models, trees and Gaussian processes also learn from it, with fewer parts turned on.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from pysmooth._base.arrays import Array
from pysmooth._base.noise import Student
from pysmooth._base.parallel import one_blas_thread
from pysmooth._design.formula import TermSpec
from pysmooth._design.learned import LearnedBases
from pysmooth._engines.laplace.joint import joint_search
from pysmooth._engines.laplace.search import Search
from pysmooth._fitting.designs import designs, in_order
from pysmooth._fitting.predictors import informed, shared_predictors
from pysmooth._margins.base import Margin
from pysmooth._margins.link import Link, links
from pysmooth._margins.masses import RoundedMargin, unrounded
from pysmooth._margins.rates import CountMargin, RateMargin
from pysmooth._margins.responses import Responses
from pysmooth._margins.support import Support
from pysmooth._posterior.latents import Normals, of_joint
from pysmooth._priors.brackets import with_brackets
from pysmooth._priors.components import Components
from pysmooth._priors.psc import PSC
from pysmooth._problem.combining import log_variance
from pysmooth._problem.deletion import left_out_log_likelihoods
from pysmooth._problem.recipe import AUTO, Recipe
from pysmooth._problem.structure import Part, Structure

_ROWS, _ROWS_A_COLUMN = 10_000, 5  # more would hardly change the choice, or a margin of 20 slopes
_ROUGHLY = 5.0  # times the search's usual tolerance
_SCALE_K = 8  # a margin for the paper's models needs only the broad course of σ
# Small counts hardly tell a line from a logarithm, and effects on counts are mostly ratios. With
# even odds, the band of a difference between two groups would often miss. Poisson counts
# get those odds twice, as their mean is exactly the exponential of the terms.
_LOG_ODDS_FOR_COUNTS = 4.0
# Rows above a deductible may also be the far tail of a distribution that lies almost wholly below
# it. The prior of g counts against that as so many rows would that were seen with no limit.
_ROWS_AGAINST_LOSS = 5.0
# Of the posterior of a log τ that the rows say little about. The density at the mode leaves it out,
# and that would count against a model for each τ that it has.
_LOG_WIDTH_OF_TAU = 1.2
_NO_NOISE, _LITTLE_NOISE = 1e-5, 1e-3  # values of σ, where g has an sd of about 1
_CLEAR_NOISE = 0.4  # a posterior sd of log σ², below which σ² is 2.5 of its own sds from 0
_BEYOND_SIGMA = {"margin", "scale", "noise", "df", "shape"}
_MOST_STEEPENING = 1e3
_RANGE_OF_DF = 2.2, 100.0  # from a finite variance to as good as normal


class Trial(NamedTuple):
    """A model, the positions of the rows that it was tried on, and the search at its mode."""

    structure: Structure
    rows: Array
    search: Search

    def log_jacobians(self) -> Array:
        """Return what turns each row's log likelihood on the margin's scale into one of y."""
        rows = self.structure.responses[self.rows]
        found = self.structure.margin.times(rows.exposure, rows.trials).log_slope(rows.y)
        found[self.structure.observations(self.rows).rows] = 0  # an interval has no density
        return found

    def left_out_scores(self) -> Array:
        """Return each row's log score of y as if it had been left out, at the mode of the τs."""
        search = self.search
        with one_blas_thread(), np.errstate(all="ignore"):
            found = left_out_log_likelihoods(
                search.rows, search.values(), search.conditional.factor
            )
            return found + self.log_jacobians()


def learn_joint(
    recipe: Recipe,
    data: pd.DataFrame,
    learned: LearnedBases,
    margins: list[Margin],
    bend: bool = True,
    zeros: bool = False,
) -> Trial:
    """Return the model on the best of these scales, with or without extra `zeros`.

    Unless h may `bend`, it is a line in g.
    """
    responses, kept = recipe.responses(data), np.ones(len(data), bool)
    if zeros and not margins[0].times(None).discrete:  # a zero says nothing of the other amounts
        responses = responses[responses.ends()[1] > 0]
    extra = {"zeros"} if zeros else set()
    informs = {each: informed(recipe, responses, each) | extra for each in margins}
    parts, rows = _parts(recipe, data, learned, set.union(*informs.values()))

    def tried(margin: Margin, able: set[str], simpler: Search | None = None) -> Trial:
        own = {name: part for name, part in parts.items() if name in able or name == "mean"}
        joint = shared_predictors(recipe, responses, margin, able)
        structure = Structure(recipe, data, kept, own["mean"], own.get("scale"), margin)
        structure = replace(structure, joint=joint, shape=own.get("shape"), zeros=own.get("zeros"))
        search = joint_search(structure.joint_problem(rows), simpler)
        return Trial(structure, rows, search.run(_ROUGHLY))

    def fitted(margin: Margin, barred: set[str]) -> Trial:
        able = informs[margin] - barred
        if not isinstance(margin, CountMargin):
            return tried(margin, able)
        # Counts with no clear noise in their rate say nothing of how it varies, or of its shape.
        first = tried(margin, least := able & {"sigma", "zeros", *recipe.formulas})
        return (
            tried(margin, able, first.search) if able > least and _has_clear_noise(first) else first
        )

    best = _best(margins, partial(fitted, barred=set() if bend else {"margin"}))
    in_doubt = not best.search.converged or _typical_sigma(best) < _NO_NOISE
    if in_doubt and not best.structure.counts_events:
        # With next to no noise, a free h, σ or T would only fit the rounding errors.
        plain = _best(margins, partial(fitted, barred=_BEYOND_SIGMA))
        best = plain if _typical_sigma(plain) < _LITTLE_NOISE else best
    return _settled(best)


def _best(margins: list[Margin], fitted: Callable[[Margin], Trial]) -> Trial:
    """Fit the model roughly on each scale, and return the likeliest."""
    odds = []
    for margin in margins:
        with one_blas_thread(), np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            if np.isfinite(found := _log_odds(trial := fitted(margin))):
                odds.append((found, trial))
                # Rounded counts are only roughly in proportion to their exposure. They are for
                # those that vary too little.
                if trial.structure.size_columns and is_overdispersed(trial.search):
                    break
    if not odds:
        raise np.linalg.LinAlgError("the normal equations are numerically singular")
    return max(odds, key=lambda each: (not each[1].search.lost, each[0]))[1]


def is_overdispersed(search: Search) -> bool:
    """Say whether counts with a law have raised their σ above the centre of its prior."""
    return bool(search.rows.counts and search.w[search.rows.places["sigma"]][0] > 0)


def _has_clear_noise(trial: Trial) -> bool:
    search, place = trial.search, trial.search.rows.places["sigma"].start
    sd = np.sqrt(search.conditional.factor.covariance[place, place])
    return bool(search.rows.predictors["sigma"].coefficients(np.array([sd]))[0] < _CLEAR_NOISE)


def _typical_sigma(trial: Trial) -> float:
    return float(np.exp(np.median(log_variance(trial.search.values())) / 2))


def simplified(recipe: Recipe) -> Recipe:
    """Return the joint model nearest to one of the paper's: the same terms, as P-splines."""

    def as_spline(term: TermSpec, k: int | None) -> TermSpec:
        term = replace(term, bracket=None)
        if term.function != "s" or len(term.columns) > 1:
            basis = {"basis": recipe.copula.context.surface} if term.function == "s" else {}
            return (
                replace(term, options=basis | term.options)
                if basis != {"basis": "process"}
                else term
            )
        options, least = term.options, 7 if "period" in term.options else 4
        if options.get("basis", "bspline") not in ("bspline", "process"):
            options = {key: options[key] for key in ("period", "spacing", "by") if key in options}
        k = options.get("k", k)
        return replace(term, options=options if k is None else options | {"k": max(k, least)})

    formulas = {
        part: replace(
            each,
            terms=tuple(as_spline(t, None if part == "mean" else _SCALE_K) for t in each.terms),
        )
        for part, each in recipe.formulas.items()
    }
    noise = "student" if recipe.noise == "student" else "normal"
    nearest = replace(recipe, copula=PSC(), noise=noise, shape=AUTO).with_formulas(formulas)
    return replace(nearest, zeros=None)


def scales(responses: Responses, support: Support) -> list[Margin]:
    """Return the scales that the paper's models can freeze."""
    if not support.events:
        return links(responses.repeated(), support)
    assert responses.exposure is not None
    events, exposure = (
        np.average(each, weights=responses.weights) for each in (responses.y, responses.exposure)
    )
    return [RateMargin(float(np.log(events / exposure)), 1.0, 1.0)]


def _parts(
    recipe: Recipe, data: pd.DataFrame, learned: LearnedBases, able: set[str]
) -> tuple[dict[str, Part], Array]:
    """Return the terms and prior of each part, and the rows on which to try the model."""
    assert isinstance(recipe.copula, PSC)
    of_parts, parts = designs(recipe, data, learned), {}
    columns = of_parts["mean"].blocks[-1].columns.stop
    rows = in_order(recipe, data, max(_ROWS, _ROWS_A_COLUMN * columns))
    weights = recipe.responses(data)[rows].weights
    for part, design in of_parts.items():
        if part in able or part == "mean":
            B = design.matrix_of(data, rows)
            prior = Components.of(part, design, B, weights, recipe.copula)
            if part in recipe.formulas:
                prior = with_brackets(prior, design, recipe.formulas[part])
            parts[part] = Part(design, prior)
    return parts, rows


def _log_odds(trial: Trial) -> float:
    """Return Laplace's log p(y) at the mode of the hyperparameters, plus the log prior of g."""
    margin, search = trial.structure.margin, trial.search
    link = unrounded(margin)
    ratios = trial.structure.discrete and (not isinstance(link, Link) or link.is_logarithm)
    prior = _LOG_ODDS_FOR_COUNTS * (ratios + isinstance(link, CountMargin))
    prior += _ROWS_AGAINST_LOSS * search.rows.log_chance_of_entry(search.values())
    prior += _LOG_WIDTH_OF_TAU * len(search.hyperparameters.x)
    return search.log_evidence() + float(search.rows.weights @ trial.log_jacobians()) + prior


def _settled(trial: Trial) -> Trial:
    """Note the mode, and how far the standardised residuals reach. Hold any ν from now on."""
    structure, search = trial.structure, trial.search
    joint, rows, values = structure.joint, search.rows, search.values()
    assert joint
    mode, noise, priors = search.w, structure.noise, dict(joint.priors)
    if priors.pop("df", None):
        noise = Student(float(np.clip(2 + np.exp(values["df"].item()), *_RANGE_OF_DF).round(1)))
        mode = np.delete(mode, rows.places["df"])
    start = search.hyperparameters.x, mode
    joint = replace(joint, priors=priors, reach=search.reach(), start=start)
    at_mode = of_joint({name: each[:, None] for name, each in values.items()}, joint, noise)
    margin = _with_tame_tails(structure.margin, at_mode)
    return trial._replace(structure=replace(structure, margin=margin, joint=joint, noise=noise))


def _with_tame_tails(margin: Margin, at_mode: Normals) -> Margin:
    """Steepen g beyond its edges, until z rises by at least 1 for each further range of y.

    No row is out there, so the fit does not change. But wide noise on a logarithm would otherwise
    give y a mean and an sd far above the sample's.
    """
    if isinstance(margin, RoundedMargin):
        return replace(margin, inner=_with_tame_tails(margin.inner, at_mode))
    if not isinstance(margin, Link):
        return margin
    factors = []
    for g, log_slope in zip(*margin.forward(np.array(margin.edges)), strict=True):
        slopes = at_mode.standard(g, np.arange(len(at_mode.m)))[1] * np.exp(log_slope)
        rise = np.median(slopes) * (np.ptp(margin.edges) or np.inf)
        factors.append(float(np.clip(1 / rise, 1, _MOST_STEEPENING)))
    return replace(margin, steepening=(factors[0], factors[1]))

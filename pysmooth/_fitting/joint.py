"""Build the joint model, and choose the scale g of its margin by the evidence.

The paper's models, trees and Gaussian processes also learn from it, with fewer parts turned on.
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pysmooth._base.arrays import Array, spread
from pysmooth._base.increasing import SplineBasis
from pysmooth._base.noise import Student
from pysmooth._base.parallel import one_blas_thread
from pysmooth._design.formula import TermSpec
from pysmooth._design.lessons import Lessons
from pysmooth._engines.laplace.joint import joint_search
from pysmooth._engines.laplace.search import Search
from pysmooth._fitting.designs import designs, in_order
from pysmooth._margins.base import Margin
from pysmooth._margins.link import Link, links
from pysmooth._margins.masses import RoundedMargin, unrounded
from pysmooth._margins.rates import RateMargin
from pysmooth._margins.responses import Responses
from pysmooth._margins.support import Support
from pysmooth._posterior.latents import Normals, of_joint
from pysmooth._priors import components
from pysmooth._priors.components import Components
from pysmooth._priors.psc import PSC
from pysmooth._priors.ridges import Ridges
from pysmooth._problem import free_noise
from pysmooth._problem.joint import Joint
from pysmooth._problem.recipe import AUTO, Recipe
from pysmooth._problem.row_likelihood import log_variance
from pysmooth._problem.rows import finite
from pysmooth._problem.structure import Part, Structure

_ROWS, _ROWS_A_COLUMN = 10_000, 5  # more would hardly change the choice, or a margin of 20 slopes
_INTERVALS = 18  # of the spline h
_ROUGHLY = 5.0  # times the search's usual tolerance
_SCALE_K = 8  # a margin for the paper's models needs only the broad course of σ
# The distinct cuts or values that g must have, for the rows to say anything of each predictor.
_LEAST_VALUES = {"sigma": 2, "scale": 2, "margin": 3, "noise": 4, "df": 4, "shape": 4}
# Small counts hardly tell a line from a logarithm, and effects on counts are mostly ratios. With
# even odds, the band of a difference between two groups would often miss.
_LOG_ODDS_FOR_COUNTS = 4.0
_SD_OF_UNIT, _PINNED = 20.0, 1e-4  # of log σ² or of the mean log slope of h: flat, or fixed
# Counts hide any noise in their rate that is far below their own, so there σ needs a proper prior.
_SHARE_OF_COUNTING_NOISE, _SD_OF_RATE_NOISE = 0.5, 2.0
_TYPICAL_DF, _SD_OF_DF = 14.0, 1.2  # of log(ν - 2); near Juárez and Steel's (2010) Gamma(2, 0.1)
_NO_NOISE, _LITTLE_NOISE = 1e-5, 1e-3  # values of σ, where g has an sd of about 1
_MOST_STEEPENING = 1e3
_RANGE_OF_DF = 2.2, 100.0  # from a finite variance to as good as normal


class Trial(NamedTuple):
    """A joint model, the positions of the rows that it was tried on, and the search at its mode."""

    structure: Structure
    rows: Array
    search: Search


def learn_joint(
    recipe: Recipe,
    data: pd.DataFrame,
    lessons: Lessons,
    support: Support,
    margin: Margin | None = None,
    bend: bool = True,
) -> Trial:
    """Return the model on the best of the scales that suit the support, or else on `margin`.

    Unless h may `bend`, it is a line in g.
    """
    responses = recipe.responses(data)
    margins = [margin] if margin else _scales(responses, support)
    able = {"sigma", *recipe.formulas} - {"shape"}  # counts hide most of the noise in their rate
    able = able if support.events else _able(responses, margins[0], bend)
    best = _best(recipe, data, lessons, margins, able)
    if not best.search.converged or _typical_sigma(best) < _NO_NOISE:
        # With no noise to speak of, a free h, σ or T would only chase the rounding errors.
        plain = _best(recipe, data, lessons, margins, able & {"sigma"})
        best = plain if _typical_sigma(plain) < _LITTLE_NOISE else best
    return _settled(best)


def _best(
    recipe: Recipe, data: pd.DataFrame, lessons: Lessons, margins: list[Margin], able: set[str]
) -> Trial:
    """Fit the model roughly on each scale, and return the likeliest."""
    (parts, rows), responses = _parts(recipe, data, lessons, able), recipe.responses(data)
    mean, scale, shape = parts["mean"], parts.get("scale"), parts.get("shape")
    kept, best, most = np.ones(len(data), bool), None, -np.inf
    for each in margins:
        joint = _joint(recipe, responses, each, able)
        structure = Structure(recipe, data, kept, mean, scale, each, shape=shape, joint=joint)
        with one_blas_thread(), np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            search = joint_search(structure.joint_problem(rows)).run(_ROUGHLY)
            trial = Trial(structure, rows, search)
            if (odds := _log_odds(trial, responses[rows])) > most:
                best, most = trial, odds
    if best is None:
        raise np.linalg.LinAlgError("the normal equations are numerically singular")
    return best


def _typical_sigma(trial: Trial) -> float:
    return float(np.exp(np.median(log_variance(trial.search.values())) / 2))


def simplified(recipe: Recipe) -> Recipe:
    """Return the joint model that stands in for one of the paper's: its terms, as P-splines."""

    def as_spline(term: TermSpec, k: int | None) -> TermSpec:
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
    return replace(recipe, copula=PSC(), noise=noise, shape=AUTO).with_formulas(formulas)


def _scales(responses: Responses, support: Support) -> list[Margin]:
    if not support.events:
        return links(responses.repeated(), support)
    assert responses.exposure is not None
    events, exposure = (
        np.average(each, weights=responses.weights) for each in (responses.y, responses.exposure)
    )
    return [RateMargin(float(np.log(events / exposure)), 1.0, 1.0)]


def _able(responses: Responses, margin: Margin, bend: bool) -> set[str]:
    """Return the predictors and parts of which this response can say anything."""
    values = len(_distinct(responses, margin))
    able = {name for name, least in _LEAST_VALUES.items() if values >= least}
    return able if bend else able - {"margin"}


def _parts(
    recipe: Recipe, data: pd.DataFrame, lessons: Lessons, able: set[str]
) -> tuple[dict[str, Part], Array]:
    """Return the terms and prior of each part, and the rows on which to try the model."""
    assert isinstance(recipe.copula, PSC)
    of_parts, parts = designs(recipe, data, lessons), {}
    columns = of_parts["mean"].blocks[-1].columns.stop
    rows = in_order(recipe, data, max(_ROWS, _ROWS_A_COLUMN * columns))
    weights = recipe.responses(data)[rows].weights
    for part, design in of_parts.items():
        if part in able or part == "mean":
            B = design.matrix_of(data, rows)
            parts[part] = Part(design, Components.of(part, design, B, weights, recipe.copula))
    return parts, rows


def _distinct(responses: Responses, margin: Margin) -> Array:
    """Return the values of g at which the likelihood needs h, in order."""
    ends = np.unique(responses.widened(*margin.latent_interval(responses.rate)))
    return ends[np.isfinite(ends)]


def _mostly_open(responses: Responses, margin: Margin) -> bool:
    """Say whether most rows are censored, or lie on a bound."""
    ends = responses.widened(*margin.latent_interval(responses.rate))
    return bool(np.average(np.isinf(ends).any(axis=0), weights=responses.weights) > 0.5)


def _joint(recipe: Recipe, responses: Responses, margin: Margin, able: set[str]) -> Joint:
    """Return the predictors that are the same for every row, of those that the rows can inform."""
    knots, priors, offsets = np.zeros(0), dict[str, Ridges](), {}
    free, of_h, of_sigma = recipe.noise == "free" and "noise" in able, _PINNED, _SD_OF_UNIT
    # h and σ share one unit, so one of them is pinned. Rows with an open end tell of μ / σ alone.
    # Where they are the most, the posterior is nearly normal only if σ is the one.
    if mostly_open := "margin" in able and _mostly_open(responses, margin):
        of_h, of_sigma = of_sigma, of_h
    if "margin" in able:
        # The knots are even on the average of the linear and the rank scale.
        g = _distinct(responses, margin)
        evened = ((g - g[0]) / (g[-1] - g[0]) + np.linspace(0, 1, len(g))) / 2
        knots = np.interp(np.linspace(0, 1, 1 + min(_INTERVALS, len(g) - 1)), evened, g)
        hidden = responses.hidden_tails()
        tails = np.array([2 * knots[0] - knots[1], 2 * knots[-1] - knots[-2]])[list(hidden)]
        shares = SplineBasis(knots).at(g[spread(len(g), _ROWS)])[1].mean(axis=0)
        priors["margin"] = components.of_margin(shares, of_h, free, hidden)
        knots = np.union1d(knots, tails)
    if free:
        priors["noise"] = components.of_noise(free_noise.SKEW, free_noise.TAIL)
    if recipe.scale == AUTO and recipe.mean.terms and "margin" in able and not mostly_open:
        priors["power"] = components.of_power()
    if recipe.noise == "student" and "df" in able:
        priors["df"], offsets["df"] = components.fixed(_SD_OF_DF), np.log(_TYPICAL_DF - 2)
    if isinstance(margin, RateMargin):
        y, weights = responses.y, responses.weights
        typical_count = np.average(y * y, weights=weights) / np.average(y, weights=weights)
        priors["sigma"] = components.fixed(_SD_OF_RATE_NOISE)
        offsets["sigma"] = np.log(_SHARE_OF_COUNTING_NOISE**2 / typical_count)
    elif "sigma" in able:
        priors["sigma"] = components.fixed(of_sigma)
    return Joint(knots, priors, {name: float(each) for name, each in offsets.items()})


def _log_odds(trial: Trial, responses: Responses) -> float:
    """Return Laplace's log p(y) at the mode of the hyperparameters, plus the log prior of g."""
    margin, search = trial.structure.margin, trial.search
    link = unrounded(margin)
    ratios = margin.discrete and isinstance(link, Link) and link.is_logarithm
    prior = _LOG_ODDS_FOR_COUNTS if ratios else 0.0
    of_y = search.rows.weights @ log_jacobians(margin, search, responses)
    return search.log_evidence() + float(of_y) + prior


def log_jacobians(margin: Margin, search: Search, responses: Responses) -> Array:
    """Return what turns each row's log likelihood on the margin's scale into one of y."""
    found = margin.log_slope(responses.rate)
    found[search.rows.observations.rows] = 0  # an interval has a probability, and not a density
    return found


def _settled(trial: Trial) -> Trial:
    """Note the mode, and how far the standardised residuals reach. Hold any ν from now on."""
    structure, search = trial.structure, trial.search
    joint, rows, values = structure.joint, search.rows, search.values()
    assert joint
    g = np.array(rows.observations.ends())
    g = finite(g, g[::-1])
    h = rows.spline.at(g)[0] @ np.exp(values["margin"][0]) if rows.spline else g
    w = (h - values["mean"][:, 0]) * np.exp(-log_variance(values)[:, 0] / 2)
    mode, noise, priors = search.w, structure.noise, dict(joint.priors)
    if priors.pop("df", None):
        noise = Student(float(np.clip(2 + np.exp(values["df"].item()), *_RANGE_OF_DF).round(1)))
        mode = np.delete(mode, rows.places["df"])
    reach, start = (float(w.min()), float(w.max())), (search.hyperparameters.x, mode)
    joint = replace(joint, priors=priors, reach=reach, start=start)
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

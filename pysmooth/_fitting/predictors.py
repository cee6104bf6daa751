"""Which predictors the joint model has, and the priors of those that all rows share."""

import numpy as np

from pysmooth._base.arrays import Array, spread
from pysmooth._base.counting import LAWS, Law
from pysmooth._base.increasing import SplineBasis
from pysmooth._margins.base import Margin
from pysmooth._margins.link import Link
from pysmooth._margins.rates import CountMargin, RateMargin
from pysmooth._margins.responses import Responses
from pysmooth._priors import components
from pysmooth._priors.ridges import Ridges
from pysmooth._problem import free_noise, serial
from pysmooth._problem.joint import Joint
from pysmooth._problem.recipe import AUTO, Recipe

_INTERVALS = 18  # of the spline h
# The distinct cuts or values that g must have, for the rows to say anything of each predictor.
_LEAST_VALUES = {"sigma": 2, "scale": 2, "margin": 3, "noise": 4, "df": 4, "shape": 4}
_FLAT, _PINNED = 20.0, 1e-4  # prior sds of log σ², and of the mean log slope of h
# Counts hide any noise in their rate that is far below their own, so there σ needs a proper prior.
_SHARE_OF_COUNTING_NOISE, _SD_OF_RATE_NOISE = 0.5, 2.0
_NO_DISPERSION = 1e-4  # the σ² of a yes or no, which cannot show any
_TYPICAL_DF, _SD_OF_DF = 14.0, 1.2  # of log(ν - 2); near Juárez and Steel's (2010) Gamma(2, 0.1)
_ROWS = 10_000  # from which the share of the rows under each slope of h is found


def informed(recipe: Recipe, responses: Responses, margin: Margin) -> set[str]:
    """Return the predictors and parts of which this response can say anything."""
    if isinstance(margin, RateMargin):  # counts hide most of the noise in their rate
        return {"sigma"} | {"scale"} & recipe.formulas.keys()
    values = len(_distinct(responses, margin))
    able = {name for name, least in _LEAST_VALUES.items() if values >= least}
    if isinstance(margin, CountMargin):  # their law leaves no room for h, and hides a shape
        if np.max(margin.top(responses.trials)) == 1:
            return {"sigma"}
        return {"sigma"} | able & {"scale", "noise", *recipe.formulas}
    return able


def shared_predictors(
    recipe: Recipe, responses: Responses, margin: Margin, able: set[str]
) -> Joint:
    """Return those that the recipe asks for, among the ones that the rows are `able` to inform."""
    free, law = recipe.noise == "free" and "noise" in able, None
    knots, priors, offsets, sd_of_sigma = np.zeros(0), dict[str, Ridges](), {}, _FLAT
    # A slope of log σ² in μ would undo a monotone order. In a series μ is so uncertain that its
    # product with that slope would be far from normal.
    power = recipe.scale == AUTO and bool(recipe.mean.terms)
    power = power and not recipe.mean.directions and not recipe.roles.time
    if "margin" in able:
        # h and σ share one unit, so one of them is pinned. Rows with an open end tell of μ / σ
        # alone. Where they are the most, the posterior is nearly normal only if σ is the one.
        mostly_open = _mostly_open(responses, margin)
        sd_of_h, sd_of_sigma = (_FLAT, _PINNED) if mostly_open else (_PINNED, _FLAT)
        knots, priors["margin"] = _spline(responses, margin, sd_of_h, free)
        if power and not mostly_open:
            priors["power"] = components.of_slope("mean")
    if free:
        priors["noise"] = components.of_noise(free_noise.SKEW, free_noise.TAIL)
        if recipe.roles.precision or (isinstance(margin, Link) and margin.whole):
            priors["averaging"] = components.of_averaging()
    if recipe.roles.at_risk and "zeros" in able:
        priors["claims"] = components.of_slope("number")
    if recipe.roles.time:
        priors["serial"] = components.fixed(serial.PRIOR_SD, 2)
    if recipe.noise == "student" and "df" in able:
        priors["df"], offsets["df"] = components.fixed(_SD_OF_DF), np.log(_TYPICAL_DF - 2)
    if isinstance(margin, RateMargin | CountMargin):
        y, weights, sd_of_sigma = responses.y, responses.weights, _SD_OF_RATE_NOISE
        if responses.trials is not None:  # the rarer outcome sets the counting noise
            y = y * (responses.trials - y) / responses.trials
        mean, square = np.average([y, y * y], axis=1, weights=weights)
        typical_count = square / mean if mean else 1.0
        offsets["sigma"] = np.log(_SHARE_OF_COUNTING_NOISE**2 / typical_count)
    if isinstance(margin, CountMargin):
        sd_of_sigma = max(sd_of_sigma, -offsets["sigma"] / 2)  # σ = 1 is never far out
        law, offsets["counts"] = margin.law, _centre(responses, LAWS[margin.law])
        if np.max(margin.top(responses.trials)) == 1:
            offsets["sigma"], sd_of_sigma = np.log(_NO_DISPERSION), _PINNED
        elif power and "scale" in able and LAWS[law].of_rate:
            priors["power"] = components.of_slope("mean")
    if "sigma" in able:
        priors["sigma"] = components.fixed(sd_of_sigma)
    return Joint(knots, priors, {name: float(each) for name, each in offsets.items()}, law=law)


def _centre(responses: Responses, law: Law) -> float:
    """Return about the η that suits all the rows together, at an exposure of 1."""
    y, exposure, trials = (
        1.0 if each is None else np.average(each, weights=responses.weights)
        for each in (responses.y, responses.exposure, responses.trials)
    )
    half = 0.5 / len(responses)  # so that the link is finite if no trial failed
    return float(law.link(np.array((y + half) / (trials + 2 * half))) - np.log(exposure))


def _spline(responses: Responses, margin: Margin, sd: float, free: bool) -> tuple[Array, Ridges]:
    """Return the knots of h, even on the mean of the linear and the rank scale, and its prior."""
    g, hidden = _distinct(responses, margin), responses.hidden_tails(margin)
    evened = ((g - g[0]) / (g[-1] - g[0]) + np.linspace(0, 1, len(g))) / 2
    knots = np.interp(np.linspace(0, 1, 1 + min(_INTERVALS, len(g) - 1)), evened, g)
    shares = SplineBasis(knots).at(g[spread(len(g), _ROWS)])[1].mean(axis=0)
    beyond = np.array([2 * knots[0] - knots[1], 2 * knots[-1] - knots[-2]])[list(hidden)]
    return np.union1d(knots, beyond), components.of_margin(shares, sd, free, hidden)


def _distinct(responses: Responses, margin: Margin) -> Array:
    """Return the values of g at which the likelihood needs h, in order."""
    ends = np.unique(responses.intervals(margin))
    return ends[np.isfinite(ends)]


def _mostly_open(responses: Responses, margin: Margin) -> bool:
    """Say whether most rows are censored, or lie on a bound."""
    ends = responses.intervals(margin)
    return bool(np.average(np.isinf(ends).any(axis=0), weights=responses.weights) > 0.5)

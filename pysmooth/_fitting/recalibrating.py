"""Make a fit's distributions suit some new rows, by one increasing map of their normal scores.

If the fit is right, u = Φ⁻¹(F(y | x)) is standard normal. Here it gets a distribution of its own,

    T((u - m) / s) ~ N(0, 1)

which is the joint model with no covariates. A censored row or a count enters by the interval of its
u. Each posterior draw of the fit takes one draw of m, s and T, so their uncertainty is kept.
"""

from dataclasses import replace
from typing import TypeVar, cast

import numpy as np

from pysmooth._base import limits
from pysmooth._base.arrays import Array
from pysmooth._base.errors import InputError
from pysmooth._design.matrix import Matrix
from pysmooth._engines import laplace
from pysmooth._engines.run import Run
from pysmooth._margins.rates import RateMargin
from pysmooth._margins.responses import Responses
from pysmooth._posterior.latents import Rates
from pysmooth._posterior.posterior import RECALIBRATION
from pysmooth._posterior.predictive import sources_of
from pysmooth._posterior.results import Fitted, Result, Stacked
from pysmooth._posterior.scores import held_out
from pysmooth._posterior.sources import Source
from pysmooth._priors import components
from pysmooth._problem import free_noise
from pysmooth._problem.joint import JointProblem
from pysmooth._problem.normal_equations import Split
from pysmooth._problem.observations import Observations
from pysmooth._problem.predictors import Predictor
from pysmooth._problem.rows import Rows
from pysmooth._tables.columns import Table

Held = TypeVar("Held", bound=Result)

_DRAWS = 100  # of the fit, over which each row's score is averaged
_SD_OF_SHIFT, _SD_OF_LOG_VARIANCE = 5.0, 2.0
_FARTHEST = 30.0  # of a score. The fit has no tail to speak of out there


def recalibrated(result: Held, table: Table) -> Held:
    """Return the fit or the stack as it suits these rows. Any earlier recalibration is replaced."""
    if isinstance(result.structure.margin, RateMargin):
        raise InputError("The paper's counts cannot be recalibrated. Fit with noise='free'.")
    result = with_maps(result, None)
    dist, responses = held_out(result, table, _DRAWS)
    if len(responses) < limits.MIN_ROWS:
        raise InputError(
            f"Recalibration needs at least {limits.MIN_ROWS} rows, and has {len(responses)}."
        )
    if impossible := np.isneginf(dist.logpdf(responses.y))[~responses.censored].sum():
        raise InputError(
            f"{impossible} row(s) have a response that the fit holds impossible, which no "
            "recalibration can mend. Drop them, or fit again with them."
        )
    pairs = zip(sources_of(dist), result.members, strict=True)
    return with_maps(result, [_map_of(each, responses, len(own)) for each, (_, own) in pairs])


def widened(result: Held, factor: float) -> Held:
    """Return the fit or the stack whose normal scores have this sd."""
    parameters = np.r_[0, 2 * np.log(factor), np.zeros(free_noise.BASIS.size)]
    return with_maps(result, [np.tile(parameters, (len(each), 1)) for _, each in result.members])


def with_maps(result: Held, maps: list[Array] | None) -> Held:
    """Give each fit its draws of m, log s² and T's log slopes; with None, take them away."""

    def with_map(fitted: Fitted, position: int) -> Fitted:
        values = {name: each for name, each in fitted.draws.values.items() if name != RECALIBRATION}
        if maps:
            values[RECALIBRATION] = maps[position].reshape(*fitted.draws.shape, -1)
        return Fitted(fitted.structure, replace(fitted.draws, values=values))

    if isinstance(result, Fitted):
        return cast(Held, with_map(result, 0))
    assert isinstance(result, Stacked)
    fits = {name: with_map(each, k) for k, (name, each) in enumerate(result.fits.items())}
    return cast(Held, replace(result, fits=fits, validation=None))


def _map_of(source: Source, responses: Responses, draws: int) -> Array:
    """Return so many draws of the map that suits one fit."""
    low, high, entry = _scores(source, responses)
    priors = {
        "noise": components.of_noise(free_noise.SKEW, free_noise.TAIL),
        "sigma": components.fixed(_SD_OF_LOG_VARIANCE),
        "mean": components.fixed(_SD_OF_SHIFT),
    }
    ones = Split.of(Matrix.from_dense(np.ones((len(low), 1))))
    predictors = {k: Predictor(ones if k == "mean" else None, v.root) for k, v in priors.items()}
    seen = Observations.between(low, high, weights=responses.weights)
    rows = Rows(seen, predictors, entry=None if responses.entry is None else entry)
    search = laplace.mode(JointProblem(rows, priors))
    if not search.converged:
        raise InputError("No recalibration settles on these rows. Fit again, with them.")
    found = laplace.draws_about(search, Run.checked(1, draws, None, 1)).pooled()
    noise = np.maximum(np.exp(found["noise"]), free_noise.least_slopes(search.reach()))
    return np.hstack([found["beta"], found["log_sigma2"], np.log(noise)])


def _scores(source: Source, responses: Responses) -> Array:
    """Return the scores of each row's two ends and of its entry, shape (3, rows).

    They are averaged over the draws. The scatter of the draws already widens the predictions, so
    the average is shrunk by as much.
    """
    out = np.empty((3, len(responses)))
    for rows, mixture in source.mixtures():
        own, row, latents = responses[rows], np.arange(len(rows)), mixture.latents
        entry = np.full(len(rows), -np.inf) if own.entry is None else own.entry
        ends = np.vstack([own.intervals(mixture.margin), mixture.margin_at(row).to_latent(entry)])
        found = mixture.scores(ends, row)
        found = np.where(np.isinf(ends)[..., None], found, found.clip(-_FARTHEST, _FARTHEST))
        medians = latents.latent(np.zeros(()), row).mean(axis=1, keepdims=True)
        scatter = 0 if isinstance(latents, Rates) else latents.standard(medians, row)[0].var(axis=1)
        out[:, rows] = found.mean(axis=2) / np.sqrt(1 + scatter)
    return out

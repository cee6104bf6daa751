"""Each training row's predictive distribution without that row, from the draws of one fit.

It takes two steps, for every kind of model:

1. Given the hyperparameters, the coefficients are normal, and _problem/deletion.py says how their
   distribution moves without the row. copula_left_out.py applies that to the paper's model, and
   joint_left_out.py to the joint model.
2. The row has also pulled on the hyperparameters. Importance weights, 1 / p(row | the other rows,
   the hyperparameters), take that out, and their Pareto k says whether they can be trusted.
"""

from dataclasses import dataclass, replace

import numpy as np

from pysmooth._base import importance
from pysmooth._base.arrays import Array, spread
from pysmooth._base.errors import ConvergenceWarning, InputError, PysmoothWarning, warn
from pysmooth._base.normal import log_mean_exp
from pysmooth._margins.optimism import optimism
from pysmooth._posterior import copula_left_out, joint_left_out
from pysmooth._posterior.latents import Normals
from pysmooth._posterior.posterior import RECALIBRATION
from pysmooth._posterior.predictive import Predictive
from pysmooth._posterior.results import Fitted, Result, Stacked
from pysmooth._posterior.scores import SEED, Scores, has_fine_quantiles, log_scores, score
from pysmooth._posterior.sources import Source
from pysmooth._problem.structure import Structure

# Rows × draws, and the range of the draws. The more rows, the less the draws differ.
_WORK, _DRAWS = 64_000, (16, 400)  # of the joint model
_QUANTILE_WORK, _QUANTILE_DRAWS = 32_000, (8, 50)  # for the quantiles behind the CRPS

# The Pareto k of nearly equal weights is often high by chance, so they must be uneven as well.
_LEAST_EFFICIENCY = 0.1
_MATERIAL = 4  # a difference in total log score; less does not tell models apart (Sivula et al.)
_NAMED_ROWS = 3
_ROWS_A_COVARIATE, _MANY_COVARIATES = 15, 5

Moved = copula_left_out.CopulaLeftOut | joint_left_out.JointLeftOut
"""The first step's result: each row's distribution in each draw, with its log weights."""


@dataclass(frozen=True, eq=False)
class Resampled:
    """The draws that each row keeps, shape (rows, draws). A row is coded by its number."""

    moved: Moved
    chosen: Array

    def __len__(self) -> int:
        return int(self.chosen.shape[1])

    @property
    def width(self) -> int:
        return self.moved.width

    def latents(self, coded: Array) -> Normals:
        return self.moved.latents(coded[:, :1], self.chosen[coded[:, 0]])

    def thinned(self, draws: int) -> "Resampled":
        """Keep at most so many of each row's draws."""
        return Resampled(self.moved, self.chosen[:, spread(len(self), draws)])


@dataclass(frozen=True, eq=False)
class _LeftOut(Source):
    """A source whose rows are the training rows, by number."""

    latent: Resampled


def leave_one_out(result: Result, step: float | None, level: float) -> Scores:
    """Score every training row as if it had been left out. Warn of any whose weights fail."""
    structure = result.structure
    if isinstance(result, Stacked) and result.validation is not None:
        if step is None:
            covered = (result.validation["pit"] - 0.5).abs() <= level / 2
            given = "the rows before their fold" if structure.calendar else ""
            return Scores(result.validation.assign(covered=covered), level, given=given)
        if structure.calendar:
            raise InputError("These scores were made with the stack, and take no step. Use score.")
    if structure.joint and is_crowded(len(structure.data), len(structure.inputs)):
        warn(
            f"With {len(structure.data):,} rows for {len(structure.inputs)} covariates, the terms' "
            "variances have learnt much from each row, and these scores may be too good. Use "
            "ps.cross_validate(model), which refits.",
            ConvergenceWarning,
        )
    if RECALIBRATION in result.members[0][1].values:
        warn(
            "These are the scores of the training rows, before any recalibration. For those after "
            "it, use score with other rows.",
            PysmoothWarning,
        )
    draws = int(np.clip(_WORK / len(structure.data), *_DRAWS)) if structure.joint else None
    sources = _sources(result, draws)
    count = int(np.clip(_QUANTILE_WORK / len(structure.data), *_QUANTILE_DRAWS))
    fewer = [replace(each, latent=each.latent.thinned(count)) for each in sources]
    dist, coarse = (Predictive(each, structure.data.index) for each in (sources, fewer))
    rows = score(
        dist,
        coarse,
        structure.responses,
        step,
        level,
        SEED,
        interpolate=has_fine_quantiles(structure),
    )
    for weight, posterior in result.members:
        rows["log_score"] -= weight * _optimism(posterior.structure, step)
    rows.insert(0, "fold", np.arange(len(rows)))
    given = "the earlier rows of its series" if structure.calendar else ""
    return Scores(rows, level, _checked_pareto_k(sources, structure), given)


def warn_of_optimism(structure: Structure) -> None:
    """Say by how much a leave-one-out score from the draws alone is too good, if that matters."""
    if (total := structure.responses.copies @ _optimism(structure, None)) > _MATERIAL:
        warn(
            f"arviz.loo on this log likelihood will be about {total:.0f} too high. The margin or "
            "the terms were learnt from these same rows before sampling, which the draws cannot "
            "show. fit.loo() allows for that.",
            PysmoothWarning,
        )


def is_crowded(rows: int, covariates: int) -> bool:
    """Say whether one row sways so many τs that importance weights cannot take its pull out."""
    return covariates >= _MANY_COVARIATES and rows < _ROWS_A_COVARIATE * covariates


def left_out(result: Result, draws: int) -> Predictive:
    """Return the distribution of each training row, as if it had been left out."""
    return Predictive(_sources(result, draws), result.structure.data.index)


def left_out_log_densities(fitted: Fitted, draws: int) -> Array:
    """Return each training row's log score as if it had been left out, and no other score."""
    found = log_scores(left_out(fitted, draws), fitted.structure.responses)
    return found - _optimism(fitted.structure, None)


def _sources(result: Result, draws: int | None) -> list[_LeftOut]:
    rng, data = np.random.default_rng(SEED), result.structure.data
    sources, numbers = [], np.arange(len(data))[:, None]
    for weight, posterior in result.members:
        model = joint_left_out if posterior.structure.joint else copula_left_out
        with np.errstate(all="ignore"):
            moved: Moved = model.without_rows(posterior, draws, rng)
        latent = Resampled(moved, importance.resampled(moved.log_weights[:, moved.point]))
        sizes = posterior.structure.sizes(data)
        sources.append(_LeftOut(weight, latent, posterior.structure.margin, numbers, sizes))
    return sources


def _checked_pareto_k(sources: list[_LeftOut], structure: Structure) -> Array:
    """Return each row's Pareto k; in a stack, the greatest among its fits.

    Warn if the rows whose weights fail are corrected by enough to sway a comparison of models.
    """
    weights = [each.latent.moved.log_weights for each in sources]
    k = np.array([importance.pareto_k(each) for each in weights])
    uneven = np.array([importance.efficiency(each) < _LEAST_EFFICIENCY for each in weights])
    failed = uneven & (k > importance.HEAVY_TAIL)
    # log mean(w) + log mean(1 / w) is what the weights take off a row's log score.
    corrections = [log_mean_exp(each) + log_mean_exp(-each) for each in weights]
    if np.where(failed, corrections, 0).max(axis=0).sum() > _MATERIAL:
        worst = np.where(failed, k, 0).max(axis=0)
        count = np.count_nonzero(worst)
        labels = structure.data.index[np.argsort(-worst)[: min(count, _NAMED_ROWS)]]
        warn(
            f"{count} row(s), such as {', '.join(map(str, labels))}, weigh so much on the fit that "
            f"their left-out scores may be too good (Pareto k up to {worst.max():.2f}). "
            "Use ps.cross_validate(model), which refits.",
            ConvergenceWarning,
        )
    return np.fmax.reduce(k, axis=0)


def _optimism(structure: Structure, step: float | None) -> Array:
    """Return what each row's log score owes to steps that came before the fit, and saw the row."""
    return structure.selection + _margin_optimism(structure, step)


def _margin_optimism(structure: Structure, step: float | None) -> Array:
    """The density of y is the margin's times the copula's, and the margin too has seen the row."""
    if structure.optimism is not None:
        return structure.optimism
    recipe, support = structure.recipe, structure.recipe.support(structure.data)
    chosen = recipe.has_margin("auto") and not structure.margin.slack
    return optimism(support.kernel if chosen else recipe.margin, support, structure.responses, step)

"""Score predictive distributions against responses that they have not seen."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pysmooth._base.arguments import positive
from pysmooth._base.arrays import Array
from pysmooth._base.errors import PysmoothWarning
from pysmooth._posterior.bands import band_ends
from pysmooth._posterior.prediction import predict
from pysmooth._posterior.predictive import Predictive
from pysmooth._posterior.results import Result

_QUANTILES = np.arange(1, 100)[:, None] / 100
_QUANTILE_DRAWS = 200  # for the 99 quantiles behind the CRPS, which are most of the work
_LEAST_CELL = 1e-12  # of probability, where a difference of cdfs is only rounding


@dataclass(frozen=True, eq=False)
class Scores:
    """Out-of-sample scores, from `cross_validate` or `Fit.loo`.

    Attributes
    ----------
    rows : pandas.DataFrame of shape (n, 5)
        ``fold``, ``log_score``, ``crps``, ``covered`` and ``pit``, indexed like the training rows.
    level : float
        The probability of the intervals that ``covered`` refers to.
    """

    rows: pd.DataFrame
    level: float

    @property
    def log_score(self) -> float:
        """The mean log predictive density. Higher is better."""
        return float(self.rows["log_score"].mean())

    @property
    def crps(self) -> float:
        """The mean CRPS, as twice the pinball loss over 99 quantiles. Lower is better."""
        return float(self.rows["crps"].mean())

    @property
    def coverage(self) -> float:
        """The share of rows inside their central interval, ends included."""
        return float(self.rows["covered"].mean())

    @property
    def pit(self) -> Array:
        """Each row's predictive cdf, shape (n,), randomised at point masses: uniform if right."""
        return self.rows["pit"].to_numpy()

    def __repr__(self) -> str:
        folds = self.rows["fold"].nunique()
        how = ", each left out" if folds == len(self.rows) else f" in {folds} folds"
        return (
            f"Scores of {len(self.rows):,} rows{how}: "
            f"log score {self.log_score:.4f}, CRPS {self.crps:.4g}, "
            f"{self.level:.0%} intervals cover {self.coverage:.1%}"
        )


def predict_held_out(result: Result, table: pd.DataFrame, draws: int | None = None) -> Predictive:
    """Predict with no warning: held-out rows are bound to pass the edges of the rest."""
    with warnings.catch_warnings(action="ignore", category=PysmoothWarning):
        return predict(result, table, draws)


def score_held_out(
    result: Result, table: pd.DataFrame, step: float | None, level: float, seed: int
) -> pd.DataFrame:
    """Score each row of a table that holds the response."""
    dist, coarse = predict_held_out(result, table), predict_held_out(result, table, _QUANTILE_DRAWS)
    return score(
        dist, coarse, table[result.structure.recipe.response].to_numpy(), step, level, seed
    )


def check_step(step: float | None) -> None:
    """Refuse a recording step that is neither None nor positive."""
    if step is not None:
        positive("step", step)


def score(
    dist: Predictive, coarse: Predictive, y: Array, step: float | None, level: float, seed: int
) -> pd.DataFrame:
    """Score each row. `coarse` is `dist` from fewer draws."""
    if step is None:
        log_score = dist.logpdf(y)
    else:
        below, above = dist.cdf(y + np.array([[-step / 2], [step / 2]]))
        log_score = np.log(np.maximum(above - below, _LEAST_CELL) / step)
    miss = y - coarse.ppf(_QUANTILES)
    lower, upper = dist.ppf(np.array(band_ends(level))[:, None])
    columns = {
        "log_score": log_score,
        "crps": 2 * (miss * (_QUANTILES - (miss < 0))).mean(axis=0),
        "covered": (lower <= y) & (y <= upper),
        "pit": pit(dist, y, seed),
    }
    return pd.DataFrame(columns, index=dist.index)


def pit(dist: Predictive, y: Array, seed: int) -> Array:
    """Return the cdf at y, drawn at random within its jump at a point mass."""
    return dist.cdf(y) - np.random.default_rng(seed).random(len(y)) * dist.pmf(y)

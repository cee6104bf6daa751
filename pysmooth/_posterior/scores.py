"""Score predictive distributions against responses that they have not seen."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from pysmooth._base import normal
from pysmooth._base.arguments import positive
from pysmooth._base.arrays import Array
from pysmooth._base.display import Sheet, Shown
from pysmooth._base.errors import InputError, MissingValueWarning, PysmoothWarning, warn
from pysmooth._design.roles import ROLES, cleaned
from pysmooth._margins.responses import Responses
from pysmooth._posterior.bands import band_ends
from pysmooth._posterior.forecasts import Forecasts
from pysmooth._posterior.prediction import Member, predict
from pysmooth._posterior.predictive import Predictive, as_numbers, complete_rows, masses, sources_of
from pysmooth._posterior.results import Result
from pysmooth._problem.recipe import responses_of
from pysmooth._problem.structure import Structure
from pysmooth._tables.columns import Kind, Table, convert, names_of, read_as_fitted

SEED = 0x100
"""For the cdf within a point mass. A small seed might repeat the one that made the user's data."""

_QUANTILES = np.arange(1, 100)[:, None] / 100
_QUANTILE_DRAWS = 200  # for the 99 quantiles behind the CRPS, which are most of the work
_QUANTILE_WORK, _FEWEST_DRAWS = 40_000, 16  # for those of a large table: rows × draws, and draws
_MANY_ROWS = 100  # past which they are interpolated
_NODES = ndtri(0.99) * np.linspace(-1, 1, 17)  # the scores from which those may be interpolated
_MANY_VALUES = 50  # whole numbers between the quartiles
_LEAST_CELL = 1e-12  # of probability, where a difference of cdfs is only rounding


@dataclass(frozen=True, eq=False)
class Scores(Shown):
    """Out-of-sample scores, from `cross_validate`, `Fit.loo` or `Fit.score`.

    Attributes
    ----------
    rows : pandas.DataFrame of shape (n, 5)
        ``fold``, ``log_score``, ``crps``, ``covered`` and ``pit``, indexed like the rows scored.
        A model with weights adds ``weight``, by which the means below count the rows. A censored
        row scores the log probability of its interval, and has no ``crps``. A row that entered late
        is scored given that it passed its entry.
    level : float
        The probability of the intervals that ``covered`` refers to.
    pareto_k : ndarray of shape (n,), or None
        From `Fit.loo`, the Pareto k of each row's importance weights. Above 0.7 the row's scores
        may be too good. It is NaN where there are too few weights to tell.
    given : str
        What each row was predicted from beside its covariates, if anything.
    """

    rows: pd.DataFrame
    level: float
    pareto_k: Array | None = None
    given: str = ""

    @property
    def log_score(self) -> float:
        """The mean log predictive density. Higher is better."""
        return self._mean("log_score")

    @property
    def crps(self) -> float:
        """The mean CRPS, as twice the pinball loss over 99 quantiles. Lower is better."""
        return self._mean("crps")

    @property
    def coverage(self) -> float:
        """The share of rows inside their central interval, ends included."""
        return self._mean("covered")

    @property
    def pit(self) -> Array:
        """Each row's predictive cdf, shape (n,), randomised at point masses: uniform if right."""
        return self.rows["pit"].to_numpy()

    def _mean(self, column: str) -> float:
        known = self.rows[self.rows[column].notna()]
        return (
            float(np.average(known[column], weights=known.get("weight"))) if len(known) else np.nan
        )

    def _sheet(self) -> Sheet:
        return Sheet(self._heading(), [self._lines()])

    def __repr__(self) -> str:
        return f"{self._heading()}: {', '.join(map(' '.join, self._lines()))}"

    def _heading(self) -> str:
        folds = self.rows["fold"].nunique()
        how = ", each left out" if folds == len(self.rows) else f" in {folds} folds"
        how = "" if folds == 1 else how
        return f"Scores of {len(self.rows):,} rows{how}" + f" and given {self.given}" * bool(
            self.given
        )

    def _lines(self) -> list[tuple[str, str]]:
        return [
            ("log score", f"{self.log_score:.4f}"),
            *[("CRPS", f"{self.crps:.4g}")] * bool(np.isfinite(self.crps)),
            (f"{self.level:.0%} intervals cover", f"{self.coverage:.1%}"),
        ]


def predict_held_out(
    result: Result, table: pd.DataFrame, draws: int | None = None, extrapolate: bool = False
) -> Predictive:
    """Predict with no warning: held-out rows are bound to pass the edges of the rest."""
    with warnings.catch_warnings(action="ignore", category=PysmoothWarning):
        return predict(result, table, draws, extrapolate)


def score_held_out(
    result: Result,
    table: pd.DataFrame,
    step: float | None,
    level: float,
    seed: int,
    extrapolate: bool,
    draws: int | None = None,
) -> pd.DataFrame:
    """Score each of some clean rows. With few `draws` it is done roughly, and quickly."""
    dist, structure = predict_held_out(result, table, draws, extrapolate), result.structure
    roughly = draws is not None and has_fine_quantiles(structure)
    return score(dist, _coarse(dist), structure.recipe.responses(table), step, level, seed, roughly)


def score_table(result: Result, table: Table, step: float | None, level: float) -> Scores:
    """Score the rows of a user's table."""
    dist, responses = held_out(result, table, None)
    draws = int(np.clip(_QUANTILE_WORK / len(dist), _FEWEST_DRAWS, _QUANTILE_DRAWS))
    roughly = len(dist) > _MANY_ROWS and has_fine_quantiles(result.structure)
    rows = score(dist, _coarse(dist, draws), responses, step, level, SEED, roughly)
    rows.insert(0, "fold", 0)
    forecast = isinstance(dist, Forecasts)
    return Scores(rows, level, given="the training rows of their series" if forecast else "")


def held_out(result: Result, table: Table, draws: int | None) -> tuple[Predictive, Responses]:
    """Return the distributions and the responses of those new rows that can be scored."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*their predictions are NaN")  # it is said below
        recipe, dist = result.structure.recipe, predict(result, table, draws)
    named = {role: name for role, name in vars(recipe.roles).items() if name and role in ROLES}
    if named.get("weights") not in names_of(table):
        named.pop("weights", None)
    kinds: dict[str, Kind] = {name: "factor" for name in named.values()}  # as they are
    kinds[recipe.response] = "factor" if recipe.labels else "number"
    rows = read_as_fitted(table, kinds, recipe.conventions)
    y = rows[recipe.response]
    if recipe.labels:  # which refuses a label that training lacked
        y = as_numbers(y.to_numpy(object, na_value=np.nan), recipe.labels)
    else:
        y = convert(y, "number").to_numpy()
    roles = {role: cleaned(role, rows[name]) for role, name in named.items()}
    if len(y) != len(dist):
        raise InputError("Give every column as many values as the response has.")

    gaps = [each.isna() for role, each in roles.items() if role != "upper"]
    known = ~np.any([np.isnan(y), ~complete_rows(dist), *gaps], axis=0)
    if not known.any():
        raise InputError("The table has no complete row to score.")
    if not known.all():
        warn(
            f"Left out {(~known).sum()} of {len(known)} rows for a missing value.",
            MissingValueWarning,
        )
    return dist[known], responses_of(y[known], {role: each[known] for role, each in roles.items()})


def _coarse(dist: Predictive, draws: int = _QUANTILE_DRAWS) -> Predictive:
    """Return the distributions from at most so many draws. Forecasts keep theirs."""
    sources = [
        replace(each, latent=each.latent.thinned(draws)) if isinstance(each, Member) else each
        for each in sources_of(dist)
    ]
    return Predictive(sources, dist.index)


def check_step(step: float | None) -> None:
    """Refuse a recording step that is neither None nor positive."""
    if step is not None:
        positive("step", step)


def score(
    dist: Predictive,
    coarse: Predictive,
    responses: Responses,
    step: float | None,
    level: float,
    seed: int,
    interpolate: bool = False,
) -> pd.DataFrame:
    """Score each row. `coarse` is `dist` from fewer draws, for the quantiles behind the CRPS.

    It is quicker to `interpolate` those. The pinball loss is least at the true quantile, so on
    average it changes only by the square of their error.
    """
    y, u, censored = responses.y, pit(dist, responses, seed), responses.censored
    seen = np.exp(_log_seen(dist, responses))
    quantiles = coarse.isf(seen * (ndtr(-_NODES)[:, None] if interpolate else 1 - _QUANTILES))
    if interpolate:
        from scipy.interpolate import PchipInterpolator

        quantiles = PchipInterpolator(_NODES, np.nan_to_num(quantiles))(ndtri(_QUANTILES[:, 0]))
    miss = y - quantiles
    lower, upper = dist.isf(seen * (1 - np.array(band_ends(level))[:, None]))
    columns = {
        "log_score": log_scores(dist, responses, step),
        "crps": np.where(censored, np.nan, 2 * (miss * (_QUANTILES - (miss < 0))).mean(axis=0)),
        "covered": np.where(censored, np.abs(u - 0.5) <= level / 2, (lower <= y) & (y <= upper)),
        "pit": u,
    }
    if responses.weights is not None:
        columns["weight"] = responses.weights
    return pd.DataFrame(columns, index=dist.index)


def has_fine_quantiles(structure: Structure) -> bool:
    """Say whether the response takes so many values that its quantiles may be interpolated."""
    return not structure.discrete or np.ptp(np.quantile(structure.y, [0.25, 0.75])) > _MANY_VALUES


def log_scores(dist: Predictive, responses: Responses, step: float | None = None) -> Array:
    """Return the log density at each row, or of its cell, or of the interval in which it lies."""
    y = responses.y
    if step is None:
        found = dist.logpdf(y)
    else:
        below, above = dist.cdf(y + np.array([[-step / 2], [step / 2]]))
        found = np.log(np.maximum(above - below, _LEAST_CELL) / step)
    cut, low, high = _censored_scores(dist, responses)
    found[cut] = normal.log_mass(low, high)
    return found - _log_seen(dist, responses)


def pit(dist: Predictive, responses: Responses, seed: int) -> Array:
    """Return the cdf at y, drawn at random within a point mass or a censored row's interval."""
    above, width = dist.sf(responses.y), masses(dist, responses.y)
    cut, low, high = _censored_scores(dist, responses)
    above[cut], width[cut] = ndtr(-high), np.exp(normal.log_mass(low, high))
    above += np.random.default_rng(seed).random(len(above)) * width
    return 1 - above / np.exp(_log_seen(dist, responses))


def _censored_scores(dist: Predictive, responses: Responses) -> tuple[Array, Array, Array]:
    """Return the censored rows, but for any at the top of the range; and Φ⁻¹ of their ends' cdf."""
    cut = np.flatnonzero(responses.censored)
    ends = np.array(responses[cut].ends())
    if responses.entry is not None:
        ends[0] = np.maximum(ends[0], responses.entry[cut])
    low, high = normal.score(dist[cut].logcdf(ends), dist[cut].logsf(ends))
    return cut[low < np.inf], low[low < np.inf], high[low < np.inf]


def _log_seen(dist: Predictive, responses: Responses) -> Array | float:
    """Return the log probability that each row would pass its entry."""
    return 0.0 if responses.entry is None else dist.logsf(responses.entry)

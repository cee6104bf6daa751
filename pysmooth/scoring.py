"""Score predictive distributions on held-out rows."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pysmooth import engines, parallel
from pysmooth.arrays import Array
from pysmooth.design.rows import training_rows
from pysmooth.engines.base import Run
from pysmooth.errors import (
    ConvergenceWarning,
    InputError,
    PysmoothWarning,
    probability,
    warn,
    whole_number,
)
from pysmooth.fit import Fit
from pysmooth.model import Model, checked_run
from pysmooth.predictor import Predictor, band_ends
from pysmooth.structure import Recipe, Structure

_QUANTILES = np.arange(1, 100)[:, None] / 100
_QUANTILE_DRAWS = 200  # for the 99 quantiles behind the CRPS, which are most of the work


@dataclass(frozen=True, eq=False)
class Scores:
    """Out-of-sample scores, from `cross_validate`.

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
        return (
            f"Scores of {len(self.rows):,} rows in {self.rows['fold'].nunique()} folds: "
            f"log score {self.log_score:.4f}, CRPS {self.crps:.4g}, "
            f"{self.level:.0%} intervals cover {self.coverage:.1%}"
        )


def cross_validate(
    model: Model,
    folds: int | ArrayLike = 10,
    *,
    step: float | None = None,
    level: float = 0.9,
    engine: str = "gibbs",
    chains: int = 2,
    draws: int = 500,
    warmup: int | None = None,
    thin: int | None = None,
    seed: int | None = 1,
    n_jobs: int | None = None,
    progress: bool = True,
) -> Scores:
    """Score a model by cross-validation. The margin and knots are learnt anew in each fold.

    Parameters
    ----------
    model : Model
    folds : int or array of shape (n,)
        The number of random folds, or each row's fold label.
    step : float, optional
        The unit in which the response is recorded. The log score is then that of the cell,
        ``log((F(y + step/2) - F(y - step/2)) / step)``, which tied values cannot inflate.
        By default it is the log density, or the log mass at a point mass.
    level : float
        The probability of the intervals whose coverage is reported.
    engine, chains, draws, warmup, thin, seed
        As in `Model.fit`. The seed also sets the random folds.
    n_jobs : int, optional
        Folds to run at once, through joblib. By default all cores, unless the job is small.
    progress : bool

    Returns
    -------
    Scores
    """
    if not isinstance(model, Model):
        raise InputError(
            f"cross_validate takes a Model, such as fit.model, not {type(model).__name__}."
        )
    if step is not None and not 0 < step < np.inf:
        raise InputError(f"step must be a positive number, not {step!r}.")
    structure, run = model._structure, checked_run(chains, draws, warmup, seed, thin=thin, n_jobs=1)
    engines.check(engine, structure.mean.prior, run)
    labels = fold_labels(folds, structure.kept, run.seed)
    masks = [labels == label for label in pd.unique(labels)]
    settings = engine, step, probability("level", level)
    tasks = [
        (structure.recipe, structure.data, mask, replace(run, seed=run.seed + k), *settings)
        for k, mask in enumerate(masks)
    ]
    tables, complaints = [], []
    with parallel.progress_bar(len(tasks), "Folds", progress) as bar:
        for table, complaint in parallel.run(
            _score_fold, tasks, parallel.workers(n_jobs, len(tasks))
        ):
            tables.append(table)
            complaints += [complaint] * bool(complaint)
            bar.update()
    if complaints:
        count = f"{len(complaints)} of {len(tasks)} folds"
        warn(
            f"The fits of {count} may be unreliable. In the first, {complaints[0]}",
            ConvergenceWarning,
        )
    rows = pd.concat(tables).sort_index().set_axis(structure.data.index)
    rows.insert(0, "fold", labels)
    return Scores(rows, level)


def fold_labels(folds: int | ArrayLike, kept: Array, seed: int) -> Array:
    """Return a label for each training row; `kept` marks those among the user's rows."""
    n = int(kept.sum())
    if np.ndim(folds) == 0:
        count = whole_number("folds", folds, 2)
        if count > n:
            raise InputError(f"There are more folds ({count}) than rows ({n}). Use fewer folds.")
        return np.random.default_rng(seed).permutation(n) % count
    labels = np.asarray(folds)
    if labels.shape not in ((n,), kept.shape):
        raise InputError(
            f"folds needs one label for each of {len(kept)} rows, not shape {labels.shape}."
        )
    labels = labels if len(labels) == n else labels[kept]
    if pd.isna(labels).any() or len(pd.unique(labels)) < 2:
        raise InputError("folds needs at least two different labels, and no missing one.")
    return labels


def refit(recipe: Recipe, data: pd.DataFrame, engine: str, run: Run) -> Fit:
    """Learn and fit a recipe on other rows, with no convergence warning."""
    structure = Structure.learn(recipe, *training_rows(recipe.formulas, data))
    return Model._from(structure)._sample(engine, run)


def score(
    fit: Predictor, table: pd.DataFrame, y: Array, step: float | None, level: float, seed: int
) -> pd.DataFrame:
    """Score each row of a table, given its response."""
    with warnings.catch_warnings():
        # Held-out rows are bound to pass the edges of the rest now and then.
        warnings.simplefilter("ignore", PysmoothWarning)
        dist, coarse = fit.predict(table), fit.predict(table, draws=_QUANTILE_DRAWS)
    if step is None:
        log_score = dist.logpdf(y)
    else:
        edges = y + np.array([[-step / 2], [step / 2]])
        log_score = np.log(np.maximum(np.diff(dist.cdf(edges), axis=0)[0], 1e-12) / step)
    miss = y - coarse.ppf(_QUANTILES)
    lower, upper = dist.ppf(np.array(band_ends(level))[:, None])
    columns = {
        "log_score": log_score,
        "crps": 2 * (miss * (_QUANTILES - (miss < 0))).mean(axis=0),
        "covered": (lower <= y) & (y <= upper),
        "pit": dist.cdf(y) - np.random.default_rng(seed).random(len(y)) * dist.pmf(y),
    }
    return pd.DataFrame(columns, index=table.index)


def _score_fold(
    recipe: Recipe,
    data: pd.DataFrame,
    held: Array,
    run: Run,
    engine: str,
    step: float | None,
    level: float,
) -> tuple[pd.DataFrame, str | None]:
    try:
        fit = refit(recipe, data[~held], engine, run)
    except InputError as error:
        raise type(error)(f"With one fold held out, the model cannot be built. {error}") from error
    test = data[held].set_axis(np.flatnonzero(held))
    table = score(fit, test, test[recipe.response].to_numpy(), step, level, run.seed)
    return table, fit._predictive_health.complaint()

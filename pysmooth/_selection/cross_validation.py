"""Cross-validation: refit without each fold, and score it."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pysmooth import _engines
from pysmooth._api.model import Model, structure_of
from pysmooth._base import parallel
from pysmooth._base.arguments import probability, whole_number
from pysmooth._base.arrays import Array
from pysmooth._base.errors import ConvergenceWarning, InputError, warn
from pysmooth._engines.run import Run
from pysmooth._fitting.learning import learn
from pysmooth._fitting.sampling import sample
from pysmooth._margins.support import Support
from pysmooth._posterior.scores import Scores, check_step, score_held_out
from pysmooth._problem.structure import Recipe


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

    Point masses and counts that ``margin="auto"`` finds are found once, in all the rows, so that
    every fold is scored in the same units.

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
    check_step(step)
    structure = structure_of(model)
    run = Run.checked(chains, draws, warmup, seed, thin=thin, n_jobs=1)
    _engines.check(engine, structure.priors, structure.noise, run)
    labels = fold_labels(folds, structure.kept, run.seed)
    masks = [labels == label for label in pd.unique(labels)]
    support = Support.detect(structure.y, structure.recipe.bounds)
    settings = support, engine, step, probability("level", level)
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
            if complaint:
                complaints.append(complaint)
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


def _score_fold(
    recipe: Recipe,
    data: pd.DataFrame,
    held: Array,
    run: Run,
    support: Support,
    engine: str,
    step: float | None,
    level: float,
) -> tuple[pd.DataFrame, str | None]:
    try:
        fitted = sample(learn(recipe, data[~held], support), engine, run)
    except InputError as error:
        raise type(error)(f"With one fold held out, the model cannot be built. {error}") from error
    test = data[held].set_axis(np.flatnonzero(held))
    return score_held_out(fitted, test, step, level, run.seed), fitted.predictive_health.complaint()

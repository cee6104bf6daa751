"""Cross-validation: refit without each fold, and score it."""

from dataclasses import replace
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from pysmooth._api.model import Model, structure_of
from pysmooth._base import parallel
from pysmooth._base.arguments import probability
from pysmooth._base.errors import ConvergenceWarning, InputError, warn
from pysmooth._engines.run import Run
from pysmooth._fitting.learning import learn_fold
from pysmooth._fitting.sampling import check_engine, sample
from pysmooth._margins.support import Support
from pysmooth._posterior.scores import Scores, check_step, score_held_out
from pysmooth._problem.recipe import Recipe
from pysmooth._selection.folds import Fold, folds_of


def cross_validate(
    model: Model,
    folds: Any = 10,
    *,
    groups: str | ArrayLike | None = None,
    extrapolate: bool = False,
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
    folds : int, array of shape (n,), or scikit-learn splitter
        The number of random folds, each row's fold label, or a splitter such as ``GroupKFold(5)``
        or ``TimeSeriesSplit(5)``. The scores have a row for each time that a row is held out.
    groups : str or array of shape (n,), optional
        For a grouped splitter: one of the model's columns, or each row's group.
    extrapolate : bool
        As in `Fit.predict`. It suits folds that are ordered in time.
    step : float, optional
        The unit in which the response is recorded. The log score is then that of the cell,
        ``log((F(y + step/2) - F(y - step/2)) / step)``, which tied values cannot inflate.
        By default it is the log density, or the log mass at a point mass.
    level : float
        The probability of the intervals whose coverage is reported.
    engine, chains, draws, warmup, thin, seed
        As in `Model.fit`. The seed also sets the random folds. The joint model has no Gibbs
        sampler, so for it the default engine is Laplace.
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
    engine = "laplace" if structure.joint and engine == "gibbs" else engine
    check_engine(structure, engine, run)
    support = structure.recipe.support(structure.data)
    settings = support, engine, step, probability("level", level), extrapolate
    tasks = [
        (structure.recipe, structure.data, fold, replace(run, seed=run.seed + k), *settings)
        for k, fold in enumerate(folds_of(structure, folds, groups, run.seed))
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
    rows = pd.concat(tables).sort_index(kind="stable")
    given = "the other folds' rows of their series" if structure.calendar else ""
    return Scores(rows.set_axis(structure.data.index[rows.index]), level, given=given)


def _score_fold(
    recipe: Recipe,
    data: pd.DataFrame,
    fold: Fold,
    run: Run,
    support: Support,
    engine: str,
    step: float | None,
    level: float,
    extrapolate: bool,
) -> tuple[pd.DataFrame, str | None]:
    try:
        fitted = sample(learn_fold(recipe, data.iloc[fold.train], support), engine, run)
    except InputError as error:
        raise type(error)(f"With one fold held out, the model cannot be built. {error}") from error
    test = data.iloc[fold.test].set_axis(fold.test)
    scores = score_held_out(fitted, test, step, level, run.seed, extrapolate)
    scores.insert(0, "fold", fold.label)
    return scores, fitted.predictive_health.complaint()

"""Choose for the user: fit several candidates and weight them by how they predict."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pysmooth._api.loading import as_stack
from pysmooth._api.stack import Stack
from pysmooth._base import limits, parallel
from pysmooth._base.arguments import whole_number
from pysmooth._base.arrays import Array
from pysmooth._base.errors import CandidateWarning, ConvergenceWarning, warn
from pysmooth._design.boosting import FOLDS
from pysmooth._design.roles import Roles
from pysmooth._engines.run import checked_seed
from pysmooth._fitting import doubts
from pysmooth._fitting.learning import cleaned
from pysmooth._margins import checked_bounds
from pysmooth._margins.scipy_objects import classic
from pysmooth._posterior.left_out import is_crowded
from pysmooth._posterior.results import Stacked
from pysmooth._priors import PSC
from pysmooth._problem.copies import copies_in, without_copies
from pysmooth._problem.recipe import AUTO, Recipe
from pysmooth._selection.candidates import CANDIDATES, Menu
from pysmooth._selection.contest import Contest
from pysmooth._selection.findings import findings
from pysmooth._selection.folds import Fold, by_label, fold_labels, forward, with_copies
from pysmooth._selection.validation import validated
from pysmooth._selection.weights import stacking_weights
from pysmooth._tables.columns import Table

_MOST_CELLS_TO_REFIT = 20_000
_WEIGHT_TO_WARN = 0.25  # of poorly approximated candidates; with less, they hardly show


def auto(
    formula: str,
    data: Table,
    *,
    margin: Any = "auto",
    bounds: tuple[float | None, float | None] | None = None,
    weights: str | None = None,
    exposure: str | None = None,
    censored: str | None = None,
    event: str | None = None,
    upper: str | None = None,
    entry: str | None = None,
    trials: str | None = None,
    precision: str | None = None,
    zeros: str | None = "auto",
    time: str | None = None,
    series: str | None = None,
    missing: str = "keep",
    folds: int | Array = 5,
    seed: int | None = 1,
    n_jobs: int | None = None,
    progress: bool = True,
) -> Stack:
    """Fit a few joint models, and mix them by their out-of-sample log score.

    One is the formula as it stands, and one has no covariates. The others add screened pairs, a
    Gaussian process and boosted trees, as the table's size allows. The weights maximise the
    mixture's leave-one-out log score (stacking). docs/auto.md lists the candidates.

    Parameters
    ----------
    formula : str
        As in `Model`; ``"y ~ ."`` takes every other column. A term with no options may be smaller
        in some candidates.
    data : table
    margin : optional
        As in `pysmooth.fit`; None means ``"auto"``.
    bounds, weights, exposure, censored, event, upper, entry, trials, precision : optional
        As in `Model`.
    zeros, missing : str or None
        As in `pysmooth.fit`.
    time, series : str, optional
        As in `Model`. The candidates are then weighted by how they forecast later rows from earlier
        ones, and the intervals are widened if those forecasts were too narrow.
    folds : int or array of shape (n,)
        The number of folds in which the trees are grown; it is doubled under 3,000 rows. Or each
        row's fold label: every candidate is then refitted without each fold, and weighted by
        that, which suits grouped rows. With few rows for each covariate, the candidates are
        refitted in so many random folds.
    seed : int or None
    n_jobs : int, optional
        Fits to run at once, through joblib. By default all cores, unless the table is small.
    progress : bool

    Returns
    -------
    Stack

    Warns
    -----
    WeightWarning
        If over 5% of the rows are copies of others. They are dropped.
    CandidateWarning
        If a candidate failed. It is left out, and `Stack.failures` says why.
    ConvergenceWarning
        If candidates with over a quarter of the weight are poorly approximated.
    """
    seed = checked_seed(seed)
    observed = weights, exposure, censored, event, upper, entry, trials, precision
    roles = Roles(*observed, time=time, series=series).checked()
    margin = AUTO if margin is None else classic(margin)
    base = Recipe(formula, PSC(), margin, AUTO, False, checked_bounds(bounds), "free", roles)
    base, rows, kept = cleaned(replace(base, shape=AUTO, zeros=zeros, missing=missing), data)
    if (copies := copies_in(base, rows)).are_many:
        rows, kept = rows[~copies.surely], without_copies(kept, copies)
    labelled, refits = np.ndim(folds) > 0, _refits(base, rows, kept, folds, seed)

    with parallel.progress_bar(1, "Candidates", progress) as bar:
        contest = Contest(Menu.of(base, rows), seed, n_jobs, bar)
        contest.run(FOLDS if labelled else whole_number("folds", folds, 2), refits)

    scores, counts = pd.DataFrame(contest.scores), base.responses(rows)[contest.scored].weights
    table = _weighted(scores, counts)
    fits = {name: contest.fitted(name, kept) for name in table.index[table["weight"] > 0]}
    stacked = Stacked(fits, table, contest.failures)
    doubts.doubt(stacked.structure)
    _warn_about(stacked)
    stacked = replace(stacked, findings=findings(stacked, scores, counts, contest.pairs))
    if refits and not labelled:
        stacked = validated(stacked, refits, contest.in_folds)
    return as_stack(stacked)


def _refits(
    base: Recipe, rows: pd.DataFrame, kept: Array, folds: int | Array, seed: int
) -> list[Fold]:
    """Return the folds in which the candidates are refitted; none if `loo` will do."""
    labels = fold_labels(folds, kept, seed)
    if np.ndim(folds) > 0:
        return by_label(labels)
    if base.roles.time:
        return forward(rows[base.roles.time])
    covariates = len({name for term in base.mean.terms for name in term.names})
    affordable = 2 * limits.MIN_ROWS <= len(rows) <= _MOST_CELLS_TO_REFIT / max(covariates, 1)
    if affordable and is_crowded(len(rows), covariates):
        return by_label(with_copies(labels, copies_in(base, rows)))
    return []


def _weighted(scores: pd.DataFrame, copies: Array | None) -> pd.DataFrame:
    """Return each candidate's weight and mean log score, the heaviest first."""
    # One candidate with covariates always stays, so that the stack can be asked about them.
    staying = np.array([CANDIDATES[name].covariates for name in scores])
    columns = {
        "weight": stacking_weights(scores.to_numpy(), copies, staying),
        "log_score": np.average(scores, axis=0, weights=copies),
    }
    table = pd.DataFrame(columns, scores.columns).rename_axis("candidate")
    return table.sort_values("weight", ascending=False, kind="stable")


def _warn_about(stacked: Stacked) -> None:
    if failures := stacked.failures:
        listed = " ".join(f"{name}: {reason}" for name, reason in failures.items())
        count = len(failures) + len(stacked.table)
        warn(f"Left out {len(failures)} of {count} candidates. {listed}", CandidateWarning)
    poor = [name for name, fit in stacked.fits.items() if fit.predictive_health.complaint()]
    if stacked.table["weight"][poor].sum() > _WEIGHT_TO_WARN:
        warn(
            f"The draws of {poor} may be off their posteriors, though each was weighted by how "
            "those draws predict. For a sounder model, print stack.fits[name].check().",
            ConvergenceWarning,
        )

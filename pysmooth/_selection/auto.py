"""Choose for the user: fit several candidates and weight them by how they predict."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pysmooth._api.loading import as_stack
from pysmooth._api.stack import Stack
from pysmooth._base import parallel
from pysmooth._base.arguments import whole_number
from pysmooth._base.arrays import Array
from pysmooth._base.errors import CandidateWarning, ConvergenceWarning, warn
from pysmooth._design.boosting import FOLDS
from pysmooth._design.roles import Roles
from pysmooth._design.terms.smooth import family_of
from pysmooth._engines.run import checked_seed
from pysmooth._fitting import doubts
from pysmooth._fitting.learning import cleaned
from pysmooth._margins import checked_bounds
from pysmooth._margins.scipy_objects import classic
from pysmooth._posterior.results import Stacked
from pysmooth._priors import HSC, PSC
from pysmooth._problem.recipe import Recipe
from pysmooth._selection.candidates import Menu
from pysmooth._selection.contest import Contest
from pysmooth._selection.findings import findings
from pysmooth._selection.folds import fold_labels
from pysmooth._selection.weights import stacking_weights
from pysmooth._tables.columns import Table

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
    folds: int | Array = 5,
    seed: int | None = 1,
    n_jobs: int | None = None,
    progress: bool = True,
) -> Stack:
    """Fit a set of copula smoothers, and mix them by their out-of-sample log score.

    The candidates add to the formula other margins, scale terms, Student noise, screened pairs, a
    Gaussian process and boosted trees, as the table's size allows. Each is fitted once, by the
    Laplace engine, and the weights maximise the mixture's leave-one-out log score (stacking).
    docs/choosing.md lists the candidates.

    Parameters
    ----------
    formula : str
        As in `Model`; ``"y ~ ."`` takes every other column. Every candidate has its terms,
        though one with no options may be smaller there.
    data : table
    margin : optional
        As in `Model`. With ``"auto"`` or None the candidates differ in their margins too, and share
        any point masses or counts that are found. Any other margin is used by them all.
    bounds, weights, exposure, censored, event, upper, entry, trials, precision : optional
        As in `Model`. Where the response needs the joint model, every candidate is one.
    zeros : str or None
        As in `pysmooth.fit`.
    folds : int or array of shape (n,)
        The number of folds in which the trees are grown; it is doubled under 3,000 rows. Or each
        row's fold label: every candidate is then refitted without each fold, and weighted by
        that, which suits grouped rows.
    seed : int or None
    n_jobs : int, optional
        Fits to run at once, through joblib. By default all cores, unless the table is small.
    progress : bool

    Returns
    -------
    Stack

    Warns
    -----
    CandidateWarning
        If a candidate failed. It is left out, and `Stack.failures` says why.
    ConvergenceWarning
        If candidates with over a quarter of the weight are poorly approximated.
    """
    seed = checked_seed(seed)
    vary = margin is None or (isinstance(margin, str) and margin == "auto")
    base = Recipe(
        formula, PSC(), "auto" if vary else classic(margin), None, False, checked_bounds(bounds)
    )
    roles = Roles(weights, exposure, censored, event, upper, entry, trials, precision).checked()
    base, rows, kept = cleaned(replace(base, roles=roles, zeros=zeros), data)
    menu = Menu.of(_with_copula(base), rows, vary)
    labels = fold_labels(folds, kept, seed)
    by_label = np.ndim(folds) > 0

    with parallel.progress_bar(1, "Candidates", progress) as bar:
        contest = Contest(menu, seed, n_jobs, bar)
        contest.run(
            FOLDS if by_label else whole_number("folds", folds, 2), labels if by_label else None
        )

    scores = pd.DataFrame(contest.scores)
    copies = base.responses(rows).weights
    columns = {
        "weight": stacking_weights(scores.to_numpy(), copies),
        "log_score": np.average(scores, axis=0, weights=copies),
    }
    table = pd.DataFrame(columns, scores.columns).rename_axis("candidate")
    table = table.sort_values("weight", ascending=False, kind="stable")
    fits = {name: contest.fitted(name, kept) for name in table.index[table["weight"] > 0]}
    stacked = Stacked(fits, table, contest.failures)
    doubts.doubt(stacked.structure)
    _warn_about(stacked)
    return as_stack(replace(stacked, findings=findings(stacked, scores, contest.pairs)))


def _with_copula(base: Recipe) -> Recipe:
    """Let the horseshoe stand in for the PSC, if the user names a basis that has no order."""
    smooths = [term for term in base.mean.terms if term.function == "s"]
    unordered = any(family_of(term, PSC.context).role == "unordered" for term in smooths)
    return replace(base, copula=HSC()) if unordered else base


def _warn_about(stacked: Stacked) -> None:
    if failures := stacked.failures:
        listed = " ".join(f"{name}: {reason}" for name, reason in failures.items())
        count = len(failures) + len(stacked.table)
        warn(f"Left out {len(failures)} of {count} candidates. {listed}", CandidateWarning)
    poor = [name for name, fit in stacked.fits.items() if fit.predictive_health.complaint()]
    if stacked.table["weight"][poor].sum() > _WEIGHT_TO_WARN:
        warn(
            f"The draws of {poor} may be off their posteriors, though each was weighted by how "
            "those draws predict. Refit one with stack.fits[name].model.fit('gibbs').",
            ConvergenceWarning,
        )

"""Choose for the user: fit several candidates and weight them by how they predict."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from tqdm import tqdm

from pysmooth._api.loading import as_stack
from pysmooth._api.stack import Stack
from pysmooth._base import parallel
from pysmooth._base.arrays import Array
from pysmooth._base.errors import CandidateWarning, ConvergenceWarning, InputError, warn
from pysmooth._engines.run import Run, checked_seed
from pysmooth._fitting.learning import learn
from pysmooth._fitting.sampling import sample
from pysmooth._margins import checked_bounds
from pysmooth._margins.support import Support
from pysmooth._posterior.results import Fitted, Stacked
from pysmooth._posterior.scores import predict_held_out
from pysmooth._priors import HSC
from pysmooth._problem.structure import Recipe
from pysmooth._selection.candidates import candidates
from pysmooth._selection.cross_validation import fold_labels
from pysmooth._selection.weights import stacking_weights
from pysmooth._tables.columns import Table

T = TypeVar("T")

_TRIAL = Run(chains=1, draws=60, warmup=40, thin=1, seed=0, progress=False, n_jobs=1)
_FINAL = replace(_TRIAL, chains=2, draws=250, warmup=100)
_LEAST_LOG_DENSITY = -1e3  # a row that every candidate finds impossible must not decide anything


def auto(
    formula: str,
    data: Table,
    *,
    margin: Any = "auto",
    bounds: tuple[float | None, float | None] | None = None,
    folds: int | Array = 5,
    seed: int | None = 1,
    n_jobs: int | None = None,
    progress: bool = True,
) -> Stack:
    """Fit a small set of copula smoothers, and mix them by their out-of-sample log score.

    Every candidate is cross-validated within `data`; the weights maximise the log score of the
    mixture (stacking), and the candidates with weight are refitted to all rows by Gibbs sampling.
    docs/choosing.md lists the candidates.

    Parameters
    ----------
    formula : str
        As in `Model`. The candidates vary the priors, the spacing of knots and the scale terms.
    data : table
    margin : optional
        As in `Model`. With ``"auto"`` or None the candidates differ in their margins too, and share
        any point masses or counts that are found. Any other margin is used by them all.
    bounds : (float or None, float or None), optional
        As in `Model`.
    folds : int or array of shape (n,)
        The number of random folds, or each row's fold label.
    seed : int or None
    n_jobs : int, optional
        Fits to run at once, through joblib. By default all cores.
    progress : bool

    Returns
    -------
    Stack

    Warns
    -----
    CandidateWarning
        If a candidate failed. It is left out, and `Stack.failures` says why.
    """
    seed = checked_seed(seed)
    # The HSC takes every basis, so this model fails only if the input is at fault.
    vary = margin is None or (isinstance(margin, str) and margin == "auto")
    recipe = Recipe(formula, HSC(), "auto" if vary else margin, None, False, checked_bounds(bounds))
    base = learn(recipe, data)
    # Masses and counts are found once, so that all candidates and folds score in the same units.
    support = Support.detect(base.y, recipe.bounds) if vary else None
    recipes = candidates(base, support)
    labels = fold_labels(folds, base.kept, seed)
    masks = [labels == label for label in pd.unique(labels)]

    with parallel.progress_bar(len(recipes) * (len(masks) + 1), "Candidates", progress) as bar:
        contest = _Contest(recipes, n_jobs, bar)
        trials = [
            (base.data, support, mask, replace(_TRIAL, seed=seed + k))
            for k, mask in enumerate(masks)
        ]
        by_fold = contest.run(_held_out, list(recipes), trials)
        scores = pd.DataFrame({name: np.concatenate(each) for name, each in by_fold.items()})
        fits: dict[str, Fitted] = {}
        while True:  # again only if a final fit fails and its weight moves on
            scores = scores.drop(columns=list(contest.failures), errors="ignore")
            weights = pd.Series(stacking_weights(scores.to_numpy()), scores.columns)
            chosen = weights[weights > 0].sort_values(ascending=False, kind="stable").index
            if not (unfitted := [name for name in chosen if name not in fits]):
                break
            found = contest.run(_fit, unfitted, [(base.data, support, replace(_FINAL, seed=seed))])
            fits |= {name: fitted for name, (fitted,) in found.items()}
        bar.update(max(0, bar.total - bar.n))

    # One copy of the rows serves all the fits, in memory and in a saved file.
    shared: dict[str, Any] = {"data": base.data, "kept": base.kept}
    fits = {k: Fitted(replace(fits[k].structure, **shared), fits[k].draws) for k in chosen}
    table = pd.DataFrame({"weight": weights, "log_score": scores.mean()}).rename_axis("candidate")
    table = table.sort_values("weight", ascending=False, kind="stable")
    if failures := contest.failures:
        listed = " ".join(f"{name}: {reason}" for name, reason in failures.items())
        warn(f"Left out {len(failures)} of {len(recipes)} candidates. {listed}", CandidateWarning)
    if poor := [name for name, fitted in fits.items() if fitted.predictive_health.complaint()]:
        message = f"The chains of {poor} mixed poorly. Refit one with stack.fits[name].model.fit()."
        warn(message, ConvergenceWarning)
    return as_stack(Stacked(fits, table, failures))


@dataclass(frozen=True, eq=False)
class _Contest:
    """Runs jobs for the candidates, and remembers why any of them failed."""

    recipes: dict[str, Recipe]
    n_jobs: int | None
    bar: tqdm
    failures: dict[str, str] = field(default_factory=dict)

    def run(
        self, job: Callable[..., T], names: list[str], arguments: Sequence[tuple[Any, ...]]
    ) -> dict[str, list[T]]:
        """Return ``job(recipe, *each)`` for all `arguments`, for the candidates that never fail."""
        owners = [name for name in names for _ in arguments]
        tasks = [(job, self.recipes[name], *each) for name in names for each in arguments]
        outcomes = parallel.run(_guarded, tasks, parallel.workers(self.n_jobs, len(tasks)))
        results: dict[str, list[T]] = {name: [] for name in names}
        for name, outcome in zip(owners, outcomes, strict=True):
            if isinstance(outcome, str):
                self.failures.setdefault(name, outcome)
            results[name].append(outcome)
            self.bar.update()
        if self.failures.keys() == self.recipes.keys():
            first = next(iter(self.failures.values()))
            raise InputError(f"Every candidate failed. The first: {first}")
        return {name: each for name, each in results.items() if name not in self.failures}


def _fit(recipe: Recipe, data: pd.DataFrame, support: Support | None, run: Run) -> Fitted:
    return sample(learn(recipe, data, support), "gibbs", run)


def _held_out(
    recipe: Recipe, data: pd.DataFrame, support: Support | None, held: Array, run: Run
) -> Array:
    test = data[held]
    scores = predict_held_out(_fit(recipe, data[~held], support, run), test).logpdf(
        test[recipe.response]
    )
    if np.isnan(scores).any():
        raise FloatingPointError("its predictive density is not a number")
    return np.maximum(scores, _LEAST_LOG_DENSITY)


def _guarded(job: Callable[..., Any], *arguments: Any) -> Any:
    """Return the result, or as text why the candidate does not suit the data.

    Any other exception is a fault of the program, and must be seen.
    """
    try:
        return job(*arguments)
    except (InputError, np.linalg.LinAlgError, FloatingPointError) as error:
        return str(error) or type(error).__name__

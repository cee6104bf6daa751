"""Choose for the user: fit several candidates and weight them by how they predict."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pysmooth import parallel
from pysmooth.arrays import Array
from pysmooth.candidates import candidates
from pysmooth.design.table import Table
from pysmooth.engines.base import Run
from pysmooth.errors import CandidateWarning, ConvergenceWarning, InputError, PysmoothWarning, warn
from pysmooth.fit import Fit
from pysmooth.model import Model, checked_run
from pysmooth.scoring import fold_labels, refit
from pysmooth.stack import Stack
from pysmooth.structure import Recipe

_TRIAL = Run(chains=1, draws=60, warmup=40, thin=1, seed=0, progress=False, n_jobs=1)
_FINAL = replace(_TRIAL, chains=2, draws=250, warmup=100)
_LEAST_WEIGHT = 0.04


def auto(
    formula: str,
    data: Table,
    *,
    margin: Any = None,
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
        One margin for all candidates, as in `Model`, such as ``"discrete"``. By default they
        differ in their kernel margins too.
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
    seed = checked_run(1, 1, None, seed).seed
    # The HSC takes every basis, so this model fails only if the input is at fault.
    base = Model(
        formula, data, "hsc", "kde" if margin is None else margin, bounds=bounds
    )._structure
    recipes = candidates(base, vary_margin=margin is None)
    labels = fold_labels(folds, base.kept, seed)
    masks = [labels == label for label in pd.unique(labels)]
    failures: dict[str, str] = {}

    def attempt(function: Callable[..., Any], tasks: list[tuple[Any, ...]]) -> dict[str, list[Any]]:
        """Run (name, *arguments) tasks; return the results of the names that never failed."""
        results: dict[str, list[Any]] = {}
        calls = [(function, *task[1:]) for task in tasks]
        for task, result in zip(
            tasks, parallel.run(_guarded, calls, parallel.workers(n_jobs, len(tasks))), strict=True
        ):
            if isinstance(result, str):
                failures.setdefault(task[0], result)
            results.setdefault(task[0], []).append(result)
            bar.update()
        if failures.keys() == recipes.keys():
            raise InputError(f"Every candidate failed. The first: {next(iter(failures.values()))}")
        return {name: each for name, each in results.items() if name not in failures}

    with parallel.progress_bar(len(recipes) * (len(masks) + 1), "Candidates", progress) as bar:
        trials = [
            (name, recipe, base.data, mask, replace(_TRIAL, seed=seed + k))
            for name, recipe in recipes.items()
            for k, mask in enumerate(masks)
        ]
        scores = pd.DataFrame({k: np.concatenate(v) for k, v in attempt(_held_out, trials).items()})
        fits: dict[str, Fit] = {}
        while True:  # a second round only if a final fit fails and its weight moves on
            scores = scores.drop(columns=list(failures), errors="ignore")
            weights = pd.Series(stacking_weights(scores.to_numpy()), scores.columns)
            chosen = weights[weights > 0].sort_values(ascending=False, kind="stable").index
            final = replace(_FINAL, seed=seed)
            if not (
                tasks := [
                    (k, recipes[k], base.data, "gibbs", final) for k in chosen if k not in fits
                ]
            ):
                break
            fits |= {name: each[0] for name, each in attempt(refit, tasks).items()}
        bar.update(max(0, bar.total - bar.n))

    shared: dict[str, Any] = {"data": base.data, "kept": base.kept}
    fits = {k: Fit(replace(fits[k]._structure, **shared), fits[k]._draws) for k in chosen}
    table = pd.DataFrame({"weight": weights, "log_score": scores.mean()}).rename_axis("candidate")
    if failures:
        listed = " ".join(f"{name}: {reason}" for name, reason in failures.items())
        warn(f"Left out {len(failures)} of {len(recipes)} candidates. {listed}", CandidateWarning)
    if poor := [name for name, fit in fits.items() if fit._predictive_health.complaint()]:
        message = f"The chains of {poor} mixed poorly. Refit one with stack.fits[name].model.fit()."
        warn(message, ConvergenceWarning)
    return Stack(fits, table.sort_values("weight", ascending=False, kind="stable"), failures)


def stacking_weights(log_densities: Array) -> Array:
    """Maximise the mixture's log score by EM, given shape (rows, candidates).

    Each candidate gets one imaginary row of its own. That keeps weights from chasing the noise in
    a small sample, and makes the optimum unique when candidates are alike.
    """
    densities = np.exp(log_densities - log_densities.max(axis=1, keepdims=True))
    n, count = densities.shape
    weights = np.full(count, 1 / count)
    for _ in range(2_000):
        old, weights = (
            weights,
            (weights * (densities.T @ (1 / (densities @ weights))) + 1) / (n + count),
        )
        if np.abs(weights - old).max() < 1e-7:
            break
    weights[weights < min(_LEAST_WEIGHT, weights.max())] = 0
    return weights / weights.sum()


def _held_out(recipe: Recipe, data: pd.DataFrame, held: Array, run: Run) -> Array:
    fit, test = refit(recipe, data[~held], "gibbs", run), data[held]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PysmoothWarning)
        scores = fit.predict(test).logpdf(test[recipe.response])
    if np.isnan(scores).any():
        raise FloatingPointError("its predictive density is not a number")
    # A row that every candidate finds impossible must not decide anything.
    return np.maximum(scores, -1e3)


def _guarded(function: Callable[..., Any], *arguments: Any) -> Any:
    """Return the result, or the reason for a failure as text."""
    try:
        return function(*arguments)
    except (ArithmeticError, ValueError) as error:  # InputError and LinAlgError among them
        return str(error) or type(error).__name__

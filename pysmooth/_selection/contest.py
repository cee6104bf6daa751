"""Fit `auto`'s candidates through joblib, and score each of them out of sample."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from tqdm import tqdm

from pysmooth._base import parallel
from pysmooth._base.arrays import Array
from pysmooth._base.errors import InputError
from pysmooth._design import pairs
from pysmooth._design.covariates import Boosted
from pysmooth._design.design import Design
from pysmooth._design.learned import LearnedBases
from pysmooth._engines.run import Run
from pysmooth._fitting.designs import in_order
from pysmooth._fitting.learning import learn, learn_fold
from pysmooth._fitting.sampling import sample
from pysmooth._fitting.supervised import Pilot, fit_pilot, learn_basis, supervised_terms
from pysmooth._margins.support import Support
from pysmooth._posterior.left_out import left_out_log_densities
from pysmooth._posterior.results import Fitted
from pysmooth._posterior.scores import log_scores, predict_held_out
from pysmooth._priors import PSC
from pysmooth._problem.recipe import Recipe
from pysmooth._problem.structure import Part
from pysmooth._selection.candidates import Menu

_RUN = Run(chains=2, draws=250, warmup=100, thin=1, seed=0, progress=False, n_jobs=1)
_DRAWS_TO_SCORE = 40
_LEAST_LOG_DENSITY = -1e3  # a row that every candidate finds impossible must not decide anything
_MOST_PAIRS, _ROWS_TO_SCREEN = 6, 5_000
_SECONDS_A_CELL = 1e-3  # roughly, of the table; it only decides whether to start workers
_STEPS_A_BASIS = 3  # of the progress bar, on which a candidate is one

# A candidate may not suit the data. Any other exception is the program's fault, and must be seen.
_UNSUITED = InputError, np.linalg.LinAlgError, FloatingPointError


class _Job(NamedTuple):
    """Something to run, and how many steps of the progress bar it is worth."""

    work: Callable[[], Any]
    steps: int


@dataclass(eq=False)
class Contest:
    """After `run`: each candidate's log density at every row, or why it failed."""

    menu: Menu
    seed: int
    n_jobs: int | None
    bar: tqdm
    pairs: list[tuple[str, str]] = field(default_factory=list)
    scores: dict[str, Array] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    fits: dict[str, Fitted] = field(default_factory=dict)
    learned: LearnedBases = field(default_factory=LearnedBases)

    def run(self, folds: int, labels: Array | None) -> None:
        """Score by leaving out each row, or else each of the `labels`. Trees grow in `folds`."""
        menu, run = self.menu, replace(_RUN, seed=self.seed)
        specs = supervised_terms(menu.base, [menu.trees, menu.process])
        to_learn = []
        if specs:
            pilot = fit_pilot(menu.base, menu.data, menu.support, specs)
            to_learn = [
                partial(learn_basis, spec, menu.base, menu.data, pilot, folds) for spec in specs
            ]
            self.pairs = _screened(menu, pilot) if menu.to_pair else []
        recipes = menu.recipes(self.pairs)
        self.bar.reset(len(recipes) + _STEPS_A_BASIS * len(specs))

        def entries(names: list[str]) -> list[_Job]:
            shared = menu.data, menu.support, self.learned, run, labels
            return [_Job(partial(_entry, recipes[name], *shared), 1) for name in names]

        # The slowest come last in the list, and should start first. Those that need no learned
        # basis are fitted while the trees grow.
        waiting = [name for name in reversed(recipes) if supervised_terms(recipes[name], [])]
        ready = [name for name in reversed(recipes) if name not in waiting]
        first = self._each([*(_Job(each, _STEPS_A_BASIS) for each in to_learn), *entries(ready)])
        for learnt in first[: len(to_learn)]:
            # If one failed, the candidates that need it will try again, and say why.
            self.learned |= LearnedBases() if isinstance(learnt, Exception) else learnt
        outcomes = dict(zip(ready, first[len(to_learn) :], strict=True))
        outcomes |= zip(waiting, self._each(entries(waiting)), strict=True)

        errors = []
        for name in recipes:
            if isinstance(outcome := outcomes[name], Exception):
                errors.append(outcome)
                self.failures[name] = str(outcome) or type(outcome).__name__
            else:
                self.fits[name], self.scores[name] = outcome
        if not self.fits:
            if isinstance(errors[0], InputError):  # the simplest candidate names the input's fault
                raise errors[0]
            raise InputError(f"Every candidate failed. The first: {errors[0]}")

    def fitted(self, name: str, kept: Array) -> Fitted:
        """Return a candidate's fit. All share one copy of the rows and of the trees."""

        def sharing(part: Part) -> Part:
            terms = list(part.design.terms)
            for position, term in enumerate(terms):
                if any(isinstance(each, Boosted) for each in term.covariates):
                    ensemble = self.learned.ensembles[tuple(each.name for each in term.inputs)]
                    terms[position] = replace(term, covariates=(ensemble,))
            return Part(Design(tuple(terms)), part.prior)

        old = self.fits[name].structure
        parts: dict[str, Any] = {key: sharing(part) for key, part in old.parts.items()}
        structure = replace(old, data=self.menu.data, kept=kept, **parts)
        return Fitted(structure, self.fits[name].draws)

    def _each(self, jobs: Sequence[_Job]) -> list[Any]:
        seconds = _SECONDS_A_CELL * self.menu.data.size
        workers, outcomes = parallel.workers(self.n_jobs, max(len(jobs), 1), seconds), []
        results = parallel.run(_guarded, [(job.work,) for job in jobs], workers)
        for job, outcome in zip(jobs, results, strict=True):
            outcomes.append(outcome)
            self.bar.update(job.steps)
        return outcomes


def _screened(menu: Menu, pilot: Pilot) -> list[tuple[str, str]]:
    rows = in_order(menu.base, menu.data, _ROWS_TO_SCREEN)
    with parallel.one_blas_thread():
        residuals = pilot.residuals(menu.data, set())[rows]
        weights = None if pilot.weights is None else pilot.weights[rows]
        return pairs.screen(menu.data[menu.to_pair].iloc[rows], residuals, _MOST_PAIRS, weights)


def _entry(
    recipe: Recipe,
    data: pd.DataFrame,
    support: Support,
    learned: LearnedBases,
    run: Run,
    labels: Array | None,
) -> tuple[Fitted, Array]:
    """Return the fit to all rows, and each row's log density out of sample."""
    engine = "laplace" if isinstance(recipe.copula, PSC) else "gibbs"
    fitted = sample(learn(recipe, data, support, learned), engine, run)
    if labels is None:
        scores = left_out_log_densities(fitted, _DRAWS_TO_SCORE)
    else:
        scores = np.empty(len(data))
        for held in (labels == label for label in pd.unique(labels)):
            without = sample(learn_fold(recipe, data[~held], support), engine, run)
            dist = predict_held_out(without, data[held])
            scores[held] = log_scores(dist, recipe.responses(data[held]))
    if np.isnan(scores).any():
        raise FloatingPointError("its predictive density is not a number")
    return fitted, np.maximum(scores, _LEAST_LOG_DENSITY)


def _guarded(job: Callable[[], Any]) -> Any:
    try:
        return job()
    except _UNSUITED as error:
        return error

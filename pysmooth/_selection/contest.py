"""Fit `auto`'s candidates through joblib, and score each of them out of sample."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from math import comb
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
from pysmooth._design.formula import ERRORS
from pysmooth._design.learned import LearnedBases
from pysmooth._engines.run import Run
from pysmooth._fitting.designs import in_order
from pysmooth._fitting.learning import learn, learn_fold, without_constants
from pysmooth._fitting.sampling import sample
from pysmooth._fitting.supervised import (
    Pilot,
    fit_pilot,
    learn_bases,
    learn_basis,
    supervised_terms,
)
from pysmooth._margins.support import Support
from pysmooth._posterior.left_out import left_out_log_densities
from pysmooth._posterior.results import Fitted
from pysmooth._posterior.scores import log_scores, predict_held_out
from pysmooth._problem.recipe import Recipe
from pysmooth._problem.structure import Part, Structure
from pysmooth._selection.candidates import CANDIDATES, Menu
from pysmooth._selection.folds import Fold

_RUN = Run(chains=2, draws=250, warmup=100, thin=1, seed=0, progress=False, n_jobs=1)
_DRAWS_TO_SCORE, _SCORING_WORK = (8, 24), 16_000  # their range, and rows × draws
_LEAST_LOG_DENSITY = -1e3  # a row that every candidate finds impossible must not decide anything
_MOST_PAIRS, _ROWS_TO_SCREEN = 6, 5_000
_SECONDS_A_CELL, _SECONDS_A_STEP = 1e-3, 0.1  # roughly; they only decide whether to start workers
_STEPS_A_BASIS = 3  # of the progress bar, on which a candidate is one

# A candidate may not suit the data. Any other exception is the program's fault, and must be seen.
_UNSUITED = InputError, np.linalg.LinAlgError, FloatingPointError


class _Job(NamedTuple):
    """Something to run, and how many steps of the progress bar it is worth."""

    work: Callable[[], Any]
    steps: int


@dataclass(eq=False)
class Contest:
    """After `run`: each candidate's log density at the rows `scored`, or why it failed."""

    menu: Menu
    seed: int
    n_jobs: int | None
    bar: tqdm
    pairs: list[tuple[str, str]] = field(default_factory=list)
    scored: Array | slice = field(default_factory=lambda: slice(None))
    scores: dict[str, Array] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    fits: dict[str, Fitted] = field(default_factory=dict)
    in_folds: dict[str, list[Fitted]] = field(default_factory=dict)
    learned: LearnedBases = field(default_factory=LearnedBases)

    def run(self, tree_folds: int, folds: Sequence[Fold]) -> None:
        """Score by refitting in these `folds`, or if there are none by leaving out each row."""
        menu, run = self.menu, replace(_RUN, seed=self.seed)
        specs = supervised_terms(menu.base, [menu.trees, menu.process])
        to_learn = []
        if specs:
            pilot = fit_pilot(menu.base, menu.data, menu.support, specs)
            to_learn = [
                partial(learn_basis, spec, menu.base, menu.data, pilot, tree_folds)
                for spec in specs
            ]
            self.pairs = _screened(menu, pilot) if menu.to_pair else []
        recipes = menu.recipes(self.pairs)
        steps = len(recipes) + _STEPS_A_BASIS * len(specs)
        self.bar.reset(steps * (1 + len(folds)))

        def entries(names: list[str]) -> list[_Job]:
            shared = menu.data, menu.support, self.learned, run, not folds
            return [
                _Job(partial(_entry, recipes[name], *shared, self._cost_of_pairs(name)), 1)
                for name in names
            ]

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
        refits = self._each([_Job(partial(_in_fold, menu, recipes, f, run), steps) for f in folds])
        if folds:
            self.scored = np.concatenate([fold.test for fold in folds])

        errors = {}
        for name in recipes:
            own = [outcomes[name], *(each[name] for each in refits)]
            if failed := [each for each in own if isinstance(each, Exception)]:
                errors[name] = failed[0]
                self.failures[name] = str(failed[0]) or type(failed[0]).__name__
            else:
                (self.fits[name], *self.in_folds[name]), scores = zip(*own, strict=True)
                self.scores[name] = np.concatenate(scores)
        # The simplest candidate names the input's fault. The constant one cannot stand alone.
        if errors and not any(fit.structure.covariates for fit in self.fits.values()):
            if isinstance(error := next(iter(errors.values())), InputError):
                raise error
            raise InputError(f"Every candidate failed. The first: {error}")

    def _cost_of_pairs(self, name: str) -> float:
        """The best of m useless pairs gains about log m in the total log score, by chance."""
        if not CANDIDATES[name].pairs:
            return 0.0
        return len(self.pairs) * np.log(comb(len(self.menu.to_pair), 2)) / len(self.menu.data)

    def fitted(self, name: str, kept: Array) -> Fitted:
        """Return a candidate's fit. All share one copy of the rows and of the trees."""

        def sharing(part: Part) -> Part:
            terms = list(part.design.terms)
            for position, term in enumerate(terms):
                if any(isinstance(each, Boosted) for each in term.covariates):
                    of_errors = term.name.startswith(ERRORS)
                    grown = self.learned.of_errors if of_errors else self.learned.ensembles
                    own = grown.get(tuple(each.name for each in term.inputs), *term.covariates)
                    terms[position] = replace(term, covariates=(own,))
            return Part(Design(tuple(terms)), part.prior)

        old = self.fits[name].structure
        parts: dict[str, Any] = {key: sharing(part) for key, part in old.parts.items()}
        structure = replace(old, data=self.menu.data, kept=kept, **parts)
        return Fitted(structure, self.fits[name].draws)

    def _each(self, jobs: Sequence[_Job]) -> list[Any]:
        seconds = _SECONDS_A_CELL * self.menu.data.size + _SECONDS_A_STEP * sum(
            job.steps for job in jobs
        )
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
    leave_out: bool,
    selection: float,
) -> tuple[Fitted, Array]:
    """Return the fit to all rows and, if asked, each row's log density when it is left out."""
    structure = learn(recipe, data, support, learned)
    fitted = _sampled(replace(structure, selection=structure.selection + selection), run)
    draws = int(np.clip(_SCORING_WORK / len(data), *_DRAWS_TO_SCORE))
    return fitted, _checked(left_out_log_densities(fitted, draws) if leave_out else np.zeros(0))


def _in_fold(menu: Menu, recipes: dict[str, Recipe], fold: Fold, run: Run) -> dict[str, Any]:
    """Return each candidate's fit to a fold's training rows, and its scores of the others."""
    train, test, learned = menu.data.iloc[fold.train], menu.data.iloc[fold.test], LearnedBases()

    def entry(recipe: Recipe) -> tuple[Fitted, Array]:
        nonlocal learned
        learned = learn_bases(without_constants(recipe, train), train, menu.support, learned)
        fitted = _sampled(learn_fold(recipe, train, menu.support, learned), run)
        return fitted, _checked(log_scores(predict_held_out(fitted, test), recipe.responses(test)))

    return {name: _guarded(partial(entry, recipe)) for name, recipe in recipes.items()}


def _sampled(structure: Structure, run: Run) -> Fitted:
    return sample(structure, "laplace" if structure.joint else "gibbs", run)


def _checked(scores: Array) -> Array:
    if np.isnan(scores).any():
        raise FloatingPointError("its predictive density is not a number")
    return np.maximum(scores, _LEAST_LOG_DENSITY)


def _guarded(job: Callable[[], Any]) -> Any:
    try:
        return job()
    except _UNSUITED as error:
        return error

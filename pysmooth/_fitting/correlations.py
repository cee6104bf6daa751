"""Fit the correlations of several responses to their normal scores, once each has its own fit."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pysmooth._base.arrays import Array
from pysmooth._base.errors import InputError
from pysmooth._design.automatic import Budget, small_terms
from pysmooth._design.covariates import is_factor
from pysmooth._design.design import Design
from pysmooth._design.formula import Formula
from pysmooth._design.parser import parse
from pysmooth._engines import laplace
from pysmooth._engines.run import Run
from pysmooth._posterior.forecasts import training_scores
from pysmooth._posterior.results import Fitted, Linked
from pysmooth._priors import PSC
from pysmooth._priors.components import Components
from pysmooth._problem.correlation import PairRows, pairs_of
from pysmooth._problem.joint import JointProblem
from pysmooth._problem.normal_equations import Split
from pysmooth._problem.observations import Observations
from pysmooth._problem.predictors import Predictor
from pysmooth._problem.recipe import AUTO
from pysmooth._problem.structure import Part
from pysmooth._tables.columns import convert

_BUDGET = Budget(k=8, smooths=12, terms=40, levels=12)
_LEAST_ROWS = 5  # that have both responses of a pair
_CONTEXT = replace(PSC.context, follow_data=True, centre_all=True, broad_departures=False)


def link(fits: dict[str, Fitted], places: list[Array], terms: str | None, run: Run) -> Linked:
    """Return the fits with their correlations. `places` has each fit's rows in the user's table."""
    (names, members), data = zip(*fits.items(), strict=True), _covariates(fits, places)
    weights = np.ones(len(data))
    scores = np.multiply.outer([-np.inf, np.inf], np.ones((len(data), len(fits))))
    for k, (fitted, own) in enumerate(
        zip(members, map(data.index.get_indexer, places), strict=True)
    ):
        scores[:, own, k] = training_scores(fitted.posterior.average(), np.arange(len(own)))[0]
        weights[own] = fitted.structure.responses.copies

    formula = _formula(terms, members[0].structure.recipe.mean, data)
    design = Design.learn(formula, data, replace(_CONTEXT, weights=weights))
    prior = Components.of("correlation", design, B := design.matrix_of(data), weights, PSC())
    pairs, seen, found = pairs_of(len(fits)), np.logical_or(*np.isfinite(scores)), []
    none, held = np.zeros(len(data)), np.zeros((len(data), len(pairs)))
    for position, (j, k) in enumerate(pairs):
        if len(both := np.flatnonzero(seen[:, j] & seen[:, k])) < _LEAST_ROWS:
            raise InputError(
                f"Only {len(both)} row(s) have both {names[j]!r} and {names[k]!r}, which is too "
                "few for their correlation. Fit each on its own."
            )
        # The other responses' likelihood depends on later pairs too, so they are left out.
        used = np.isin(np.arange(len(fits)), [*range(j + 1), k])
        rows = PairRows(
            Observations.between(none, none, weights=weights),
            {"mean": Predictor(Split.of(B), prior.ridges.root)},
            scores=np.where(used, scores, [[[-np.inf]], [[np.inf]]]),
            held=held,
            pair=position,
        )
        search = laplace.mode(JointProblem(rows[both], {"mean": prior.ridges}))
        found.append(laplace.draws_about(search, replace(run, seed=run.seed + position)))
        held[:, position] = rows.values(search.w)["mean"][:, 0]
    return Linked(fits, Part(design, prior), tuple(found))


def _covariates(fits: dict[str, Fitted], places: list[Array]) -> pd.DataFrame:
    """Return the covariates that all the fits have, at the rows that any of them has."""
    first, *others = (fitted.structure for fitted in fits.values())
    names = [name for name in first.inputs if all(name in each.inputs for each in others)]
    tables = (
        each.data[names].set_axis(own) for each, own in zip([first, *others], places, strict=True)
    )
    data = pd.concat(tables).sort_index(kind="stable")
    data = data[~data.index.duplicated()]
    return data.assign(
        **{name: convert(data[name], "factor") for name in names if is_factor(first.data[name])}
    )


def _formula(terms: str | None, mean: Formula, data: pd.DataFrame) -> Formula:
    if terms == AUTO:
        shared = replace(mean, terms=tuple(t for t in mean.terms if set(t.names) <= set(data)))
        return Formula(None, tuple(small_terms(shared, data, _BUDGET)), True)
    formula = parse("~ 1" if terms is None else terms, response=False, intercept=True)
    for term in formula.terms:
        if absent := [name for name in term.names if name not in data]:
            raise InputError(f"{absent[0]!r} is in correlation. Add it to the formula too.")
        learnt = term.function == "trees" or (term.function == "s" and len(term.columns) > 1)
        if learnt or not term.columns or term.directions or term.bracket or "basis" in term.options:
            raise InputError(
                f"correlation cannot take {term}. Use columns, their products, te(), and s() of "
                "one column with no basis or monotone."
            )
    return replace(formula, intercept=True)

"""The quick regression on which a margin is fitted and judged, whatever the copula is."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from pysmooth._base import normal
from pysmooth._base.arrays import Array, spread
from pysmooth._design.design import Design
from pysmooth._design.formula import Formula, TermSpec
from pysmooth._design.lessons import Lessons
from pysmooth._design.matrix import Matrix
from pysmooth._design.terms.base import Context
from pysmooth._engines.laplace.rows import Slopes
from pysmooth._engines.laplace.search import Search
from pysmooth._margins.responses import Responses
from pysmooth._priors.psc import PSC, Autoregressive
from pysmooth._problem.observations import Observations
from pysmooth._problem.problem import Problem, Scale
from pysmooth._problem.structure import Recipe

_SCALE_K = 9  # the margin needs only the broad course of σ
_ROWS, _ROWS_A_COLUMN = 10_000, 5  # more would hardly change a margin of 20 parameters
_MOST_LEVERAGE = 1 - 1e-6  # of a row that is alone in its level, so that its variance is finite


@dataclass(frozen=True, eq=False)
class Pilot:
    """The formulas' terms as P-splines with a level, on the rows sorted by their response."""

    responses: Responses
    mean: Design
    B: Matrix
    scale: Scale | None

    @classmethod
    def of(cls, recipe: Recipe, data: pd.DataFrame, lessons: Lessons) -> Self:
        """Learn the terms from all clean rows, and keep enough of those."""
        for_mean, *for_scale = map(_with_splines, recipe.formulas)
        responses = recipe.responses(data)
        context = Context(
            surface=recipe.copula.context.surface, follow_data=True, weights=responses.weights
        )
        mean = Design.learn(for_mean, data, replace(context, wide_factor=True, lessons=lessons))
        context = replace(context, k=_SCALE_K, lessons=lessons.for_scale())
        scales = [Design.learn(formula, data, context) for formula in for_scale]
        rows = in_order(recipe, data, max(_ROWS, _ROWS_A_COLUMN * mean.blocks[-1].columns.stop))
        scale = Scale(scales[0].matrix_of(data, rows), _prior(scales[0], PSC())) if scales else None
        return cls(responses[rows], mean, mean.matrix_of(data, rows), scale)

    def search(self, observations: Observations, settings: PSC, standardised: bool) -> Search:
        """Return a search for the mode that has not yet begun."""
        prior = _prior(self.mean, settings)
        return Search(Problem(self.B, prior, observations, self.scale), prior, standardised)


def in_order(recipe: Recipe, data: pd.DataFrame, most: int) -> Array:
    """Return the positions of so many rows, evenly through the sorted response, with both its ends.

    Ties are settled by the covariates, so that the order of the user's rows does not matter.
    """
    y = recipe.responses(data).rate
    order = np.argsort(y)
    if (np.diff(y[order]) == 0).any():
        order = data.reset_index(drop=True).sort_values(list(data)).index.to_numpy()
    if len(order) > most:
        order = order[np.append(spread(len(order) - 1, most - 1), -1)]
    return order


def left_out(search: Search) -> tuple[Array, Array, Array]:
    """Return the mean and variance of each row's μ, and its η, with its own pull taken out.

    A row with slope g and information I, about a predictor with posterior variance V, leaves
    variance V / (1 - IV) when it goes, and the mean moves back by g times that. Of a weighted
    row, one copy goes.
    """
    at, spread = search.predictors(), search.spread
    assert spread
    slopes, weights = search.rows.slopes(at, None), search.rows.observations.weights
    if weights is not None:
        slopes = Slopes(*(each / np.maximum(weights, 1) for each in slopes))
    leverage = np.minimum(slopes.on_mean * spread.mu**2 / np.exp(at.eta), _MOST_LEVERAGE)
    variance = spread.mu**2 / (1 - leverage)
    return at.mu - variance * slopes.mu, variance, at.eta - spread.eta**2 * slopes.eta


def left_out_scores(search: Search) -> Array:
    """Return each row's log density of z, or log mass, as if it had been left out."""
    (mu, variance, eta), v = left_out(search), search.predictors().v
    observations, sd = search.rows.observations, search.spread.eta if search.spread else 0
    variance = observations.noise.information[0] * variance
    densities = [
        observations.log_density(mu / np.sqrt(v), np.sqrt((np.exp(each) + variance) / v))
        for each in (eta - sd, eta + sd)
    ]
    return normal.log_mean_exp(np.transpose(densities))


def _with_splines(formula: Formula) -> Formula:
    def spline(term: TermSpec) -> TermSpec:
        if len(term.columns) > 1 or term.options.get("basis", "bspline") == "bspline":
            least = 7 if "period" in term.options else 4
            small = len(term.columns) == 1 and term.options.get("k", least) < least
            return replace(term, options=term.options | {"k": least}) if small else term
        kept = {
            key: value for key, value in term.options.items() if key in ("period", "spacing", "by")
        }
        return replace(term, options=kept)

    return Formula(
        formula.response, tuple(map(spline, formula.terms)), formula.response is not None
    )


def _prior(design: Design, settings: PSC) -> Autoregressive:
    """Radial columns have no order, so they get a ridge prior."""
    blocks = [replace(b, role="ridge") if b.role == "unordered" else b for b in design.blocks]
    return Autoregressive(tuple(blocks), settings)

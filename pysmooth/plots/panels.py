"""Choose and lay out the panels that sum up a fit."""

import textwrap
from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pysmooth.design.terms import Term
from pysmooth.fit import Fit
from pysmooth.plots import canvas, choices
from pysmooth.plots.curves import quantiles
from pysmooth.plots.distributions import margin
from pysmooth.plots.pit import calibration
from pysmooth.plots.shares import inclusion, weights
from pysmooth.plots.surfaces import surface
from pysmooth.plots.terms import along, effect
from pysmooth.predictor import Predictor
from pysmooth.priors import BVSC
from pysmooth.stack import Stack

_MOST_TERMS = 12
_PANEL = 4.0, 3.1  # inches


def overview(fit: Predictor) -> Figure:
    """Draw the panels that suit a fit; this is what ``fit.plot()`` returns.

    They are the data with quantile curves if there is one covariate, or the regression surface if
    there is one term of two; each term's effect; the margin; in-sample calibration; and any
    inclusion probabilities or stack weights. Of more than 12 terms, those with the widest effects
    are shown. A stack's effects and margin are those of its best fit.

    Parameters
    ----------
    fit : Fit or Stack

    Returns
    -------
    matplotlib.figure.Figure
    """
    from matplotlib import pyplot

    structure = choices.structure_of(fit)
    best = fit.best if isinstance(fit, Stack) else choices.single(fit, "overview")
    terms, title = _terms(best), structure.recipe.formula
    if structure.recipe.scale:
        title += f", scale {structure.recipe.scale}"
    remarks = []
    if isinstance(fit, Stack):
        remarks.append(f"Effects and margin of the best fit: {next(iter(fit.fits))}.")
    if len(terms) > _MOST_TERMS:
        remarks.append(f"The {_MOST_TERMS} widest effects of {len(terms)} terms.")
        spread = [np.ptp(along(best, *each)["mean"].to_numpy()) for each in terms]
        terms = [terms[k] for k in np.sort(np.argsort(spread)[-_MOST_TERMS:])]

    panels: list[Callable[..., Axes]] = []
    count = len(choices.covariates(structure))
    if count == 1:
        panels.append(partial(quantiles, fit))
    elif count == 2 and any(len(term.covariates) == 2 for term, _ in terms):
        panels.append(partial(surface, fit))
    panels += [partial(effect, best, term.name, scale=scale) for term, scale in terms]
    panels += [partial(margin, fit), partial(calibration, fit)]
    if isinstance(fit, Stack):
        panels.append(partial(weights, fit))
    elif isinstance(structure.recipe.copula, BVSC):
        panels.append(partial(inclusion, best))

    columns = 2 if len(panels) in (2, 4) else 3 if len(panels) in (3, 5, 6, 9) else 4
    rows = -(-len(panels) // columns)
    size = _PANEL[0] * columns, _PANEL[1] * rows + 0.4
    figure = pyplot.figure(figsize=size, layout="constrained")
    grid = figure.add_gridspec(rows, columns)
    for k, panel in enumerate(panels):
        panel(ax=figure.add_subplot(grid[k]))
    lines = textwrap.wrap(title, 40 * columns, max_lines=2, placeholder=" …")
    figure.suptitle(canvas.literal("\n".join([*lines, *remarks])), fontsize="medium")
    return figure


def _terms(fit: Fit) -> list[tuple[Term, bool]]:
    """Return each term but the level, and whether it belongs to the scale."""
    parts = (fit._structure.mean, False), (fit._structure.scale, True)
    return [
        (term, scale)
        for part, scale in parts
        if part
        for term in part.design.terms
        if term.covariates
    ]

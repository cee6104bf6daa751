"""Choose and lay out the panels that sum up a fit."""

import textwrap
from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pysmooth._design.terms.base import Term
from pysmooth._drawing import canvas
from pysmooth._drawing.correlations import in_time
from pysmooth._drawing.curves import quantiles
from pysmooth._drawing.distributions import margin
from pysmooth._drawing.observed import rootogram, survival
from pysmooth._drawing.pit import in_sample
from pysmooth._drawing.shares import inclusion, weights
from pysmooth._drawing.surfaces import surface
from pysmooth._drawing.terms import effect
from pysmooth._posterior.covariate_importance import importance
from pysmooth._posterior.effects import Effect
from pysmooth._posterior.results import Fitted, Result, Stacked
from pysmooth._posterior.terms import idle_terms
from pysmooth._priors import BVSC

_MOST_TERMS = 12
_PANEL = 4.0, 3.1  # inches


def overview(result: Result) -> Figure:
    """Draw the panels that suit a fit."""
    from matplotlib import pyplot

    structure = result.structure
    best = result.best if isinstance(result, Stacked) else result
    terms, title = _terms(best), structure.recipe.formula
    if "scale" in structure.recipe.formulas:
        title += f", scale {structure.recipe.scale}"
    remarks = []
    count, along = len(structure.inputs), []
    if isinstance(result, Stacked) and any(len(term.inputs) > 1 for term, _ in terms):
        # Where terms overlap, no one of them shows what a covariate does.
        terms, along, title = [], list(importance(result).index[:_MOST_TERMS]), ""
        some = f"the {len(along)} of {count} covariates that matter most"
        remarks.append(
            f"The stack's predictions along {some if count > len(along) else 'each covariate'}."
        )
    elif isinstance(result, Stacked):
        remarks.append(f"Effects and margin of the best fit: {result.name_of_best}.")
    if len(terms) > _MOST_TERMS:
        remarks.append(f"The {_MOST_TERMS} widest effects of {len(terms)} terms.")
        spread = [_spread(best, term, part) for term, part in terms]
        terms = [terms[k] for k in np.sort(np.argsort(spread)[-_MOST_TERMS:])]

    panels: list[Callable[..., Axes]] = [partial(quantiles, result, name) for name in along]
    if count == 1 and structure.recipe.labels and terms:  # bands of labels would show little
        panels.append(partial(effect, best, terms[0][0].name, response=True))
    elif count == 1:
        panels.append(partial(quantiles, result))
    elif count == 2 and any(term.display == "surface" for term, _ in terms):
        panels.append(partial(surface, result))
    panels += [partial(effect, best, term.name, part) for term, part in terms]
    if structure.responses.censored.any() or structure.recipe.roles.entry:
        panels.append(partial(survival, result, None))
    else:
        panels.append(
            partial(
                rootogram if structure.counts_events and structure.y.max() > 1 else margin, result
            )
        )
    panels += [partial(in_time, best)] * bool(structure.calendar)
    panels.append(partial(in_sample, result))
    if isinstance(result, Stacked):
        panels.append(partial(weights, result.table["weight"]))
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


def _spread(fitted: Fitted, term: Term, predictor: str) -> float:
    """Return the range of a term's mean effect."""
    table = Effect(fitted.posterior, term.name, predictor).table(None, level=0.5)
    return float(np.ptp(table["mean"].to_numpy()))


def _terms(fitted: Fitted) -> list[tuple[Term, str]]:
    """Return each term that has a panel of its own, and its predictor."""
    found, idle = [], idle_terms(fitted.posterior)
    for name, part in fitted.structure.parts.items():
        design = part.design
        within = {j for k in range(len(design.terms)) for j in design.shown_with(k)[1:]}
        own = (term for k, term in enumerate(design.terms) if k not in within and name != "shape")
        found += [(term, name) for term in own if term.display != "nothing"]
    return [(term, name) for term, name in found if f"{name}: {term.name}" not in idle]

"""Choose and lay out the panels that sum up a fit."""

import textwrap
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pysmooth._design.covariates import Factor
from pysmooth._design.terms.base import Term
from pysmooth._drawing import canvas, pit
from pysmooth._drawing.averages import WORK, average
from pysmooth._drawing.correlations import in_time
from pysmooth._drawing.curves import quantiles
from pysmooth._drawing.distributions import margin
from pysmooth._drawing.observed import rootogram, survival
from pysmooth._drawing.shares import inclusion, weights
from pysmooth._drawing.surfaces import surface
from pysmooth._drawing.terms import effect
from pysmooth._posterior.covariate_importance import that_matter
from pysmooth._posterior.effects import Effect
from pysmooth._posterior.in_words import changing_spread
from pysmooth._posterior.results import Fitted, Result, Stacked, inputs_of
from pysmooth._posterior.terms import idle_terms
from pysmooth._priors import BVSC

_MOST_TERMS, _MOST_COVARIATES, _MOST_SPREADS = 12, 7, 2
_ALWAYS_SHOWN = 5
_PANEL = 4.0, 3.1  # inches

Panel = partial[Axes]


def overview(result: Result, latent: bool = False) -> Figure:
    """Draw the panels that suit a fit."""
    from matplotlib import pyplot

    structure = result.structure
    panels, remark = _of_terms(result) if latent else _of_covariates(result)
    if len(inputs_of(result)) == 1 and not structure.recipe.labels:  # their bands would show little
        panels.insert(0, partial(quantiles, result, next(iter(inputs_of(result)))))
    panels += _of_the_whole(result)

    columns = 2 if len(panels) in (2, 4) else 3 if len(panels) in (3, 5, 6, 9) else 4
    rows = -(-len(panels) // columns)
    size = _PANEL[0] * columns, _PANEL[1] * rows + 0.4
    figure = pyplot.figure(figsize=size, layout="constrained")
    grid = figure.add_gridspec(rows, columns)
    axes = [panel(ax=figure.add_subplot(grid[k])) for k, panel in enumerate(panels)]
    _share_heights([ax for ax, panel in zip(axes, panels, strict=True) if _is_of_the_mean(panel)])
    title = "" if isinstance(result, Stacked) else structure.recipe.formula
    if "scale" in structure.recipe.formulas and title:
        title += f", scale {structure.recipe.scale}"
    lines = textwrap.wrap(title, 40 * columns, max_lines=2, placeholder=" …")
    lines += textwrap.wrap(remark, 45 * columns)
    figure.suptitle(canvas.literal("\n".join(lines)), fontsize="medium")
    return figure


def _of_covariates(result: Result) -> tuple[list[Panel], str]:
    """Return the panels in the units of y, and what they show."""
    every, best = list(inputs_of(result)), _best(result)
    names = that_matter(result, every, _ALWAYS_SHOWN, _MOST_COVARIATES)
    # A stack's pairs were screened from the rows, and are only some of its interactions.
    pairs = [] if isinstance(result, Stacked) else _pairs(best)
    work, panels, mapped = WORK // max(len(names), 1), list[Panel](), set[str]()
    for name in (name for name in names if name not in mapped):
        own = [term for term in pairs if name in [each.name for each in term.inputs]]
        others = [each for term in own for each in term.inputs if each.name != name]
        if maps := [term for term in own if term.display == "surface"]:
            mapped.update(pair := [each.name for each in maps[0].inputs])
            panels.append(partial(surface, result, pair[0], pair[1]))
        else:
            few = (
                c for c in others if isinstance(c, Factor) and len(c.levels) <= len(canvas.COLOURS)
            )
            by = next((each.name for each in few), None)
            panels.append(partial(average, result, name, by, work=work))
    if not (best.structure.counts_events or best.structure.recipe.labels):
        in_scale = [
            t.inputs[0].name for t, part in _terms(best) if part == "scale" and not t.inputs[1:]
        ]
        for name in changing_spread(best, list(dict.fromkeys(in_scale)))[:_MOST_SPREADS]:
            panels.append(partial(average, result, name, spread=True, work=work))
    remark = "With 95% bands." if len(every) == 1 else "Averaged over the rows, with 95% bands."
    some = f" The {len(names)} of {len(every)} covariates that matter most."
    return panels, remark * bool(names) + some * (len(names) < len(every))


def _of_terms(result: Result) -> tuple[list[Panel], str]:
    """Return the panels on the latent scale, and any remark."""
    best = _best(result)
    terms, remarks = _terms(best), []
    if isinstance(result, Stacked):
        remarks.append(f"Effects of the best fit: {result.name_of_best}.")
    if len(terms) > _MOST_TERMS:
        remarks.append(f"The {_MOST_TERMS} widest effects of {len(terms)} terms.")
        spread = [_spread(best, term, part) for term, part in terms]
        terms = [terms[k] for k in np.sort(np.argsort(spread)[-_MOST_TERMS:])]
    return [partial(effect, best, term.name, part) for term, part in terms], " ".join(remarks)


def _of_the_whole(result: Result) -> list[Panel]:
    """Return the panels that set the whole fit beside the rows, or say how it is made."""
    structure, best = result.structure, _best(result)
    panels: list[Panel] = []
    if structure.responses.censored.any() or structure.recipe.roles.entry:
        panels.append(partial(survival, result, None))
    elif structure.counts_events and structure.y.max() > 1:
        panels.append(partial(rootogram, result))
    else:
        panels.append(partial(margin, result))
    panels += [partial(in_time, best)] * bool(structure.calendar)
    panels.append(partial(pit.left_out, result))
    if isinstance(result, Stacked):
        panels.append(partial(weights, result.table["weight"]))
    elif isinstance(structure.recipe.copula, BVSC):
        panels.append(partial(inclusion, best))
    return panels


def _is_of_the_mean(panel: Panel) -> bool:
    return panel.func is average and not panel.keywords.get("spread")


def _share_heights(axes: list[Axes]) -> None:
    """Give these panels one range, so that their effects can be compared by eye."""
    limits = np.array([ax.get_ylim() for ax in axes])
    for ax in axes:
        ax.set_ylim(limits.min(), limits.max())


def _best(result: Result) -> Fitted:
    return result.best if isinstance(result, Stacked) else result


def _pairs(fitted: Fitted) -> list[Term]:
    terms = fitted.structure.mean.design.terms
    return [term for term in terms if len(term.inputs) == 2]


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

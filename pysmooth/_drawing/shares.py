"""Bars between 0 and 1: the BVSC's inclusion probabilities, and a stack's weights."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pysmooth._base.errors import InputError
from pysmooth._drawing import canvas
from pysmooth._posterior.results import Fitted
from pysmooth._priors import BVSC


def inclusion(fitted: Fitted, ax: Axes | None) -> Axes:
    """Draw the posterior probability that each column of a BVSC is in the model, by term."""
    structure = fitted.structure
    if not isinstance(copula := structure.recipe.copula, BVSC):
        raise InputError(
            f"The {copula.name.upper()} keeps every column, so it has no inclusion probabilities. "
            "They come from copula='bvsc'."
        )
    terms = [term for term in structure.mean.design.terms if term.covariates]
    sizes = np.array([term.size for term in terms])
    owner = np.repeat(np.arange(len(terms)), sizes)
    # Gaps part the terms, and leave room for the name of one that has a single column.
    x = np.arange(len(owner)) + owner * max(1, len(owner) // 15)

    ax = canvas.axes(ax)
    colours = [canvas.COLOURS[k % 2] for k in owner]
    ax.bar(x, fitted.draws.values["gamma"].mean(axis=(0, 1)), color=colours)
    ax.set(ylim=(0, 1), ylabel="inclusion probability", xlabel="columns, by term")
    if len(terms) == 1:
        ax.set_xlabel(canvas.literal(f"column of {terms[0].name}"))
        ax.locator_params("x", integer=True)
    else:
        canvas.name_ticks(ax.xaxis, np.bincount(owner, x) / sizes, [term.name for term in terms])
    return ax


def weights(by_candidate: pd.Series, ax: Axes | None) -> Axes:
    """Draw the weight of each candidate in a stack, the heaviest on top."""
    shares = by_candidate.sort_values(ascending=False, kind="stable")
    ax, places = canvas.axes(ax), -np.arange(len(shares))
    bars = ax.barh(places, shares.to_numpy(), color=canvas.BLUE)
    ax.bar_label(bars, fmt="%.2f", padding=2, fontsize="small")
    ax.set_yticks(places, [canvas.literal(name) for name in shares.index], fontsize="small")
    ax.set(xlim=(0, 1.15), xticks=np.linspace(0, 1, 5), xlabel="weight in the stack")
    return ax

"""What one term does: its effect, its partial residuals, and the rows of a slice along it."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from pysmooth._base import normal
from pysmooth._base.arrays import Array, chunks
from pysmooth._base.errors import InputError, PysmoothWarning
from pysmooth._design.rows import encode
from pysmooth._design.terms.base import Term, grid
from pysmooth._design.terms.gaps import Gaps
from pysmooth._posterior.bands import BAND, band, band_ends
from pysmooth._posterior.conditioning import mixture_of
from pysmooth._posterior.latents import Normals, Rates, Transformed
from pysmooth._posterior.posterior import Posterior
from pysmooth._problem.joint import NAMES
from pysmooth._problem.structure import Structure
from pysmooth._tables.columns import Table, names_of, select

_STEP = 1e-5  # in m, for the slope of the mean of a count


def predictor_of(scale: bool, zeros: bool) -> str:
    """Return the predictor that a user's two flags name."""
    if scale and zeros:
        raise InputError("A term belongs to the scale or to the zeros. Ask for one of them.")
    return "scale" if scale else "zeros" if zeros else "mean"


class Effect:
    """One term of a predictor, with its training average taken out of each draw."""

    def __init__(self, posterior: Posterior, term: str, predictor: str = "mean") -> None:
        structure = posterior.structure
        self.predictor = predictor
        part = structure.part(self.predictor)
        position = part.design.find(term)
        self.posterior, self.design = posterior, part.design
        self.term, self.asked = part.design.terms[position], term
        self.positions = part.design.shown_with(position)
        self.names = [each.name for each in self.term.inputs]

        coefficients = posterior.values[NAMES[self.predictor].coefficients]
        columns = np.r_[tuple(part.design.blocks[each].columns for each in self.positions)]
        self.own = np.zeros(coefficients.T.shape)
        self.own[columns] = coefficients.T[columns]
        self.average = part.design.matrix_of(structure.data).column_means() @ self.own

    def rows(self, at: Table | None, points: int | None = None) -> tuple[pd.DataFrame, Array]:
        """Return the term's covariates in `at`, or on a grid, and whole coded rows for them."""
        structure = self.posterior.structure
        if at is None:
            shown = term_grid(structure, self.term, self.asked, points)
        else:
            # A term of many covariates may be shown along some of them, with the rest held.
            given = [name for name in self.names if name in names_of(at)]
            shown = select(at, given if given and self.term.display == "profiles" else self.names)
        # A grid may leave the range or the levels of another term, which is no fault of the user's.
        with warnings.catch_warnings(
            action="ignore" if at is None else None, category=PysmoothWarning
        ):
            return shown, encode(structure.covariates, hold_others(structure, shown, None))[0]

    def draws(self, coded: Array) -> Array:
        """Return the effect at coded rows, shape (rows, draws); NaN where a value is missing."""
        out = np.full((len(coded), len(self.posterior)), np.nan)
        complete = ~np.isnan(coded).any(axis=1)
        coded = coded[complete]
        own_covariates = self.posterior.structure.columns(coded, self.predictor)
        effect = self.design.matrix(own_covariates).by_row(self.own) - self.average
        for term, unseen in self.design.new_levels(own_covariates).items():
            if term in self.positions:
                effect[unseen] += self.posterior.at_new_level(
                    term, own_covariates[unseen], self.predictor
                )
        s = self.posterior.shrinkage(coded) if self.predictor == "mean" else 1
        out[complete] = s * effect
        return out

    def table(self, at: Table | None, level: float, points: int | None = None) -> pd.DataFrame:
        """Return the covariates of `rows`, with the effect's mean and band."""
        ends = band_ends(level)
        shown, coded = self.rows(at, points)
        values = np.empty((len(shown), len(BAND)))
        for rows in chunks(len(shown), self.posterior.width):
            values[rows] = band(self.draws(coded[rows]), ends)
        return beside(shown, dict(zip(BAND, values.T, strict=True)))

    def partial_residuals(self) -> pd.DataFrame:
        """Return the posterior mean of z less the other terms, and of its sd, for each row."""
        structure = self.posterior.structure
        coded = structure.coded()
        residual, sd = np.empty((2, len(coded)))
        for rows in chunks(len(coded), self.posterior.width):
            latents = self.posterior.latents(coded[rows])
            found, spread = _residuals(latents, structure, rows)
            residual[rows] = (found + self.draws(coded[rows])).mean(axis=1)
            sd[rows] = spread.mean(axis=1)
        return beside(structure.data[self.names], {"residual": residual, "sd": sd})


def _residuals(latents: Normals, structure: Structure, rows: slice) -> tuple[Array, Array]:
    """Return each row's residual and the sd of such residuals, in the units of m: (rows, draws).

    For counts with a law it is a GLM's working residual. Otherwise it is the noise at the row's
    expected score, or NaN for what may be an extra zero, which says nothing of the noise.
    """
    seen, row = structure.observations(rows), np.arange(len(latents.m))
    if isinstance(latents, Rates):
        sizes = structure.sizes(structure.data.iloc[rows])
        counts = mixture_of(structure.margin, latents, sizes)
        moved = mixture_of(structure.margin, latents.moved(latents.m + _STEP, latents.s), sizes)
        means = counts.means()
        slope = (moved.means() - means) / _STEP
        return (structure.y[rows, None] - means) / slope, np.sqrt(counts.variances()) / slope
    if isinstance(latents, Transformed):
        low, e = (seen.noise.score(latents.standard(z[:, None], row)[0]) for z in seen.ends())
        e[seen.rows] = np.subtract(*normal.densities_at_ends(low[seen.rows], e[seen.rows]))
    else:
        e = seen.moments(latents.m.T, latents.s.T).mean.T
    if structure.zeros:
        e[structure.y[rows] == 0] = np.nan
    below, above = (latents.deviation(np.array(side), row) for side in (-1.0, 1.0))
    return latents.deviation(structure.noise.from_score(e), row), (above - below) / 2


class MeanAlong(Effect):
    """A term shown in the response's units: the mean of y, with the other covariates held."""

    def draws(self, coded: Array) -> Array:
        latents = self.posterior.latents(coded, given_levels=True)
        return latents.means(self.posterior.structure.margin)


def term_grid(
    structure: Structure, term: Term, asked: str, points: int | None, row: Table | None = None
) -> pd.DataFrame:
    """Return a grid over a term's covariates.

    A term with too many for that varies the one that was `asked` for, or else each in turn, with
    the rest held as in `row`.
    """
    if isinstance(term, Gaps):  # a gap is set against the median
        column = structure.data[term.inputs[0].name].sort_values(ignore_index=True)
        return column.iloc[[(column.count() - 1) // 2, -1]].to_frame().reset_index(drop=True)
    if term.display != "profiles":
        return grid(term.inputs, points)
    inputs = {each.name: each for each in term.inputs}
    if asked in inputs:
        return grid([inputs[asked]], points)
    lines = (hold_others(structure, grid([each], points), row) for each in inputs.values())
    return pd.concat([line[list(inputs)] for line in lines], ignore_index=True)


def hold_others(structure: Structure, shown: pd.DataFrame, row: Table | None) -> pd.DataFrame:
    """Add the covariates that `shown` lacks, from `row` or the row with the median response.

    A precision is that of `row`, or else the median one. So is a number that the median row lacks.
    """
    others = [name for name in structure.inputs if name not in shown]
    given = [] if row is None else names_of(row)
    for name in {each.name for each in structure.offsets.values()} - {*shown, *others}:
        if name in given:
            others.append(name)
        else:
            shown = shown.assign(**{name: structure.data[name].median()})
    if not others:
        return shown
    if row is None:
        middle = np.partition(structure.y, len(structure.y) // 2)[len(structure.y) // 2]
        # Ties are settled by the covariates, so that the order of the rows does not matter.
        row = structure.data[structure.y == middle].reset_index(drop=True).sort_values(others)[:1]
        row = row.fillna(
            {name: structure.data[name].median() for name in others if row[name].hasnans}
        )
    held = select(row, others)
    if len(held) != 1:
        raise InputError(f"row must be a table with one row, but it has {len(held)}.")
    return beside(shown, {name: held[name].array.repeat(len(shown)) for name in others})


def beside(table: pd.DataFrame, columns: dict[str, Any]) -> pd.DataFrame:
    """Append columns by position. A covariate that has the name of one gets an underscore."""
    table = table.rename(columns={name: f"{name}_" for name in columns}).copy()
    for name, values in columns.items():
        table[name] = values
    return table

"""What one term does: its effect, its partial residuals, and the rows of a slice along it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pysmooth import normal
from pysmooth.arrays import Array, chunks
from pysmooth.design.covariates import Covariate
from pysmooth.design.rows import encode
from pysmooth.design.table import Table, select
from pysmooth.errors import InputError
from pysmooth.posterior import Posterior
from pysmooth.structure import Structure

_POINTS = 100
_SURFACE_POINTS = 900


class Effect:
    """One term of the mean or of the scale, with its training average taken out of each draw."""

    def __init__(self, posterior: Posterior, term: str, scale: bool) -> None:
        structure = posterior.structure
        part = structure.scale if scale else structure.mean
        if part is None:
            raise InputError("This model has no scale terms. Add them with scale='~ s(x)'.")
        position = part.design.find(term)
        self.posterior, self.scale, self.design = posterior, scale, part.design
        self.covariates = part.design.terms[position].covariates
        self.names = [each.name for each in self.covariates]

        coefficients = posterior.values["alpha" if scale else "beta"]
        columns = part.design.blocks[position].columns
        self.own = np.zeros(coefficients.T.shape)
        self.own[columns] = coefficients.T[columns]
        training = part.design.matrix(encode(part.design.covariates, structure.data)[0])
        self.average = training.column_means() @ self.own

    def rows(self, at: Table | None) -> tuple[pd.DataFrame, Array]:
        """Return the term's covariates in `at`, or on a grid, and whole coded rows for them."""
        structure = self.posterior.structure
        shown = grid(self.covariates) if at is None else select(at, self.names)
        # A cyclic grid may leave the range of another term, which is no fault of the user's.
        rows = hold_others(structure, shown, None)
        return shown, encode(structure.covariates, rows, quiet=at is None)[0]

    def draws(self, coded: Array) -> Array:
        """Return the effect at coded rows, shape (rows, draws); NaN where a value is missing."""
        out = np.full((len(coded), len(self.posterior)), np.nan)
        complete = ~np.isnan(coded).any(axis=1)
        coded = coded[complete]
        B = self.design.matrix(self.posterior.structure.split(coded)[self.scale])
        s = 1 if self.scale else self.posterior.variances(coded)[2] ** -0.5
        out[complete] = s * (B.by_row(self.own) - self.average)
        return out

    def partial_residuals(self) -> pd.DataFrame:
        """Return the posterior mean of z less the other terms, and of its sd, for each row."""
        structure = self.posterior.structure
        coded = encode(structure.covariates, structure.data)[0]
        low, z = structure.margin.latent_interval(structure.y)
        residual, sd = np.empty((2, len(z)))
        for rows in chunks(len(z), len(self.posterior)):
            m, s = self.posterior.normals(coded[rows])
            e, mass = (z[rows, None] - m) / s, low[rows] < z[rows]
            # At a point mass z is not seen, so take its expectation.
            start, end = (low[rows][mass, None] - m[mass]) / s[mass], e[mass]
            log_mass = normal.log_mass(start, end)
            e[mass] = np.exp(normal.logpdf(start) - log_mass) - np.exp(
                normal.logpdf(end) - log_mass
            )
            residual[rows] = (s * e + self.draws(coded[rows])).mean(axis=1)
            sd[rows] = s.mean(axis=1)
        return beside(structure.data[self.names], {"residual": residual, "sd": sd})


def grid(covariates: Sequence[Covariate], points: int | None = None) -> pd.DataFrame:
    """Return every combination of `points` values a covariate, the last varying fastest."""
    if points is None:
        points = max(2, min(_POINTS, round(_SURFACE_POINTS ** (1 / len(covariates)))))
    values = [each.grid(points) for each in covariates]
    return pd.MultiIndex.from_product(values, names=[c.name for c in covariates]).to_frame(
        index=False
    )


def hold_others(structure: Structure, shown: pd.DataFrame, row: Table | None) -> pd.DataFrame:
    """Add the covariates that `shown` lacks, from `row` or the row with the median response."""
    others = list(dict.fromkeys(c.name for c in structure.covariates if c.name not in shown))
    if not others:
        return shown
    if row is None:
        middle = np.partition(structure.y, len(structure.y) // 2)[len(structure.y) // 2]
        # Ties are settled by the covariates, so that the order of the rows does not matter.
        row = structure.data[structure.y == middle].reset_index(drop=True).sort_values(others)[:1]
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

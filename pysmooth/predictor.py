"""What a single fit and a stack of fits both do."""

import os
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pysmooth import effects
from pysmooth.arrays import chunks
from pysmooth.design.rows import encode
from pysmooth.design.table import Table
from pysmooth.errors import probability, whole_number
from pysmooth.posterior import Posterior
from pysmooth.predictive import Predictive, Source
from pysmooth.structure import Structure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Predictor(ABC):
    """A weighted set of posteriors on the same training rows."""

    @property
    @abstractmethod
    def _members(self) -> list[tuple[float, Posterior]]:
        """The weights and posteriors, the heaviest first."""

    @property
    def _structure(self) -> Structure:
        return self._members[0][1].structure

    def predict(self, new: Table | None = None, *, draws: int | None = None) -> Predictive:
        """Return the posterior predictive distribution of the response at each row.

        Parameters
        ----------
        new : table, optional
            Covariates, with any number of rows. By default, the training rows.
        draws : int, optional
            Use only this many evenly spaced posterior draws. The cost is rows × draws.

        Returns
        -------
        Predictive
        """
        return Predictive(*self._sources(new, draws))

    def regression(
        self,
        new: Table | None = None,
        level: float = 0.95,
        *,
        plug_in: bool = False,
        draws: int | None = None,
    ) -> pd.DataFrame:
        """Return the regression function E[y | x] with a pointwise credible band.

        Parameters
        ----------
        new : table, optional
            Covariates. By default, the training rows.
        level : float
            The probability inside the band.
        plug_in : bool
            Integrate once, at the posterior means of the latent mean and sd, rather than in
            every draw. The band then reflects the uncertainty of the latent mean alone.
        draws : int, optional
            Use only this many posterior draws.

        Returns
        -------
        pandas.DataFrame of shape (rows, 3)
            ``mean``, ``lower`` and ``upper``, with the index of `new`.
        """
        ends = band_ends(level)
        sources, index = self._sources(new, draws)
        total = np.zeros((len(index), 3))
        for source in sources:
            missing = np.isnan(source.coded).any(axis=1)
            total[missing], complete = np.nan, np.flatnonzero(~missing)
            for part in chunks(len(complete), max(len(source.posterior), 100)):
                m, s = source.posterior.normals(source.coded[complete[part]])
                if plug_in:
                    values = source.margin.mean_given(band(m, ends), s.mean(axis=1, keepdims=True))
                else:
                    values = band(source.margin.mean_given(m, s), ends)
                total[complete[part]] += source.weight * values
        return pd.DataFrame(total, index=index, columns=BAND)

    def slice(
        self, term: str, row: Table | None = None, level: float = 0.95, *, points: int | None = None
    ) -> pd.DataFrame:
        """Return the regression function along one term, with the other covariates held fixed.

        Parameters
        ----------
        term : str
            A term such as ``"s(nox)"``, or its covariate.
        row : table with one row, Series or dict, optional
            Where to hold the others. By default, the training row with the median response.
        level : float
            The probability inside the band.
        points : int, optional
            Grid points a covariate: 100 for a curve and 30 for a surface by default.

        Returns
        -------
        pandas.DataFrame of shape (grid points, covariates of the term + 3)
            The term's covariates, then ``mean``, ``lower`` and ``upper``.
        """
        design = self._structure.mean.design
        points = None if points is None else whole_number("points", points, 2)
        shown = effects.grid(design.terms[design.find(term)].covariates, points)
        table = self.regression(effects.hold_others(self._structure, shown, row), level)
        return effects.beside(shown, {name: table[name].to_numpy() for name in BAND})

    def plot(self) -> "Figure":
        """Draw an overview of the fit; `pysmooth.plots` has the single panels.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from pysmooth import plots

        return plots.overview(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, training rows included, to one file that `pysmooth.load` reads.

        Parameters
        ----------
        path : path
            Replaced only once the new file is complete.
        """
        from pysmooth import storage

        storage.save(self, path)

    def _sources(self, new: Table | None, draws: int | None) -> tuple[list[Source], pd.Index]:
        groups = [posterior.structure.covariates for _, posterior in self._members]
        # All at once, so that each kind of warning comes once.
        coded, index = encode(sum(groups, []), self._structure.data if new is None else new)
        pieces = np.split(coded, np.cumsum([len(group) for group in groups])[:-1], axis=1)
        sources = [
            Source(weight, posterior.thinned(draws), posterior.structure.margin, piece)
            for (weight, posterior), piece in zip(self._members, pieces, strict=True)
        ]
        return sources, index


BAND = ["mean", "lower", "upper"]


def band_ends(level: float) -> list[float]:
    """Return the probabilities at the ends of a central band."""
    tail = (1 - probability("level", level)) / 2
    return [tail, 1 - tail]


def band(values: np.ndarray, ends: list[float]) -> np.ndarray:
    """Reduce draws, shape (rows, draws), to the columns of `BAND`."""
    return np.column_stack([values.mean(axis=1), *np.quantile(values, ends, axis=1)])

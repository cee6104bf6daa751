"""A fitted copula smoother."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pysmooth import limits, report
from pysmooth.arrays import Array, chunks
from pysmooth.copula import Copula
from pysmooth.design.rows import encode
from pysmooth.design.table import Table
from pysmooth.effects import Effect, beside
from pysmooth.engines.base import Draws
from pysmooth.errors import probability
from pysmooth.margins.parametric import LatentMargin
from pysmooth.mixture import Mixture
from pysmooth.posterior import Posterior
from pysmooth.predictive import Predictive
from pysmooth.predictor import BAND, Predictor, band, band_ends
from pysmooth.structure import Structure

if TYPE_CHECKING:
    from pysmooth.model import Model


class Fit(Predictor):
    """Posterior draws, and everything that follows from them. Get one from `Model.fit`."""

    def __init__(self, structure: Structure, draws: Draws) -> None:
        self._draws = draws
        self._posterior = Posterior(structure, draws.pooled())

    def __reduce__(self) -> tuple[Any, ...]:
        return Fit, (self._structure, self._draws)

    @property
    def model(self) -> "Model":
        """The model that was fitted."""
        from pysmooth.model import Model

        return Model._from(self._structure)

    @property
    def engine(self) -> str:
        """The engine that made the draws: "stanli", "cmdstan" or "gibbs"."""
        return self._draws.engine

    @property
    def draws(self) -> dict[str, Array]:
        """A copy of each parameter's draws, shape (chains, draws, ...), by name."""
        return {name: each.copy() for name, each in self._draws.values.items()}

    @property
    def acceptance(self) -> dict[str, float]:
        """The mean acceptance rate of each step of the sampler."""
        stats = self._draws.stats
        names = [name for name in stats if name.startswith("accept")]
        return {name.removeprefix("accept_"): float(stats[name].mean()) for name in names}

    def summary(self, level: float = 0.95, *, coefficients: bool = False) -> pd.DataFrame:
        """Tabulate the posterior of the hyperparameters.

        Parameters
        ----------
        level : float
            The probability between ``lower`` and ``upper``.
        coefficients : bool
            Include ``beta``, and ``alpha`` of any scale terms.

        Returns
        -------
        pandas.DataFrame of shape (parameters, 7)
            ``mean``, ``sd``, ``lower``, ``upper``, ``ess_bulk``, ``ess_tail`` and ``r_hat``. The
            mean of a ``gamma`` row is that column's inclusion probability.
        """
        return report.summary(
            self._structure, self._draws, probability("level", level), coefficients
        )

    def to_arviz(self, *, log_likelihood: bool = False) -> Any:
        """Return the draws, with labelled coordinates and sampler statistics, for ArviZ.

        Parameters
        ----------
        log_likelihood : bool
            Add log p(y_i | β, θ), shape (chains, draws, rows), which ``arviz.loo`` needs.

        Returns
        -------
        arviz.InferenceData under ArviZ 0.x, xarray.DataTree under 1.x
        """
        return report.to_arviz(
            self._structure, self._draws, self._pointwise() if log_likelihood else None
        )

    def latent(self, new: Table | None = None, *, draws: int | None = None) -> Predictive:
        """Return the predictive distribution of the latent score z; see `predict`."""
        (source,), index = self._sources(new, draws)
        return Predictive([replace(source, margin=LatentMargin())], index)

    def effect(
        self, term: str, at: Table | None = None, level: float = 0.95, *, scale: bool = False
    ) -> pd.DataFrame:
        """Return a term's effect on the latent scale, s b'β, centred on its training average.

        Where s depends on other covariates, they are held at the row with the median response.

        Parameters
        ----------
        term : str
            A term such as ``"s(nox)"``, or its covariate.
        at : table, optional
            Values of the term's covariates. By default a grid over their training range.
        level : float
            The probability inside the band.
        scale : bool
            Return the effect of a scale term on log σ² instead.

        Returns
        -------
        pandas.DataFrame of shape (points, covariates of the term + 3)
            The term's covariates, then ``mean``, ``lower`` and ``upper``.
        """
        ends, effect = band_ends(level), Effect(self._posterior, term, scale)
        rows, coded = effect.rows(at)
        values = np.empty((len(rows), 3))
        for part in chunks(len(rows), len(self._posterior)):
            values[part] = band(effect.draws(coded[part]), ends)
        return beside(rows, dict(zip(BAND, values.T, strict=True)))

    def effect_draws(self, term: str, at: Table | None = None, *, scale: bool = False) -> Array:
        """Return the draws behind `effect`, shape (chains × draws, points)."""
        effect = Effect(self._posterior, term, scale)
        rows, coded = effect.rows(at)
        limits.check(limits.KEPT, len(rows) * len(self._posterior), "Ask for fewer points.")
        return effect.draws(coded).T

    def partial_residuals(self, term: str, *, draws: int | None = None) -> pd.DataFrame:
        """Return each training row's latent score less the effects of all other terms.

        Parameters
        ----------
        term : str
            A term such as ``"s(nox)"``, or its covariate.
        draws : int, optional
            Average over only this many posterior draws.

        Returns
        -------
        pandas.DataFrame of shape (rows, covariates of the term + 2)
            The term's covariates, the ``residual``, and the ``sd`` with which it scatters about
            `effect` if the model is right. The index is that of the training rows.
        """
        return Effect(self._posterior.thinned(draws), term, scale=False).partial_residuals()

    def copula(self, *, draws: int | None = None) -> Copula:
        """Return the copula mixed over the posterior, or over `draws` draws of it."""
        return Copula(self._posterior.thinned(draws))

    def __repr__(self) -> str:
        chains, draws = self._draws.shape
        sampled = (
            f"{self.engine}, {chains} × {draws:,} draws after {self._draws.warmup:,} of warm-up"
        )
        sampled += f", keeping one in {self._draws.thin}" * (self._draws.thin > 1)
        rates = ", ".join(f"{name} {rate:.2f}" for name, rate in self.acceptance.items())
        lines = [f"engine   {sampled}", f"health   {self._health.describe()}"]
        lines.append(f"accepted {rates.removeprefix('acceptance_rate ')}")
        return "\n  ".join(["Copula smoother fit", *self._structure.describe(), *lines])

    @property
    def _members(self) -> list[tuple[float, Posterior]]:
        return [(1.0, self._posterior)]

    @cached_property
    def _health(self) -> report.Health:
        return report.Health(*report.scalars(self._structure, self._draws, False), self._draws)

    @cached_property
    def _predictive_health(self) -> report.Health:
        return report.PredictiveHealth(self._posterior, self._draws)

    def _pointwise(self) -> Array:
        structure, count = self._structure, len(self._posterior)
        limits.check(limits.KEPT, count * len(structure.data), "Use cross_validate instead.")
        coded, out = (
            encode(structure.covariates, structure.data)[0],
            np.empty((count, len(structure.y))),
        )
        for rows in chunks(len(coded), count):
            mixture, y = (
                Mixture(structure.margin, *self._posterior.normals(coded[rows])),
                structure.y[rows],
            )
            out[:, rows] = mixture.logpdf_by_draw(y, np.arange(len(y))).T
        return out.reshape(*self._draws.shape, -1)

"""A fitted copula smoother."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from pysmooth._api.base import BaseFit, headline_of
from pysmooth._base import limits
from pysmooth._base.arguments import probability
from pysmooth._base.arrays import Array
from pysmooth._base.display import Sheet
from pysmooth._posterior import export, prediction
from pysmooth._posterior.copula import Copula
from pysmooth._posterior.effects import Effect, predictor_of
from pysmooth._posterior.in_words import dependence, recalibration, spread_and_skewness
from pysmooth._posterior.left_out import warn_of_optimism
from pysmooth._posterior.predictive import Predictive
from pysmooth._posterior.results import Fitted, Result
from pysmooth._posterior.summary import summary
from pysmooth._problem import describing
from pysmooth._tables.columns import Table

if TYPE_CHECKING:
    from pysmooth._api.model import Model

_REPLICATES, _SEED = 20_000_000, 0xA571


class Fit(BaseFit):
    """Posterior draws, and all that follows from them. From `pysmooth.fit` or `Model.fit`."""

    def __init__(self, model: "Model", fitted: Fitted) -> None:
        super().__init__(fitted)
        self._model, self._fitted = model, fitted

    @property
    def model(self) -> "Model":
        """The model that was fitted."""
        return self._model

    @property
    def engine(self) -> str:
        """The engine that made the draws: "stanli", "cmdstan", "gibbs" or "laplace"."""
        return self._fitted.draws.engine

    @property
    def draws(self) -> dict[str, Array]:
        """A copy of each parameter's draws, shape (chains, draws, ...), by name."""
        return {name: each.copy() for name, each in self._fitted.draws.values.items()}

    @property
    def acceptance(self) -> dict[str, float]:
        """The mean acceptance rate of each step of the sampler."""
        return self._fitted.draws.acceptance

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
            mean of a ``gamma`` row is that column's inclusion probability. The last three are NaN
            for a Laplace fit, which has no chains to judge.
        """
        level = probability("level", level)
        return summary(self._fitted.structure, self._fitted.draws, level, coefficients)

    def to_arviz(
        self, *, log_likelihood: bool = False, posterior_predictive: bool | None = None
    ) -> Any:
        """Return the draws, with labelled coordinates and sampler statistics, for ArviZ.

        Parameters
        ----------
        log_likelihood : bool
            Add log p(y_i | β, θ) times any weight, shape (chains, draws, rows), which ``arviz.loo``
            needs. Prefer `loo`, which also allows for the margin having seen the row, and does not
            rest on importance sampling of the coefficients.
        posterior_predictive : bool, optional
            Add a response for each row and draw, for ArviZ's predictive checks. By
            default they are added if there are at most 20 million.

        Returns
        -------
        arviz.InferenceData under ArviZ 0.x, xarray.DataTree under 1.x
            Any weights are in ``constant_data``.

        Warns
        -----
        PysmoothWarning
            If ``arviz.loo`` on this log likelihood would be too good by over 4 in all.
        """
        fitted, of_rows = self._fitted, {}
        if posterior_predictive is None:
            posterior_predictive = len(fitted.posterior) * len(fitted.structure.data) <= _REPLICATES
        if log_likelihood:
            of_rows["log_likelihood"] = fitted.log_likelihood() * fitted.structure.responses.copies
            warn_of_optimism(fitted.structure)
        if posterior_predictive:
            of_rows["posterior_predictive"] = fitted.replicates(np.random.default_rng(_SEED))
        return export.to_arviz(fitted.structure, fitted.draws, of_rows)

    def latent(self, new: Table | None = None, *, draws: int | None = None) -> Predictive:
        """Return the predictive distribution of the latent score z; see `predict`."""
        return prediction.predict_latent(self._fitted, new, draws)

    def effect(
        self,
        term: str,
        at: Table | None = None,
        level: float = 0.95,
        *,
        scale: bool = False,
        zeros: bool = False,
    ) -> pd.DataFrame:
        """Return a term's effect on the latent scale, s b'β, centred on its training average.

        Where s depends on other covariates, they are held at the row with the median response.
        The joint model has no s: its effects are on h(y), the transformed response. For counts
        with a law they are on the log of the rate, or on the log odds.

        Parameters
        ----------
        term : str
            A term such as ``"s(nox)"``, or its covariate.
        at : table, optional
            Values of the term's covariates. By default a grid over their training range.
        level : float
            The probability inside the band.
        scale : bool
            Return the effect of a scale term on log σ² instead. That too is on the latent scale: a
            group with a larger σ may have a smaller sd of y. `comparisons` with two values of `q`
            gives the change in spread in the units of y.
        zeros : bool
            Return the effect of a term of the zeros on their log odds instead. With an exposure,
            it is on minus the log of the rate of claims.

        Returns
        -------
        pandas.DataFrame of shape (points, covariates of the term + 3)
            The term's covariates, then ``mean``, ``lower`` and ``upper``.
        """
        return Effect(self._fitted.posterior, term, predictor_of(scale, zeros)).table(at, level)

    def effect_draws(
        self, term: str, at: Table | None = None, *, scale: bool = False, zeros: bool = False
    ) -> Array:
        """Return the draws behind `effect`, shape (chains × draws, points)."""
        effect = Effect(self._fitted.posterior, term, predictor_of(scale, zeros))
        rows, coded = effect.rows(at)
        limits.check(limits.KEPT, len(rows) * len(self._fitted.posterior), "Ask for fewer points.")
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
        return Effect(self._fitted.posterior.thinned(draws), term).partial_residuals()

    def copula(self, *, draws: int | None = None) -> Copula:
        """Return the copula mixed over the posterior, or over `draws` draws of it."""
        return Copula(self._fitted.posterior.thinned(draws))

    def _like(self, result: Result) -> Self:
        assert isinstance(result, Fitted)
        return type(self)(self._model, result)

    def _sheet(self) -> Sheet:
        draws, structure = self._fitted.draws, self._fitted.structure
        sampled = "{} × {:,} draws".format(*draws.shape)
        if draws.warmup:
            sampled += f" after {draws.warmup:,} of warm-up"
        if draws.thin > 1:
            sampled += f", keeping one in {draws.thin}"
        lines = [
            *describing.describe(structure, terms=not structure.joint),
            *(self._in_words if structure.joint else []),
            *recalibration(self._fitted),
            ("engine", f"{draws.engine}, {sampled}"),
            ("health", self._fitted.health.describe()),
        ]
        if rates := ", ".join(f"{name} {rate:.2f}" for name, rate in self.acceptance.items()):
            lines.append(("accepted", rates.removeprefix("acceptance_rate ")))
        return Sheet(f"{describing.title(structure)} fit", [*headline_of(self), lines])

    @cached_property
    def _in_words(self) -> list[tuple[str, str]]:
        return spread_and_skewness(self._fitted) + dependence(self._fitted)


def fitted_of(fit: Fit) -> Fitted:
    """Return what a single fit holds, for the rest of the package."""
    return fit._fitted

"""Several fits that predict as one."""

from collections.abc import Mapping, Sequence
from typing import Self

import pandas as pd

from pysmooth._api.base import BaseFit, headline_of
from pysmooth._api.fit import Fit, fitted_of
from pysmooth._api.members import as_member
from pysmooth._base.display import Sheet, formatted, wrapped
from pysmooth._posterior.in_words import recalibration
from pysmooth._posterior.results import Result, Stacked
from pysmooth._problem import describing


class Stack(BaseFit):
    """A weighted mixture of fits, from `pysmooth.auto`. It predicts, plots and saves like a `Fit`.

    Its bands come from its fits' pooled draws, each by its weight. What lives on one fit's
    latent scale, such as effects and the copula, comes from `best` or from `fits`.

    Attributes
    ----------
    fits : dict of str to Fit
        The candidates that have weight, the heaviest first.
    failures : dict of str to str
        The candidates that failed, and why.
    """

    def __init__(
        self,
        fits: Mapping[str, Fit],
        table: pd.DataFrame,
        failures: Mapping[str, str],
        findings: Sequence[str] = (),
        validation: pd.DataFrame | None = None,
    ) -> None:
        self.fits, self.failures = dict(fits), dict(failures)
        members = {name: fitted_of(fit) for name, fit in fits.items()}
        self._stacked = Stacked(members, table, self.failures, tuple(findings), validation)
        super().__init__(self._stacked)

    @property
    def weights(self) -> pd.Series:
        """The weight of every candidate that did not fail; they sum to 1."""
        return self._stacked.table["weight"].copy()

    @property
    def best(self) -> Fit:
        """The fit with the most weight, among those that have covariates."""
        return self.fits[self._stacked.name_of_best]

    @property
    def engine(self) -> str:
        """The engine that made the draws."""
        return self.best.engine

    def summary(self) -> pd.DataFrame:
        """Tabulate the candidates.

        Returns
        -------
        pandas.DataFrame of shape (candidates, 4)
            ``weight``, the out-of-sample ``log_score``, and the least ``ess_bulk`` and greatest
            ``r_hat`` of the latent means and sds at ten training rows; those two are NaN for a
            candidate with no weight, and for one from the Laplace engine, which has no chains.
        """
        health = {
            name: (fit.predictive_health.ess, fit.predictive_health.rhat)
            for name, fit in self._stacked.fits.items()
        }
        return self._stacked.table.join(pd.DataFrame(health, index=["ess_bulk", "r_hat"]).T)

    def _like(self, result: Result) -> Self:
        assert isinstance(result, Stacked)
        fits = {name: as_member(each) for name, each in result.fits.items()}
        return type(self)(fits, result.table, result.failures, result.findings, result.validation)

    def _sheet(self) -> Sheet:
        structure = self._stacked.structure
        lines = [*describing.describe_rows(structure), ("response", structure.recipe.response)]
        lines += recalibration(self._stacked.best)
        lines += wrapped("found", self._stacked.findings)
        formats = {"weight": ".3f", "log_score": ".3f", "ess_bulk": ".0f", "r_hat": ".3f"}
        failed = [("failed", f"{name}: {reason}") for name, reason in self.failures.items()]
        return Sheet(
            "Stacked copula smoothers",
            [
                *headline_of(self),
                lines,
                formatted(self.summary().dropna(axis=1, how="all"), formats),
                failed,
            ],
        )

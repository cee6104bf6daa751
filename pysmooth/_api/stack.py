"""Several fits that predict as one."""

import textwrap
from collections.abc import Mapping, Sequence

import pandas as pd

from pysmooth._api.base import BaseFit
from pysmooth._api.fit import Fit, fitted_of
from pysmooth._posterior.results import Stacked

_WIDTH = 96


class Stack(BaseFit):
    """A weighted mixture of fits, from `pysmooth.auto`. It predicts, plots and saves like a `Fit`.

    Its regression band is the weighted average of its fits' bands. What lives on one fit's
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
    ) -> None:
        self.fits, self.failures = dict(fits), dict(failures)
        members = {name: fitted_of(fit) for name, fit in fits.items()}
        self._stacked = Stacked(members, table, self.failures, tuple(findings))
        super().__init__(self._stacked)

    @property
    def weights(self) -> pd.Series:
        """The weight of every candidate that did not fail; they sum to 1."""
        return self._stacked.table["weight"].copy()

    @property
    def best(self) -> Fit:
        """The fit with the most weight."""
        return next(iter(self.fits.values()))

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

    def __repr__(self) -> str:
        structure = self._stacked.structure
        table = (
            self.summary()
            .dropna(axis=1, how="all")
            .to_string(
                float_format="{:.3f}".format,
                formatters={"ess_bulk": "{:.0f}".format},
                na_rep="",
                index_names=False,
            )
        )
        lines = [f"rows     {len(structure.data):,}", f"response {structure.recipe.response}"]
        for position, sentence in enumerate(self._stacked.findings):
            title = "" if position else "found"
            lines += textwrap.wrap(
                sentence, _WIDTH, initial_indent=f"{title:9}", subsequent_indent=" " * 11
            )
        lines += table.splitlines()
        lines += [f"failed   {name}: {reason}" for name, reason in self.failures.items()]
        return "\n  ".join(["Stacked copula smoothers", *lines])

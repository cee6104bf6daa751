"""Several responses, each with its own fit, joined by a Gaussian copula."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import pandas as pd

from pysmooth import _storage
from pysmooth._api.fit import Fit
from pysmooth._api.model import model_of
from pysmooth._base.arguments import suggest
from pysmooth._base.display import Sheet, Shown, formatted, sheet_of
from pysmooth._base.errors import InputError, warn
from pysmooth._posterior import correlations
from pysmooth._posterior.checking import Check
from pysmooth._posterior.multivariate import MultiPredictive
from pysmooth._posterior.results import Linked
from pysmooth._tables.columns import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class MultiFit(Shown):
    """Several responses, from `pysmooth.fit` with a formula such as ``"height + weight ~ s(age)"``.

    ``fit["height"]`` is the `Fit` of one of them, which has its effects, bands and scores.

    Attributes
    ----------
    responses : tuple of str
    """

    def __init__(self, linked: Linked) -> None:
        self._linked, self.responses = linked, tuple(linked.fits)
        self._fits = {
            name: Fit(model_of(each.structure), each) for name, each in linked.fits.items()
        }

    def __getitem__(self, response: str) -> Fit:
        if response not in self._fits:
            raise InputError(f"{response!r} is not a response. {suggest(response, self.responses)}")
        return self._fits[response]

    def __iter__(self) -> Iterator[str]:
        return iter(self.responses)

    def predict(
        self, new: Table, *, draws: int | None = None, extrapolate: bool = False
    ) -> MultiPredictive:
        """Return the joint distribution of the responses at each row.

        Parameters
        ----------
        new : table
        draws, extrapolate
            As in `Fit.predict`. The correlations are always held at the edge of their range.

        Returns
        -------
        MultiPredictive
        """
        with each_warning_once():
            return correlations.predict(self._linked, new, draws, extrapolate)

    def correlation(self, new: Table | None = None, level: float = 0.95) -> pd.DataFrame:
        """Return the correlation of each pair's normal scores, with a credible interval.

        Parameters
        ----------
        new : table, optional
            Covariates. By default the correlations are averaged over the training rows.
        level : float
            The probability inside the interval.

        Returns
        -------
        pandas.DataFrame of shape (pairs × rows, 5)
            The pair's ``first`` and ``second`` response; the ``estimate``, which is the posterior
            median; ``lower`` and ``upper``. Each pair's rows have the index of `new`.
        """
        return correlations.table(self._linked, new, level)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Return each response's `Fit.summary`, one below the other, with its name in the index."""
        tables = (
            fit.summary(level).rename(f"{name}: ".__add__) for name, fit in self._fits.items()
        )
        return pd.concat(tables)

    def check(self) -> Check:
        """Run `Fit.check` on each response. The calls that it suggests fit that one alone."""
        found = ((name, fit.check().problems) for name, fit in self._fits.items())
        return Check(
            [
                f"For {name}: {each.replace('fit.model', f'fit[{name!r}].model')}"
                for name, problems in found
                for each in problems
            ]
        )

    def plot(self) -> "Figure":
        """Draw each response, and their correlations, along the first covariate."""
        from pysmooth._drawing.correlations import overview
        from pysmooth._drawing.fonts import legible

        return legible(overview(self._linked))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write all the fits and their correlations to one file, as `Fit.save` does."""
        _storage.save(self._linked, path)

    def _sheet(self) -> Sheet:
        table = self.correlation()
        table.index = pd.Index(table.pop("first") + " with " + table.pop("second"))
        shown = formatted(
            table.rename(columns={"estimate": "correlation"}),
            dict.fromkeys(["correlation", "lower", "upper"], ".2f"),
        )
        shown["changes with"] = correlations.causes(self._linked)
        parts = [part for fit in self._fits.values() for part in ([("", "")], *sheet_of(fit).parts)]
        return Sheet(f"Fit of {len(self.responses)} responses", [shown, *parts])


def linked_of(fit: MultiFit) -> Linked:
    """Return what a fit of several responses holds, for the rest of the package."""
    return fit._linked


@contextmanager
def each_warning_once() -> Iterator[None]:
    """The responses share their covariates, so each would give the same warnings about those."""
    with warnings.catch_warnings(record=True, action="always") as seen:
        yield
    for message, category in dict.fromkeys((str(each.message), each.category) for each in seen):
        warn(message, category)

"""What a single fit and a stack of fits both do."""

import os
from functools import cached_property
from typing import TYPE_CHECKING, Self

import pandas as pd

from pysmooth import _storage
from pysmooth._api.answers import Answers, result_of
from pysmooth._base.arguments import probability
from pysmooth._base.display import Lines, Shown
from pysmooth._fitting.recalibrating import recalibrated
from pysmooth._posterior.checking import Check, check
from pysmooth._posterior.headline import headline
from pysmooth._posterior.left_out import leave_one_out
from pysmooth._posterior.results import Result
from pysmooth._posterior.scores import Scores, check_step, score_table
from pysmooth._posterior.terms import term_table
from pysmooth._tables.columns import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class BaseFit(Answers, Shown):
    """The methods that `Fit` and `Stack` share."""

    def terms(self) -> pd.DataFrame:
        """Say how much each term matters, at up to 2,000 of the training rows.

        Returns
        -------
        pandas.DataFrame of shape (terms, 3)
            ``edf``, the effective degrees of freedom; ``effect``, the root mean square by which the
            term moves the mean of y; and ``share``, its part of the latent variance, of which the
            rest is noise. A scale term's effect is on the sd of y, and a shape term's on its 5% and
            95% quantiles; they have no share. That is the term's effect alone: where the sd grows
            with the mean, the covariate's term in the mean moves it too.
        """
        return self._terms.copy()

    def check(self) -> Check:
        """Look for chains that have not converged, and for what the model has missed.

        Each row's leave-one-out cdf should be uniform: overall; along each covariate in position,
        spread, skewness and both tails; and over each pair of covariates. The predictions should
        also add up to the observed total, and keep to the values that the response can take.

        Returns
        -------
        Check
        """
        return Check(list(self._check.problems))

    @cached_property
    def _check(self) -> Check:
        return check(result_of(self))

    @cached_property
    def _headline(self) -> list[Lines | pd.DataFrame]:
        return headline(result_of(self), lambda: self._check)

    @cached_property
    def _terms(self) -> pd.DataFrame:
        return term_table(result_of(self))

    def loo(self, *, step: float | None = None, level: float = 0.9) -> Scores:
        """Score each training row as if it had been left out, without refitting.

        The log score allows for the margin having seen the row. The knots, the BVSC's g prior
        and a stack's weights have seen it too, which flatters the scores a little on few rows.
        With a ``time``, each row is a forecast from the earlier rows of its series. A stack with
        one, or with few rows for each covariate, gives the scores of its refits instead.
        A row's copies are left out with it.

        Parameters
        ----------
        step, level
            As in `pysmooth.cross_validate`.

        Returns
        -------
        Scores

        Warns
        -----
        ConvergenceWarning
            If rows with a Pareto k above 0.7 have their log scores corrected by over 4 in all.
        """
        check_step(step)
        return leave_one_out(result_of(self), step, probability("level", level))

    def score(self, table: Table, *, step: float | None = None, level: float = 0.9) -> Scores:
        """Score the predictions at new rows against their responses.

        Parameters
        ----------
        table : table
            The covariates, the response, and any columns that say how it was observed. Weights may
            be left out. A row that cannot be scored for a missing value is dropped with a warning.
        step, level
            As in `pysmooth.cross_validate`.

        Returns
        -------
        Scores
        """
        check_step(step)
        return score_table(result_of(self), table, step, probability("level", level))

    def recalibrate(self, rows: Table) -> Self:
        """Return a new fit, whose distributions suit these rows. This one does not change.

        One increasing map of every row's normal score mends a shift, a wrong spread, and a wrong
        skewness or tails. It cannot mend the effect of a covariate; fit again for that.

        Parameters
        ----------
        rows : table
            As in `score`. They must be rows that the fit has not seen, and a few hundred at best.

        Returns
        -------
        Fit or Stack
            Its predictions, bands and scores are recalibrated. Its terms and effects are not.
        """
        return self._like(recalibrated(result_of(self), rows))

    def _like(self, result: Result) -> Self:
        """Return a fit of this kind that holds another result."""
        raise NotImplementedError

    def plot(self, *, latent: bool = False) -> "Figure":
        """Draw an overview of the fit, as `pysmooth.plots.overview` describes.

        Parameters
        ----------
        latent : bool
            Draw each term's effect on the latent scale, and not each covariate's in the units of y.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from pysmooth._drawing.fonts import legible
        from pysmooth._drawing.panels import overview

        return legible(overview(result_of(self), latent))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, training rows included, to one file that `pysmooth.load` reads.

        Parameters
        ----------
        path : path
            Replaced only once the new file is complete.
        """
        _storage.save(result_of(self), path)


def headline_of(fit: BaseFit) -> list[Lines | pd.DataFrame]:
    """Return what the printout of a fit or a stack leads with."""
    return fit._headline

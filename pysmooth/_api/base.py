"""What a single fit and a stack of fits both do."""

import os
from functools import cached_property
from typing import TYPE_CHECKING, Self

import pandas as pd

from pysmooth import _storage
from pysmooth._base.arguments import probability, whole_number
from pysmooth._base.display import Shown
from pysmooth._base.errors import MisfitWarning, warn
from pysmooth._fitting.misfit import gain_of_free_noise
from pysmooth._fitting.recalibrating import recalibrated
from pysmooth._posterior import estimates, prediction
from pysmooth._posterior.checking import Check, check, suggestions
from pysmooth._posterior.left_out import leave_one_out
from pysmooth._posterior.predictive import Predictive
from pysmooth._posterior.results import Fitted, Result
from pysmooth._posterior.scores import Scores, check_step, score_table
from pysmooth._posterior.terms import term_table
from pysmooth._tables.columns import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class BaseFit(Shown):
    """The methods that `Fit` and `Stack` share."""

    def __init__(self, result: Result) -> None:
        self._result, self._misfit_was_sought = result, False

    def predict(
        self, new: Table | None = None, *, draws: int | None = None, extrapolate: bool = False
    ) -> Predictive:
        """Return the posterior predictive distribution of the response at each row.

        If the model has a ``time`` and so has `new`, each row is predicted given the training rows
        of its series, unless one of those has the same time.

        Parameters
        ----------
        new : table, optional
            Covariates, with any number of rows. By default, the training rows.
        draws : int, optional
            Use only this many evenly spaced posterior draws. The cost is rows × draws. By default
            the paper's models use all. The joint model uses up to 200, and fewer at a row where
            they hardly differ; docs/limits.md gives the error.
        extrapolate : bool
            Continue the trend beyond a covariate's training range, with intervals that widen. By
            default the covariate is held at the edge, with a warning.

        Returns
        -------
        Predictive
        """
        return prediction.predict(self._result, new, draws, extrapolate)

    def regression(
        self,
        new: Table | None = None,
        level: float = 0.95,
        *,
        plug_in: bool = False,
        draws: int | None = None,
        extrapolate: bool = False,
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
        extrapolate : bool
            As in `predict`.

        Returns
        -------
        pandas.DataFrame of shape (rows, 3)
            ``mean``, ``lower`` and ``upper``, with the index of `new`.
        """
        return prediction.regression(self._result, new, level, plug_in, draws, extrapolate)

    def quantile(
        self,
        new: Table | None,
        q: float,
        level: float = 0.95,
        *,
        draws: int | None = None,
        extrapolate: bool = False,
    ) -> pd.DataFrame:
        """Return one quantile of y given x, such as a centile, with a credible interval.

        Parameters
        ----------
        new : table or None
            Covariates; None stands for the training rows.
        q : float
            The quantile's probability.
        level : float
            The probability inside the interval.
        draws, extrapolate
            As in `predict`.

        Returns
        -------
        pandas.DataFrame of shape (rows, 3)
            ``estimate``, which is the posterior median, ``lower`` and ``upper``.

        Warns
        -----
        MisfitWarning
            Once, if one of the paper's models lacks a skewness or a change in spread.
        """
        found = estimates.quantile(self._result, new, q, level, extrapolate, draws)
        warn_of_misfit(self)
        return found

    def contrast(
        self,
        a: Table,
        b: Table,
        *,
        q: float | None = None,
        ratio: bool = False,
        average: bool = False,
        level: float = 0.95,
        draws: int | None = None,
        extrapolate: bool = False,
    ) -> pd.DataFrame:
        """Compare the mean of y at `a` with that at `b`, with a credible interval.

        Parameters
        ----------
        a, b : table
            Covariates, compared row by row. Either may be a single row.
        q : float, optional
            Compare this quantile, and not the mean.
        ratio : bool
            Divide, and do not subtract.
        average : bool
            Average each side over its complete rows first, which gives one row.
        level : float
            The probability inside the interval.
        draws, extrapolate
            As in `predict`.

        Returns
        -------
        pandas.DataFrame of shape (rows, 3)
            ``estimate``, which is the posterior median, ``lower`` and ``upper``.

        Warns
        -----
        MisfitWarning
            Once, if one of the paper's models lacks a skewness or a change in spread.
        """
        found = estimates.contrast(
            self._result, (a, b), q, ratio, average, level, extrapolate, draws
        )
        warn_of_misfit(self)
        return found

    def terms(self) -> pd.DataFrame:
        """Say how much each term matters, at up to 2,000 of the training rows.

        Returns
        -------
        pandas.DataFrame of shape (terms, 3)
            ``edf``, the effective degrees of freedom; ``effect``, the root mean square by which the
            term moves the mean of y; and ``share``, its part of the latent variance, of which the
            rest is noise. A scale term's effect is on the sd of y, and a shape term's on its 5% and
            95% quantiles; they have no share.
        """
        return self._terms.copy()

    def check(self) -> Check:
        """Look for chains that have not converged, and for what the model has missed.

        Each row's leave-one-out cdf should be uniform: overall, along each covariate in both
        position and spread, and over each pair of covariates.

        Returns
        -------
        Check
        """
        return check(self._result)

    @cached_property
    def _terms(self) -> pd.DataFrame:
        return term_table(self._result)

    def slice(
        self, term: str, row: Table | None = None, level: float = 0.95, *, points: int | None = None
    ) -> pd.DataFrame:
        """Return the regression function along one term, with the other covariates held fixed.

        Any exposure or number of trials is 1. For amounts with zeros, the exposure is a covariate.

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
        points = None if points is None else whole_number("points", points, 2)
        return prediction.along_term(self._result, term, row, level, points)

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
        return leave_one_out(self._result, step, probability("level", level))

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
        return score_table(self._result, table, step, probability("level", level))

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
        return self._like(recalibrated(self._result, rows))

    def _like(self, result: Result) -> Self:
        """Return a fit of this kind that holds another result."""
        raise NotImplementedError

    def plot(self) -> "Figure":
        """Draw an overview of the fit; `pysmooth.plots` has the single panels.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from pysmooth._drawing.fonts import legible
        from pysmooth._drawing.panels import overview

        return legible(overview(self._result))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, training rows included, to one file that `pysmooth.load` reads.

        Parameters
        ----------
        path : path
            Replaced only once the new file is complete.
        """
        _storage.save(self._result, path)


def result_of(fit: BaseFit) -> Result:
    """Return what a fit or a stack holds, for the rest of the package."""
    return fit._result


def warn_of_misfit(fit: BaseFit) -> None:
    """The first time that a fit is asked for a band, warn if its noise is of the wrong shape."""
    result, sought, fit._misfit_was_sought = fit._result, fit._misfit_was_sought, True
    if not sought and isinstance(result, Fitted) and (gain := gain_of_free_noise(result.structure)):
        warn(
            "The noise is skewed, or its spread changes, in a way that this model lacks. So the "
            "bands of its quantiles and contrasts may miss. The joint model gains "
            f"{gain:.3f} a row in log score: try {suggestions.jointly(result.structure)}",
            MisfitWarning,
        )

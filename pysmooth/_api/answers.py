"""The questions about y that a single fit and a stack of fits both answer."""

import pandas as pd

from pysmooth._base.arguments import whole_number
from pysmooth._base.arrays import Array
from pysmooth._base.errors import MisfitWarning, warn
from pysmooth._fitting.misfit import gain_of_free_noise
from pysmooth._posterior import estimates, prediction
from pysmooth._posterior.checking import suggestions
from pysmooth._posterior.comparisons import comparisons
from pysmooth._posterior.derivatives import derivative
from pysmooth._posterior.excluding import Names, without
from pysmooth._posterior.explaining import explain
from pysmooth._posterior.predictive import Predictive
from pysmooth._posterior.quantities import Probabilities, Quantity
from pysmooth._posterior.results import Fitted, Result
from pysmooth._tables.columns import Table


class Answers:
    """The methods whose results are in the units of y."""

    def __init__(self, result: Result) -> None:
        self._result, self._misfit_was_sought = result, False

    def predict(
        self,
        new: Table | None = None,
        *,
        draws: int | None = None,
        extrapolate: bool = False,
        exclude: Names = None,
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
        exclude : str or list of str, optional
            Covariates whose effects are left out, so that `new` need not have them. For a grouping
            factor this gives a typical group, as ``re.form=NA`` does in lme4; for a number, its
            average effect. No row is then predicted from its neighbours in time.

        Returns
        -------
        Predictive
        """
        result, (new,) = without(self._result, exclude, new)
        return prediction.predict(result, new, draws, extrapolate)

    def regression(
        self,
        new: Table | None = None,
        level: float = 0.95,
        *,
        plug_in: bool = False,
        draws: int | None = None,
        extrapolate: bool = False,
        exclude: Names = None,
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
        extrapolate, exclude
            As in `predict`.

        Returns
        -------
        pandas.DataFrame of shape (rows, 3)
            ``mean``, ``lower`` and ``upper``, with the index of `new`.
        """
        result, (new,) = without(self._result, exclude, new)
        return prediction.regression(result, new, level, plug_in, draws, extrapolate)

    def regression_draws(
        self,
        new: Table | None = None,
        *,
        draws: int | None = None,
        extrapolate: bool = False,
        exclude: Names = None,
    ) -> Array:
        """Return posterior draws of E[y | x], which give an interval for any function of the curve.

        A draw is one whole curve, and is the same draw in every call with the same `draws`.

        Parameters
        ----------
        new : table, optional
            Covariates. By default, the training rows.
        draws : int, optional
            Return only so many.
        extrapolate, exclude
            As in `predict`.

        Returns
        -------
        ndarray of shape (draws, rows)
        """
        result, (new,) = without(self._result, exclude, new)
        return estimates.drawn(result, new, Quantity(), extrapolate, draws)[..., 0]

    def quantile_draws(
        self,
        new: Table | None,
        q: Probabilities,
        *,
        draws: int | None = None,
        extrapolate: bool = False,
        exclude: Names = None,
    ) -> Array:
        """Return posterior draws of a quantile of y, as `regression_draws` does of the mean.

        Parameters
        ----------
        new, q, draws, extrapolate, exclude
            As in `quantile`.

        Returns
        -------
        ndarray of shape (draws, rows), or (draws, rows, len(q)) for a list
        """
        (result, (new,)), quantity = without(self._result, exclude, new), Quantity.of_quantiles(q)
        found = estimates.drawn(result, new, quantity, extrapolate, draws)
        warn_of_misfit(self)
        return found if quantity.listed else found[..., 0]

    def quantile(
        self,
        new: Table | None,
        q: Probabilities,
        level: float = 0.95,
        *,
        draws: int | None = None,
        extrapolate: bool = False,
        exclude: Names = None,
    ) -> pd.DataFrame:
        """Return quantiles of y given x, such as centiles, with credible intervals.

        Parameters
        ----------
        new : table or None
            Covariates; None stands for the training rows.
        q : float or list of float
            The quantiles' probabilities.
        level : float
            The probability inside the interval.
        draws, extrapolate, exclude
            As in `predict`.

        Returns
        -------
        pandas.DataFrame of shape (rows, 3), or (rows × len(q), 4) for a list
            ``estimate``, which is the posterior median, ``lower`` and ``upper``, with the index of
            `new`. A list adds a column ``q``, and repeats each row for each of its values.

        Warns
        -----
        MisfitWarning
            Once, if one of the paper's models lacks a skewness or a change in spread.
        """
        result, (new,) = without(self._result, exclude, new)
        found = estimates.quantile(result, new, Quantity.of_quantiles(q), level, extrapolate, draws)
        warn_of_misfit(self)
        return found

    def contrast(
        self,
        a: Table,
        b: Table,
        *,
        q: Probabilities | None = None,
        ratio: bool = False,
        average: bool = False,
        level: float = 0.95,
        draws: int | None = None,
        extrapolate: bool = False,
        exclude: Names = None,
    ) -> pd.DataFrame:
        """Compare the mean of y at `a` with that at `b`, with a credible interval.

        Parameters
        ----------
        a, b : table
            Covariates, compared row by row. Either may be a single row.
        q : float or list of float, optional
            Compare these quantiles, and not the mean.
        ratio : bool
            Divide, and do not subtract.
        average : bool
            Average each side over its complete rows first, which gives one row.
        level : float
            The probability inside the interval.
        draws, extrapolate, exclude
            As in `predict`.

        Returns
        -------
        pandas.DataFrame of shape (rows, 3)
            As from `quantile`.

        Warns
        -----
        MisfitWarning
            Once, if one of the paper's models lacks a skewness or a change in spread.
        """
        result, tables = without(self._result, exclude, a, b)
        found = estimates.contrast(
            result, tables, Quantity.of(q), ratio, average, level, extrapolate, draws
        )
        warn_of_misfit(self)
        return found

    def comparisons(
        self, *, ratio: bool = False, q: Probabilities | None = None, level: float = 0.95
    ) -> pd.DataFrame:
        """Say what each covariate does to the mean of y, averaged over the training rows.

        Each level of a factor is compared with its first, and a number's upper quartile with its
        lower one. Where those are equal, its 10% and 90% quantiles are taken, or else its extremes.
        All else in a row stays as it is, its exposure or trials too. Rows count by their weights.

        This is `contrast` with ``average=True``, made quick by sampling the rows.

        Parameters
        ----------
        ratio : bool
            Divide the two averages, and do not subtract.
        q : float or list of float, optional
            Compare these quantiles, and not the mean.
        level : float
            The probability inside the interval.

        Returns
        -------
        pandas.DataFrame of shape (contrasts, 5)
            ``covariate``, ``contrast``, and then the columns of `quantile`.

        Warns
        -----
        MisfitWarning
            As in `contrast`.
        """
        found = comparisons(self._result, Quantity.of(q), ratio, level)
        warn_of_misfit(self)
        return found

    def derivative(
        self,
        covariate: str,
        new: Table | None = None,
        *,
        q: Probabilities | None = None,
        level: float = 0.95,
        draws: int | None = None,
        extrapolate: bool = False,
        exclude: Names = None,
    ) -> pd.DataFrame:
        """Return the slope of the mean of y in a covariate, with a credible interval.

        Trees move in steps, so a fit that has them gives the slope over a fifth of the range. A
        stack pools that with the slopes of its smooth fits.

        Parameters
        ----------
        covariate : str
            A number, or a date. The slope in a date is for one day.
        new : table, optional
            Covariates. By default, the training rows.
        q : float or list of float, optional
            Take the slope of these quantiles, and not of the mean.
        level : float
            The probability inside the interval.
        draws, extrapolate, exclude
            As in `predict`. A row that is held at the edge of the range gets the slope there.

        Returns
        -------
        pandas.DataFrame of shape (rows, 3)
            As from `quantile`. It is NaN where the covariate is missing.

        Warns
        -----
        MisfitWarning
            As in `contrast`; and if nearly all the draws come from trees, as the interval is then
            too narrow.
        """
        result, (new,) = without(self._result, exclude, new)
        found = derivative(result, covariate, new, Quantity.of(q), level, extrapolate, draws)
        warn_of_misfit(self)
        return found

    def explain(self, rows: Table) -> pd.DataFrame:
        """Split each row's predicted mean among the covariates, by their Shapley values.

        A covariate's part is how far its value moves the mean from that of the training rows,
        averaged over the orders in which the covariates might be set. It describes the model, and
        is no causal effect. It rests on up to 200 training rows, so expect an error of up to 7% of
        the part's sd among rows.

        Parameters
        ----------
        rows : table
            Covariates. The time grows as rows × covariates.

        Returns
        -------
        pandas.DataFrame of shape (rows, 1 + covariates)
            ``base``, the average prediction at the row's own exposure or trials; and a column for
            each covariate. They add up to ``predict(rows).mean()``. A forecast has one more column,
            ``neighbours in time``.
        """
        return explain(self._result, rows)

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


def result_of(fit: Answers) -> Result:
    """Return what a fit or a stack holds, for the rest of the package."""
    return fit._result


def warn_of_misfit(fit: Answers) -> None:
    """The first time that a fit is asked for a band, warn if its noise is of the wrong shape."""
    result, sought, fit._misfit_was_sought = fit._result, fit._misfit_was_sought, True
    if not sought and isinstance(result, Fitted) and (gain := gain_of_free_noise(result.structure)):
        call = suggestions.jointly(result.structure).written(result)
        warn(
            "The noise is skewed, or its spread changes, in a way that this model lacks. So the "
            "bands of its quantiles and contrasts may miss. The joint model gains "
            f"{gain:.3f} a row in log score: try {call}",
            MisfitWarning,
        )

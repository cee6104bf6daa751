"""Plots of a fit. Each takes an optional `ax` and returns it; `overview` returns a figure.

Nothing here shows a window or changes matplotlib's settings.
"""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pysmooth._api.answers import result_of, warn_of_misfit
from pysmooth._api.base import BaseFit
from pysmooth._api.fit import Fit, fitted_of
from pysmooth._api.model import Model, structure_of
from pysmooth._api.several import MultiFit, linked_of
from pysmooth._api.stack import Stack
from pysmooth._base import limits
from pysmooth._base.arguments import whole_number
from pysmooth._base.errors import InputError
from pysmooth._drawing import (
    averages,
    choices,
    correlations,
    curves,
    distributions,
    observed,
    panels,
    pit,
    shares,
    surfaces,
    terms,
)
from pysmooth._drawing import centiles as charts
from pysmooth._drawing.fonts import legible
from pysmooth._posterior.copula import Copula
from pysmooth._posterior.effects import predictor_of
from pysmooth._posterior.results import Fitted, Result
from pysmooth._posterior.scores import Scores
from pysmooth._tables.columns import Table

__all__ = [
    "average",
    "calibration",
    "centiles",
    "correlation",
    "density",
    "dependence",
    "effect",
    "inclusion",
    "margin",
    "overview",
    "predictive",
    "quantiles",
    "rootogram",
    "surface",
    "survival",
    "weights",
    "worm",
]


def average(
    fit: Fit | Stack,
    covariate: str | None = None,
    *,
    by: str | None = None,
    spread: bool = False,
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Draw the mean of y along a covariate, averaged over the training rows, with a credible band.

    Every row is given each value in turn, as in `Fit.comparisons`. Any exposure or number of
    trials is 1. A number is drawn over the central 99% of its values, above a rug of them.

    Parameters
    ----------
    fit : Fit or Stack
    covariate : str, optional
        It may be left out if the model has only one.
    by : str, optional
        A factor of up to seven levels, each of which gets a curve.
    spread : bool
        Draw the distance from the 10% quantile of y to its 90% quantile, and not the mean.
    level : float
        The probability inside the band.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    return legible(averages.average(_result(fit), covariate, by, spread, level, ax))


def quantiles(
    fit: Fit | Stack,
    covariate: str | None = None,
    *,
    row: Table | None = None,
    levels: float | Sequence[float] = (0.5, 0.9),
    ax: Axes | None = None,
) -> Axes:
    """Draw the data with the predictive mean, median and central intervals.

    Parameters
    ----------
    fit : Fit or Stack
    covariate : str, optional
        The horizontal axis. It may be left out if the model has only one covariate.
    row : table with one row, optional
        Where to hold the other covariates. By default, the row with the median response. The
        points are the data as observed, so they then scatter more widely than the intervals.
    levels : float or sequence of float
        The probability inside each interval.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    return legible(curves.quantiles(_result(fit), covariate, row, levels, ax))


def centiles(
    fit: Fit | Stack,
    covariate: str | None = None,
    *,
    centiles: Sequence[float] = (3, 10, 25, 50, 75, 90, 97),
    row: Table | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a centile chart: labelled quantile curves over the data.

    Parameters
    ----------
    fit : Fit or Stack
    covariate : str, optional
        A number or a date. It may be left out if the model has only one covariate.
    centiles : sequence of float
        In per cent.
    row : table with one row, optional
        Where to hold the other covariates, such as ``{"sex": "female"}``. By default, the row with
        the median response. Only the data with its levels of the factors are drawn.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    ax = legible(charts.centiles(_result(fit), covariate, centiles, row, ax))
    warn_of_misfit(fit)
    return ax


def worm(fit: Fit | Stack, by: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw a worm plot: the normal Q-Q plot of leave-one-out z-scores, less its diagonal.

    A worm should lie flat on zero. If it is raised, the predictions are too low; if it rises, too
    narrow; a U means that the data are more skewed to the right, and an S that their tails differ.

    Parameters
    ----------
    fit : Fit or Stack
    by : str, optional
        A covariate. There is then a worm for each quarter of its values, or for each level.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    return legible(charts.worm(_result(fit), by, ax))


def density(
    fit: Fit | Stack,
    covariate: str | None = None,
    *,
    row: Table | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the predictive density along a covariate as a heat map, with the data on top.

    A discrete response is coloured by probability. A point mass on a bound is a row of circles,
    with areas in proportion to its probability.

    Parameters
    ----------
    fit : Fit or Stack
    covariate, row
        As in `quantiles`.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    return legible(curves.density(_result(fit), covariate, row, ax))


def predictive(
    fit: Fit | Stack, new: Table, *, labels: Sequence[str] | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the predictive density of each of a few rows.

    A discrete response gets stems of probability. A point mass on a bound is a stem too, read
    on the right-hand axis.

    Parameters
    ----------
    fit : Fit or Stack
    new : table
        Covariates of up to 21 rows.
    labels : sequence of str, optional
        One for each row. By default the value of the one covariate that differs, or else the index.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    return legible(distributions.predictive(_result(fit), new, labels, ax))


def margin(fit: Fit | Stack | Model, *, ax: Axes | None = None) -> Axes:
    """Draw the margin over a histogram of the response.

    A point mass on a bound is a stem, read on the right-hand axis, and is not in the histogram.
    A joint margin is not the data's own, so a fit with one shows its average prediction instead.

    Parameters
    ----------
    fit : Model, Fit or Stack
        A stack shows the margin of its best fit.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    return legible(
        distributions.margin(structure_of(fit) if isinstance(fit, Model) else _result(fit), ax)
    )


def rootogram(fit: Fit | Stack, *, ax: Axes | None = None) -> Axes:
    """Draw a hanging rootogram: how often each count was seen, against how often the fit expects.

    Each bar hangs from the expected curve, so one that ends below zero is a count seen too often.

    Parameters
    ----------
    fit : Fit or Stack
        Of whole numbers.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    return legible(observed.rootogram(_result(fit), ax))


def survival(fit: Fit | Stack, by: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw the survival curve, averaged over the training rows, beside Kaplan and Meier's.

    Rows that lie in intervals get Turnbull's estimate. Both allow for weights and late entry.

    Parameters
    ----------
    fit : Fit or Stack
    by : str, optional
        A covariate. There is then a curve for each quarter of its values, or for each level.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    return legible(observed.survival(_result(fit), by, ax))


def surface(
    fit: Fit | Stack,
    x: str | None = None,
    y: str | None = None,
    *,
    row: Table | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the regression function over two covariates, leaving it blank far from the data.

    Parameters
    ----------
    fit : Fit or Stack
    x, y : str, optional
        Two numeric or date covariates, of one term or of two. They may be left out if the model
        has no others.
    row : table with one row, optional
        Where to hold the other covariates. By default, the row with the median response.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    return legible(surfaces.surface(_result(fit), x, y, row, ax))


def dependence(
    source: Fit | Copula,
    covariate: str | None = None,
    *,
    measure: str = "spearman",
    q: float = 0.05,
    row: Table | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the dependence between two responses, for every pair of values of a covariate.

    Parameters
    ----------
    source : Fit or Copula
        A fit stands for 400 draws of its posterior copula. A copula is used with all its draws.
    covariate : str, optional
        It may be left out if the model has only one.
    measure : {"spearman", "kendall", "quantile"}
    q : float
        The quantile, for ``measure="quantile"``.
    row : table with one row, optional
        Where both responses have their other covariates. By default, the row with the median
        response.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(source, Copula):
        source = Copula(_single(source, "copula").posterior.thinned(choices.DRAWS))
    return legible(surfaces.dependence(source, covariate, measure, q, row, ax))


def correlation(
    fit: Fit | MultiFit,
    covariate: str | None = None,
    *,
    row: Table | None = None,
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Draw the correlations of several responses along a covariate, or that of a series by gap.

    For a series, points show the correlation of its residuals' normal scores. A pattern in them
    that the curve lacks, such as a wave, calls for a term in the formula.

    Parameters
    ----------
    fit : MultiFit, or a Fit with a ``time``
    covariate, row : optional
        For several responses, as in `quantiles`.
    level : float
        The probability inside the band.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    if isinstance(fit, MultiFit):
        return legible(correlations.between(linked_of(fit), covariate, row, level, ax))
    return legible(correlations.in_time(_single(fit, "correlation"), level, ax))


def effect(
    fit: Fit,
    term: str,
    *,
    scale: bool = False,
    zeros: bool = False,
    level: float = 0.95,
    residuals: bool = True,
    response: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw a term's effect on the latent scale, with a credible band and partial residuals.

    A factor gets an interval for each level, sorted by effect if there are more than 20. A cyclic
    smooth is drawn over one period. A surface is a contour map of the mean effect over its first
    two covariates, with any others at their medians. A term that varies by group has a curve for
    each. Trees and Gaussian processes of many covariates have a curve along each of them, or along
    the one that is named.

    Parameters
    ----------
    fit : Fit
    term : str
        A term such as ``"s(nox)"``, or its covariate.
    scale, zeros : bool
        Draw a scale term's effect on log σ² instead, or that of a term of the zeros, as in
        `Fit.effect`. Those have no partial residuals.
    level : float
        The probability inside the band.
    residuals : bool
        Draw the partial residuals, of at most 3,000 rows.
    response : bool
        Draw the mean of y in its own units instead, with the other covariates as in the row with
        the median response. There are then no partial residuals.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    return legible(
        terms.effect(
            _single(fit, "effects"),
            term,
            predictor_of(scale, zeros),
            level,
            residuals,
            ax,
            response,
        )
    )


def calibration(source: Scores | Fit | Stack, *, bins: int = 10, ax: Axes | None = None) -> Axes:
    """Draw a histogram of each row's predictive cdf at its response, which should be flat.

    A hump means that the predictions are too wide, and a U that they are too narrow. Each bar of
    a calibrated model ends inside the band with probability 95% or a little more. At a point mass
    the cdf is drawn at random within its jump.

    Parameters
    ----------
    source : Scores, Fit or Stack
        A fit is judged on at most 20,000 of its training rows, each as if it had been left out.
    bins : int
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    bins = whole_number("bins", bins, 2)
    limits.check(limits.BINS, bins, "Ask for fewer.")
    if isinstance(source, Scores):
        weights = source.rows["weight"].to_numpy() if "weight" in source.rows else None
        return pit.histogram(source.pit, "cross-validated", bins, ax, weights=weights)
    if isinstance(source, BaseFit):
        return pit.left_out(result_of(source), bins, ax)
    raise InputError(f"calibration takes Scores, a Fit or a Stack, not {type(source).__name__}.")


def inclusion(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Draw the posterior probability that each column of a BVSC is in the model, by term.

    Parameters
    ----------
    fit : Fit
        Of a model with ``copula="bvsc"``.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    return legible(shares.inclusion(_single(fit, "inclusion probabilities"), ax))


def weights(stack: Stack, *, ax: Axes | None = None) -> Axes:
    """Draw the weight of each candidate in a stack, the heaviest on top.

    Parameters
    ----------
    stack : Stack
        From `pysmooth.auto`.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(stack, Stack):
        raise InputError(f"Only a Stack from ps.auto has weights, not a {type(stack).__name__}.")
    return legible(shares.weights(stack.weights, ax))


def overview(fit: Fit | Stack | MultiFit, *, latent: bool = False) -> Figure:
    """Draw the panels that suit a fit; this is what ``fit.plot()`` returns.

    First come the covariates, the one that matters most first, each as in `average` and all on one
    scale. Of more than five, up to seven that matter are shown. Two that share a surface get a map,
    and a lone covariate also gets `quantiles`. Up to two more panels show where the spread changes.

    Then come the margin, or a rootogram for counts, or a survival curve for censored rows;
    leave-one-out calibration; and any inclusion probabilities or stack weights.

    Parameters
    ----------
    fit : Fit, Stack or MultiFit
    latent : bool
        In place of the covariates, draw the 12 widest terms as in `effect`. A stack's are those of
        its best fit.

    Returns
    -------
    matplotlib.figure.Figure
    """
    return (
        fit.plot() if isinstance(fit, MultiFit) else legible(panels.overview(_result(fit), latent))
    )


def _result(fit: object) -> Result:
    """Return what a fit or a stack holds, and refuse anything else."""
    if isinstance(fit, MultiFit):
        raise InputError(f"This plot is of one response. Plot fit[{fit.responses[0]!r}].")
    if not isinstance(fit, BaseFit):
        raise InputError(
            f"This plot takes a Fit or a Stack, as from model.fit(), not {type(fit).__name__}."
        )
    return result_of(fit)


def _single(fit: object, subject: str) -> Fitted:
    """Return what one fit holds; `subject` is what a stack does not have."""
    if isinstance(fit, Stack):
        raise InputError(
            f"A Stack has no {subject} of its own. Plot stack.best or one of its fits."
        )
    if isinstance(fit, MultiFit):
        _result(fit)
    if not isinstance(fit, Fit):
        raise InputError(f"This plot takes a Fit, as from model.fit(), not {type(fit).__name__}.")
    return fitted_of(fit)

"""The one call for most analyses: the joint model, with every part automatic."""

from typing import Any

from pysmooth._api.fit import Fit
from pysmooth._api.model import Model
from pysmooth._engines.run import checked_seed
from pysmooth._priors.base import Settings
from pysmooth._problem.recipe import AUTO
from pysmooth._tables.columns import Table

_DRAWS = 1000


def fit(
    formula: str,
    data: Table,
    copula: str | Settings = "psc",
    margin: Any = "auto",
    *,
    scale: str | None = "auto",
    shape: str | None = "auto",
    zeros: str | None = "auto",
    noise: str = "free",
    calibrate: bool = False,
    bounds: tuple[float | None, float | None] | None = None,
    weights: str | None = None,
    exposure: str | None = None,
    censored: str | None = None,
    trials: str | None = None,
    precision: str | None = None,
    event: str | None = None,
    upper: str | None = None,
    entry: str | None = None,
    time: str | None = None,
    series: str | None = None,
    seed: int | None = 1,
    progress: bool = True,
) -> Fit:
    """Fit the whole distribution of the response, with no family to choose.

    This is the joint model: a transformation of the response, its mean, its spread, and the shape
    of its noise are estimated together, and each is shrunk towards a normal linear model. So every
    band allows for the uncertainty of them all. It is `Model` with the defaults below, fitted by
    the Laplace engine with 1,000 draws.

    Parameters
    ----------
    formula : str
        Such as ``"y ~ s(x) + w + g"``, or ``"y ~ ."`` for every other column; see `Model`.
    data : table
        A pandas or Polars DataFrame, an Arrow table or a dict of arrays.
    weights, exposure, censored, event, upper, entry, trials, precision : str, optional
        Columns that say how the response was observed, as in `Model`.
    time, series : str, optional
        Columns for rows that are correlated in time, as in `Model`.
    copula, margin, calibrate, bounds
        As in `Model`. With ``margin="auto"``, values that are never negative stay so, shares stay
        within [0, 1], and whole numbers stay whole. ``margin="joint"`` assumes none of that.
    scale, shape : str or None
        Terms for the spread, and for the skewness and the weight of the tails. ``"auto"`` gives
        each covariate a small term. A formula such as ``"~ s(age)"`` names them, and None turns
        the part off.
    zeros : str or None
        Terms for the chance of an extra zero. ``"auto"`` tries one for each covariate, and keeps
        them if that predicts better.
    noise : {"free", "normal", "student"}
        The distribution of the noise. Only free noise has automatic shape terms.
    seed : int or None
        The same seed gives the same draws. None picks one at random.
    progress : bool
        As in `Model.fit`. The Laplace engine shows no bar.

    Returns
    -------
    Fit
        Print it to read what was found. ``fit.model`` prints the same fit as a call of `Model`.

    Warns
    -----
    ConvergenceWarning
        If the Laplace approximation is poor.

    Examples
    --------
    >>> import pysmooth as ps
    >>> fit = ps.fit("accel ~ s(times)", ps.load_dataset("mcycle"))
    >>> fit.quantile({"times": [10, 20, 30]}, 0.9).shape
    (3, 3)
    """
    seed = checked_seed(seed)
    # Without free noise, no shape at all would ask for the paper's model. "auto" adds no terms.
    shape = AUTO if shape is None and noise != "free" else shape
    model = Model(
        formula,
        data,
        copula,
        margin,
        scale=scale,
        shape=shape,
        noise=noise,
        calibrate=calibrate,
        bounds=bounds,
        weights=weights,
        exposure=exposure,
        censored=censored,
        zeros=zeros,
        trials=trials,
        precision=precision,
        event=event,
        upper=upper,
        entry=entry,
        time=time,
        series=series,
    )
    return model.fit("laplace", 1, _DRAWS, seed=seed, progress=progress)

"""A copula smoother before it is fitted."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pysmooth import _priors
from pysmooth._api.fit import Fit
from pysmooth._base.arguments import whole_number
from pysmooth._base.arrays import Array, Seed
from pysmooth._base.display import Sheet, Shown
from pysmooth._base.errors import ConvergenceWarning, InputError, warn
from pysmooth._design.roles import Roles, as_labels
from pysmooth._engines.run import Run
from pysmooth._engines.stan.programs import path_of
from pysmooth._fitting import doubts, sampling
from pysmooth._fitting.learning import learn
from pysmooth._margins import checked_bounds
from pysmooth._margins.base import Margin
from pysmooth._margins.scipy_objects import classic
from pysmooth._posterior.copula import Copula, prior_draws
from pysmooth._posterior.results import Fitted
from pysmooth._priors.base import Settings
from pysmooth._problem import describing
from pysmooth._problem.recipe import Recipe
from pysmooth._problem.structure import Structure
from pysmooth._tables.columns import Table

_NEARLY = "This fit has nearly converged, and its predictions should be sound"


class Model(Shown):
    """A margin for the response, joined to the implicit copula of a regularised regression.

    Parameters
    ----------
    formula : str
        Such as ``"y ~ s(x) + s(hour, period=24) + s(lon, lat) + w + C(code)"``. ``s`` is a
        smooth, with options ``k``, ``basis``, ``period``, ``spacing`` and ``monotone``. A bare
        column is a linear term or a factor, according to its type. ``0 +`` drops the intercept.
        Interactions are ``s(x, by=g)``, ``te(a, b)``, ``a:b``, ``a*b``, ``(x | g)``, ``s(a, b, c)``
        and ``trees(a, b, c)``. ``.`` stands for all other columns, and ``. - id`` leaves one out.
        The response is a number, a boolean, text with two values, or an ordered categorical.
    data : table
        A pandas or Polars DataFrame, an Arrow table or a dict of arrays. The used columns are
        copied. Rows with a missing value in them are dropped with a warning; see `missing`.
    copula : {"psc", "hsc", "bvsc"}, PSC, HSC or BVSC
        The prior on the coefficients: P-spline, horseshoe or variable selection.
    margin : {"auto", "kde", "smooth", "joint", "discrete"} or scipy.stats distribution
        ``"kde"`` is the adaptive kernel estimate, and ``"smooth"`` a smoother one. ``"joint"`` is
        fitted together with the regression, which strong signals need. ``"discrete"`` smooths
        the frequencies of whole numbers. A family is fitted, and any other SciPy distribution is
        used as it is. ``"auto"`` finds point masses and small counts, and takes the kernel margin
        or the joint one, whichever predicts better; print the model to see what it chose, and why.
    scale : str, optional
        Terms for the log of the noise variance, such as ``"~ s(x, k=8) + g"``; ``"auto"`` gives
        each covariate a small one. Not for the BVSC.
    calibrate : bool
        Adapt the latent scores of a kernel margin to the fitted latent distribution.
        The short fits that this takes run when the model is built.
    bounds : (float or None, float or None), optional
        Limits of the response. Training values that sit on a bound make it a point mass.
    noise : {"normal", "student", "free"}
        The latent noise. Student's t keeps outliers from bending the fit and widening every
        interval. It goes with the joint margin, with which its degrees of freedom are fitted.
        Free noise has any skewness and tails, and asks for the joint model of `pysmooth.fit`.
    weights : str, optional
        A column that says how many times each row counts; it need not be whole. PSC only.
    exposure : str, optional
        A positive column that multiplies the mean, such as years at risk. Whole numbers are then
        Poisson counts of a smoothed rate (PSC only), a yes or no is the chance of any event, and
        any other response is modelled over its exposure. New rows need the column too.
    censored : str, optional
        A column that is True where the response is only known to exceed its value, or that holds
        ``"right"`` for that, ``"left"`` for at most its value, and ``"none"``; or brms's 1,
        -1 and 0 for those.
    shape : str, optional
        Terms that change the skewness and the tails of the noise, such as ``"~ s(age)"``.
        ``"auto"`` gives each covariate a small one, if the noise is free. Either asks for the
        joint model, which Laplace or Stan fits.
    zeros : str, optional
        Terms for the chance of an extra zero, such as ``"~ s(w)"`` or ``"~ 1"``. ``"auto"`` gives
        each covariate one, and keeps them if that predicts better. This, `trials`, `precision` and
        `entry` ask for the joint model, and only Laplace fits them.
    trials : str, optional
        The column of n, where the response is the number of successes in n trials. New rows need
        it too.
    precision : str, optional
        A positive column that divides the noise variance, such as the number of readings of which
        a row is the mean. New rows need it too.
    event : str, optional
        The opposite of `censored`, as in R's ``Surv``: True where the event was seen.
    upper : str, optional
        A column such that the response lies above its value and at most here. Where the two are
        equal it is exact, and where this is infinite or missing it is censored.
    entry : str, optional
        A column above which the response had to lie for its row to be seen: the age at late entry,
        or a deductible. Predictions are of the response with no such limit.
    time : str, optional
        A column of numbers or dates, along which the noise is correlated; the gaps may be uneven.
        Bands then allow for that, and `Fit.predict` forecasts from the rows that were seen. It asks
        for the joint model, and only Laplace fits it.
    series : str, optional
        With `time`, the column that says to which series each row belongs. Series are independent.
    missing : {"drop", "keep"}
        What becomes of a row that lacks a covariate. If it is kept, a gap in a factor is a level.
        A gap in a number has its own offset and, if the model has scale terms, its own spread.

    Examples
    --------
    >>> import pysmooth as ps
    >>> data = ps.load_dataset("mcycle")
    >>> fit = ps.Model("accel ~ s(times)", data).fit(engine="gibbs", progress=False)
    >>> fit.predict({"times": [10, 20, 30]}).ppf([[0.05], [0.95]]).shape
    (2, 3)
    """

    def __init__(
        self,
        formula: str,
        data: Table,
        copula: str | Settings = "psc",
        margin: Any = "auto",
        *,
        scale: str | None = None,
        calibrate: bool = False,
        bounds: tuple[float | None, float | None] | None = None,
        noise: str = "normal",
        weights: str | None = None,
        exposure: str | None = None,
        censored: str | None = None,
        shape: str | None = None,
        zeros: str | None = None,
        trials: str | None = None,
        precision: str | None = None,
        event: str | None = None,
        upper: str | None = None,
        entry: str | None = None,
        time: str | None = None,
        series: str | None = None,
        missing: str = "drop",
    ) -> None:
        if not isinstance(calibrate, bool | np.bool_):
            raise InputError(f"calibrate must be True or False, not {calibrate!r}.")
        copula = _priors.resolve(copula)
        observed = weights, exposure, censored, event, upper, entry, trials, precision
        roles = Roles(*observed, time=time, series=series).checked()
        recipe = Recipe(
            formula,
            copula,
            classic(margin),
            scale,
            bool(calibrate),
            checked_bounds(bounds),
            noise,
            roles,
            shape=shape,
            zeros=zeros,
            missing=missing,
        )
        self._structure = learn(recipe, data)
        doubts.doubt(self._structure)

    @property
    def formula(self) -> str:
        """The formula, as it was given, but with any ``.`` written out, and any exposure's term."""
        return self._structure.recipe.formula

    @property
    def data(self) -> pd.DataFrame:
        """A copy of the training rows, shape (n, used columns), the response first."""
        data, recipe = self._structure.data.copy(), self._structure.recipe
        if recipe.labels:
            data[recipe.response] = as_labels(data[recipe.response], recipe.labels).array
        return data

    @property
    def margin(self) -> Margin:
        """The margin, with elementwise ``pdf``, ``logpdf``, ``cdf``, ``sf`` and ``ppf``.

        Its ``to_latent`` and ``from_latent`` map y to the z of `stan_data`, and back. In the joint
        model it is only the fixed scale g, on which each draw has a transformation of its own.
        """
        return self._structure.margin

    @property
    def stan_file(self) -> Path:
        """The path of the Stan program for this model."""
        return path_of(sampling.stan_name(self._structure))

    def stan_data(self) -> dict[str, Any]:
        """Return the data that `stan_file` takes, as numbers, lists and NumPy arrays."""
        return sampling.stan_program(self._structure).data()

    def design_matrix(self, new: Table | None = None) -> Array:
        """Return B, with columns in the order of ``beta``: the intercept first.

        Parameters
        ----------
        new : table, optional
            Rows with the mean's covariates. By default the training rows. As in `Fit.predict`, a
            value beyond the training range is held at its edge. A row with a missing value is NaN.
            A level that was not seen in training has no column, so its indicators are all off.

        Returns
        -------
        ndarray of shape (rows, p)
        """
        return self._structure.dense_design("mean", new)

    def fit(
        self,
        engine: str = "auto",
        chains: int = 4,
        draws: int = 1000,
        warmup: int | None = None,
        seed: int | None = 1,
        progress: bool = True,
        *,
        thin: int | None = None,
        n_jobs: int | None = None,
        adapt_delta: float | None = None,
        stan_file: str | os.PathLike[str] | None = None,
    ) -> Fit:
        """Sample the posterior.

        Parameters
        ----------
        engine : {"auto", "stan", "stanli", "cmdstan", "gibbs", "laplace"}
            ``"stan"`` is CmdStan if one works here, and stanli otherwise. ``"auto"`` is Stan
            for up to 2,000 rows with no scale terms, intervals or weights, and 150 columns in
            a PSC or 50 in an HSC. It is Laplace for the joint model, and for a PSC with over 300
            columns, or with scale terms or point masses on over 5,000 rows. It is Gibbs for
            everything else. ``"laplace"`` approximates the posterior, and ignores `warmup`,
            `thin`, `progress` and `n_jobs`.
        chains, draws : int
            The number of chains, and the draws kept from each.
        warmup : int, optional
            Iterations of each chain before the first draw. By default the sampler's own choice.
        seed : int or None
            The same seed gives the same draws, whatever `n_jobs` is. None picks one at random.
        progress : bool
            Show a progress bar on standard error.
        thin : int, optional
            Iterations for each kept draw. By default 1 in Stan; Gibbs raises it as it needs.
        n_jobs : int, optional
            Chains to run at once; -1 for all cores. By default all cores where that pays.
        adapt_delta : float, optional
            Stan's target acceptance rate. Raise it towards 1 against divergences.
        stan_file : path, optional
            An edited program, to sample in place of `stan_file`. It must take `stan_data` and give
            the outputs that `from_stan` needs. Its default `warmup` is 1,000.

        Returns
        -------
        Fit

        Warns
        -----
        ConvergenceWarning
            Once, if a hyperparameter has R-hat above 1.01 or bulk ESS below 400, Stan diverged,
            or the Laplace approximation is poor. It says whether the fault is slight or grave.
        """
        run = Run.checked(
            chains, draws, warmup, seed, progress, thin, n_jobs, adapt_delta, stan_file
        )
        return self._judged(sampling.sample(self._structure, engine, run))

    def from_stan(self, draws: Any) -> Fit:
        """Return the fit whose draws you have sampled yourself, from this model's `stan_data`.

        The program may differ from `stan_file` in its priors and its parameterisation. The fit
        predicts with the likelihood of `stan_file`, so that must not differ.

        Parameters
        ----------
        draws : cmdstanpy.CmdStanMCMC, stanli.Fit, path or list of paths
            A path is a CSV file of CmdStan's, a pattern such as ``"output_*.csv"``, or a folder.
            The draws must have ``beta`` and the hyperparameters, and ``alpha`` with any scale
            terms; in the joint model, ``theta`` and ``tau``. Saved warm-up is dropped.

        Returns
        -------
        Fit

        Raises
        ------
        InputError
            If the draws lack one of those, or have a ``log_lik`` that is not this model's.

        Warns
        -----
        ConvergenceWarning
            As `fit` does.
        """
        return self._judged(sampling.from_stan(self._structure, draws))

    def prior_copula(self, draws: int = 10_000, seed: Seed = 1, **fixed: ArrayLike) -> Copula:
        """Return the copula mixed over the hyperprior.

        Parameters
        ----------
        draws : int
            The number of draws from the hyperprior.
        seed : int or numpy.random.Generator
        **fixed : float or array
            Hyperparameters to hold fixed, such as ``tau2=1, psi=0.5``: one value for all terms,
            or one each in the order of `Fit.summary`. Write ``lambda_`` for ``lambda``.

        Returns
        -------
        Copula
        """
        rng = np.random.default_rng(seed)
        return Copula(prior_draws(self._structure, whole_number("draws", draws, 1), rng, fixed))

    def _judged(self, fitted: Fitted) -> Fit:
        if complaint := fitted.health.complaint():
            verdict = "This fit may be unreliable" if fitted.health.grave_fault() else _NEARLY
            warn(f"{verdict}: {complaint}", ConvergenceWarning)
        doubts.doubt_total(fitted)
        return Fit(self, fitted)

    def _sheet(self) -> Sheet:
        structure = self._structure
        call = [("call", structure.recipe.call())] if structure.joint else []
        return Sheet(describing.title(structure), [[*call, *describing.describe(structure)]])


def model_of(structure: Structure, kind: type[Model] = Model) -> Model:
    """Return the model that has learnt this structure."""
    model = kind.__new__(kind)
    model._structure = structure
    return model


def structure_of(model: Model) -> Structure:
    """Return what a model has learnt, for the rest of the package."""
    return model._structure

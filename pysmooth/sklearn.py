"""A scikit-learn regressor, and a scorer that judges its whole predictive distribution."""

from numbers import Integral
from typing import Any, Self

import narwhals
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pysmooth._api.model import Model, structure_of
from pysmooth._base import limits
from pysmooth._base.arguments import quote, whole_number
from pysmooth._base.arrays import Array
from pysmooth._base.errors import CensoringWarning, FormulaError, InputError, WeightWarning, warn
from pysmooth._design.dot import default_terms
from pysmooth._design.formula import Formula
from pysmooth._design.roles import IN_TIME, ROLES, cleaned
from pysmooth._posterior.predictive import Predictive
from pysmooth._posterior.scores import log_scores
from pysmooth._priors.base import Settings
from pysmooth._problem.recipe import responses_of
from pysmooth._tables.columns import Table, select

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.pipeline import Pipeline
    from sklearn.utils import Tags, check_consistent_length, check_random_state
    from sklearn.utils.metadata_routing import MetadataRequest
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "pysmooth.sklearn needs scikit-learn 1.6 or later: run "
        'pip install ".[sklearn]" in the source folder of pysmooth.'
    ) from error

__all__ = ["CopulaRegressor", "log_score", "predict_dist"]

_OF_RESPONSE = ("weights", "censored", "event", "upper", "entry")


class CopulaRegressor(RegressorMixin, BaseEstimator):
    """A copula smoother with the interface of scikit-learn.

    X is an array of numbers, or a DataFrame that may also hold text, categories, booleans and
    dates. A row with a missing covariate is dropped in `fit` and predicted as NaN, unless
    ``missing="keep"``.

    Parameters
    ----------
    formula : str, optional
        The right-hand side, such as ``"s(age) + region"``; the columns of an array are ``x0``,
        ``x1``, and so on. By default numbers and dates are smoothed, or are linear if they take
        two values; other columns are factors; and constant columns are left out.
    k : int, optional
        The size of each smooth in the default formula.
    copula, margin, scale, calibrate, bounds, noise, shape, zeros, missing
        As in `pysmooth.Model`. With ``noise="free"``, and ``"auto"`` for `scale`, `shape` and
        `zeros`, this is the joint model of `pysmooth.fit`.
    exposure, trials, precision, weights, censored, event, upper, entry : str, optional
        Columns of X, as in `pysmooth.Model`. The default formula leaves them out, and they follow
        their rows into every fold, where `log_score` reads them. Only the first three are needed
        to predict.
    time, series : str, optional
        Columns of X too, for rows that are correlated in time. Predictions are then forecasts.
    extrapolate : bool
        As in `pysmooth.Fit.predict`.
    engine, chains, draws, warmup, thin, n_jobs
        As in `pysmooth.Model.fit`. The joint model has no Gibbs sampler, so for it the default
        engine is Laplace.
    random_state : int or numpy.random.RandomState, optional
        An int is the ``seed`` of `pysmooth.Model.fit`.
    verbose : bool
        Show a progress bar on standard error.

    Attributes
    ----------
    fit_ : pysmooth.Fit
        The fit, with its summary, effects and plots.
    formula_ : str
        The whole formula that was fitted.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Only if the columns of X have names.
    """

    def __init__(
        self,
        formula: str | None = None,
        *,
        k: int | None = None,
        copula: str | Settings = "psc",
        margin: Any = "auto",
        scale: str | None = None,
        calibrate: bool = False,
        bounds: tuple[float | None, float | None] | None = None,
        noise: str = "normal",
        shape: str | None = None,
        zeros: str | None = None,
        exposure: str | None = None,
        weights: str | None = None,
        censored: str | None = None,
        event: str | None = None,
        upper: str | None = None,
        entry: str | None = None,
        trials: str | None = None,
        precision: str | None = None,
        time: str | None = None,
        series: str | None = None,
        missing: str = "drop",
        extrapolate: bool = False,
        engine: str = "gibbs",
        chains: int = 4,
        draws: int = 1000,
        warmup: int | None = None,
        thin: int | None = None,
        n_jobs: int | None = None,
        random_state: int | np.random.RandomState | None = None,
        verbose: bool = False,
    ) -> None:
        self.formula = formula
        self.k = k
        self.copula = copula
        self.margin = margin
        self.scale = scale
        self.calibrate = calibrate
        self.bounds = bounds
        self.noise = noise
        self.shape = shape
        self.zeros = zeros
        self.exposure = exposure
        self.weights = weights
        self.censored = censored
        self.event = event
        self.upper = upper
        self.entry = entry
        self.trials = trials
        self.precision = precision
        self.time = time
        self.series = series
        self.missing = missing
        self.extrapolate = extrapolate
        self.engine = engine
        self.chains = chains
        self.draws = draws
        self.warmup = warmup
        self.thin = thin
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(
        self,
        X: Table,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        censored: ArrayLike | None = None,
    ) -> Self:
        """Sample the posterior.

        Parameters
        ----------
        X : array or DataFrame of shape (rows, features)
        y : array of shape (rows,)
        sample_weight : array of shape (rows,), optional
            How many times each row counts, as `weights` in `pysmooth.Model`.
        censored : array of shape (rows,), optional
            Booleans, or "left", "right" and "none", as in `pysmooth.Model`.

        Returns
        -------
        CopulaRegressor
        """
        values = validate_data(self, y=y, y_numeric=True)
        table = self._table(X, reset=True)
        check_consistent_length(table, values)
        given = {"y": values, "weights": sample_weight, "censored": censored}
        names = {role: _unused(role, table) for role, each in given.items() if each is not None}
        columns = {name: _by_row(role, given[role], len(table)) for role, name in names.items()}
        if twice := names.keys() & self._roles():
            raise InputError(f"{min(twice)} is given both as a column of X and as an array.")
        response = names.pop("y")
        model = Model(
            self._formula(table, response),
            table.assign(**columns),
            self.copula,
            self.margin,
            scale=self.scale,
            calibrate=self.calibrate,
            bounds=self.bounds,
            noise=self.noise,
            shape=self.shape,
            zeros=self.zeros,
            missing=self.missing,
            **self._roles() | names,
        )
        seed: Any = self.random_state
        if not isinstance(seed, Integral):
            seed = check_random_state(seed).randint(2**31 - 1)
        self.fit_ = model.fit(
            "laplace" if structure_of(model).joint and self.engine == "gibbs" else self.engine,
            self.chains,
            self.draws,
            self.warmup,
            seed,
            self.verbose,
            thin=self.thin,
            n_jobs=self.n_jobs,
        )
        self.formula_ = model.formula
        # 1 is no event beside 2s, and an event beside 0s. A fold to score may hold nothing else.
        self._event_codes = table[self.event].drop_duplicates() if self.event else None
        return self

    def predict(self, X: Table) -> Array:
        """Return the predictive mean, shape (rows,), for X of shape (rows, features)."""
        return self.predict_dist(X).mean()

    def predict_dist(self, X: Table) -> Predictive:
        """Return the predictive distribution at each row of X, shape (rows, features)."""
        check_is_fitted(self, "fit_")
        return self.fit_.predict(self._table(X, reset=False), extrapolate=self.extrapolate)

    def predict_quantiles(self, X: Table, quantiles: ArrayLike = (0.05, 0.5, 0.95)) -> Array:
        """Return quantiles of the predictive distribution.

        Parameters
        ----------
        X : array or DataFrame of shape (rows, features)
        quantiles : float or array of shape (q,)
            Probabilities.

        Returns
        -------
        ndarray of shape (rows, q), or (rows,) for a float
        """
        return self.predict_dist(X).ppf(np.asarray(quantiles, float)[..., None]).T

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _roles(self) -> dict[str, Any]:
        return {
            role: name for role in (*ROLES, *IN_TIME) if (name := getattr(self, role)) is not None
        }

    def _table(self, X: Table, reset: bool) -> pd.DataFrame:
        """Check X against the training features, and give it their names."""
        if not reset and isinstance(X, pd.DataFrame):  # how y was observed is not needed to predict
            names = list(getattr(self, "feature_names_in_", []))
            absent = set(names) - set(X.columns)
            if absent and absent <= {getattr(self, role) for role in _OF_RESPONSE}:
                X = X.reindex(columns=names)
        frame = narwhals.from_native(X, eager_only=True, pass_through=True)
        if isinstance(frame, narwhals.DataFrame):  # One array would lose the columns' types.
            validate_data(self, X, reset=reset, skip_check_array=True)
            table = X if isinstance(X, pd.DataFrame) else select(X, frame.columns)
        else:
            rules = {"ensure_min_samples": limits.MIN_ROWS if reset else 1, "dtype": np.float64}
            X = validate_data(self, X, reset=reset, ensure_all_finite="allow-nan", **rules)
            table = pd.DataFrame(X)
        numbered = [f"x{position}" for position in range(table.shape[1])]
        return table.set_axis(list(getattr(self, "feature_names_in_", numbered)), axis="columns")

    def _formula(self, table: pd.DataFrame, response: str) -> str:
        if self.formula is None:
            options = {} if self.k is None else {"k": whole_number("k", self.k, 1)}
            table = table.drop(columns=list(self._roles().values()), errors="ignore")
            terms = default_terms(table, options, self.missing == "keep")
            return str(Formula(response, terms, intercept=True))
        if self.k is not None:
            raise InputError("k sizes the default formula only. In your own, write s(x, k=12).")
        text = str(self.formula).strip().removeprefix("~").strip()
        if "~" in "".join(text.split("`")[::2]):
            raise FormulaError(
                f"formula takes the right-hand side only, such as 's(x0) + x1', not {text!r}."
            )
        return f"{quote(response)} ~ {text}"


def _unused(name: str, table: pd.DataFrame) -> str:
    while name in table:
        name += "_"
    return name


def _by_row(role: str, values: Any, rows: int) -> Array:
    array = np.asarray(values)
    if array.shape not in ((), (rows,)):
        raise InputError(
            f"{role} needs one value for each of {rows} rows, not shape {array.shape}."
        )
    return np.broadcast_to(array, rows)


def predict_dist(estimator: Any, X: Table) -> Predictive:
    """Return the predictive distribution from a `CopulaRegressor`, however it is wrapped.

    Parameters
    ----------
    estimator : CopulaRegressor, Pipeline or search
        Fitted. Pipelines and searches may be nested.
    X : array or DataFrame of shape (rows, features)

    Returns
    -------
    Predictive
    """
    regressor, X = _unwrapped(estimator, X)
    return regressor.predict_dist(X)


def _unwrapped(estimator: Any, X: Table) -> tuple[Any, Table]:
    """Return the regressor inside any pipelines and searches, and X as it reaches that."""
    if hasattr(estimator, "predict_dist"):
        return estimator, X
    check_is_fitted(estimator)
    if isinstance(estimator, Pipeline):
        return _unwrapped(estimator[-1], estimator[:-1].transform(X) if estimator[:-1] else X)
    if hasattr(estimator, "best_estimator_"):
        return _unwrapped(estimator.best_estimator_, X)
    raise InputError(
        f"{type(estimator).__name__} has no predictive distribution. Pass a CopulaRegressor, "
        "a Pipeline that ends in one, or a search that has refitted one."
    )


def log_score(
    estimator: Any,
    X: Table,
    y: ArrayLike,
    sample_weight: ArrayLike | None = None,
    censored: ArrayLike | None = None,
) -> float:
    """Return the mean log predictive density; higher is better. Pass it as ``scoring``.

    Rows count by their weights. A censored row scores the log probability of its interval, and one
    that entered late is scored given that. Columns of X that the regressor names are read from X.

    Parameters
    ----------
    estimator : CopulaRegressor, Pipeline or search
    X : array or DataFrame of shape (rows, features)
    y : array of shape (rows,)
    sample_weight, censored : array of shape (rows,), optional
        As in `CopulaRegressor.fit`. With scikit-learn's metadata routing on, both are asked for.

    Returns
    -------
    float

    Warns
    -----
    WeightWarning, CensoringWarning
        If the regressor was fitted with one of those arrays, and is scored without it.
    """
    (regressor, X), values = _unwrapped(estimator, X), np.ravel(y).astype(float)
    dist = regressor.predict_dist(X)
    check_consistent_length(dist.index, values)
    given = {"weights": sample_weight, "censored": censored}
    columns = {
        role: _by_row(role, each, len(dist)) for role, each in given.items() if each is not None
    }
    if isinstance(regressor, CopulaRegressor):
        named = {role: name for role, name in regressor._roles().items() if role in _OF_RESPONSE}
        table = (
            select(X, list(named.values())) if hasattr(X, "columns") else regressor._table(X, False)
        )
        columns = {role: table[name].array for role, name in named.items()} | columns
        if "event" in named:
            both = pd.concat([table[named["event"]], regressor._event_codes], ignore_index=True)
            columns["event"] = cleaned("event", both).array[: len(table)]
        fitted_with = structure_of(regressor.fit_.model).recipe.roles.named
        for role in (given.keys() & fitted_with.keys()) - columns.keys():
            warn(
                f"The regressor was fitted with {role}, but is scored without. Put it in X, and "
                f"name that column in CopulaRegressor({role}=...).",
                WeightWarning if role == "weights" else CensoringWarning,
            )
    clean = {role: cleaned(role, pd.Series(each, name=role)) for role, each in columns.items()}
    gaps = pd.DataFrame(clean | {"y": values, "upper": 0}).isna().any(axis=1).to_numpy()
    scores = (
        np.where(gaps, np.nan, 0) if gaps.any() else log_scores(dist, responses_of(values, clean))
    )
    # Skipping such rows would score models that use different columns on different rows.
    if count := np.isnan(scores).sum():
        raise InputError(f"Cannot score {count} row(s) with a missing value. Impute or drop them.")
    weights = clean["weights"].to_numpy() if "weights" in clean else np.ones(len(scores))
    return float(np.average(scores[weights > 0], weights=weights[weights > 0]))


def _routing() -> MetadataRequest:
    request = MetadataRequest(owner="log_score")
    for name in "sample_weight", "censored":
        request.score.add_request(param=name, alias=True)
    return request


log_score.get_metadata_routing = _routing  # type: ignore[attr-defined]

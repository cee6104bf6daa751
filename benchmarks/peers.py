"""Run the rival packages, and give their predictions SciPy's method names."""

import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import ndtr, ndtri

NO_R = "R with mgcv is not installed (Debian: r-base-core r-cran-mgcv libopenblas0-pthread)"
CATBOOST_ROUNDS = 5_000  # at most


@cache
def has_mgcv() -> bool:
    probe = ["Rscript", "-e", "library(mgcv)"]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(probe, capture_output=True).returncode
    )


def run_mgcv(
    model: str,
    train: pd.DataFrame,
    test: pd.DataFrame,
    location: str,
    scale: str = "1",
    timeout: float = 600,
) -> tuple[np.ndarray, float]:
    """Return the parameters, shape (4, test rows), and R's own time for fitting and predicting."""
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder) / name for name in ("train.csv", "test.csv", "out.csv")]
        train.to_csv(files[0], index=False)
        test.to_csv(files[1], index=False)
        command = ["Rscript", Path(__file__).with_name("mgcv.R"), model, *files, location, scale]
        done = subprocess.run(command, capture_output=True, text=True, check=True, timeout=timeout)
        return pd.read_csv(files[2]).to_numpy().T, float(done.stdout.split()[-1])


@dataclass
class SinhArcsinh:
    """mgcv's shash, on y or on log y; zero skew and zero log kurtosis give the normal."""

    location: np.ndarray
    scale: np.ndarray
    skew: np.ndarray | float = 0.0
    log_kurtosis: np.ndarray | float = 0.0
    logged: bool = False

    def cdf(self, y: np.ndarray) -> np.ndarray:
        y, delta = np.log(np.maximum(y, 1e-300)) if self.logged else y, np.exp(self.log_kurtosis)
        return ndtr(
            np.sinh(delta * np.arcsinh((y - self.location) / (self.scale * delta)) - self.skew)
        )

    def ppf(self, q: np.ndarray) -> np.ndarray:
        delta = np.exp(self.log_kurtosis)
        y = self.location + delta * self.scale * np.sinh((np.arcsinh(ndtri(q)) + self.skew) / delta)
        return np.exp(y) if self.logged else y


def mgcv(
    model: str, train: pd.DataFrame, test: pd.DataFrame, logged: bool = False
) -> tuple[SinhArcsinh, float]:
    """Cubic regression splines, k = 20 for location and 8 for scale, on a standardised y."""

    def terms(k: int) -> str:
        return " + ".join(
            f"s({name}, bs='cr', k={min(k, column.nunique() - 1)})"
            if column.dtype == float
            else name
            for name, column in train.drop(columns="y").items()
        )

    # Held at the training range, as pysmooth does: extrapolated scales would only lose.
    numbers = train.select_dtypes(float)
    test = test.assign(**test[numbers.columns].clip(numbers.min(), numbers.max(), axis=1))
    y = np.log(train["y"]) if logged else train["y"]
    standard = train.assign(y=(y - y.mean()) / y.std())
    (location, scale, *shape), seconds = run_mgcv(model, standard, test, terms(20), terms(8), 120)
    return SinhArcsinh(y.mean() + y.std() * location, y.std() * scale, *shape, logged), seconds


def ngboost(train: pd.DataFrame, test: pd.DataFrame) -> SinhArcsinh:
    """A normal NGBoost with learning rate 0.02, stopped early on a fifth of the training rows."""
    from ngboost import NGBRegressor

    X, new = one_hot(train, test)
    centre, unit = train["y"].mean(), train["y"].std()
    y = (train["y"].to_numpy() - centre) / unit
    held, used = a_fifth_and_the_rest(len(y))
    model = NGBRegressor(n_estimators=2000, learning_rate=0.02, verbose=False, random_state=1)
    model.fit(X[used], y[used], X[held], y[held], early_stopping_rounds=30)
    found = model.pred_dist(new, max_iter=model.best_val_loss_itr + 1).params
    return SinhArcsinh(centre + unit * found["loc"], unit * found["scale"])


@dataclass
class Student:
    """A t distribution of y, or of log y."""

    df: float
    location: np.ndarray
    scale: float
    logged: bool

    def cdf(self, y: np.ndarray) -> np.ndarray:
        y = np.log(np.maximum(y, 1e-300)) if self.logged else y
        return stats.t.cdf(y, self.df, self.location, self.scale)

    def ppf(self, q: np.ndarray) -> np.ndarray:
        y = stats.t.ppf(q, self.df, self.location, self.scale)
        return np.exp(y) if self.logged else y


def catboost(
    noise: str, train: pd.DataFrame, test: pd.DataFrame, logged: bool
) -> Student | SinhArcsinh:
    """CatBoost with learning rate 0.05, stopped early on a fifth of the training rows.

    With "normal" noise it learns the variance too. With "t", a t is fitted to the residuals of
    that fifth, and the trees are refitted to all rows.
    """
    from catboost import CatBoostRegressor

    X, new = one_hot(train, test)
    y = (np.log(train["y"]) if logged else train["y"]).to_numpy()
    centre, unit = y.mean(), y.std()
    y, (held, used) = (y - centre) / unit, a_fifth_and_the_rest(len(y))
    settings = {
        "loss_function": "RMSE" if noise == "t" else "RMSEWithUncertainty",
        "learning_rate": 0.05,
        "random_seed": 1,
        "thread_count": 1,
        "verbose": False,
        "allow_writing_files": False,
    }
    model = CatBoostRegressor(iterations=CATBOOST_ROUNDS, **settings)
    model.fit(X[used], y[used], eval_set=(X[held], y[held]), early_stopping_rounds=100)
    if noise == "normal":
        mean, variance = model.predict(new).T
        return SinhArcsinh(centre + unit * mean, unit * np.sqrt(variance), logged=logged)
    df, _, scale = stats.t.fit(y[held] - model.predict(X[held]), floc=0)
    mean = CatBoostRegressor(iterations=model.tree_count_, **settings).fit(X, y).predict(new)
    return Student(df, centre + unit * mean, unit * scale, logged)


class QuantileForest:
    """200 trees with leaves of 3 rows, on half the columns. It has quantiles, and no density."""

    def __init__(self, train: pd.DataFrame, test: pd.DataFrame) -> None:
        from quantile_forest import RandomForestQuantileRegressor

        X, self.new = one_hot(train, test)
        self.forest = RandomForestQuantileRegressor(
            200, min_samples_leaf=3, max_features=0.5, random_state=1
        ).fit(X, train["y"])

    def cdf(self, y: np.ndarray) -> np.ndarray:
        return np.full(len(y), np.nan)

    def ppf(self, q: np.ndarray) -> np.ndarray:
        return self.forest.predict(self.new, quantiles=q.ravel().tolist()).T


def one_hot(train: pd.DataFrame, test: pd.DataFrame) -> list[np.ndarray]:
    X = pd.get_dummies(pd.concat([train, test]).drop(columns="y")).to_numpy(float)
    return np.split(X, [len(train)])


def a_fifth_and_the_rest(rows: int) -> list[np.ndarray]:
    return np.split(np.random.default_rng(1).permutation(rows), [rows // 5])

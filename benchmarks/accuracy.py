"""Score pysmooth and its peers on held-out rows of public data sets, all on the same splits.

python benchmarks/accuracy.py [--panel wide] [--data boston ...] [--models auto ...] [--cache DIR]
"""

import argparse
import subprocess
import time
import warnings
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd
import peers
from panels import PANELS, DataSet, data_set, terms
from report import markdown

import pysmooth as ps

OURS = ["auto", "fit", "default", "kde-even", "joint-scale"]
MGCV = ["gaussian", "gaulss", "gaulss-log", "shash"]
TREES = ["catboost-t", "catboost-t-log", "catboost-normal", "catboost-normal-log", "forest"]
PEERS = [*MGCV, "ngboost", *TREES]
DEFAULT_MODELS = {
    "first": OURS + PEERS,
    "wide": ["auto", "fit", *TREES],
    "unseen": [
        "auto",
        "fit",
        *(each for each in PEERS if each != "shash"),
    ],  # too slow on so many terms
}
QUANTILES = np.arange(1, 100)[:, None] / 100


def predict(model: str, train: pd.DataFrame, test: pd.DataFrame) -> Any:
    """Return something with `cdf` and `ppf`."""
    formula, logged = f"y ~ {terms(train)}", model.endswith("-log")
    if model == "auto":
        return ps.auto("y ~ .", train, n_jobs=1, progress=False).predict(test)
    if model == "fit":
        return ps.fit(formula, train).predict(test)
    if model == "default":
        return ps.Model(formula, train).fit("gibbs", 1, 400, progress=False).predict(test)
    if model == "kde-even":
        formula = "y ~ " + terms(train, ", k=22, spacing='even'")
        return (
            ps.Model(formula, train, margin="kde")
            .fit("gibbs", 1, 400, progress=False)
            .predict(test)
        )
    if model == "joint-scale":
        scaled = ps.Model(formula, train, margin="joint", scale=terms(train))
        return scaled.fit("laplace", 1, 400).predict(test)
    if model == "ngboost":
        return peers.ngboost(train, test)
    if model == "forest":
        return peers.QuantileForest(train, test)
    if model.startswith("catboost"):
        return peers.catboost(model.split("-")[1], train, test, logged)
    return peers.mgcv(model.removesuffix("-log"), train, test, logged)[0]


def score_split(model: str, data: DataSet, test: np.ndarray) -> pd.DataFrame:
    """Return each test row's scores, and the CPU time of the fit. R's time is not seen."""
    start, y, step = time.process_time(), data.table["y"][test].to_numpy(), data.step
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        dist = predict(model, data.table[~test], data.table[test])
    seconds = np.nan if model in MGCV else time.process_time() - start
    miss, cell = y - dist.ppf(QUANTILES), dist.cdf(y + step / 2) - dist.cdf(y - step / 2)
    scores = {
        "log_score": np.log(np.maximum(cell, 1e-12) / step),
        "crps": 2 * (miss * (QUANTILES - (miss < 0))).mean(axis=0),
        "cover90": (miss[4] >= 0) & (miss[94] <= 0),
        "seconds": seconds,
    }
    return pd.DataFrame(scores)


def score(name: str, model: str, options: argparse.Namespace) -> dict[str, object]:
    """Return the mean scores over rows; a peer that fails on any split gets none."""
    data, result = data_set(options.panel, name, options.folder), {"data": name, "model": model}
    file = options.cache and options.cache / f"{options.panel}-{name}-{model}.csv"
    if file and file.exists():
        return result | pd.read_csv(file).mean().to_dict()
    if model.endswith("-log") and data.table["y"].min() <= 0:
        return result
    try:
        rows = pd.concat([score_split(model, data, test) for test in data.tests])
    except subprocess.SubprocessError as error:
        print(f"{model} failed on {name}: {type(error).__name__}")
        return result
    if file:
        rows.to_csv(file, index=False)
    return result | rows.mean().to_dict()


def against_the_best_peer(results: pd.DataFrame, model: str) -> pd.DataFrame:
    ours = results[results["model"] == model].set_index("data")
    others = results[results["model"].isin(PEERS)].set_index("model")
    logs, crps = (others.pivot(columns="data", values=column) for column in ("log_score", "crps"))
    table = pd.DataFrame(
        {
            "log score": ours["log_score"],
            "gain": ours["log_score"] - logs.max(),
            "over": logs.idxmax(),
            "CRPS ratio": ours["crps"] / crps.min(),
            "to": crps.idxmin(),
            "90% cover": ours["cover90"],
        }
    )
    table.loc["mean"] = table[["gain", "CRPS ratio", "90% cover"]].mean()
    return table


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--panel", choices=PANELS, default="first")
    parser.add_argument("--data", nargs="+", help="some of the panel's sets")
    parser.add_argument("--models", nargs="+", choices=OURS + PEERS)
    parser.add_argument(
        "--folder",
        type=Path,
        default=Path.home() / ".cache" / "pysmooth" / "wide",
        help="where the wide sets are, or are fetched to",
    )
    parser.add_argument("--cache", type=Path, help="keep each row's scores here, and reuse them")
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    options.data = options.data or list(PANELS[options.panel])
    if unknown := set(options.data) - set(PANELS[options.panel]):
        parser.error(f"the {options.panel} panel has no set {unknown.pop()}")
    options.models = options.models or DEFAULT_MODELS[options.panel]
    if set(options.models) & set(MGCV) and not peers.has_mgcv():
        print(f"mgcv is left out: {peers.NO_R}.")
        options.models = [model for model in options.models if model not in MGCV]
    return options


def main() -> None:
    options = arguments()
    models = options.models
    if options.cache:
        options.cache.mkdir(parents=True, exist_ok=True)
    for name in options.data:  # fetch here, so that no two workers write one file
        data_set(options.panel, name, options.folder)

    tasks = [joblib.delayed(score)(name, each, options) for each in models for name in options.data]
    results = pd.DataFrame(joblib.Parallel(options.jobs)(tasks))
    for column in "log_score", "crps", "cover90", "seconds":
        table = results.pivot(index="data", columns="model", values=column)
        print(f"\n{column}\n\n{markdown(table[models])}")
    for model in ("auto", "fit") if set(models) & set(PEERS) else ():
        if model in models:
            table = against_the_best_peer(results, model)
            print(f"\nps.{model} against the best peer\n\n{markdown(table)}")
    if {"auto", "catboost-t"} <= set(models):
        seconds = results.groupby("model")["seconds"].sum()
        print(f"\nps.auto takes {seconds['auto'] / seconds['catboost-t']:.2f}× catboost-t's time.")


if __name__ == "__main__":
    main()

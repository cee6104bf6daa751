"""Do the 95% bands cover the truth? ps.fit is told no family, and mgcv is told the right one.

python benchmarks/covering.py [--sizes 50 200 2000] [--replicates 100] [--laws gamma ...]

Each replicate is judged at 20 points of x: the bands of the mean and of the 3% and 97% quantiles,
the error of the mean in sds of y, and the log score on fresh rows less that of the true law.
"""

import argparse
import subprocess
import tempfile
import warnings
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import peers
from laws import FORMULA, LAWS, generator, log_density
from report import markdown
from scipy import special

import pysmooth as ps

GRID = pd.DataFrame({"x": np.linspace(0.025, 0.975, 20), "g": np.arange(20) % 2})
LEVELS = 0.03, 0.97
FRESH, DRAWS = 50, 400  # rows at each point of the grid; draws from mgcv's normal posterior
LEAST_LOG = -20  # so that no one row decides a mean


def replicate(law: str, n: int, number: int) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the training rows, and fresh responses of shape (FRESH, grid)."""
    rng = generator(law, n, number)
    return LAWS[law].sample(n, rng), LAWS[law].at(GRID).rvs((FRESH, len(GRID)), rng)


def judged(law: str, bands: list[np.ndarray], logs: np.ndarray, fresh: np.ndarray) -> dict:
    """`bands` holds the estimate and both ends, shape (3, grid), of the mean and each quantile."""
    truth = LAWS[law].at(GRID)
    targets = {"mean": truth.mean()} | {f"{q:.0%}": truth.ppf(q) for q in LEVELS}
    covered = {
        name: np.mean((lower <= target) & (target <= upper))
        for (name, target), (_, lower, upper) in zip(targets.items(), bands, strict=True)
    }
    error = np.mean(((bands[0][0] - truth.mean()) / truth.std()) ** 2)
    gap = np.mean(np.maximum(logs, LEAST_LOG) - log_density(truth, fresh))
    return covered | {"error": error, "gap": gap}


def ours(law: str, n: int, number: int) -> dict:
    rows, fresh = replicate(law, n, number)
    with warnings.catch_warnings(action="ignore", category=ps.PysmoothWarning):
        fit = ps.fit(FORMULA, rows)
    bands = [fit.regression(GRID), *(fit.quantile(GRID, q) for q in LEVELS)]
    return judged(
        law, [each.to_numpy().T for each in bands], fit.predict(GRID).logpdf(fresh), fresh
    )


def theirs(law: str, n: int, count: int) -> list[dict]:
    samples = [replicate(law, n, number) for number in range(count)]
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder) / name for name in ("train.csv", "grid.csv", "out.csv")]
        train = pd.concat(rows.assign(replicate=k) for k, (rows, _) in enumerate(samples))
        train.to_csv(files[0], index=False)
        GRID.to_csv(files[1], index=False)
        script = Path(__file__).with_suffix(".R")
        subprocess.run(["Rscript", script, law, *files], capture_output=True, check=True)
        estimates = pd.read_csv(files[2]).to_numpy().reshape(count, len(GRID), 4)

    found, e = [], np.random.default_rng(0).standard_normal((2, DRAWS, 1))
    for (_, fresh), (eta, sd, log_second, its_sd) in zip(samples, estimates.mT, strict=True):
        dist = LAWS[law].family(eta + sd * e[0], np.exp(log_second + its_sd * e[1]))
        draws = dist.mean(), *map(dist.ppf, LEVELS)
        bands = [np.quantile(each, [0.5, 0.025, 0.975], 0, method="nearest") for each in draws]
        logs = special.logsumexp(log_density(dist, fresh[:, None]), axis=1, b=1 / DRAWS)
        found.append(judged(law, bands, logs, fresh))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", nargs="+", type=int, default=[50, 200, 2000])
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--laws", nargs="+", choices=LAWS, default=list(LAWS))
    options = parser.parse_args()
    if not peers.has_mgcv():
        print(f"mgcv is left out: {peers.NO_R}.")
    pool, count = joblib.Parallel(-1), options.replicates
    for n in options.sizes:
        found = {
            "ps.fit": [
                pool(joblib.delayed(ours)(law, n, k) for k in range(count)) for law in options.laws
            ]
        }
        if peers.has_mgcv():
            found["mgcv"] = pool(joblib.delayed(theirs)(law, n, count) for law in options.laws)
        for name, by_law in found.items():
            table = pd.DataFrame([pd.DataFrame(each).mean() for each in by_law], options.laws)
            table["error"] **= 0.5
            table.loc["all"] = table.mean()
            print(f"\n{name}, {n:,} rows\n\n{markdown(table)}", flush=True)


if __name__ == "__main__":
    main()

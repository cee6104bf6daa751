"""The paper's simulation study (Figures 4 and 5): the PSC against a Gaussian P-spline.

Three functions × three kinds of noise × 100 replicates of 100 rows. The cross-validated log score
costs ten more fits a replicate, so by default it uses only the first 10 replicates.
"""

import time
import warnings
from itertools import product

import common
import numpy as np
import pandas as pd
import pspline
from designs import CASES, FUNCTIONS, response
from joblib import Parallel, delayed
from scipy import stats
from tqdm import tqdm

import pysmooth as ps

FORMULA, K, ROWS = "y ~ 0 + s(x, k=32)", 32, 100
GRID = np.linspace(0, 1, 100)
# Integrals over y are sums over the normal noise behind it. They go far to the right, because
# that is where the log-normal has its variance.
NOISE = np.arange(-5, 7.51, 0.25)[:, None]
METHODS = "PSC", "P-spline"


def simulate(function, case, replicate):
    rng = np.random.default_rng([list(FUNCTIONS).index(function), CASES.index(case), replicate])
    x = rng.random(ROWS)
    return pd.DataFrame({"x": x, "y": response(function, case, x, rng.standard_normal(ROWS))[0]})


def expectation(values, noise=NOISE):
    return np.average(values, axis=0, weights=stats.norm.pdf(noise[:, 0]))


def mean_kl(function, case, dist, noise=NOISE):
    """Return the KL divergence from the truth to a prediction at GRID, averaged over GRID."""
    y, log_truth = response(function, case, GRID, noise)
    return expectation(log_truth - dist.logpdf(y), noise).mean()


def accuracy(function, case, replicate, quick):
    """Return each method's RMSE and mean KL divergence on one data set."""
    data = simulate(function, case, replicate)
    settings = common.SHORT if quick else {"engine": "gibbs"}
    fit = ps.Model(FORMULA, data, margin="kde").fit(
        **settings, seed=replicate, n_jobs=1, progress=False
    )
    rival = pspline.PSpline(data["x"], data["y"], K, 100 if quick else 1000, seed=replicate)
    truth = expectation(response(function, case, data["x"].to_numpy(), NOISE)[0])
    means = fit.predict(draws=1000).mean(), rival.predict(data["x"]).mean()
    # Fewer draws thin the tails: 400 overstated a log-normal divergence by 5%, and 1,000 by 1%.
    dists = fit.predict({"x": GRID}, draws=1000), rival.predict(GRID)
    return {
        "RMSE": [np.sqrt(np.mean((mean - truth) ** 2)) for mean in means],
        "mean KL": [mean_kl(function, case, dist) for dist in dists],
    }


def log_score(function, case, replicate, quick):
    """Return each method's ten-fold log score on one data set."""
    data = simulate(function, case, replicate)
    settings = {"folds": 2, **common.SHORT} if quick else {"folds": 10}
    model = ps.Model(FORMULA, data, margin="kde")
    scores = ps.cross_validate(model, **settings, seed=replicate, n_jobs=1, progress=False)
    options = {"k": K, "draws": 100 if quick else 1000, "seed": replicate}
    rival = pspline.held_out(data["x"], data["y"], scores.rows["fold"], **options)
    return {"log score": [scores.log_score, rival.logpdf(data["y"]).mean()]}


def one(measure, function, case, replicate, quick):
    """Run one measure, counting its convergence warnings, which a worker could not show."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        values = measure(function, case, replicate, quick)
    # GRID runs from 0 to 1, a little past the data, so extrapolation warnings are expected.
    warned = any(issubclass(each.category, ps.ConvergenceWarning) for each in caught)
    keys = {"function": function, "case": case, "replicate": replicate, "warned": warned}
    return [
        keys | {"measure": name} | dict(zip(METHODS, pair, strict=True))
        for name, pair in values.items()
    ]


def study(measure, replicates, args):
    start, tasks = time.perf_counter(), list(product(FUNCTIONS, CASES, range(replicates)))
    pool = Parallel(1 if args.quick else args.jobs, return_as="generator")
    results = list(
        tqdm(pool(delayed(one)(measure, *t, args.quick) for t in tasks), total=len(tasks))
    )
    print(
        f"\nWall time for {' and '.join(row['measure'] for row in results[0])}: "
        f"{time.perf_counter() - start:.0f} s for {len(tasks)} data sets, "
        f"of which {sum(rows[0]['warned'] for rows in results)} gave a convergence warning."
    )
    return pd.DataFrame([row for rows in results for row in rows])


def report(name, results, out):
    """Print one measure's table, and save its box plots."""
    figure, axes = common.panels(3, 3, 2.8, 2.3)
    rows, sign = [], 1 if name == "log score" else -1
    cells = results.groupby(["function", "case"], sort=False)
    for ax, ((function, case), cell) in zip(axes.flat, cells, strict=True):
        values = cell[list(METHODS)]
        ax.boxplot(values, tick_labels=METHODS, widths=0.5, medianprops={"color": common.RED})
        ax.set(title=f"{function}, {case}", ylabel=name)
        if sign < 0 and values.max(axis=None) > 10 * values.min(axis=None):
            ax.set_yscale("log")
        wins = (sign * (values["PSC"] - values["P-spline"]) > 0).sum()
        rows.append({"function": function, "case": case})
        rows[-1] |= {f"{method} median": values[method].median() for method in METHODS}
        rows[-1] |= {f"{method} mean": values[method].mean() for method in METHODS}
        rows[-1]["PSC better in"] = f"{wins} of {len(cell)}"
    direction = "higher" if sign > 0 else "lower"
    common.show(f"{name} over {len(cell)} replicates ({direction} is better)", rows)
    common.save(figure, out / f"simulation_{name.lower().replace(' ', '_')}.png")


def main():
    parser = common.parser(__doc__)
    parser.add_argument("--replicates", type=int, help="for RMSE and KL divergence (100)")
    parser.add_argument("--cv-replicates", type=int, help="for the log score (10)")
    parser.add_argument("--jobs", type=int, default=-1, help="worker processes (all cores)")
    args = parser.parse_args()
    replicates, cv_replicates = (1, 1) if args.quick else (100, 10)
    results = pd.concat(
        [
            study(accuracy, args.replicates or replicates, args),
            study(log_score, args.cv_replicates or cv_replicates, args),
        ]
    )
    for name, rows in results.groupby("measure", sort=False):
        report(name, rows, args.out)
    results.to_csv(args.out / "simulation.csv", index=False)


if __name__ == "__main__":
    main()

"""The paper's simulation study (Figures 4 and 5): copula smoothers against a Gaussian P-spline.

Each replicate is nine data sets of 100 rows: three functions × three kinds of noise. The paper
fits the PSC with a kernel margin; the joint margin, the HSC and the BVSC are additions.

Results are saved as they come, in a file for each smoother under OUT/simulation/. Run the script
again to resume, or to add replicates. Delete a smoother's file to run it afresh.
"""

import time
import warnings
from itertools import product
from typing import NamedTuple

import common
import numpy as np
import pandas as pd
import pspline
from designs import CASES, FUNCTIONS, response
from joblib import Parallel, delayed
from matplotlib import ticker
from scipy import stats
from tqdm import tqdm

import pysmooth as ps

ROWS, K, FOLDS = 100, 32, 10
# For RMSE and KL divergence, and for the log score, which costs ten fits a data set. The paper has
# 100 of each; these are sized for a quarter of an hour on two cores.
REPLICATES = {"psc": (40, 10), "hsc": (10, 5), "bvsc": (10, 5)}
# Fewer draws thin the tails: 400 overstated a log-normal divergence by 5%, and 1,000 by 1%.
DRAWS = 1000
GRID = np.linspace(0, 1, 100)
# Integrals over y are sums over the normal noise behind it. They go far to the right, because
# that is where the log-normal has its variance.
NOISE = np.arange(-5, 7.51, 0.25)[:, None]

RIVAL = "P-spline"
MARGINS = "kernel", "joint"
METHODS = RIVAL, *MARGINS
PAIRS = ("kernel", RIVAL), ("joint", "kernel")
MEASURES = "RMSE", "mean KL", "log score"


class Task(NamedTuple):
    """One method on one data set. The method is a copula's margin, or the P-spline."""

    smoother: str
    method: str
    function: str
    case: str
    replicate: int
    cross_validated: bool


def simulate(function, case, replicate):
    rng = np.random.default_rng([list(FUNCTIONS).index(function), CASES.index(case), replicate])
    x = rng.random(ROWS)
    return pd.DataFrame({"x": x, "y": response(function, case, x, rng.standard_normal(ROWS))[0]})


def copula_model(task, data):
    """Return the paper's model, or one with the joint margin and the intercept that it needs."""
    if task.method == "joint":
        return ps.Model(f"y ~ s(x, k={K})", data, task.smoother, margin="joint")
    copula = ps.BVSC(g=100) if task.smoother == "bvsc" else task.smoother
    return ps.Model(f"y ~ 0 + s(x, k={K})", data, copula, margin="kde")


def expectation(values):
    return np.average(values, axis=0, weights=stats.norm.pdf(NOISE[:, 0]))


def mean_kl(function, case, dist):
    """Return the KL divergence from the truth to a prediction at GRID, averaged over GRID."""
    y, log_truth = response(function, case, GRID, NOISE)
    return expectation(log_truth - dist.logpdf(y)).mean()


def sampler_settings(task, quick):
    if task.method == RIVAL:
        return {"k": K, "draws": common.SHORT["draws"] if quick else DRAWS, "seed": task.replicate}
    run = common.SHORT if quick else {"engine": "gibbs"}
    return run | {"seed": task.replicate, "n_jobs": 1, "progress": False}


def accuracy(task, data, quick):
    """Return the RMSE and the mean KL divergence of one fit to all the rows."""
    x, settings = data["x"].to_numpy(), sampler_settings(task, quick)
    if task.method == RIVAL:
        fit, warned = pspline.PSpline(x, data["y"], **settings), 0
        at_data, at_grid = fit.predict(x), fit.predict(GRID)
    else:
        fit, warned = common.count_warned(copula_model(task, data).fit, **settings)
        at_data = fit.predict(draws=DRAWS)
        # GRID runs from 0 to 1, a little past the data.
        with warnings.catch_warnings(action="ignore", category=ps.ExtrapolationWarning):
            at_grid = fit.predict({"x": GRID}, draws=DRAWS)
    truth = expectation(response(task.function, task.case, x, NOISE)[0])
    return {
        "RMSE": np.sqrt(np.mean((at_data.mean() - truth) ** 2)),
        "mean KL": mean_kl(task.function, task.case, at_grid),
        "fits": 1,
        "warned": warned,
    }


def log_score(task, data, quick):
    """Return the cross-validated log score."""
    folds, settings = 2 if quick else FOLDS, sampler_settings(task, quick)
    labels = np.arange(ROWS) % folds  # the rows are already in random order
    if task.method == RIVAL:
        held_out = pspline.held_out(data["x"], data["y"], labels, **settings)
        score, warned = held_out.logpdf(data["y"]).mean(), 0
    else:
        model = copula_model(task, data)
        scores, warned = common.count_warned(ps.cross_validate, model, labels, **settings)
        score = scores.log_score
    return {"log score": score, "fits": folds, "warned": warned}


def perform(task, quick):
    """Return one row of results."""
    start = time.process_time()
    data = simulate(task.function, task.case, task.replicate)
    measure = log_score if task.cross_validated else accuracy
    values = measure(task, data, quick)
    return task._asdict() | values | {"CPU seconds": time.process_time() - start}


def plan(smoother, replicates, cv_replicates):
    """List a smoother's tasks, the early replicates first."""
    methods = [RIVAL] if smoother == RIVAL else MARGINS
    tasks = [
        Task(smoother, method, function, case, replicate, cross_validated)
        for cross_validated, count in ((False, replicates), (True, cv_replicates))
        for replicate, function, case, method in product(range(count), FUNCTIONS, CASES, methods)
    ]
    return sorted(tasks, key=lambda task: task.replicate)


def study(tasks, path, quick, jobs):
    """Perform the tasks that the file lacks, saving after each; return the results of all."""
    saved = pd.read_csv(path).to_dict("records") if path.exists() else []
    results = {task_of(row): row for row in saved}
    missing = [task for task in tasks if task not in results]
    print(f"{path}: {len(tasks) - len(missing)} of {len(tasks)} results are there already.")
    if missing:
        path.parent.mkdir(parents=True, exist_ok=True)
        pool = Parallel(jobs, return_as="generator_unordered")
        rows = pool(delayed(perform)(task, quick) for task in missing)
        for row in tqdm(rows, desc=path.stem, total=len(missing)):
            results[task_of(row)] = row
            # Write beside the file and rename, so that an interruption cannot leave half a row.
            draft = path.with_suffix(".part")
            pd.DataFrame(results.values()).to_csv(draft, index=False)
            draft.replace(path)
    return pd.DataFrame([results[task] for task in tasks])


def task_of(row):
    return Task(*(row[field] for field in Task._fields))


def by_design(results, measure):
    """Return, for each function and case, a table of replicates × methods."""
    keys = ["function", "case", "replicate"]
    wide = results.dropna(subset=measure).pivot(index=keys, columns="method", values=measure)
    return {design: wide.loc[design][list(METHODS)] for design in product(FUNCTIONS, CASES)}


def summary(values, higher_is_better):
    """Return a row of means and differences. Methods share data sets, so differences are paired."""
    row = {method: common.mean_and_error(values[method]) for method in METHODS}
    for first, second in PAIRS:
        difference = values[first] - values[second]
        wins = difference > 0 if higher_is_better else difference < 0
        row[f"{first} − {second}"] = common.mean_and_error(difference)
        row[f"{first} wins"] = f"{wins.sum()} of {len(wins)}"
    return row


def box_plots(designs, measure, title):
    """Draw a row of panels for each function and a column for each case, as the paper does."""
    figure, axes = common.panels(len(FUNCTIONS), len(CASES), 2.9, 2.4, sharey="col")
    figure.suptitle(title)
    log_scale = measure != "log score"  # the other two are positive, with far outliers
    for ax, ((function, case), values) in zip(axes.flat, designs.items(), strict=True):
        ax.boxplot(values, tick_labels=METHODS, widths=0.5, medianprops={"color": common.RED})
        ax.set_title(f"{function}, {case}")
        if log_scale:
            ax.set_yscale("log")
            ax.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 3, 5)))
            ax.yaxis.set_major_formatter("{x:g}")
            ax.yaxis.set_minor_formatter(ticker.NullFormatter())
    figure.supylabel(f"{measure}, on a log scale" if log_scale else measure)
    return figure


def report(copula, measure, results, out):
    """Print one measure's table, and save its box plots."""
    designs, higher_is_better = by_design(results, measure), measure == "log score"
    rows = [
        {"function": function, "case": case} | summary(values, higher_is_better)
        for (function, case), values in designs.items()
    ]
    replicates = len(next(iter(designs.values())))
    direction = "higher" if higher_is_better else "lower"
    title = f"{copula.upper()}: {measure} over {replicates} replicates ({direction} is better)"
    common.show(f"{title}, with standard errors", rows)
    name = f"simulation_{copula}_{measure.lower().replace(' ', '_')}.png"
    common.save(box_plots(designs, measure, title), out / name)


def report_fits(results):
    """Print how many fits warned, and what they cost. None is left out of the other tables."""
    rows = [
        {
            "copula": copula.upper(),
            "margin": margin,
            "fitted to": "folds" if cross_validated else "all rows",
            "fits": group["fits"].sum(),
            "warned": group["warned"].sum(),
            "CPU seconds": round(group["CPU seconds"].sum()),
        }
        for (copula, margin, cross_validated), group in results.groupby(
            ["smoother", "method", "cross_validated"], sort=False
        )
    ]
    common.show("Fits that gave a convergence warning", rows)


def arguments():
    parser = common.parser(__doc__)
    parser.add_argument(
        "--copula", nargs="+", choices=list(REPLICATES), help="all three, or with --quick the PSC"
    )
    for place, (flag, purpose) in enumerate(
        [("--replicates", "RMSE and KL divergence"), ("--cv-replicates", "the log score")]
    ):
        defaults = ", ".join(f"{name} {counts[place]}" for name, counts in REPLICATES.items())
        parser.add_argument(flag, type=int, help=f"for {purpose} ({defaults})")
    parser.add_argument("--jobs", type=int, default=-1, help="worker processes (all cores)")
    args = parser.parse_args()
    if min(args.replicates or 0, args.cv_replicates or 0) < 0:
        parser.error("a number of replicates cannot be negative")
    return args


def main():
    args = arguments()
    start, of_copulas = time.perf_counter(), []
    # Rough results are kept apart, so that a real run never resumes from them.
    folder = args.out / ("simulation_quick" if args.quick else "simulation")
    jobs = 1 if args.quick else args.jobs
    for copula in args.copula or (["psc"] if args.quick else REPLICATES):
        replicates, cv_replicates = (1, 1) if args.quick else REPLICATES[copula]
        counts = args.replicates or replicates, args.cv_replicates or cv_replicates
        rival, ours = (
            study(plan(name, *counts), folder / f"{name.lower()}.csv", args.quick, jobs)
            for name in (RIVAL, copula)
        )
        for measure in MEASURES:
            report(copula, measure, pd.concat([rival, ours]), args.out)
        of_copulas.append(ours)
    report_fits(pd.concat(of_copulas))
    print(f"Wall time: {time.perf_counter() - start:.0f} s")


if __name__ == "__main__":
    main()

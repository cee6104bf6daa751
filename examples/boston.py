"""The paper's Boston housing example: Figures 6 to 8, and ten-fold cross-validation."""

from itertools import product

import common
import numpy as np
import pspline

import pysmooth as ps

COVARIATES = ["nox", "rm", "dis", "tax", "lstat"]
FORMULA = "medv ~ s(nox) + s(rm) + s(dis) + s(lstat) + s(tax)"
STEP = 0.1  # prices are recorded to $100
CAP = 50  # dearer tracts are recorded at this price
LEAST_CELL = 1e-12  # the floor that cross_validate puts on a cell's probability
PRICE = "medv ($1000s)"

# Every combination is cross-validated. The first of each is the paper's.
MARGINS = "kde", "joint"
BOUNDS = None, (0, CAP)
STEPS = None, STEP


def at_quantile(data, q):
    """Return the tract at a quantile of the prices, as a table of one row."""
    return data.sort_values("medv", kind="stable").iloc[[round(q * (len(data) - 1))]]


def effects(data, fit, rival):
    """Figure 6: slices of the regression surface, and effects with partial residuals."""
    figure, axes = common.panels(2, 5, 2.7, 2.9, sharey="row", sharex="col")
    median = at_quantile(data, 0.5)
    for (top, bottom), name in zip(axes.T, COVARIATES, strict=True):
        curve = fit.slice(name, median)
        x = curve[name].to_numpy()
        rows = median[COVARIATES].iloc[[0] * len(x)].assign(**{name: x})
        top.fill_between(x, curve["lower"], curve["upper"], color=common.BLUE, alpha=0.25, lw=0)
        top.plot(x, curve["mean"], color=common.BLUE, label="copula, 95% band")
        top.plot(x, rival.predict(rows).mean(), "--", color=common.RED, label="P-spline")
        ps.plots.effect(fit, name, ax=bottom).label_outer()
    axes[0, 0].set_ylabel(f"mean of {PRICE}")
    axes[0, 0].legend(fontsize="small", frameon=False)
    return figure


def densities(data, fit, rival):
    """Figure 8: both predictive densities of six tracts."""
    figure, axes = common.panels(2, 3, sharex=True)
    prices = np.linspace(0, 56, 300)
    for ax, q in zip(axes.flat, (0.025, 0.2, 0.4, 0.6, 0.8, 0.975), strict=True):
        tract = at_quantile(data, q)
        ps.plots.predictive(fit, tract, labels=["copula"], ax=ax)
        normal = rival.predict(tract[COVARIATES])
        ax.plot(prices, normal.pdf(prices), "--", color=common.RED, label="P-spline")
        ax.axvline(tract["medv"].item(), color="black", linestyle=":", label="observed")
        ax.set(title=f"price quantile {q}", xlabel=PRICE, xlim=prices[[0, -1]])
        ax.legend(fontsize="small", frameon=False)
    return figure


def rival_scores(data, folds, quick):
    """Return the P-spline's held-out log score of each row, for each step."""
    y = data["medv"].to_numpy()
    dist = pspline.held_out(data[COVARIATES], y, folds, draws=100 if quick else 2000)
    cell = dist.cdf(y + STEP / 2) - dist.cdf(y - STEP / 2)
    return {None: dist.logpdf(y), STEP: np.log(np.maximum(cell, LEAST_CELL) / STEP)}


def comparison(kernel, joint, rival):
    """Return mean scores and their differences. Models share rows, so differences are paired."""
    columns = {
        "P-spline": rival,
        "kernel": kernel,
        "joint": joint,
        "kernel − P-spline": None if rival is None else kernel - rival,
        "joint − kernel": joint - kernel,
    }
    return {name: "" if x is None else common.mean_and_error(x) for name, x in columns.items()}


def cross_validation(data, quick, jobs):
    """Print every model's log scores, and return the scores of the paper's copula model."""
    settings = {"folds": 2, **common.SHORT} if quick else {"folds": 10}
    scores, warned = {}, 0
    for margin, bounds, step in product(MARGINS, BOUNDS, STEPS):
        model = ps.Model(FORMULA, data, margin=margin, bounds=bounds)
        # With a point mass at the cap, Gibbs takes minutes where Laplace takes seconds.
        options = settings | {"engine": "laplace" if bounds else "gibbs", "n_jobs": jobs}
        result, count = common.count_warned(ps.cross_validate, model, step=step, **options)
        scores[margin, bounds, step] = result
        warned += count
    papers = scores["kde", None, None]
    rival = rival_scores(data, papers.rows["fold"], quick)

    capped = data["medv"].to_numpy() == CAP
    subsets = {"all": np.full(len(data), True), f"below {CAP}": ~capped, f"at {CAP}": capped}
    rows = []
    for (prices, chosen), bounds, step in product(subsets.items(), BOUNDS, STEPS):
        kernel, joint = (
            scores[margin, bounds, step].rows["log_score"].to_numpy()[chosen] for margin in MARGINS
        )
        # The P-spline has no bounds, so it is left out of those rows.
        theirs = None if bounds else rival[step][chosen]
        labels = {"prices": prices, "bounds": bounds or "", "step": str(step or "")}
        rows.append(labels | comparison(kernel, joint, theirs))
    title = f"Mean log score in {settings['folds']} folds (higher is better), with standard errors"
    common.show(title, rows)
    print("The rows with bounds are by Laplace, and the others by Gibbs.")
    print("The paper has -2.47 for the kernel margin and -2.86 for the P-spline.")
    print(f"{warned} of {len(scores) * settings['folds']} fits gave a convergence warning.")
    for margin, bounds in product(MARGINS, BOUNDS):
        print(f"margin={margin!r}, bounds={bounds}. {scores[margin, bounds, None]}")
    return papers


def main():
    parser = common.parser(__doc__)
    parser.add_argument("--jobs", type=int, help="worker processes (all cores)")
    args = parser.parse_args()
    data = ps.load_dataset("boston")
    settings = common.SHORT if args.quick else {"engine": "gibbs"}
    fit = ps.Model(FORMULA, data, margin="kde").fit(**settings, n_jobs=args.jobs)
    rival = pspline.PSpline(data[COVARIATES], data["medv"], draws=100 if args.quick else 4000)
    print(fit)
    common.save(effects(data, fit, rival), args.out / "figure6.png")
    common.save(ps.plots.margin(fit).figure, args.out / "figure7.png")
    common.save(densities(data, fit, rival), args.out / "figure8.png")
    scores = cross_validation(data, args.quick, args.jobs)
    common.save(ps.plots.calibration(scores).figure, args.out / "boston_calibration.png")


if __name__ == "__main__":
    main()

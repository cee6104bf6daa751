"""The paper's Boston housing example: Figures 6 to 8, and ten-fold cross-validation."""

import common
import numpy as np
import pspline

import pysmooth as ps

COVARIATES = ["nox", "rm", "dis", "tax", "lstat"]
FORMULA = "medv ~ s(nox) + s(rm) + s(dis) + s(lstat) + s(tax)"
STEP = 0.1  # prices are recorded to $100
PRICE = "medv ($1000s)"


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


def cross_validation(data, quick):
    """Print the log scores of both models, and return the plain copula model's scores."""
    settings = {"folds": 2, **common.SHORT} if quick else {"folds": 10}
    plain, capped = (ps.Model(FORMULA, data, margin="kde", bounds=each) for each in (None, (0, 50)))
    cell, y = f"cell of {STEP}", data["medv"].to_numpy()
    scores = ps.cross_validate(plain, step=STEP, **settings)
    rival = pspline.held_out(data[COVARIATES], y, scores.rows["fold"], draws=100 if quick else 2000)
    # The same floor as cross_validate, so that the two cell scores compare.
    rival_cell = np.maximum(rival.cdf(y + STEP / 2) - rival.cdf(y - STEP / 2), 1e-12) / STEP

    def ours(model, step):
        return ps.cross_validate(model, step=step, **settings).rows["log_score"].to_numpy()

    results = [
        ("PSC", "density", ours(plain, None), "-2.47"),
        ("PSC", cell, scores.rows["log_score"].to_numpy(), ""),
        ("PSC, bounds=(0, 50)", "density; mass at the cap", ours(capped, None), ""),
        ("PSC, bounds=(0, 50)", cell, ours(capped, STEP), ""),
        ("Gaussian P-spline", "density", rival.logpdf(y), "-2.86"),
        ("Gaussian P-spline", cell, np.log(rival_cell), ""),
    ]
    rows = [
        {
            "model": model,
            "scored by": kind,
            "log score": each.mean(),
            "standard error": each.std() / np.sqrt(len(y)),
            "below 50": each[y < 50].mean(),
            "at 50": each[y == 50].mean(),
            "paper": paper,
        }
        for model, kind, each, paper in results
    ]
    common.show(f"Mean log score in {settings['folds']} folds (higher is better)", rows)
    print(f"PSC: {scores}")
    return scores


def main():
    args = common.parser(__doc__).parse_args()
    data = ps.load_dataset("boston")
    fit = ps.Model(FORMULA, data, margin="kde").fit(
        **common.SHORT if args.quick else {"engine": "gibbs"}
    )
    rival = pspline.PSpline(data[COVARIATES], data["medv"], draws=100 if args.quick else 4000)
    print(fit)
    common.save(effects(data, fit, rival), args.out / "figure6.png")
    common.save(ps.plots.margin(fit).figure, args.out / "figure7.png")
    common.save(densities(data, fit, rival), args.out / "figure8.png")
    scores = cross_validation(data, args.quick)
    common.save(ps.plots.calibration(scores).figure, args.out / "boston_calibration.png")


if __name__ == "__main__":
    main()

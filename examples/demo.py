"""Fit Boston house prices with ps.fit, and predict three tracts. Then run the paper's model."""

import common

import pysmooth as ps


def main():
    args = common.parser(__doc__).parse_args()
    data = ps.load_dataset("boston")
    formula = "medv ~ s(nox) + s(rm) + s(dis) + s(lstat) + s(tax)"
    fit = ps.fit(formula, data)
    print(fit)

    tracts = data.sort_values("medv", kind="stable").iloc[[50, 253, 480]]
    dist = fit.predict(tracts)
    lower, upper = dist.interval(0.9)
    table = tracts.assign(mean=dist.mean(), lower=lower, upper=upper)
    print("\nPredictive means and 90% intervals of medv, in $1000s\n")
    print(table.round(2).to_string(), end="\n\n")

    labels = [f"{t.rm:.1f} rooms, observed at {t.medv:g}" for t in tracts.itertuples()]
    ax = ps.plots.predictive(fit, tracts, labels=labels)
    ax.set(xlabel="median home value ($1000s)", title="Predictions for three Boston tracts")
    common.save(ax.figure, args.out / "demo.png")

    print(
        "\nThe paper's model: a kernel margin and the copula of a P-spline, in Stan\n", flush=True
    )
    model = ps.Model(formula, data, margin="kde")
    paper = model.fit(**common.SHORT) if args.quick else model.fit("stan")
    print(paper, end="\n\n")
    print(f"ps.fit:    {fit.loo()}\nthe paper: {paper.loo()}")


if __name__ == "__main__":
    main()

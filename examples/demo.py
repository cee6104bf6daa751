"""Fit Boston house prices with the default settings, and predict three tracts."""

import common

import pysmooth as ps


def main():
    args = common.parser(__doc__).parse_args()
    data = ps.load_dataset("boston")
    model = ps.Model("medv ~ s(nox) + s(rm) + s(dis) + s(lstat) + s(tax)", data)
    fit = model.fit(**common.SHORT) if args.quick else model.fit()
    print(fit, fit.summary().round(2).to_string(), sep="\n\n")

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


if __name__ == "__main__":
    main()

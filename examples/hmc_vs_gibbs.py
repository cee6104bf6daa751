"""Sample the PSC and the HSC with Stan's HMC and with Gibbs, and compare the two.

By default on the paper's illustrative data. For your own model:

    python examples/hmc_vs_gibbs.py --csv rents.csv --formula "rent ~ s(area) + district"

or, with this folder on the path:

    from hmc_vs_gibbs import compare
    result = compare(model)
    result.engines, result.parameters, result.plot()
"""

import time
import warnings
from dataclasses import dataclass

import arviz
import common
import numpy as np
import pandas as pd
from designs import illustrative_data

import pysmooth as ps

POSITIVE = ("tau", "tau2", "lambda")


@dataclass
class Comparison:
    """Two runs of one model.

    Attributes
    ----------
    engines : pandas.DataFrame
        A row for each engine: time, the worst ESS and R-hat of any parameter, and divergences.
    parameters : pandas.DataFrame
        A row for each parameter: both means, their joint Monte Carlo standard error, and ``z``,
        the difference in those units. It is about standard normal if the samplers agree.
    draws : dict
        Arrays of shape (chains, draws), by method and then by parameter.
    """

    engines: pd.DataFrame
    parameters: pd.DataFrame
    draws: dict

    def plot(self):
        """Overlay four posteriors and the one that differs most; plot every difference."""
        z = self.parameters["z"]
        others = z.index.drop(worst := z.abs().idxmax())
        # One parameter of each kind comes before the second of any.
        rank = others.to_series().groupby(others.str.partition("[", expand=False).str[0]).cumcount()
        names = [*rank.sort_values(kind="stable").index[:4], worst]
        figure, axes = common.panels(2, 3)
        for ax, name in zip(axes.flat, names, strict=False):
            edges = np.histogram_bin_edges([each[name] for each in self.draws.values()], 35)
            style = {"bins": edges, "density": True}
            ax.hist(self.draws["HMC"][name].ravel(), color="#A6CEE3", label="HMC", **style)
            gibbs = self.draws["Gibbs"][name].ravel()
            ax.hist(gibbs, histtype="step", color=common.RED, lw=1.3, label="Gibbs", **style)
            ax.set_xlabel(name + " (differs most)" * (name == worst), parse_math=False)
            ax.set_ylabel("density")
        axes[0, 0].legend(frameon=False)
        last = axes[-1, -1]
        last.axhspan(-2, 2, color="0.9")
        last.plot(z.to_numpy(), ".", color=common.BLUE)
        last.set(xlabel="parameter", ylabel="(HMC − Gibbs) / MC error")
        return figure


def scalars(fit):
    """Return each parameter's draws. Scales are logged, as their own means may not exist."""
    found, draws = {}, fit.draws
    labels = fit.summary(coefficients=True).index
    for name, group in labels.groupby(labels.str.partition("[", expand=False).str[0]).items():
        columns = draws[name].reshape(*draws[name].shape[:2], -1).transpose(2, 0, 1)
        for label, x in zip(group, columns, strict=True):
            logged = name.removeprefix("scale_") in POSITIVE
            found[label] = (f"log {label}", np.log(x)) if logged else (label, x)
    return dict(found[label] for label in labels)


def compare(model, stan="stan", **settings):
    """Fit a PSC or HSC model with both samplers.

    Parameters
    ----------
    model : pysmooth.Model
    stan : {"stan", "stanli", "cmdstan"}
    **settings
        For both calls of ``model.fit``, such as ``draws`` or ``n_jobs``.

    Returns
    -------
    Comparison
    """
    engines, draws, means, variance = [], {}, {}, 0
    for method, engine in ("HMC", stan), ("Gibbs", "gibbs"):
        # Each clock starts after a token run, which compiles the program and loads libraries.
        with warnings.catch_warnings(action="ignore", category=ps.ConvergenceWarning):
            model.fit(engine, chains=1, draws=4, warmup=4, thin=1, progress=False)
        start = time.perf_counter()
        fit = model.fit(engine, **settings)
        seconds = time.perf_counter() - start
        summary, stats = fit.summary(coefficients=True), fit.to_arviz()["sample_stats"]
        engines.append(
            {
                "engine": fit.engine,
                "seconds": seconds,
                "least ESS": round(summary["ess_bulk"].min()),
                "least ESS/s": summary["ess_bulk"].min() / seconds,
                "median ESS/s": summary["ess_bulk"].median() / seconds,
                "greatest R-hat": summary["r_hat"].max(),
                "divergences": int(stats["diverging"].sum()) if method == "HMC" else "",
            }
        )
        draws[method] = scalars(fit)
        means[method] = {name: x.mean() for name, x in draws[method].items()}
        variance += (
            np.array([np.asarray(arviz.mcse(x)).item() for x in draws[method].values()]) ** 2
        )
    table = pd.DataFrame(means).assign(mcse=np.sqrt(variance))
    table["z"] = (table["HMC"] - table["Gibbs"]) / table["mcse"]
    return Comparison(pd.DataFrame(engines), table, draws)


def main():
    parser = common.parser(__doc__)
    parser.add_argument("--csv", help="your own data")
    parser.add_argument("--formula", help="your own model")
    parser.add_argument("--copula", nargs="+", choices=["psc", "hsc"], default=["psc", "hsc"])
    parser.add_argument("--stan", choices=["stan", "stanli", "cmdstan"], help="the Stan engine")
    args = parser.parse_args()
    if args.csv and not args.formula:
        parser.error("--csv needs --formula")
    formula = args.formula or ("y ~ s(x, k=8)" if args.quick else "y ~ s(x)")
    settings = {"chains": 2, "draws": 150, "warmup": 100, "thin": 1} if args.quick else {}
    try:
        data = pd.read_csv(args.csv) if args.csv else illustrative_data()
        margin = "auto" if args.csv else "kde"
        models = {copula: ps.Model(formula, data, copula, margin) for copula in args.copula}
    except (OSError, ValueError) as error:
        parser.error(str(error))

    costs, agreement = [], []
    for copula, model in models.items():
        result = compare(model, args.stan or ("stanli" if args.quick else "stan"), **settings)
        name, z = {"copula": copula.upper()}, result.parameters["z"]
        costs += [name | row for row in result.engines.to_dict("records")]
        agreement.append(
            name
            | {
                "parameters": len(z),
                "root mean square z": np.sqrt(np.mean(z**2)),
                "beyond 2": int((z.abs() > 2).sum()),
                "largest": z.abs().max(),
                "at": z.abs().idxmax(),
            }
        )
        common.save(result.plot(), args.out / f"hmc_vs_gibbs_{copula}.png")
        result.parameters.to_csv(args.out / f"hmc_vs_gibbs_{copula}.csv", index_label="parameter")
    common.show(f"Cost of `{formula}` on {len(model.data):,} rows, warm-up included", costs)
    common.show("Differences of posterior means in Monte Carlo standard errors (z)", agreement, 2)


if __name__ == "__main__":
    main()

"""Sample the PSC and the HSC with Stan's HMC and with Gibbs, and compare the two.

The Laplace approximation is set beside them where it applies, which is under the PSC. The joint
model of ps.fit has no Gibbs sampler, so there Laplace is compared with HMC alone.

By default on the paper's illustrative data. For your own model:

    python examples/hmc_vs_gibbs.py --csv rents.csv --formula "rent ~ s(area) + district"

or, with this folder on the path:

    from hmc_vs_gibbs import compare
    result = compare(model)
    result.engines, result.parameters, result.plot()
"""

import time
import warnings
from contextlib import suppress
from dataclasses import dataclass

import arviz
import common
import numpy as np
import pandas as pd
from designs import illustrative_data

import pysmooth as ps

MODELS = ["psc", "hsc", "joint"]
POSITIVE = ("tau", "tau2", "lambda")
COST_FORMATS = {
    "engine": "s",
    "seconds": ".2f",
    "least ESS": ".0f",
    "least ESS/s": ".1f",
    "median ESS/s": ".1f",
    "greatest R-hat": ".3f",
    "divergences": ".0f",
}
BINS = 30
STYLES = {
    "HMC": {"color": "#A6CEE3"},
    "Gibbs": {"color": common.RED, "histtype": "step", "lw": 1.3},
    "Laplace": {"color": common.GREEN, "histtype": "step", "lw": 1.3, "ls": "--"},
}


@dataclass
class Comparison:
    """One model, fitted by each engine.

    Attributes
    ----------
    engines : pandas.DataFrame
        A row for each engine: time, the worst ESS and R-hat of any parameter, and divergences.
        Laplace runs no chain, so it has only a time.
    parameters : pandas.DataFrame
        A row for each parameter: each method's mean, the two samplers' joint Monte Carlo standard
        error, and ``z``, their difference in those units. It is about standard normal if they
        agree. With Laplace there are also ``shift``, its mean less the samplers' over their
        posterior sd, and ``sd ratio``, its sd over theirs. The joint model has only those two.
    draws : dict
        Arrays of shape (chains, draws), by method and then by parameter.
    """

    engines: pd.DataFrame
    parameters: pd.DataFrame
    draws: dict

    def plot(self):
        """Overlay a few posteriors and the one that differs most; plot every difference."""
        with_gibbs, with_laplace = "Gibbs" in self.draws, "Laplace" in self.draws
        gaps = self.parameters["z" if with_gibbs else "shift"]
        others = gaps.index.drop(worst := gaps.abs().idxmax())
        # One parameter of each kind comes before the second of any.
        rank = others.to_series().groupby(others.str.partition("[", expand=False).str[0]).cumcount()
        names = [*rank.sort_values(kind="stable").index[: 4 if with_gibbs else 5], worst]
        figure, axes = common.panels(2, 4 if with_laplace else 3, width=3.3)
        for ax, name in zip(axes[:, :3].flat, names, strict=False):
            edges = np.histogram_bin_edges([each[name] for each in self.draws.values()], BINS)
            for method, draws in self.draws.items():
                ax.hist(draws[name].ravel(), edges, density=True, label=method, **STYLES[method])
            ax.set_xlabel(name + f" (largest {gaps.name})" * (name == worst), parse_math=False)
            ax.set_ylabel("density")
        figure.legend(
            *axes[0, 0].get_legend_handles_labels(),
            loc="outside upper center",
            ncols=len(self.draws),
            frameon=False,
        )
        if with_gibbs:
            axes[1, 2].axhspan(-2, 2, color="0.9")
            axes[1, 2].plot(gaps.to_numpy(), ".", color=common.BLUE)
            axes[1, 2].set(xlabel="parameter", ylabel="z = (HMC − Gibbs) / MC error")
        if with_laplace:
            errors = (
                ("shift", 0, "(Laplace − samplers) / sd"),
                ("sd ratio", 1, "Laplace's sd / samplers' sd"),
            )
            for ax, (column, exact, label) in zip(axes[:, 3], errors, strict=True):
                ax.axhline(exact, color="0.7")
                ax.plot(self.parameters[column].to_numpy(), ".", color=common.GREEN)
                ax.set(xlabel="parameter", ylabel=label)
        return figure


def scalars(fit):
    """Return each parameter's draws. Scales are logged, as their own means may not exist."""
    found, draws = {}, fit.draws
    labels = fit.summary(coefficients=True).index
    for name, group in labels.groupby(labels.str.partition("[", expand=False).str[0]).items():
        columns = draws[name].reshape(*draws[name].shape[:2], -1).transpose(2, 0, 1)
        for label, x in zip(group, columns, strict=True):
            logged = name.rpartition("_")[2] in POSITIVE
            found[label] = (f"log {label}", np.log(x)) if logged else (label, x)
    return dict(found[label] for label in labels)


def timed_fit(model, engine, settings):
    """Return a fit and its wall time."""
    # The clock starts after a token run, which compiles the program and loads libraries.
    with warnings.catch_warnings(action="ignore", category=ps.ConvergenceWarning):
        model.fit(engine, chains=1, draws=4, warmup=4, thin=1, progress=False)
    start = time.perf_counter()
    fit = model.fit(engine, **settings)
    return fit, time.perf_counter() - start


def cost(method, fit, seconds):
    """Return an engine's row of the table, with only the columns that it has."""
    row = {"engine": fit.engine, "seconds": seconds}
    if method != "Laplace":
        summary = fit.summary(coefficients=True)
        row["least ESS"] = summary["ess_bulk"].min()
        row["least ESS/s"] = summary["ess_bulk"].min() / seconds
        row["median ESS/s"] = summary["ess_bulk"].median() / seconds
        row["greatest R-hat"] = summary["r_hat"].max()
    if method == "HMC":
        row["divergences"] = int(fit.to_arviz()["sample_stats"]["diverging"].sum())
    return row


def differences(draws, name):
    """Return one parameter's row of the table."""
    row = {method: each[name].mean() for method, each in draws.items()}
    sampled = np.stack([each[name] for method, each in draws.items() if method != "Laplace"])
    if "Gibbs" in draws:
        row["mcse"] = np.hypot(*(np.asarray(arviz.mcse(x)).item() for x in sampled))
        row["z"] = (row["HMC"] - row["Gibbs"]) / row["mcse"]
    if "Laplace" in draws:
        # An approximation's error does not shrink with more draws, so z is no measure of it.
        row["shift"] = (row["Laplace"] - sampled.mean()) / sampled.std()
        row["sd ratio"] = draws["Laplace"][name].std() / sampled.std()
    return row


def compare(model, stan="stan", **settings):
    """Fit a model in Stan, and by Gibbs and by Laplace where they take it.

    Parameters
    ----------
    model : pysmooth.Model
    stan : {"stan", "stanli", "cmdstan"}
    **settings
        For every call of ``model.fit``, such as ``draws`` or ``n_jobs``.

    Returns
    -------
    Comparison
    """
    runs = {"HMC": timed_fit(model, stan, settings)}
    for method in "Gibbs", "Laplace":
        with suppress(ps.InputError):  # Stan took these settings, so a refusal is of the model
            runs[method] = timed_fit(model, method.lower(), settings)
    engines = pd.DataFrame([cost(method, *run) for method, run in runs.items()])
    draws = {method: scalars(fit) for method, (fit, _) in runs.items()}
    rows = {name: differences(draws, name) for name in draws["HMC"]}
    return Comparison(engines, pd.DataFrame.from_dict(rows, orient="index"), draws)


def cost_rows(engines):
    """Format the table of engines, leaving blank what an engine does not have."""
    return [
        {
            column: "" if pd.isna(value) else format(value, COST_FORMATS[column])
            for column, value in row.items()
        }
        for row in engines.to_dict("records")
    ]


def agreement_row(z):
    return {
        "parameters": len(z),
        "root mean square z": np.sqrt(np.mean(z**2)),
        "beyond 2": int((z.abs() > 2).sum()),
        "largest": z.abs().max(),
        "at": z.abs().idxmax(),
    }


def laplace_rows(parameters):
    """Summarise the approximation's errors, for each kind of parameter."""
    kinds = parameters.index.str.partition("[", expand=False).str[0]
    return [
        {
            "parameter": kind,
            "count": len(group),
            "largest shift": group["shift"].abs().max(),
            "least sd ratio": group["sd ratio"].min(),
            "greatest sd ratio": group["sd ratio"].max(),
        }
        for kind, group in parameters.groupby(kinds, sort=False)
    ]


def main():
    parser = common.parser(__doc__)
    parser.add_argument("--csv", help="your own data")
    parser.add_argument("--formula", help="your own model")
    parser.add_argument("--copula", nargs="+", choices=MODELS, default=MODELS)
    parser.add_argument("--stan", choices=["stan", "stanli", "cmdstan"], help="the Stan engine")
    args = parser.parse_args()
    if args.csv and not args.formula:
        parser.error("--csv needs --formula")
    formula = args.formula or ("y ~ s(x, k=8)" if args.quick else "y ~ s(x)")
    settings = {"chains": 2, "draws": 150, "warmup": 100, "thin": 1} if args.quick else {}
    try:
        data = pd.read_csv(args.csv) if args.csv else illustrative_data()
        margin = "auto" if args.csv else "kde"
        models = {
            name: ps.fit(formula, data).model
            if name == "joint"
            else ps.Model(formula, data, name, margin)
            for name in args.copula
        }
    except (OSError, ValueError) as error:
        parser.error(str(error))

    costs, agreement, laplace = [], [], []
    for copula, model in models.items():
        result = compare(model, args.stan or ("stanli" if args.quick else "stan"), **settings)
        name = {"copula": copula.upper()}
        costs += [name | row for row in cost_rows(result.engines)]
        if "Gibbs" in result.draws:
            agreement.append(name | agreement_row(result.parameters["z"]))
        if "Laplace" in result.draws:
            laplace += [name | row for row in laplace_rows(result.parameters)]
        common.save(result.plot(), args.out / f"hmc_vs_gibbs_{copula}.png")
        result.parameters.to_csv(args.out / f"hmc_vs_gibbs_{copula}.csv", index_label="parameter")
    common.show(f"Cost of `{formula}` on {len(model.data):,} rows, warm-up included", costs)
    if agreement:
        common.show(
            "Differences of posterior means in Monte Carlo standard errors (z)", agreement, 2
        )
    if laplace:
        common.show("Laplace against the samplers' pooled draws, in posterior sds", laplace, 2)


if __name__ == "__main__":
    main()

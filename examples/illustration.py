"""The paper's Figures 1 to 3: four smoothers of one data set, and their dependence surfaces."""

import time
import warnings

import common
import numpy as np
from designs import FUNCTIONS, illustrative_data
from matplotlib import colormaps

import pysmooth as ps

# "0 +", g = 100 and the kernel margin give the paper's models, not our defaults.
MODELS = {
    "PSC, B-spline": ("y ~ 0 + s(x)", "psc"),
    "HSC, B-spline": ("y ~ 0 + s(x)", "hsc"),
    "HSC, Fourier": ("y ~ 0 + s(x, basis='fourier')", "hsc"),
    "BVSC, regression spline": ("y ~ 0 + s(x)", ps.BVSC(g=100)),
}
GRID = np.linspace(0, 1, 201)


def estimates(data, fits):
    """Figure 1: the data and the four estimates of the regression function."""
    figure, axes = common.panels(2, 2, 4.2, 3)
    histogram, *others = axes.flat
    histogram.hist(data["x"], 20, color="0.7")
    histogram.set(xlabel="x", ylabel="count")
    for ax in others:
        ax.scatter(data["x"], data["y"], 8, color="0.65", linewidths=0)
        ax.plot(GRID, FUNCTIONS["h3"](GRID), ":", color="black", label="truth")
        ax.set(xlabel="x", ylabel="y")
    for k, (name, fit) in enumerate(fits.items()):
        style = {"color": (common.BLUE, common.RED)[k % 2], "linestyle": ("-", "--")[k % 2]}
        others[1 + k // 2].plot(GRID, fit.predict({"x": GRID}).mean(), label=name, **style)
    for ax in others:
        ax.legend(fontsize="small", frameon=False)
    return figure


def fixed_hyperparameters(model):
    """Figure 2: Spearman's rho of the PSC against distance, at fixed τ² and ψ."""
    figure, axes = common.panels(1, 2, 4.8, 3.3, sharey=True)
    by_tau2 = {f"τ² = {t:g}": (t, 0.5) for t in (100, 10, 1, 0.5, 0.1, 0.01)}
    by_psi = {f"ψ = {p:g}": (1, p) for p in (0.95, 0.9, 0.75, 0.5, 0.25, 0.1)}
    for ax, title, curves in zip(axes, ("ψ = 0.5", "τ² = 1"), (by_tau2, by_psi), strict=True):
        ax.set_prop_cycle(color=colormaps["viridis"](np.linspace(0, 0.85, 6)))
        for label, (tau2, psi) in curves.items():
            copula = model.prior_copula(1, tau2=tau2, psi=psi)
            ax.plot(GRID - 0.5, copula.spearman({"x": GRID}, {"x": [0.5]}), label=label)
        ax.set(title=title, xlabel="x₁ − x₂, at x₂ = 0.5", ylabel="Spearman's ρ", ylim=(0, 1))
        ax.legend(fontsize="small", frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def surfaces(fits, draws):
    """Figure 3: Spearman's rho under each prior and posterior, and some values of it."""
    figure, axes = common.panels(2, 4, 3.5, 2.8)
    rows, x = [], np.array([0.3, 0.6, 0.9])
    for column, (name, fit) in zip(axes.T, fits.items(), strict=True):
        copulas = {"prior": fit.model.prior_copula(draws), "posterior": fit.copula()}
        for ax, (source, copula) in zip(column, copulas.items(), strict=True):
            ps.plots.dependence(copula, ax=ax).set_title(f"{name}: {source}", fontsize="medium")
            ax.collections[0].set_clim(-1, 1)
            near = copula.spearman({"x": x - 0.05}, {"x": x + 0.05}).diagonal()
            rows.append({"model": name, "from": source})
            rows[-1] |= {f"around {at}": rho for at, rho in zip(x, near, strict=True)}
    common.show("Spearman's rho between two points 0.1 apart", rows, 2)
    return figure


def seconds(model, sweeps):
    """Time one chain, whose draws are not used."""
    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore", category=ps.ConvergenceWarning):
        model.fit("gibbs", 1, sweeps * 4 // 5, sweeps // 5, thin=1, progress=False)
    return time.perf_counter() - start


def main():
    args = common.parser(__doc__).parse_args()
    data, fits, rows = illustrative_data(), {}, []
    sweeps, settings = (20, common.SHORT) if args.quick else (1000, {"engine": "gibbs"})
    for name, (formula, copula) in MODELS.items():
        fits[name] = fit = ps.Model(formula, data, copula, "kde").fit(**settings)
        error = fit.predict().mean() - FUNCTIONS["h3"](data["x"])
        right = fit.predict({"x": GRID[100:]}).mean() - FUNCTIONS["h3"](GRID[100:])
        rows.append(
            {
                "model": name,
                "RMSE at the data": np.sqrt(np.mean(error**2)),
                "RMSE on [0.5, 1]": np.sqrt(np.mean(right**2)),
                "greatest R-hat": fit.summary()["r_hat"].max(),
                f"seconds for {sweeps:,} sweeps": seconds(fit.model, sweeps),
            }
        )
    common.show("Estimates of h3", rows)
    common.save(estimates(data, fits), args.out / "figure1.png")
    common.save(fixed_hyperparameters(fits["PSC, B-spline"].model), args.out / "figure2.png")
    common.save(surfaces(fits, 100 if args.quick else 10_000), args.out / "figure3.png")


if __name__ == "__main__":
    main()

"""Use psc.stan and hsc.stan without pysmooth: build the data by hand, sample, and predict."""

from pathlib import Path

import common
import numpy as np
import stanli
from scipy import stats
from scipy.interpolate import BSpline

PROGRAMS = Path(__file__).resolve().parent.parent / "stan"
K = 12


def basis(x):
    """Cubic B-splines on K - 3 equal intervals of [0, 1]."""
    return BSpline.design_matrix(x, np.arange(-3, K + 1) / (K - 3), 3).toarray()


def psc_covariance(draws):
    """Σ of each draw, shape (draws, K, K): a stationary AR(1)."""
    tau2, psi = (draws[name].reshape(-1, 1, 1) for name in ("tau2", "psi"))
    return tau2 * psi ** np.abs(np.arange(K) - np.arange(K)[:, None]) / (1 - psi**2)


def hsc_covariance(draws):
    """Σ of each draw, shape (draws, K, K): diag(λ²)."""
    return draws["lambda"].reshape(-1, K, 1) ** 2 * np.eye(K)


def main():
    args = common.parser(__doc__).parse_args()
    rng = np.random.default_rng(1)
    x = rng.random(200)
    y = rng.gamma(6, np.exp(np.sin(6 * x)) / 6)

    # Any continuous margin will do; pysmooth's default is a kernel estimate.
    margin = stats.gamma(*stats.gamma.fit(y, floc=0))
    shared = {"n": len(y), "z": stats.norm.ppf(margin.cdf(y)), "L": 1, "k": [K], "B": basis(x)}
    shared["tau2_scale"] = 2.5
    programs = {
        "psc": ({"order": [1], "cyclic": [0], "psi_bounds": [0.01, 0.99]}, psc_covariance),
        "hsc": ({"horseshoe": [1], "tau_scale": 1.0}, hsc_covariance),
    }
    size = {"chains": 1, "warmup": 150, "samples": 150} if args.quick else {"chains": 4}

    new, values = np.array([0.25, 0.5, 0.75]), np.linspace(0.01, 8, 400)
    truth = stats.gamma(6, scale=np.exp(np.sin(6 * new)) / 6)
    z = stats.norm.isf(margin.sf(values))[:, None, None]
    figure, axes = common.panels(1, 3)
    rows = []
    for name, (extra, covariance) in programs.items():
        model = stanli.Model(stan_file=PROGRAMS / f"{name}.stan", data=shared | extra)
        draws = model.sample(**size, seed=1, delta=0.95, refresh=0)
        print(f"{name}.stan: {int(draws['divergent__'].sum())} divergences")

        # In each draw, z is normal at a new point, with sd s = (1 + b'Σb)^(-1/2) and mean s b'β.
        b = basis(new)
        s = (1 + np.einsum("ij,djk,ik->di", b, covariance(draws), b)) ** -0.5
        latent = stats.norm(s * (draws["beta"].reshape(-1, K) @ b.T), s)
        cdf = latent.cdf(z).mean(axis=1)
        pdf = (latent.pdf(z) / stats.norm.pdf(z)).mean(axis=1) * margin.pdf(values)[:, None]
        for i, ax in enumerate(axes):
            style = {"psc": (common.BLUE, "-"), "hsc": (common.RED, "--")}[name]
            ax.plot(values, pdf[:, i], color=style[0], linestyle=style[1], label=f"{name}.stan")
            lower, median, upper = np.interp([0.05, 0.5, 0.95], cdf[:, i], values)
            rows.append({"program": name, "x": new[i], "5%": lower, "median": median, "95%": upper})
            rows[-1]["true median"] = truth.median()[i]

    for i, ax in enumerate(axes):
        ax.plot(values, truth.pdf(values[:, None])[:, i], ":", color="black", label="truth")
        ax.set(title=f"x = {new[i]}", xlabel="y", ylabel="density", xlim=(0, truth.isf(1e-4)[i]))
    axes[0].legend(frameon=False)
    common.show("Predictive quantiles", rows, 2)
    common.save(figure, args.out / "stan_only.png")


if __name__ == "__main__":
    main()

"""Draws as users read them: the summary table, the convergence check and ArviZ."""

from typing import Any

import numpy as np
import pandas as pd

from pysmooth import diagnostics
from pysmooth.arrays import Array, spread
from pysmooth.design.rows import encode
from pysmooth.engines.base import Draws
from pysmooth.posterior import Posterior
from pysmooth.structure import Structure


def scalars(structure: Structure, draws: Draws, coefficients: bool) -> tuple[list[str], Array]:
    """Return a label for each scalar parameter, and the draws, shape (chains, draws, labels)."""
    derived = structure.mean.prior.derived(draws.values)
    labels, arrays = [], []
    for name, axis in (dict.fromkeys(derived) | structure.axes()).items():
        if coefficients or name not in ("beta", "alpha"):
            labels += [f"{name}[{label}]" for label in axis[1]] if axis else [name]
            arrays.append((draws.values | derived)[name].reshape(*draws.shape, -1))
    return labels, np.concatenate(arrays, axis=2, dtype=float)


def summary(structure: Structure, draws: Draws, level: float, coefficients: bool) -> pd.DataFrame:
    """Tabulate each parameter's posterior and its diagnostics."""
    labels, x = scalars(structure, draws, coefficients)
    lower, upper = np.quantile(x, [(1 - level) / 2, (1 + level) / 2], axis=(0, 1))
    columns = {
        "mean": x.mean(axis=(0, 1)),
        "sd": x.std(axis=(0, 1)),
        "lower": lower,
        "upper": upper,
    }
    columns |= {"ess_bulk": diagnostics.ess_bulk(x), "ess_tail": diagnostics.ess_tail(x)}
    return pd.DataFrame(
        columns | {"r_hat": diagnostics.rhat(x)}, index=pd.Index(labels, name="parameter")
    )


class Health:
    """The worst R-hat and bulk ESS over some quantities, and the divergences."""

    max_rhat, min_ess = 1.01, 400

    def __init__(self, labels: list[str], x: Array, draws: Draws) -> None:
        rhat, ess = diagnostics.rhat(x), diagnostics.ess_bulk(x)
        # A parameter that never moved has no diagnostics; with none at all, assume the worst.
        ess = np.nan_to_num(ess, nan=0 if np.isnan(ess).all() else np.inf, posinf=np.inf)
        rhat = np.nan_to_num(rhat, nan=1, posinf=np.inf)
        self.rhat, self.rhat_at = float(rhat.max()), labels[rhat.argmax()]
        self.ess, self.ess_at = float(ess.min()), labels[ess.argmin()]
        self.stan = "diverging" in draws.stats
        self.divergences = int(draws.stats["diverging"].sum()) if self.stan else 0

    def describe(self) -> str:
        """Give the figures in one line."""
        divergences = f", {self.divergences} divergences" if self.stan else ""
        return f"R-hat at most {self.rhat:.3f}, bulk ESS at least {self.ess:,.0f}{divergences}"

    def complaint(self) -> str | None:
        """Say what is wrong and what to try, or return None."""
        faults, cures = [], []
        if self.rhat > self.max_rhat:
            faults.append(f"the chains disagree (R-hat {self.rhat:.3f} for {self.rhat_at})")
        if self.ess < self.min_ess:
            faults.append(f"{self.ess_at} has only {self.ess:.0f} effective draws")
        if faults:
            cures.append("more draws and warmup, or a larger thin")
        if self.divergences:
            faults.append(f"{self.divergences} transitions diverged")
            cures.append("adapt_delta=0.99")
        cures += ["engine='gibbs'" if self.stan else "fewer terms or a smaller k"]
        return f"{'; '.join(faults)}. Try {', or '.join(cures)}." if faults else None


class PredictiveHealth(Health):
    """The health of the latent mean and sd at a few training rows.

    A predictive distribution averages over the draws, and the noise in z is far wider than their
    spread, so scoring and stacking need much less of the chains than inference on θ does.
    """

    max_rhat, min_ess = 1.2, 10

    def __init__(self, posterior: Posterior, draws: Draws) -> None:
        structure = posterior.structure
        rows = spread(len(structure.data), 10)
        x = np.vstack(posterior.normals(encode(structure.covariates, structure.data.iloc[rows])[0]))
        labels = [f"the latent {name} of row {row}" for name in ("mean", "sd") for row in rows]
        super().__init__(labels, x.T.reshape(*draws.shape, -1), draws)


def to_arviz(structure: Structure, draws: Draws, log_likelihood: Array | None) -> Any:
    """Return the fit in the form of whichever ArviZ is installed."""
    import arviz

    axes = {name: axis for name, axis in structure.axes().items() if axis}
    # The response cannot share its name with a dimension.
    response = structure.recipe.response
    response += "_" * (response in ("chain", "draw", "row"))
    index = structure.data.index
    coords: dict[str, Any] = dict(axes.values())
    plain = index.is_unique and index.nlevels == 1
    coords["row"] = index.to_numpy() if plain else np.arange(len(index))
    dims = {name: [dim] for name, (dim, _) in axes.items()}
    groups = {
        "posterior": {
            k: v.astype(int if v.dtype == bool else float) for k, v in draws.values.items()
        },
        "sample_stats": {name: each.copy() for name, each in draws.stats.items()},
    }
    by_row = {"observed_data": {response: structure.y.copy()}}
    if log_likelihood is not None:
        by_row["log_likelihood"] = {response: log_likelihood}

    def convert(groups: dict[str, Any], dims: dict[str, list[str]]) -> Any:
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(**groups, coords=coords, dims=dims)
        return arviz.from_dict(groups, coords=coords, dims=dims)

    # Apart, because `dims` goes by name and the response may be called "g" or "tau".
    result, rows = convert(groups, dims), convert(by_row, {response: ["row"]})
    for name in by_row:
        result[name] = rows[name]
    result["posterior"].attrs["engine"] = draws.engine
    return result

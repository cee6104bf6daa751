"""Whether the chains can be trusted, and what to try if not."""

import numpy as np

from pysmooth._base import diagnostics
from pysmooth._base.arrays import Array, spread
from pysmooth._base.importance import HEAVY_TAIL
from pysmooth._posterior.posterior import Posterior
from pysmooth._problem.draws import DIVERGING, MISFIT, PARETO_K, POOR, TEMPERING, Draws
from pysmooth._problem.structure import Structure

# Past these, a run is not merely too short for precise intervals of its hyperparameters.
_GRAVE_RHAT, _GRAVE_ESS, _GRAVE_DIVERGENCES = 1.05, 100, 0.01
# Stan's default. A transition cut short there is slow but valid, so a few get no warning.
_MOST_DEPTH, _SELDOM = 10, 0.01
# Mild tempering mends a few outlying weights. A power below this means more than a few.
_LEAST_POWER = 0.3


class Health:
    """The worst R-hat and bulk ESS over some quantities, NaN if undefined; and divergences."""

    max_rhat, min_ess = diagnostics.MOST_RHAT, diagnostics.LEAST_ESS
    takes_adapt_delta = True

    def __init__(self, labels: list[str], x: Array, draws: Draws, joint: bool) -> None:
        self._delta, self._instead = (0.999, "laplace") if joint else (0.99, "gibbs")
        rhat, ess = diagnostics.rhat(x), diagnostics.ess_bulk(x)
        # Both are NaN for a quantity that never moved, and for all if the chains are very short.
        worst = int(np.nan_to_num(rhat, nan=-np.inf).argmax())
        least = int(np.nan_to_num(ess, nan=np.inf).argmin())
        self.rhat, self.rhat_at = float(rhat[worst]), labels[worst]
        self.ess, self.ess_at = float(ess[least]), labels[least]
        self.size = x.shape[0] * x.shape[1]
        self.stan, self.hamiltonian = "tree_depth" in draws.stats, DIVERGING in draws.stats
        self.divergences = int(np.sum(draws.stats.get(DIVERGING, 0)))
        self.cut_short = int((draws.stats["tree_depth"] >= _MOST_DEPTH).sum()) if self.stan else 0

    def describe(self) -> str:
        """Give the figures in one line."""
        divergences = f", {self.divergences} divergences" if self.hamiltonian else ""
        divergences += f", {self.cut_short} at the maximum tree depth" if self.cut_short else ""
        rhat = "undefined" if np.isnan(self.rhat) else f"at most {self.rhat:.3f}"
        ess = "undefined" if np.isnan(self.ess) else f"at least {self.ess:,.0f}"
        return f"R-hat {rhat}, bulk ESS {ess}{divergences}"

    def complaint(self) -> str | None:
        """Say what is wrong and what to try, or return None."""
        faults = self._faults(self.max_rhat, self.min_ess)
        suggestions = ["more draws and warmup, or a larger thin"] if faults else []
        # Gibbs has other steps on the same coefficients, which go where a Hamiltonian one cannot.
        if self.divergences > (0 if self.stan else _GRAVE_DIVERGENCES * self.size):
            faults.append(f"{self.divergences} transitions diverged")
            suggestions += [f"adapt_delta={self._delta}"] * (self.stan and self.takes_adapt_delta)
        if self.cut_short > _SELDOM * self.size:
            faults.append(f"{self.cut_short} transitions hit the maximum tree depth")
        if self.stan or self.grave_fault():
            suggestions.append(
                f"engine={self._instead!r}" if self.stan else "fewer terms or a smaller k"
            )
        return f"{'; '.join(faults)}. Try {', or '.join(suggestions)}." if faults else None

    def grave_fault(self) -> str | None:
        """Say what is so wrong that predictions may be too, or return None."""
        faults = self._faults(_GRAVE_RHAT, _GRAVE_ESS)
        if self.divergences > _GRAVE_DIVERGENCES * self.size:
            faults.append(f"{self.divergences} transitions diverged")
        return "; ".join(faults) or None

    def _faults(self, max_rhat: float, min_ess: float) -> list[str]:
        faults = []
        if np.isnan(self.rhat) or np.isnan(self.ess):
            faults.append("the chains are too short, or too still, for R-hat to judge them")
        if self.rhat > max_rhat:
            how = "disagree" if self.rhat > _GRAVE_RHAT else "differ slightly"
            faults.append(f"the chains {how} (R-hat {self.rhat:.3f} for {self.rhat_at})")
        if self.ess < min_ess:
            faults.append(f"{self.ess_at} has only {self.ess:.0f} effective draws")
        return faults


class PredictiveHealth(Health):
    """The health of the latent mean and sd at a few training rows.

    A predictive distribution averages over the draws, and the noise in z is far wider than their
    spread, so scoring and stacking need much less of the chains than inference on θ does.
    """

    max_rhat, min_ess = 1.2, 10
    takes_adapt_delta = False  # cross-validation has no such setting

    def __init__(self, posterior: Posterior, draws: Draws) -> None:
        structure = posterior.structure
        rows = spread(len(structure.data), 10)
        x = np.vstack(posterior.normals(structure.coded(rows)))
        labels = [f"the latent {name} of row {row}" for name in ("mean", "sd") for row in rows]
        super().__init__(labels, x.T.reshape(*draws.shape, -1), draws, bool(structure.joint))


class ApproximationHealth:
    """How well the Laplace engine approximated the posterior. There is no R-hat or ESS.

    The misfit says how far the likelihood is from the quadratic that stood for it. The Pareto k
    says how well the hyperparameters' proposal suited their posterior.
    """

    rhat = ess = np.nan
    max_misfit = POOR

    def __init__(self, draws: Draws, structure: Structure) -> None:
        self.misfit, self.pareto_k, self.power = (
            float(np.max(draws.stats.get(name, np.nan))) for name in (MISFIT, PARETO_K, TEMPERING)
        )
        self._structure = structure

    def describe(self) -> str:
        """Give the figures in one line."""
        if np.isinf(self.misfit):
            return "no mode was found"
        k = "" if np.isnan(self.pareto_k) else f", Pareto k {self.pareto_k:.2f}"
        return f"normal approximation, misfit {self.misfit:.3f} (poor above {self.max_misfit}){k}"

    def complaint(self) -> str | None:
        """Say what is wrong and what to try, or return None."""
        fault = self.grave_fault()
        # k is undefined if one weight dwarfs all the others.
        if not fault and self.power < _LEAST_POWER and not self.pareto_k <= HEAVY_TAIL:
            k = "undefined" if np.isnan(self.pareto_k) else f"{self.pareto_k:.2f}"
            fault = f"the hyperparameters' importance weights are uneven (Pareto k {k})"
        if not fault:
            return None
        exactly = f"engine={engine!r}, or " if (engine := self._structure.sampler()) else ""
        return f"{fault}. Try {exactly}fewer terms."

    def grave_fault(self) -> str | None:
        """Say what is wrong, or return None."""
        if self.misfit <= self.max_misfit:
            return None
        cause = "no mode was found" if np.isinf(self.misfit) else f"misfit {self.misfit:.2f}"
        return f"the normal approximation is poor ({cause})"

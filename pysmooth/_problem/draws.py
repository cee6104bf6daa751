"""What comes out of an engine."""

from dataclasses import dataclass

from pysmooth._base.arrays import Values

ACCEPT = "accept_"
"""The prefix of a statistic that is the acceptance rate of one step."""

DIVERGING = "diverging"
"""The statistic that says whether a Hamiltonian step diverged."""

MISFIT = "misfit"
"""The statistic of draws from an approximation, which are no Markov chain: how poor it is."""

POOR = 0.25
"""The misfit past which an approximation is not to be trusted."""

PARETO_K, TEMPERING = "pareto_k", "tempering"
"""Of the importance weights with which an approximation drew its hyperparameters: the shape of
their tail, and the power to which they were raised."""


@dataclass(frozen=True, eq=False)
class Draws:
    """Parameters and sampler statistics by name, each of shape (chains, draws, ...)."""

    values: Values
    stats: Values
    engine: str
    warmup: int
    thin: int

    @property
    def shape(self) -> tuple[int, int]:
        chains, draws = self.values["beta"].shape[:2]
        return chains, draws

    @property
    def misfit(self) -> float | None:
        """How poor the approximation is; None for the draws of a chain."""
        return float(self.stats[MISFIT].max()) if MISFIT in self.stats else None

    @property
    def acceptance(self) -> dict[str, float]:
        """The mean acceptance rate of each step; Stan has one, its ``acceptance_rate``."""
        rates = {name: each for name, each in self.stats.items() if name.startswith("accept")}
        return {name.removeprefix(ACCEPT): float(each.mean()) for name, each in rates.items()}

    def pooled(self) -> Values:
        """Return the parameters with the chains laid end to end."""
        return {name: each.reshape(-1, *each.shape[2:]) for name, each in self.values.items()}

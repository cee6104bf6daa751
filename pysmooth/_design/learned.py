"""What some terms must learn from the response before they have any columns."""

from dataclasses import dataclass, field

from pysmooth._design.bases import GaussianProcess
from pysmooth._design.covariates import Boosted, Numeric
from pysmooth._design.formula import TermSpec

GaussianProcesses = dict[str, tuple[tuple[Numeric, ...], GaussianProcess]]
"""The covariates and the basis of each Gaussian process, by the text of its term."""


@dataclass(frozen=True, eq=False)
class LearnedBases:
    """The ensembles of trees(), by their columns, and each part's Gaussian processes.

    They are slow to learn, so the model, its margin's pilot and `auto`'s candidates share them.
    """

    ensembles: dict[tuple[str, ...], Boosted] = field(default_factory=dict)
    processes: GaussianProcesses = field(default_factory=dict)
    in_scale: GaussianProcesses = field(default_factory=dict)
    of_errors: dict[tuple[str, ...], Boosted] = field(default_factory=dict)
    """Those that predict the size of an ensemble's errors, where that can be done."""
    optimism: dict[str, float] = field(default_factory=dict)
    """By how much choosing each of the mean's terms from the rows flatters their mean log score."""

    def __or__(self, other: "LearnedBases") -> "LearnedBases":
        return LearnedBases(
            self.ensembles | other.ensembles,
            self.processes | other.processes,
            self.in_scale | other.in_scale,
            self.of_errors | other.of_errors,
            self.optimism | other.optimism,
        )

    def covers(self, spec: TermSpec) -> bool:
        """Say whether the basis of this term of the mean has been learned."""
        return (
            spec.columns in self.ensembles
            if spec.function == "trees"
            else str(spec) in self.processes
        )

    def for_scale(self) -> "LearnedBases":
        """Return them as the scale's terms see them."""
        return LearnedBases(self.ensembles, self.in_scale, of_errors=self.of_errors)

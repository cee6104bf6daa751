"""What some terms must learn from the response before they have any columns."""

from dataclasses import dataclass, field

from pysmooth._design.bases import Process
from pysmooth._design.covariates import Boosted, Numeric
from pysmooth._design.formula import TermSpec

Processes = dict[str, tuple[tuple[Numeric, ...], Process]]
"""The covariates and the basis of each process, by the text of its term."""


@dataclass(frozen=True, eq=False)
class Lessons:
    """The ensembles of trees(), by their columns, and the processes of the mean and the scale.

    They are dear, so the model, its margin's pilot and `auto`'s candidates share them.
    """

    ensembles: dict[tuple[str, ...], Boosted] = field(default_factory=dict)
    processes: Processes = field(default_factory=dict)
    in_scale: Processes = field(default_factory=dict)

    def __or__(self, other: "Lessons") -> "Lessons":
        return Lessons(
            self.ensembles | other.ensembles,
            self.processes | other.processes,
            self.in_scale | other.in_scale,
        )

    def covers(self, spec: TermSpec) -> bool:
        """Say whether this term of the mean has had its lesson."""
        return (
            spec.columns in self.ensembles
            if spec.function == "trees"
            else str(spec) in self.processes
        )

    def for_scale(self) -> "Lessons":
        """Return them as the scale's terms see them."""
        return Lessons(self.ensembles, self.in_scale)

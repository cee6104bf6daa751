"""Whether a fit describes its rows, judged by each row's leave-one-out cdf.

autocorrelation.py, departures.py and extremes.py have the tests; sentences.py says what they found;
and suggestions.py has the call that mends each fault.
"""

from dataclasses import dataclass

import numpy as np

from pysmooth._base.arrays import Array, some_of
from pysmooth._base.display import Sheet, Shown, wrapped
from pysmooth._posterior import scores
from pysmooth._posterior.checking import suggestions
from pysmooth._posterior.checking.sentences import Fault, faults
from pysmooth._posterior.left_out import left_out
from pysmooth._posterior.prediction import predict
from pysmooth._posterior.results import Fitted, Result, inputs_of

TRY = " Try "
"""What stands between a problem and its call."""

_CHECKED = (
    "convergence; calibration; position, spread, skewness and both tails along each covariate; "
    "interactions; correlation between neighbours; the total; the support"
)
_WORK, _DRAWS = 100_000, (16, 100)  # rows × draws, and the range of the draws
_DRAWS_FOR_SUMS = 16
_MOST_ROWS = 20_000  # enough to find any departure that is large enough to report
_SEED = 0xC4EC  # a small seed might repeat the one that simulated the user's data
_WEIGHT_TO_MATTER = 0.25  # of a stack's poor fits


@dataclass(frozen=True, repr=False)
class Check(Shown):
    """The verdict of `Fit.check`.

    Attributes
    ----------
    problems : list of str
        What each is, and then any call to try. There, ``data`` is the table and ``fit`` the fit.
    """

    problems: list[str]

    @property
    def ok(self) -> bool:
        """Whether no problem was found."""
        return not self.problems

    def _sheet(self) -> Sheet:
        if self.ok:
            return Sheet("No problem found", [wrapped("checked", [_CHECKED])])
        lines = []
        for sentence, word, call in (each.partition(TRY) for each in self.problems):
            lines += wrapped("problem", [sentence]) + [("", word.lstrip() + call)] * bool(call)
        return Sheet(f"{len(self.problems)} problem{'s' * (len(self.problems) > 1)} found", [lines])


def check(result: Result) -> Check:
    """Run every test."""
    structure, (rows, u) = result.structure, left_out_pit(result)
    covariates = structure.data.iloc[rows][list(inputs_of(result))]
    dist = predict(result, draws=_DRAWS_FOR_SUMS)[rows]
    found = faults(structure, rows, covariates, u, dist)
    return Check([*_convergence(result), *(_with_advice(result, each) for each in found)])


def left_out_pit(result: Result) -> tuple[Array, Array]:
    """Return the positions of the rows that are checked, and their leave-one-out cdfs."""
    n = len(result.structure.data)
    rows, dist = some_of(n, _MOST_ROWS), left_out(result, int(np.clip(_WORK / n, *_DRAWS)))
    return rows, scores.pit(dist[rows], result.structure.responses[rows], _SEED)


def _convergence(result: Result) -> list[str]:
    if isinstance(result, Fitted):
        fault = result.health.grave_fault()
        return (
            [f"The draws cannot be trusted: {fault}. Try {suggestions.longer(result)}"]
            if fault
            else []
        )
    poor = [name for name, fit in result.fits.items() if fit.health.grave_fault()]
    if result.table["weight"][poor].sum() <= _WEIGHT_TO_MATTER:
        return []
    refit = suggestions.longer(result.fits[poor[0]], f"fit.fits[{poor[0]!r}]")
    names, fault = ", ".join(map(repr, poor)), result.fits[poor[0]].health.grave_fault()
    return [f"The draws of {names} cannot be trusted: {fault}. Try {refit}"]


def _with_advice(result: Result, fault: Fault) -> str:
    if call := fault.call.written(result):
        return fault.sentence + TRY + call
    if fault.everywhere:
        return (
            f"{fault.sentence} Hold some rows back from the fit, and give them to fit.recalibrate."
        )
    return (
        f"{fault.sentence} No candidate of the stack does better, so doubt its predictions there."
    )

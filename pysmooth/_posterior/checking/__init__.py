"""Whether a fit describes its rows, judged by each row's leave-one-out cdf.

departures.py has the tests, and suggestions.py the call that mends each fault.
"""

from dataclasses import dataclass

import numpy as np

from pysmooth._base.arrays import Array, some_of
from pysmooth._base.display import Sheet, Shown, listed
from pysmooth._design.covariates import is_factor
from pysmooth._posterior import scores
from pysmooth._posterior.checking import autocorrelation, departures, suggestions
from pysmooth._posterior.left_out import left_out
from pysmooth._posterior.results import Fitted, Result
from pysmooth._problem.structure import Structure

_DRAWS = 100
_MOST_ROWS = 20_000  # enough to find any departure that is large enough to report
_SEED = 0xC4EC  # a small seed might repeat the one that simulated the user's data
_WEIGHT_TO_MATTER = 0.25  # of a stack's poor fits


@dataclass(frozen=True, repr=False)
class Check(Shown):
    """The verdict of `Fit.check`.

    Attributes
    ----------
    problems : list of str
        One sentence for each, which ends in the call to try. There, ``data`` is the table.
    """

    problems: list[str]

    @property
    def ok(self) -> bool:
        """Whether no problem was found."""
        return not self.problems

    def _sheet(self) -> Sheet:
        if self.ok:
            checked = "convergence, calibration overall and by covariate, spread, interactions, "
            checked += "correlation between neighbours"
            return Sheet("No problem found", [[("checked", checked)]])
        heading = f"{len(self.problems)} problem{'s' * (len(self.problems) > 1)} found"
        return Sheet(heading, [[("problem", each) for each in self.problems]])


def check(result: Result) -> Check:
    """Run every test."""
    return Check([*_convergence(result), *_misfit(result.structure, *left_out_pit(result))])


def left_out_pit(result: Result) -> tuple[Array, Array]:
    """Return the positions of the rows that are checked, and their leave-one-out cdfs."""
    rows = some_of(len(result.structure.data), _MOST_ROWS)
    return rows, scores.pit(left_out(result, _DRAWS)[rows], result.structure.responses[rows], _SEED)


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
    return [f"The draws of {', '.join(map(repr, poor))} cannot be trusted. Try {refit}"]


def _misfit(structure: Structure, rows: Array, u: Array) -> list[str]:
    data, weights = structure.data.iloc[rows], structure.responses[rows].copies
    covariates = data[list(structure.inputs)]
    residuals = departures.Residuals(u, weights)

    problems = []
    if found := autocorrelation.strongest(structure, rows, u):
        where = f"along {found.time}" if found.time else "in the order of the table"
        where += f" within each {found.series}" * bool(found.series)
        problems.append(
            f"Neighbouring rows are correlated {where} ({found.correlation:.2f}), so the bands are "
            "too narrow. The cause may be time, or a curve or a group that the formula lacks. "
            f"Try {suggestions.in_time(structure, found.time, found.series)}"
        )
    if names := residuals.off_centre(covariates):
        problems.append(
            f"Predictions are too high in some parts of {listed(names)}, and too low in others. "
            f"Try {suggestions.more_curved(structure, names)}"
        )
    if names := residuals.uneven(covariates):
        factors = [name for name in names if is_factor(data[name])]
        problems.append(
            f"The spread changes with {listed(names)} in a way that the model lacks, which a "
            f"scale term can mend. Try {suggestions.with_scale(structure, names, factors)}"
        )
    name, whole = structure.recipe.roles.weights, structure.counts_events or structure.recipe.labels
    if (
        name
        and name not in covariates
        and not whole
        and departures.Residuals(u, np.ones(len(u))).uneven(data[[name]])
    ):
        problems.append(
            f"The spread changes with the weights in {name!r}, as it would if they were inverse "
            f"variances and no numbers of copies. Try {suggestions.with_precision(structure)}"
        )
    if pair := residuals.interaction(covariates):
        problems.append(
            f"The effect of {pair[0]} depends on {pair[1]}, an interaction that the model lacks. "
            f"Try {suggestions.with_pair(structure, pair)}"
        )
    # Each of those distorts the shape too, so that is judged once they are mended.
    if not problems and residuals.misshapen():
        half, most = residuals.coverage(0.5), residuals.coverage(0.9)
        problems.append(
            f"The predictions have the wrong shape: 50% and 90% intervals cover {half:.0%} and "
            f"{most:.0%} of left-out rows. "
            f"Try {suggestions.reshaped(structure, too_wide=half > 0.5)}"
        )
    return problems

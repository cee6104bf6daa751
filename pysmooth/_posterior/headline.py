"""What the printout of a fit leads with: the comparisons, and the verdict of its check."""

import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

from pysmooth._base.display import Lines, listed, wrapped
from pysmooth._base.errors import PysmoothWarning
from pysmooth._design.covariates import Factor
from pysmooth._posterior.bands import ESTIMATE
from pysmooth._posterior.checking import TRY, Check
from pysmooth._posterior.comparisons import comparisons
from pysmooth._posterior.covariate_importance import that_matter
from pysmooth._posterior.quantities import Quantity
from pysmooth._posterior.results import Result, inputs_of

_MOST_COVARIATES, _MOST_LEVELS = 8, 8
_ROWS_TO_CHECK = 50_000  # past which a check takes too long for a printout


def headline(result: Result, check: Callable[[], Check]) -> list[Lines | pd.DataFrame]:
    """Return the first parts of the printout."""
    with warnings.catch_warnings(action="ignore", category=PysmoothWarning):
        return [*_comparisons(result), _verdict(result, check)]


def _comparisons(result: Result) -> list[Lines | pd.DataFrame]:
    known, structure = inputs_of(result), result.structure
    names = [
        n for n, c in known.items() if not isinstance(c, Factor) or len(c.levels) <= _MOST_LEVELS
    ]
    if len(names) > _MOST_COVARIATES:
        names = that_matter(result, names, _MOST_COVARIATES, _MOST_COVARIATES)
    rest = [name for name in known if name not in names]
    more = wrapped("others", [f"fit.comparisons() also has {listed(rest, 5)}"]) if rest else []
    if not names:
        return [more]
    table = comparisons(result, Quantity(), False, 0.95, names)
    shown = pd.DataFrame([_rounded(*row) for row in table[ESTIMATE].to_numpy()], columns=ESTIMATE)
    shown.insert(0, "contrast", table["contrast"])
    what = f"the change in the {structure.recipe.name_of_mean}, averaged over the rows"
    return [[("effects", f"{what}, with 95% intervals")], shown.set_index(table["covariate"]), more]


def _rounded(estimate: float, lower: float, upper: float) -> list[str]:
    """Write all three to the place of the second digit of the interval's width."""
    values, width = (estimate, lower, upper), upper - lower
    if not 1e-6 < width < 1e9:
        return [f"{each:.3g}" for each in values]
    places = 1 - int(np.floor(np.log10(width)))
    return [f"{round(each, places) + 0:,.{max(places, 0)}f}" for each in values]


def _verdict(result: Result, check: Callable[[], Check]) -> Lines:
    if len(result.structure.data) > _ROWS_TO_CHECK:
        return [("check", "not run for so many rows; call fit.check()")]
    if not (problems := check().problems):
        return [("check", "no problem found")]
    sentences = [each.partition(TRY)[0] for each in problems]
    return wrapped("check", sentences + ["fit.check() says what to try."] * (sentences != problems))

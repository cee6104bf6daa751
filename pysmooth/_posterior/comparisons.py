"""What each covariate does to y: one table of contrasts, averaged over the training rows."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from pysmooth._design.covariates import Covariate, Factor
from pysmooth._posterior.averages import Averaging
from pysmooth._posterior.bands import ESTIMATE, band_ends
from pysmooth._posterior.estimates import compared
from pysmooth._posterior.quantities import Quantity, summed_up
from pysmooth._posterior.results import Result, inputs_of, shares_in_bands
from pysmooth._problem.structure import Structure

_WORK = 200_000  # for each covariate
_TAILS = (0.25, 0.1, 0.0)  # the next is taken if one value fills all that lies between


def comparisons(
    result: Result,
    quantity: Quantity,
    ratio: bool,
    level: float,
    names: Iterable[str] | None = None,
) -> pd.DataFrame:
    """Compare each covariate's values with its first. It is for all covariates, or those named."""
    band_ends(level)
    known, weights = inputs_of(result), shares_in_bands(result)
    labels, estimates = [], [np.zeros((0, len(ESTIMATE)))]
    for name in known if names is None else names:
        values = _values(result.structure, known[name])
        averaging = Averaging(quantity, values.to_frame(name), np.arange(len(values)))
        by_fit = averaging.by_fit(result, _WORK)
        estimates.append(summed_up([compared(f[1:], f[:1], ratio) for f in by_fit], weights, level))
        first, *others = _written(values)
        labels += [(name, f"{other} vs {first}") for other in others]
    index = pd.MultiIndex.from_tuples(labels, names=["covariate", "contrast"])
    return quantity.table(np.vstack(estimates), index).reset_index()


def _values(structure: Structure, covariate: Covariate) -> pd.Series:
    """Return a factor's levels, or a number's lower and upper quartiles, which are values of it."""
    if isinstance(covariate, Factor):
        return pd.Series(covariate.levels, dtype=object)
    column = structure.data[covariate.name].reset_index(drop=True).dropna().sort_values()
    weights, ranks = structure.responses.copies[column.index], np.arange(len(column))
    pairs = (
        column.iloc[np.quantile(ranks, [tail, 1 - tail], method="inverted_cdf", weights=weights)]
        for tail in _TAILS
    )
    return next(pair for pair in pairs if pair.nunique() == 2)


def _written(values: pd.Series) -> list[str]:
    """Write values with as few digits, from three, as tell them apart to a few per cent."""
    if values.dtype.kind != "f":
        return list(values.astype(str))
    digits = 3 + max(0, int(np.log10(values.abs().max() / np.ptp(values))))
    whole = [len(f"{abs(each):.0f}") for each in values]
    return [f"{each:.{min(max(digits, n), 15)}g}" for each, n in zip(values, whole, strict=True)]

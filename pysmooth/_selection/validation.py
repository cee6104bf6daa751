"""Judge a stack by its refits, where leaving out one row at a time would flatter it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pysmooth._fitting.recalibrating import widened
from pysmooth._posterior.results import Fitted, Stacked
from pysmooth._posterior.scores import SEED, pit, predict_held_out, score_held_out
from pysmooth._selection.folds import Fold

_LEVEL = 0.9  # of the intervals that are made to cover
_LEAST_FACTOR, _MOST_FACTOR = 1.02, 5.0
_DRAWS, _ROUNDS = 50, 3


def validated(stacked: Stacked, folds: Sequence[Fold], refits: dict[str, list[Fitted]]) -> Stacked:
    """Return the stack with its held-out scores. In time, widen it if it was too narrow.

    Errors that persist make the folds worth few independent rows. So they set one factor, and are
    trusted neither to move the forecasts nor to narrow them.
    """
    tests = [stacked.structure.data.iloc[fold.test] for fold in folds]
    without = [
        replace(stacked, fits={name: refits[name][k] for name in stacked.fits})
        for k in range(len(folds))
    ]
    # The factor acts on each draw's score, which is not quite the mixture's, so it is refined.
    factor = 1.0
    for _ in range(_ROUNDS if stacked.structure.calendar else 0):
        if (more := _shortfall(without, tests)) < _LEAST_FACTOR:
            break
        factor = min(factor * more, _MOST_FACTOR)
        stacked, *without = (widened(each, factor) for each in (stacked, *without))

    tables = [
        score_held_out(each, test, None, _LEVEL, SEED, False, _DRAWS).assign(fold=fold.label)
        for each, test, fold in zip(without, tests, folds, strict=True)
    ]
    rows = pd.concat(tables).iloc[np.argsort(np.concatenate([fold.test for fold in folds]))]
    return replace(stacked, validation=rows[["fold", *rows.columns[:-1]]])


def _shortfall(stacks: list[Stacked], tests: list[pd.DataFrame]) -> float:
    """Return the factor by which the held-out normal scores reach further than they should."""
    u = [
        pit(predict_held_out(each, test, _DRAWS), each.structure.recipe.responses(test), SEED)
        for each, test in zip(stacks, tests, strict=True)
    ]
    reach = np.quantile(np.abs(np.concatenate(u) - 0.5), _LEVEL)
    return float(ndtri(0.5 + reach) / ndtri(0.5 + _LEVEL / 2))

"""Say in words what a stack's candidates showed about the table."""

import numpy as np
import pandas as pd

from pysmooth._base.arrays import Array, mean_and_error
from pysmooth._base.display import listed
from pysmooth._posterior.covariate_importance import importance, interval_widths
from pysmooth._posterior.results import Stacked
from pysmooth._selection import candidates

_STANDARD_ERRORS, _LEAST_GAIN = 2.0, 0.005  # for a gain in log score to count
_SLIGHT = 0.1  # of the response's sd: a covariate that does less explains under 1% of its variance
_UNEVEN = 1.5  # a ratio of intervals' widths that is worth a remark
_MOST_NAMED = 10


def findings(
    stacked: Stacked, scores: pd.DataFrame, weights: Array | None, pairs: list[tuple[str, str]]
) -> tuple[str, ...]:
    """Return a few sentences, given each candidate's held-out log density at each row."""
    moves = importance(stacked)
    if moves.empty:
        return ()
    found = [
        *_covariates(moves, _usual_sd(stacked.structure.responses.repeated().rate)),
        _interactions(stacked, scores, weights, pairs, len(moves)),
        _spread(stacked),
        "The zeros follow a regression of their own." * bool(stacked.structure.zeros),
    ]
    return tuple(filter(None, found))


def _usual_sd(y: Array) -> float:
    """Return the sd of the response, with any outliers clipped."""
    return float(np.clip(y, *np.quantile(y, [0.02, 0.98])).std() or y.std())


def _covariates(moves: pd.Series, sd: float) -> list[str]:
    matter, slight = moves[moves >= _SLIGHT * sd], moves.index[moves < _SLIGHT * sd]
    sizes = [f"{name} by {_rounded(size)}" for name, size in matter.items()]
    return [
        f"The prediction typically moves with {listed(sizes, _MOST_NAMED)}." if sizes else "",
        f"It moves little with {listed(list(slight), _MOST_NAMED)}."
        if sizes and len(slight)
        else "",
        "" if sizes else "No covariate moves the prediction much.",
    ]


def _interactions(
    stacked: Stacked,
    scores: pd.DataFrame,
    weights: Array | None,
    pairs: list[tuple[str, str]],
    covariates: int,
) -> str:
    additive = [name for name in scores if candidates.CANDIDATES[name].is_additive]
    others = [name for name in scores if name not in additive]
    if not additive or not others:
        return ""
    best, simple = (stacked.table["log_score"][names].idxmax() for names in (others, additive))
    gain = _gain((scores[best] - scores[simple]).to_numpy(), weights)
    if covariates == 1:
        return gain and f"The effect is rougher than a smooth curve: {best!r} {gain}."
    if not gain:
        return "There is no clear sign of interactions beyond the formula's own."
    named = f", above all {listed([f'{a} with {b}' for a, b in pairs[:3]])}" if pairs else ""
    cause = "Effects interact" if pairs else "Effects interact, or have steps"
    return f"{cause}{named}: {best!r} {gain}."


def _spread(stacked: Stacked) -> str:
    narrow, wide = np.quantile(interval_widths(stacked), [0.1, 0.9])
    if wide <= _UNEVEN * narrow or stacked.structure.recipe.labels:
        return ""
    return (
        f"The spread varies: the 90% interval is at most {_rounded(narrow)} wide for a tenth of "
        f"the rows, and at least {_rounded(wide)} for another."
    )


def _gain(by_row: Array, weights: Array | None) -> str:
    """Return the gain in words, or nothing if it is not clear."""
    gain, error = mean_and_error(by_row, weights)
    clear = gain > max(_STANDARD_ERRORS * error, _LEAST_GAIN)
    return f"gains {gain:.2f} ± {error:.2f} in log score" if clear else ""


def _rounded(size: float) -> str:
    return np.format_float_positional(size, 2, fractional=False, trim="-")

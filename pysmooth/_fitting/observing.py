"""Refuse rows that cannot have been observed as their columns say."""

import numpy as np
import pandas as pd

from pysmooth._base.arrays import Array
from pysmooth._base.errors import InputError
from pysmooth._margins.support import Support
from pysmooth._problem.recipe import Recipe

_IMPLAUSIBLE = np.log(0.01)


def check(recipe: Recipe, data: pd.DataFrame, support: Support) -> None:
    """Refuse what no model could explain, and options that do not go together."""
    roles, rows, y = recipe.roles, recipe.responses(data), repr(recipe.response)
    low, high = rows.ends()
    if roles.upper:
        wrong = (data[roles.upper].to_numpy() < rows.y) & (low > -np.inf)
        _refuse(data, wrong, f"{roles.upper!r} is below {y}", "It is the interval's upper end")
    if rows.entry is not None:
        wrong = np.where(np.isinf(high), low < rows.entry, high <= rows.entry)
        way = "A row is seen only above its entry; one that has no such limit takes -inf"
        _refuse(data, wrong, f"{y} is not above {roles.entry!r}", way)
    if rows.trials is not None:
        wrong = (rows.y > rows.trials) | (rows.y < 0) | (~rows.censored & (rows.y % 1 > 0))
        way = "The response is the number of successes, so multiply any share by its trials"
        _refuse(data, wrong, f"{y} is not a whole number from 0 to {roles.trials!r}", way)
        if not recipe.has_margin("auto") or np.isfinite(recipe.bounds).any():
            raise InputError("Successes out of trials are binomial. Drop margin and bounds.")
        if not high.any() or (low == rows.trials).all():
            raise InputError("Every trial has the same outcome, so there is nothing to model.")
    if min(((low > support.bounds[0]) | (low == high)).sum(), np.isfinite(high).sum()) < 2:
        flag = roles.censored or roles.event or roles.upper
        raise InputError(
            f"Nearly every row is censored. Check that {flag!r} marks the "
            f"{'events' if roles.event else 'censored rows'}, and not the others."
        )
    if support.events and (recipe.noise == "student" or roles.precision):
        raise InputError(
            "Counts with an exposure or trials take no Student noise or precision. Drop that, or "
            "model the count over its size as a number."
        )
    if support.events and rows.side is not None and not recipe.is_joint:
        raise InputError(
            "Counts with an exposure take no censoring in the paper's models. Use noise='free'."
        )
    if support.events and not recipe.is_joint and rows.y.max() == 1:
        # Poisson counts with these means would have had no 2 among them with a chance of this log.
        means = rows.size * rows.y.mean() / np.mean(rows.size)
        if np.sum(np.log1p(means) - means) < _IMPLAUSIBLE:
            raise InputError(
                f"{y} is only ever 0 or 1, so over an exposure it is no Poisson count, and its "
                "mean could pass 1. For the chance of any event, use noise='free'."
            )
    if support.events and recipe.is_joint and recipe.bounds[0] > 0:
        raise InputError(
            "Counts with an exposure start at 0. Drop bounds; for counts that are seen only above "
            "a value, name a column of it as entry."
        )
    if rows.exposure is not None and hasattr(recipe.margin, "pmf"):
        raise InputError("With an exposure, counts are Poisson given their rate. Drop margin.")
    if "zeros" in recipe.formulas and not recipe.has_margin("auto", "joint") and not support.events:
        raise InputError("zeros goes with margin='auto'. Drop margin.")


def _refuse(data: pd.DataFrame, wrong: Array, fault: str, rule: str) -> None:
    if wrong.any():
        where = f"In {wrong.sum():,} row(s), such as {data.index[wrong.argmax()]}"
        raise InputError(f"{where}, {fault}. {rule}. Correct or drop those rows.")

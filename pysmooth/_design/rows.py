"""Prepare whole tables: the training rows, and new rows to predict."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pysmooth._base import limits
from pysmooth._base.arrays import Array
from pysmooth._base.errors import (
    ExtrapolationWarning,
    FormulaError,
    InputError,
    MissingValueWarning,
    NewLevelWarning,
    warn,
)
from pysmooth._design.covariates import Boosted, Coding, Covariate, Factor, sources
from pysmooth._design.formula import Formula
from pysmooth._tables.columns import Kind, Table, convert, kind_of, select


def uses(formulas: Sequence[Formula]) -> dict[str, str]:
    """Map each column to its use: "s" if it must be ordered, "C" if a factor, "" if either."""
    found = {str(formulas[0].response): "s"}
    for spec in (spec for formula in formulas for spec in formula.terms):
        for name in spec.names:
            use = spec.function if spec.function in ("s", "C") and name in spec.columns else ""
            use = "C" if name in spec.factors else use
            if name == formulas[0].response:
                raise FormulaError(f"{name!r} is the response, so it cannot be a covariate too.")
            if {found.get(name), use} == {"s", "C"}:
                raise FormulaError(f"{name!r} is both smoothed and a factor. Copy the column.")
            found[name] = use or found.get(name, "")
    for formula in formulas:
        plain = [spec.columns for spec in formula.terms if spec.function in ("", "C")]
        if len(set(plain)) < len(plain):
            raise FormulaError("A column appears both bare and in C(). Keep one of them.")
    return found


def training_rows(formulas: Sequence[Formula], table: Table) -> tuple[pd.DataFrame, Array]:
    """Return a clean copy of the used columns' complete rows, and a mask of the rows kept."""
    used, response = uses(formulas), formulas[0].response
    frame = select(table, list(used))
    limits.check(limits.ROWS, len(frame), "Fit a random sample of the rows.")
    if frame.empty:
        raise InputError(f"The table has no rows; a fit needs at least {limits.MIN_ROWS}.")
    columns = {}
    for name, use in used.items():
        kind: Kind = "factor" if use == "C" else kind_of(frame[name], ordered=use == "s")
        columns[name] = convert(frame[name], "number" if name == response else kind).array
    data = pd.DataFrame(columns, index=frame.index.copy(deep=True))

    missing = data.isna()
    kept = ~missing.any(axis=1).to_numpy()
    gaps = ", ".join(repr(name) for name in data if missing[name].any())
    if kept.sum() < limits.MIN_ROWS:
        reason = f" without a missing value in {gaps}" if gaps else ""
        raise InputError(
            f"The table has {kept.sum()} rows{reason}; a fit needs at least {limits.MIN_ROWS}."
        )
    if gaps:
        count = f"{(~kept).sum()} of {len(kept)} rows"
        warn(f"Dropped {count} for a missing value in {gaps}.", MissingValueWarning)
        data = data[kept]
    if data[response].min() == data[response].max():
        raise InputError(f"The response {response!r} is constant, so there is nothing to model.")
    return data, kept


def encode(
    codings: Sequence[Coding], table: Table, *, quiet: bool = False
) -> tuple[Array, pd.Index]:
    """Code new rows, shape (rows, len(codings)), with one warning for each kind of surprise."""
    frame = select(table, list(dict.fromkeys(each.name for each in sources(codings))))
    outside, new = {}, {}
    by_trees: dict[int, Array] = {}

    def from_table(each: Covariate) -> Array:
        codes, surprising = each.encode(frame[each.name])
        if surprising.any() and isinstance(each, Factor):
            new[each.name] = list(map(str, frame[each.name][surprising].unique()[:5]))
        elif surprising.any():
            outside[each.name] = surprising
        return codes

    def from_trees(each: Boosted) -> Array:
        key = id(each.forest.leaves)  # the mean, the scale and a stack's fits may share a forest
        if key not in by_trees:
            by_trees[key] = each.encode(np.column_stack(list(map(from_table, each.sources))))
        return by_trees[key]

    coded = np.empty((len(frame), len(codings)), order="F")
    for position, each in enumerate(codings):
        coded[:, position] = from_trees(each) if isinstance(each, Boosted) else from_table(each)
    if outside and not quiet:
        count = np.any(list(outside.values()), axis=0).sum()
        warn(
            f"{count} of {len(frame)} rows lie outside the training range of "
            f"{', '.join(map(repr, outside))} and are held at its edge.",
            ExtrapolationWarning,
        )
    if new:
        listed = "; ".join(f"{name!r} has {levels}" for name, levels in new.items())
        warn(
            f"Levels not seen in training are predicted from the prior: {listed}.", NewLevelWarning
        )
    return coded, frame.index

"""Prepare whole tables: the training rows, and new rows to predict."""

import re
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, TypeGuard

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
    PysmoothWarning,
    SpellingWarning,
    warn,
)
from pysmooth._design.covariates import (
    Boosted,
    Coding,
    Covariate,
    Factor,
    Gap,
    Numeric,
    Offset,
    is_factor,
    sources,
    with_gap_level,
)
from pysmooth._design.formula import Formula
from pysmooth._design.roles import Roles, as_codes, cleaned
from pysmooth._tables.cells.spelling import Conventions, Spelling
from pysmooth._tables.columns import Table, convert, names_of, select, typed
from pysmooth._tables.text import MANY_LEVELS, are_codes, is_text

_MOST, _MOST_SQUARED = 1e305, 1e150
_FULL_STOP, _RARE = re.compile(r"\.(?!\d)"), 0.1


def uses(formulas: Sequence[Formula]) -> dict[str, str]:
    """Map each column to its use: "s" if it must be ordered, "C" if a factor, "" if either.

    A column with both a line or a smooth and offsets, as in ``year + (1 | year)``, keeps its type.
    """
    found, both = {str(formulas[0].response): "s"}, set[str]()
    for formula in formulas:
        ordered = {name for t in formula.terms if t.function in ("", "s") for name in t.columns}
        both |= ordered & {term.columns[0] for term in formula.terms if term.function == "C"}
    for spec in (spec for formula in formulas for spec in formula.terms):
        for name in spec.names:
            use = "s" if spec.function == "s" and name in spec.columns else ""
            use = "C" if spec.as_factor(name) and name not in both else use
            if name == formulas[0].response:
                raise FormulaError(f"{name!r} is the response, so it cannot be a covariate too.")
            if {found.get(name), use} == {"s", "C"}:
                raise FormulaError(f"{name!r} is both smoothed and a factor. Copy the column.")
            found[name] = use or found.get(name, "")
    return found


def training_rows(
    formulas: Sequence[Formula], table: Table, roles: Roles, labels: Sequence[str], keep: bool
) -> tuple[pd.DataFrame, Array, Conventions]:
    """Return a clean copy of the used columns' complete rows, their mask, and how text was read.

    A response with `labels` is coded by their positions. Rows of weight 0 or with no trials are
    not kept. A missing `upper` is an open end, and no gap. With `keep`, only a gap in the response
    or a role drops a row; that of a factor becomes a level, and that of a number stays NaN.
    """
    used, response = uses(formulas), formulas[0].response
    _check_roles(roles, used, response)
    frame = select(table, list(dict.fromkeys([*used, *roles.named.values()])))
    limits.check(limits.ROWS, len(frame), "Fit a random sample of the rows.")
    if frame.empty:
        raise InputError(f"The table has no rows; a fit needs at least {limits.MIN_ROWS}.")
    columns, spelling = {}, Spelling()
    for name, use in used.items():
        column = frame[name]
        if name == response:
            column = as_codes(column, labels) if labels else convert(column, "number", spelling)
        elif use == "C":
            column = convert(column, "factor")
        else:
            column = typed(column, spelling, smoothed=use == "s")
            if is_factor(column) and is_text(frame[name]):
                _doubt_codes(column)
        if is_factor(column):
            _doubt_spelling(column, is_text(frame[name]))
        elif column.dtype.kind == "f":
            _check_magnitude(column, _MOST_SQUARED if name == response else _MOST)
        columns[name] = column.array
    for role, name in roles.named.items():
        if role != "series" or name not in used:  # a series' number may also be a line
            columns[name] = cleaned(role, frame[name], spelling).array
    data = pd.DataFrame(columns, index=frame.index.copy(deep=True))

    if roles.upper and (data[response].isna() & np.isfinite(data[roles.upper])).any():
        raise InputError(
            f"Some rows have {roles.upper!r} but no {response!r}. If they are only known to lie "
            f"below {roles.upper!r}, give them the least possible {response!r}, such as 0."
        )
    missing = data.drop(columns=roles.upper or []).isna()
    optional = [name for name in used if keep and name not in (response, *roles.named.values())]
    missing = missing.drop(columns=optional)
    kept = ~missing.any(axis=1).to_numpy()
    gaps = ", ".join(repr(name) for name in missing if missing[name].any())
    _check_size(data[kept] if gaps else data, roles, gaps)
    if gaps:
        count = f"{(~kept).sum()} of {len(kept)} rows"
        warn(f"Dropped {count} for a missing value in {gaps}.", MissingValueWarning)
    for name in filter(None, [roles.weights, roles.trials]):
        kept &= data[name].to_numpy() > 0
    data = data if kept.all() else data[kept]
    data = data.assign(
        **{
            name: _with_gaps(data[name])
            for name in optional
            if data[name].hasnans and used[name] != "s"
        }
    )
    if data[list(filter(None, [response, roles.upper, roles.trials]))].nunique().max() < 2:
        raise InputError(f"The response {response!r} is constant, so there is nothing to model.")
    return data, kept, spelling.found


def _with_gaps(column: pd.Series) -> Any:
    """A number that has one value beside its gaps only tells whether it is there."""
    if is_factor(column) or column.nunique() < 2:
        column = with_gap_level(column if is_factor(column) else convert(column, "factor"))
    return column.array


def _doubt_codes(column: pd.Series) -> None:
    levels = pd.Series(column.cat.categories)
    if len(levels) >= MANY_LEVELS and are_codes(levels):
        warn(
            f"Column {column.name!r} holds whole numbers as text, and is taken for a factor of "
            f"{len(levels):,} levels. Confirm that with C(), or convert it with pandas.to_numeric.",
            PysmoothWarning,
        )


def _check_magnitude(column: pd.Series, most: float) -> None:
    """Refuse numbers whose range, or for the response its square, would overflow or vanish."""
    size = column.abs().max()
    if size > most or 0 < size < 1 / most:
        fault = "large" if size > 1 else "small"
        raise InputError(
            f"Column {column.name!r} reaches {size:.3g}, which is too {fault} to compute with. "
            "Give it in other units; or if that value stands for a gap, make it NaN."
        )


def _doubt_spelling(column: pd.Series, from_text: bool) -> None:
    """Categories may be meant so, as AA and Aa are. Among those only a rare one is doubted."""
    counts = column.value_counts()
    first: dict[str, str] = {}
    for level, count in counts[counts > 0].items():
        common = first.setdefault(_FULL_STOP.sub("", str(level)).casefold(), str(level))
        if common != level and (from_text or count < _RARE * counts[common]):
            warn(
                f"Column {column.name!r} has {level!r} in {count:,} row(s) and {common!r} in "
                f"{counts[common]:,}, which are taken for two levels. If they are one, spell them "
                "alike.",
                SpellingWarning,
            )
            return


def _check_roles(roles: Roles, used: dict[str, str], response: str | None) -> None:
    for role, name in roles.named.items():
        if name == response:
            raise InputError(f"{name!r} is the response, so it cannot be {role}= too.")
        if used.get(name) == "C" and role != "series":
            raise InputError(f"{name!r} is both {role}= and a factor. Copy the column.")
    others = [*used, *roles.named.values()]
    for name in filter(None, [roles.censored, roles.event, roles.upper]):
        if others.count(name) > 1:
            raise InputError(f"{name!r} marks censoring, so it can have no other use.")


def _check_size(complete: pd.DataFrame, roles: Roles, gaps: str) -> None:
    least = f"a fit needs at least {limits.MIN_ROWS}"
    reason = f" without a missing value in {gaps}" if gaps else ""
    if roles.weights is None or complete.empty:
        if len(complete) < limits.MIN_ROWS:
            raise InputError(f"The table has {len(complete)} rows{reason}; {least}.")
    elif not (total := complete[roles.weights].sum()):
        raise InputError(f"Every weight in {roles.weights!r} is zero, so no row counts.")
    elif total < limits.MIN_ROWS:
        raise InputError(
            f"Weights count rows, and {roles.weights!r} adds up to {total:g}; {least}. "
            "If they are only relative, divide them by their mean."
        )


def encode(
    codings: Sequence[Coding],
    table: Table,
    *,
    quiet: bool = False,
    moved: Mapping[str, Array] | None = None,
) -> tuple[Array, pd.Index]:
    """Code new rows, shape (rows, len(codings)), with one warning for each kind of surprise.

    `quiet` drops the warning of values outside their range. A covariate that is `moved` is put
    at those shares of its range, in all but its cyclic terms. With any `moved`, even an empty one,
    nothing warns.
    """
    read = [*sources(codings), *(each for each in codings if isinstance(each, Offset))]
    frame = select(table, list(dict.fromkeys(each.name for each in read)))
    outside, new = {}, {}
    by_trees: dict[int, Array] = {}

    @cache  # the parts, their trees and a stack's fits all read the same factors
    def from_table(each: Covariate | Gap | Offset) -> Array:
        if moved and each.name in moved and _has_ends(each):
            return each.at(moved[each.name])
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
    if outside and not quiet and moved is None:
        count = np.any(list(outside.values()), axis=0).sum()
        warn(
            f"{count} of {len(frame)} rows lie outside the training range of "
            f"{', '.join(map(repr, outside))} and are held at its edge. "
            "To continue the trend, predict with extrapolate=True.",
            ExtrapolationWarning,
        )
    if new and moved is None:
        listed = "; ".join(f"{name!r} has {levels}" for name, levels in new.items())
        warn(
            f"Levels not seen in training are predicted from the prior: {listed}.", NewLevelWarning
        )
    return coded, frame.index


def overshoots(codings: Sequence[Coding], table: Table) -> dict[str, Array]:
    """Return `Numeric.overshoot` of each covariate that leaves its training range."""
    ranged = {each.name: each for each in sources(codings) if _has_ends(each)}
    frame = select(table, list(ranged))
    found = {name: each.overshoot(frame[name]) for name, each in ranged.items()}
    return {name: beyond for name, beyond in found.items() if beyond.any()}


def require_roles(table: Table, roles: Mapping[str, str]) -> None:
    """Refuse new rows that lack the column of one of these roles."""
    present = names_of(table)
    for role, name in roles.items():
        if name not in present:
            unit = {"exposure": "a rate", "trials": "a chance", "precision": "one reading"}[role]
            raise InputError(
                f"The table has no column {name!r}, which is the {role}. Give it as 1 for {unit}."
            )


def _has_ends(covariate: Coding) -> TypeGuard[Numeric]:
    return isinstance(covariate, Numeric) and not covariate.cyclic

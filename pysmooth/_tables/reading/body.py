"""Tell the rows of data from what else stands under a header: notes, totals and other tables.

A grid has the file's lines as its index, positions as its columns, and NaN in empty cells.
"""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from pysmooth._base.errors import InputError, PysmoothWarning, warn
from pysmooth._tables.cells.column import Cell, to_cell
from pysmooth._tables.cells.dates import DATE_LIKE
from pysmooth._tables.cells.missing import AMONG_VALUES
from pysmooth._tables.cells.numerals import NUMBER_LIKE
from pysmooth._tables.cells.spelling import Spelling

_REMARK = r"\s*(?:#(?: |$)|```)"
_NOTE = re.compile(r"(?i)(?:sources?|notes?|quelle|data)\b.*:|[*†©]")
_WORDS = "(?:grand |sub-?)?totals?|sum(?:me|a)?|gesamt|insgesamt|totaal|totale|итого|[合总総][計计]"
_TOTAL = re.compile(rf"(?i)(?:{_WORDS}|mean|average|overall|all)\W*(?:\(.*\))?")
_PART_TOTAL = re.compile(rf"(?i)\b(?:{_WORDS})\b|^all\b")
_SAMPLED, _AT_ENDS = 200, 4  # rows: to tell the columns of values, and to look at for totals
_ROUNDING = 1e-3  # of a sum that was rounded after it was taken


def body(
    grid: pd.DataFrame, names: list[str], spelling: Spelling, real: Collection[str]
) -> pd.DataFrame:
    """Return the rows of data. No row is a total for holding one of the `real` labels."""
    filled = grid.notna().to_numpy().sum(axis=1)
    skipped, first = filled == 0, grid.iloc[:, 0]
    if len(names) > 1:
        skipped[filled == 1] = first[filled == 1].astype(str).str.match(_REMARK)
        for at in np.flatnonzero(
            first.isin(names[:1]) if names[0] else first.isna() & ~skipped
        ).tolist():
            skipped[at] |= _texts(grid, at)[: len(names)] == names  # where files were joined
    after_gap = np.append(False, filled[:-1] == 0)[~skipped] & (4 * skipped.sum() < len(grid))
    grid = grid[~skipped] if skipped.any() else grid
    if len(names) > 1 and len(grid) > 1:
        grid = grid.iloc[: _end_of_data(grid, after_gap, spelling)]
        totals = grid.index[_totals(grid, real)]
        if len(totals):
            listed = (
                f"{spelling.unit} {', '.join(map(str, totals[:5]))}{', ...' * (len(totals) > 5)}"
            )
            advice = "If such a row is data, pass its label to --not-missing"
            warn(f"Left out a row of totals, in {listed}. {advice}.", PysmoothWarning)
            grid = grid.drop(totals)
    return grid


def _end_of_data(grid: pd.DataFrame, after_gap: np.ndarray, spelling: Spelling) -> int:
    """Return where any notes begin, and refuse a second table."""
    sample = grid.iloc[: min([_SAMPLED, *np.flatnonzero(after_gap[1:])[:1] + 1])]
    counts = sample.map(lambda cell: _is_value(str(to_cell(cell)))).sum()
    valued = np.flatnonzero(2 * counts > sample.count())
    absent = AMONG_VALUES | {text.lower() for text in spelling.options.missing}

    def is_note(at: int) -> bool:
        row = _texts(grid, at)
        words = sum(not _is_value(row[k]) and row[k].lower() not in absent for k in valued)
        alone = (
            bool(row[0])
            and not any(row[1:])
            and not _is_value(row[0])
            and row[0].lower() not in absent
        )
        if _NOTE.match(row[0]) and (after_gap[at] or alone):
            return True
        return (
            words > sum(_is_value(row[k]) for k in valued)
            and (after_gap[at] or alone)
            or alone
            and after_gap[at]
        )

    end = next((at for at in np.flatnonzero(after_gap).tolist() if at and is_note(at)), len(grid))
    for at in range(end, len(grid)):
        row = _texts(grid, at)
        if sum(map(_is_value, row)) >= sum(map(bool, row)) / 2 and sum(map(bool, row)) > 1:
            place = f"{spelling.unit.capitalize()} {grid.index[end]}"
            raise InputError(f"{place} starts another table, or a section. Keep one table a file.")
    while end > 1 and is_note(end - 1):
        end -= 1
    if end < len(grid):
        start = (
            f"{spelling.unit} {grid.index[end]} on, {' '.join(_texts(grid, end)).strip()[:40]!r}"
        )
        warn(f"Left out the notes under the table, from {start}.", PysmoothWarning)
    return end


def _totals(grid: pd.DataFrame, real: Collection[str]) -> list[int]:
    """Find totals at either end; and, if there is one, any subtotals between."""
    found: list[int] = []
    for at in range(len(grid) - 1, max(len(grid) - 1 - _AT_ENDS, 0), -1):
        named = any(
            _TOTAL.fullmatch(text) and _is_lone(grid, k, at)
            for k, text in enumerate(_texts(grid, at))
        )
        if not set(_texts(grid, at)) & set(real) and (
            named or _sums(grid.iloc[:at], grid.iloc[at])
        ):
            found = list(range(at, len(grid)))
        elif not found:
            break
    if _PART_TOTAL.search(" ".join(_texts(grid, 0))) and _sums(grid.iloc[1:], grid.iloc[0]):
        found += [0] * (not set(_texts(grid, 0)) & set(real))
    if found or _PART_TOTAL.search(" ".join(_texts(grid, -1))):
        named_rows = grid.map(
            lambda c: isinstance(c, str) and c not in real and bool(_PART_TOTAL.search(c))
        )
        start = 0
        for at in np.flatnonzero(named_rows.any(axis=1)).tolist():
            found += [at] * _sums(grid.iloc[start:at], grid.iloc[at])
            start = at + 1
    return sorted(set(found))


def _sums(rows: pd.DataFrame, row: pd.Series) -> bool:
    """Say whether a row is the sum of others: in two columns, or in one if it is marked out."""
    totals, agree = pd.to_numeric(row, errors="coerce"), 0
    for position, total in totals.dropna().items():
        # Most last rows are plainly too small, which a few others show at little cost.
        if pd.to_numeric(rows[position].iloc[:_SAMPLED], errors="coerce").abs().max() < abs(total):
            parts = pd.to_numeric(rows[position], errors="coerce")
            agree += parts.count() > 1 and abs(parts.sum() - total) <= _ROUNDING * abs(total)
    blanked = (row.isna() & rows.iloc[:_SAMPLED].notna().all()).any()
    named = any(isinstance(cell, str) and _PART_TOTAL.search(cell) for cell in row)
    return bool(agree and named or len(rows) > _AT_ENDS and agree + blanked > 1)


def _is_lone(grid: pd.DataFrame, position: int, at: int) -> bool:
    """A label that other rows have too is a level."""
    return bool((grid.iloc[:, position] == grid.iat[at, position]).sum() == 1)


def _is_value(text: str) -> bool:
    return bool(NUMBER_LIKE.fullmatch(text) or DATE_LIKE.match(text))


def _texts(grid: pd.DataFrame, at: int) -> list[str]:
    cells: list[Cell] = [to_cell(grid.iat[at, k]) for k in range(grid.shape[1])]
    return [str(cell).strip() for cell in cells]

"""Tell the rows of data from what else stands under a header: notes, totals and other tables.

A grid has the file's lines as its index, positions as its columns, and NaN in empty cells.
"""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from pysmooth._base.errors import InputError, PysmoothWarning, warn
from pysmooth._tables.cells.column import to_cell, to_text
from pysmooth._tables.cells.dates import DATE_LIKE
from pysmooth._tables.cells.missing import AMONG_VALUES
from pysmooth._tables.cells.numerals import NUMBER_LIKE
from pysmooth._tables.cells.spelling import Spelling

_REMARK = r"\s*(?:#(?: |$)|```)"
_NOTE = re.compile(r"(?i)(?:sources?|notes?|quelle|data)\b.*:|[*†©]|\(\d+ rows?\b")
_YEAR = re.compile(r"(?:19|20)\d\d")
_WORDS = "(?:grand |sub-?)?totals?|sum(?:me|a)?|gesamt|insgesamt|totaal|totale|итого|[合总総][計计]"
_TOTAL = re.compile(rf"(?i)(?:{_WORDS}|mean|average|overall|all)\W*(?:\(.*\))?")
_PART_TOTAL = re.compile(rf"(?i)\b(?:{_WORDS})\b|^all\b")
_SAMPLED, _AT_ENDS = 50, 4  # rows: to tell the columns of values, and to look at for totals
_SENTENCE = 5  # spaces, from which a lone cell is prose and no label
_ROUNDING = 1e-3  # of a sum that was rounded after it was taken


def body(
    grid: pd.DataFrame, names: list[str], spelling: Spelling, real: Collection[str]
) -> pd.DataFrame:
    """Return the rows of data. No row is a total for holding one of the `real` labels."""
    filled = sum(column.notna().to_numpy().astype(np.int16) for _, column in grid.items())
    blank, first = np.asarray(filled == 0), grid[0]
    skipped = blank.copy()
    if len(names) > 1 and first.dtype.kind == "O":
        skipped[filled == 1] = first[filled == 1].astype(str).str.match(_REMARK, na=False)
        alike = first.isin(names[:1]) if names[0] else first.isna() & ~blank
        for at in np.flatnonzero(alike).tolist():  # The header comes again where files were joined.
            skipped[at] |= (again := _texts(grid, at)[: len(names)] == names)
            if again and blank[at - 1]:
                place = f"The header comes again in {spelling.unit} {grid.index[at]}"
                warn(f"{place}, and the rows under it are read as more data.", PysmoothWarning)
    # In a file that is double-spaced, a gap means nothing.
    after_gap = np.append(False, blank[:-1])[~skipped] & (4 * blank.sum() < len(grid))
    grid = grid[~skipped] if skipped.any() else grid
    if len(names) == 1 or len(grid) < 2:
        return grid
    grid = grid.iloc[: _end_of_data(grid, after_gap, spelling)]
    comma = "," in (spelling.options.decimal or spelling.marks)
    if not len(totals := grid.index[_totals(grid, real, comma)]):
        return grid
    listed = f"{spelling.unit} {', '.join(map(str, totals[:5]))}{', ...' * (len(totals) > 5)}"
    advice = "If such a row is data, pass its label to --not-missing"
    warn(f"Left out a row of totals, in {listed}. {advice}.", PysmoothWarning)
    return grid.drop(totals)


def _end_of_data(grid: pd.DataFrame, after_gap: np.ndarray, spelling: Spelling) -> int:
    """Return where any notes begin, and refuse a second table."""
    gaps = [at for at in np.flatnonzero(after_gap).tolist() if at]
    sample = grid.iloc[: min([_SAMPLED, *gaps])].astype(object)
    counts = sample.map(lambda cell: _is_value(str(to_cell(cell)))).sum()
    valued = np.flatnonzero(2 * counts > sample.count())  # the columns of numbers or dates
    first = _texts(grid, 0)
    absent = AMONG_VALUES | {text.lower() for text in spelling.options.missing}

    def is_note(at: int) -> bool:
        row = _texts(grid, at)
        is_word = [not _is_value(text) and text.lower() not in absent for text in row]
        noted = bool(_NOTE.match(row[0])) or row[0].count(" ") >= _SENTENCE and not any(row[1:])
        alone = (is_word[0] or noted) and not any(row[1:])
        wordy = sum(is_word[k] - _is_value(row[k]) for k in valued) > 0
        years = sum(bool(_YEAR.fullmatch(row[k])) and not _YEAR.match(first[k]) for k in valued) > 1
        return sum([alone, bool(after_gap[at]), wordy or years or noted]) > 1

    end = next(filter(is_note, gaps), len(grid))
    for at in range(end + 1, len(grid)):
        row = [text for text in _texts(grid, at) if text]
        if 2 * sum(map(_is_value, row)) >= len(row) > 1:
            place = f"{spelling.unit.capitalize()} {grid.index[end]}"
            raise InputError(f"{place} starts another table, or a section. Keep one table a file.")
    while end > 1 and is_note(end - 1):
        end -= 1
    if end < len(grid):
        place, words = f"{spelling.unit} {grid.index[end]}", " ".join(_texts(grid, end)).strip()
        warn(f"Left out the notes under the table, from {place}: {words[:40]!r}.", PysmoothWarning)
    return end


def _totals(grid: pd.DataFrame, real: Collection[str], comma: bool) -> list[int]:
    """Find totals at either end; and, if there is one, any subtotals between."""
    found: list[int] = []
    for at in range(len(grid) - 1, max(len(grid) - 1 - _AT_ENDS, 0), -1):
        row = _texts(grid, at)
        # A label that other rows have too is a level.
        named = any(
            _TOTAL.fullmatch(t) and (grid[k] == grid.iat[at, k]).sum() == 1
            for k, t in enumerate(row)
        )
        if not set(row) & set(real) and (named or _sums(grid.iloc[:at], grid.iloc[at], comma)):
            found = list(range(at, len(grid)))
        elif not found:
            break
    if _PART_TOTAL.search(" ".join(_texts(grid, 0))) and _sums(grid.iloc[1:], grid.iloc[0], comma):
        found += [0] * (not set(_texts(grid, 0)) & set(real))
    if found or _PART_TOTAL.search(" ".join(_texts(grid, -1))):
        named_rows = grid.astype(object).map(
            lambda c: isinstance(c, str) and c not in real and bool(_PART_TOTAL.search(c))
        )
        start = 0
        for at in np.flatnonzero(named_rows.any(axis=1)).tolist():
            found += [at] * _sums(grid.iloc[start:at], grid.iloc[at], comma)
            start = at + 1
    return sorted(set(found))


def _sums(rows: pd.DataFrame, row: pd.Series, comma: bool) -> bool:
    """Say whether a row is the sum of others: in two columns, or in one if it is marked out."""

    def numbers(cells: pd.Series) -> pd.Series:
        plain = str.maketrans(",", ".", ". '") if comma else str.maketrans("", "", ", '$")
        if cells.dtype.kind not in "iuf":
            cells = cells.astype(object).map(
                lambda c: c.translate(plain) if isinstance(c, str) else to_cell(c)
            )
        return pd.to_numeric(cells, errors="coerce")

    agree = 0
    for position, total in numbers(row).dropna().items():
        # Most last rows are plainly too small, which a few others show at little cost.
        if numbers(rows[position].iloc[:_SAMPLED]).abs().max() < abs(total):
            parts = numbers(rows[position])
            agree += parts.count() > 1 and abs(parts.sum() - total) <= _ROUNDING * abs(total)
    blanked = (row.isna() & rows.iloc[:_SAMPLED].notna().all()).any()
    named = any(isinstance(cell, str) and _PART_TOTAL.search(cell) for cell in row)
    return bool(agree and named or len(rows) > _AT_ENDS and agree + blanked > 1)


def _is_value(text: str) -> bool:
    return bool(NUMBER_LIKE.fullmatch(text) or DATE_LIKE.match(text))


def _texts(grid: pd.DataFrame, at: int) -> list[str]:
    return [to_text(to_cell(grid.iat[at, k])).strip() for k in range(grid.shape[1])]

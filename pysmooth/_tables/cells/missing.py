"""Decide which cells are missing."""

import re
from contextlib import suppress

import numpy as np

from pysmooth._base.errors import InputError, PysmoothWarning, warn
from pysmooth._tables.cells.column import Column, tidy
from pysmooth._tables.cells.spelling import ReadOptions

_ALWAYS = {
    *("", "n/a", "n.a.", "<na>", "null", "(null)", "\\n", "?", ".", "--", "–", "—"),
    *("#n/a", "#na", "#nv", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"),
}
# Beside numbers or dates these can only mean "missing"; beside labels they may be labels.
AMONG_VALUES = _ALWAYS | {
    "na",
    "nan",
    "-nan",
    "nat",
    "none",
    "nil",
    "missing",
    "n.d.",
    "-",
    "..",
    "...",
}
# Letter case matters here: Na is sodium and Nan is a name.
_AMONG_LABELS = {"NA", "na", "NaN", "nan", "NAN", "NaT", "-"}


def missing_values(column: Column) -> np.ndarray:
    """Mark the distinct cells that are missing, if the column holds numbers or dates."""
    return _mark(column, AMONG_VALUES, set())


def missing_labels(column: Column) -> np.ndarray:
    """Mark the distinct cells that are missing, if the column holds labels."""
    cells, options = column.cells, column.options
    gone = _mark(column, _ALWAYS, _AMONG_LABELS - ({"-"} if "+" in cells else set()))
    unsettled = {"NA", "None"} - {*options.missing, *options.not_missing}
    if "NA" in unsettled and "NA" in cells:
        others = [str(cells[index]) for index in np.flatnonzero(~gone)]
        if others and all(re.fullmatch("[A-Z]{2,5}", other) for other in others):
            raise InputError(
                f"{column.cite(cells.index('NA'))}, which may be missing or a code like "
                f"{others[0]!r}; pass --missing NA or --not-missing NA."
            )
    if "None" in unsettled and "None" in cells and not gone[cells.index("None")]:
        warn(
            f"{column.cite(cells.index('None'))}, which is read as a label; "
            "pass --missing None to change that or --not-missing None to confirm it.",
            PysmoothWarning,
        )
    return gone


def missing_codes(options: ReadOptions) -> list[float]:
    """Return the numbers given to --missing, so that -999 also matches -999.0."""
    codes = []
    for text in options.missing:
        with suppress(ValueError):
            codes.append(float(text.replace(",", ".") if re.search(r",\d\d?$", text) else text))
    return codes


def _mark(column: Column, any_case: set[str], exact: set[str]) -> np.ndarray:
    any_case = any_case | {tidy(text).lower() for text in column.options.missing}
    real, codes = set(column.options.not_missing), missing_codes(column.options)
    gone = (
        (cell.lower() in any_case or cell in exact) and cell not in real
        if isinstance(cell, str)
        else cell in codes
        for cell in column.cells
    )
    return np.fromiter(gone, bool)

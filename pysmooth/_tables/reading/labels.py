"""Spell the levels of a factor the same way, whichever format they came in."""

import re

import numpy as np

from pysmooth._tables.reading.cells import Column, to_text
from pysmooth._tables.reading.charsets import check_guess
from pysmooth._tables.reading.missing import missing_codes, missing_labels, missing_values
from pysmooth._tables.reading.numerals import parse_numbers
from pysmooth._tables.reading.options import ReadOptions

# Spreadsheets save booleans in the language of their menus.
_BOOLEANS = dict.fromkeys(("true", "wahr", "vrai", "verdadero"), "True") | dict.fromkeys(
    ("false", "falsch", "faux", "falso"), "False"
)
# Codes such as 007, and those too long for a float, are not numbers to respell.
_NUMERAL = re.compile(r"-?(?!0\d)\d[\d.,' ]{0,14}")
_NEEDLESS_ZEROS = re.compile(r"(-?(?:0|[1-9]\d*))\.0+|(\d{4}-\d\d-\d\d)[T ]00:00(?::00(?:\.0+)?)?")


def parse_labels(column: Column, options: ReadOptions) -> np.ndarray:
    """Return the distinct cells as labels, with None for the missing."""
    check_guess(column)
    texts = np.array([to_text(cell) for cell in column.cells], dtype=object)
    present = ~missing_values(column, options)
    if present.any() and all(text.lower() in _BOOLEANS for text in texts[present]):
        return np.array(
            [_BOOLEANS.get(text.lower()) for text in np.where(present, texts, "")], dtype=object
        )
    present = ~missing_labels(column, options)
    labels = np.array([_shorten(text) for text in texts], dtype=object)
    numeral = present & [bool(_NUMERAL.fullmatch(text)) for text in texts]
    if column.table.delimiter == "," and not options.decimal:
        numeral &= ["," not in text for text in texts]  # There, "1,2" is a list of answers.
    numbers = parse_numbers(column, numeral, options.decimal)
    numeral &= ~np.isnan(numbers)
    respelt = [to_text(number) for number in numbers[numeral].tolist()]
    # Sections 1.1 and 1.10 are one number but two labels.
    merged = len(set(respelt)) < len(set(labels[numeral]))
    labels[numeral] = texts[numeral] if merged else respelt
    labels[~present | np.isin(numbers, missing_codes(options))] = None
    return labels


def _shorten(text: str) -> str:
    found = _NEEDLESS_ZEROS.fullmatch(text)
    return found[1] or found[2] if found else text

"""Spell the levels of a factor the same way, whichever format they came in."""

import re
from collections.abc import Collection

import numpy as np

from pysmooth._base.errors import InputError, PysmoothWarning, warn
from pysmooth._tables.cells.column import Column, to_text
from pysmooth._tables.cells.missing import missing_codes, missing_labels, missing_values
from pysmooth._tables.cells.numerals import parse_numbers

ENCODING_ADVICE = "pass --encoding (cp1250 Central European, cp1251 Cyrillic, cp1252 Western...)"
# What other code pages look like as Western text: long runs of accents, symbols inside words.
_GARBLED = re.compile(r"[^\x00-\x7f]{4}|[a-z][£¥³¹¿ˆ‡ƒ„†ŠŽŸ][a-z]|[\x80-\x9f\ufffd]")
# Spreadsheets save booleans in the language of their menus.
_BOOLEANS = dict.fromkeys(("true", "wahr", "vrai", "verdadero"), "True") | dict.fromkeys(
    ("false", "falsch", "faux", "falso"), "False"
)
# Codes such as 007, and those too long for a float, are not numbers to respell.
_NUMERAL = re.compile(r"-?(?!0\d)\d[\d.,' ]{0,14}")
_NEEDLESS_ZEROS = re.compile(
    r"^(?:(-?(?:0|[1-9]\d*))\.0+|(\d{4}-\d\d-\d\d)[T ]00:00(?::00[.0]*)?)$"
)


def parse_labels(column: Column, levels: Collection[str] = ()) -> np.ndarray:
    """Return the distinct cells as labels, with None for the missing. Known `levels` stay."""
    texts, options = as_written(column), column.options
    present = ~missing_values(column)
    if present.any() and all(text.lower() in _BOOLEANS for text in texts[present]):
        labels = np.array([_BOOLEANS.get(text.lower()) for text in texts * present], dtype=object)
    else:
        present = ~missing_labels(column)
        labels = np.array([_NEEDLESS_ZEROS.sub(r"\1\2", text) for text in texts], dtype=object)
        numeral = present & [bool(_NUMERAL.fullmatch(t)) and t not in levels for t in texts]
        if column.spelling.found.delimiter == "," and not options.decimal:
            numeral &= ["," not in text for text in texts]  # There, "1,2" is a list of answers.
        numbers = parse_numbers(column, numeral)
        numeral &= ~np.isnan(numbers)
        respelt = [to_text(number) for number in numbers[numeral].tolist()]
        # Sections 1.1 and 1.10 are one number but two labels.
        merged = len(set(respelt)) < len(set(labels[numeral]))
        labels[numeral] = texts[numeral] if merged else respelt
        labels[~present | np.isin(numbers, missing_codes(options))] = None
    return np.where([t in levels and t not in options.missing for t in texts], texts, labels)


def as_written(column: Column) -> np.ndarray:
    """Return the distinct cells as text, and warn if that rests on a guessed code page."""
    texts, page = [to_text(cell) for cell in column.cells], column.spelling.guessed_encoding
    foreign = {i: text for i, text in enumerate(texts) if page and not text.isascii()}
    for index, text in foreign.items():
        if "\ufffd" in text or page == "cp1252" and _GARBLED.search(text):
            raise InputError(f"{column.cite(index)}: it is not UTF-8 or {page}; {ENCODING_ADVICE}.")
    if foreign:
        found = f"{column.cite(min(foreign))} when read as {page}, since the file is not UTF-8"
        warn(f"{found}. If that is misspelt, {ENCODING_ADVICE}.", PysmoothWarning)
    return np.array(texts, dtype=object)

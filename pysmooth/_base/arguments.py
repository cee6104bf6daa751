"""Check users' arguments, and say what they may have meant."""

import difflib
import math
from collections.abc import Iterable
from numbers import Integral, Real

import numpy as np

from pysmooth._base.errors import InputError


def suggest(name: object, known: Iterable[object]) -> str:
    """Return a sentence that offers the nearest known name, or lists the first few."""
    names = [str(each) for each in known]
    folded = {each.casefold(): each for each in names}
    if near := difflib.get_close_matches(str(name).casefold(), folded, n=1):
        return f"Did you mean {folded[near[0]]!r}?"
    return f"Choose from {', '.join(map(repr, names[:12]))}{', ...' if names[12:] else '.'}"


def quote(name: str) -> str:
    """Spell a column's name so that a formula can hold it."""
    return name if name.isidentifier() else f"`{name}`"


def whole_number(name: str, value: object, least: int) -> int:
    """Return `value` as an int, or refuse it."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def probability(name: str, value: float) -> float:
    """Return `value` if it lies strictly between 0 and 1, or refuse it."""
    if not isinstance(value, Real | np.ndarray) or np.ndim(value) or not 0 < value < 1:
        raise InputError(f"{name} must lie strictly between 0 and 1, not {value!r}.")
    return float(value)


def positive(name: str, value: object) -> None:
    """Refuse anything but a finite number above zero."""
    if not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a positive number, not {value!r}.")

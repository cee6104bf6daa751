"""Recognise a factor's level when it comes back in another type or spelling."""

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from decimal import Decimal

import numpy as np
import pandas as pd

from pysmooth._base.arrays import Array
from pysmooth._tables.cells.column import tidy

_TRUTH = {"true": "1", "false": "0"}
_NO_MATCH = -1


def positions(labels: Sequence[str], levels: Sequence[str]) -> Array:
    """Return each label's position among the levels, or -1.

    Looser likenesses are tried in turn. Each counts only where it tells one level from all others,
    so "1.1" and "1.10" stay two if both are levels.
    """
    found = pd.Index(levels, dtype=object).get_indexer(pd.Index(labels, dtype=object))
    for likeness in _LIKENESSES:
        if len(lost := np.flatnonzero(found == _NO_MATCH)):
            keys = list(map(likeness, levels))
            counts = Counter(keys)
            known = {key: at for at, key in enumerate(keys) if key is not None and counts[key] == 1}
            found[lost] = [known.get(likeness(labels[at]), _NO_MATCH) for at in lost.tolist()]
    return found


def _folded(label: str) -> str:
    return " ".join(tidy(label).casefold().split())


def _number(label: str) -> Decimal | None:
    """True is 1, and "2.0" is 2. Long codes keep every digit."""
    try:
        number = Decimal(_TRUTH.get(_folded(label), label))
    except ArithmeticError:
        return None
    return number if number.is_finite() and "_" not in label else None


def _single_precision(label: str) -> float | None:
    if (number := _number(label)) is None or number == number.to_integral_value():
        return None
    with np.errstate(over="ignore"):
        return float(np.float32(float(number)))


def _time(label: str) -> pd.Timestamp | None:
    """A date is its midnight, and a time with a zone is an instant."""
    if label[4:5] != "-":
        return None
    time = pd.to_datetime(label, format="ISO8601", errors="coerce")
    return None if pd.isna(time) else time


_LIKENESSES: list[Callable[[str], Hashable]] = [tidy, _number, _single_precision, _time, _folded]

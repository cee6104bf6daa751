"""The errors and warnings that pysmooth raises."""

import difflib
import inspect
import warnings
from collections.abc import Iterable
from numbers import Integral
from pathlib import Path


class InputError(ValueError):
    """A table, argument or file cannot be used; the message says why and what to do."""


class FormulaError(InputError):
    """A formula cannot be read."""


class LimitError(InputError):
    """A request is past one of the stated limits on rows, columns or draws."""


class PysmoothWarning(UserWarning):
    """The base of every warning from pysmooth."""


class MissingValueWarning(PysmoothWarning):
    """Rows with a missing value were left out of a fit."""


class ExtrapolationWarning(PysmoothWarning):
    """Covariates outside their training range were held at its edge."""


class NewLevelWarning(PysmoothWarning):
    """A factor level was not seen in training."""


class ConvergenceWarning(PysmoothWarning):
    """The chains disagree, diverged, or gave too few effective draws."""


class CandidateWarning(PysmoothWarning):
    """A candidate of `pysmooth.auto` failed and was left out."""


def warn(message: str, category: type[PysmoothWarning]) -> None:
    """Warn at the user's line, however deep in the package the cause was found."""
    package = str(Path(__file__).parent)
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def suggest(name: object, known: Iterable[object]) -> str:
    """Return a sentence that offers the nearest known name, or lists the first few."""
    names = [str(each) for each in known]
    folded = {each.casefold(): each for each in names}
    if near := difflib.get_close_matches(str(name).casefold(), folded, n=1):
        return f"Did you mean {folded[near[0]]!r}?"
    return f"Choose from {', '.join(map(repr, names[:12]))}{', ...' if names[12:] else '.'}"


def whole_number(name: str, value: object, least: int) -> int:
    """Return `value` as an int, or refuse it."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def probability(name: str, value: float) -> float:
    """Return `value` if it lies strictly between 0 and 1, or refuse it."""
    if not 0 < value < 1:
        raise InputError(f"{name} must lie strictly between 0 and 1, not {value!r}.")
    return float(value)

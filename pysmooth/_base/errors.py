"""The errors and warnings that pysmooth raises."""

import inspect
import warnings
from pathlib import Path

_END = 400  # characters that are kept at each end of a long message


class InputError(ValueError):
    """A table, argument or file cannot be used; the message says why and what to do."""

    def __str__(self) -> str:
        # A message quotes the user's input, which may be of any length.
        text = super().__str__()
        return text if len(text) <= 3 * _END else f"{text[:_END]} […] {text[-_END:]}"


class FormulaError(InputError):
    """A formula cannot be read."""


class LimitError(InputError):
    """A request is past one of the stated limits on rows, columns or draws."""


class PysmoothWarning(UserWarning):
    """The base of every warning from pysmooth."""


class MissingValueWarning(PysmoothWarning):
    """Rows with a missing value were left out of a fit, or have no prediction."""


class ExtrapolationWarning(PysmoothWarning):
    """Covariates outside their training range were held at its edge."""


class NewLevelWarning(PysmoothWarning):
    """A factor level was not seen in training."""


class SpellingWarning(PysmoothWarning):
    """Two levels of a factor differ only in case or a full stop."""


class ConvergenceWarning(PysmoothWarning):
    """The chains disagree, diverged, or gave too few effective draws."""


class MisfitWarning(PysmoothWarning):
    """The rows have a skewness, a spread or zeros that this model lacks, so its answers miss."""


class WeightWarning(PysmoothWarning):
    """Weights or copies count as independent rows, and seem to be something else."""


class CensoringWarning(PysmoothWarning):
    """A censoring column seems to mark the events, or the other side."""


class CandidateWarning(PysmoothWarning):
    """A candidate of `pysmooth.auto` failed and was left out."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the user's line, however deep in the package the cause was found."""
    package = str(Path(__file__).parents[1])
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)

"""Bayesian copula smoothers: the whole distribution of y given x, with no family to choose.

The public interface is the names listed here, `pysmooth.plots` and `pysmooth.sklearn`.
"""

import importlib
from types import ModuleType

from pysmooth.copula import Copula
from pysmooth.datasets import load_dataset
from pysmooth.errors import (
    CandidateWarning,
    ConvergenceWarning,
    ExtrapolationWarning,
    FormulaError,
    InputError,
    LimitError,
    MissingValueWarning,
    NewLevelWarning,
    PysmoothWarning,
)
from pysmooth.fit import Fit
from pysmooth.model import Model
from pysmooth.predictive import Predictive
from pysmooth.priors import BVSC, HSC, PSC
from pysmooth.scoring import Scores, cross_validate
from pysmooth.stack import Stack
from pysmooth.stacking import auto
from pysmooth.storage import load

__version__ = "0.1.0"

__all__ = [
    "BVSC",
    "HSC",
    "PSC",
    "CandidateWarning",
    "ConvergenceWarning",
    "Copula",
    "ExtrapolationWarning",
    "Fit",
    "FormulaError",
    "InputError",
    "LimitError",
    "MissingValueWarning",
    "Model",
    "NewLevelWarning",
    "Predictive",
    "PysmoothWarning",
    "Scores",
    "Stack",
    "auto",
    "cross_validate",
    "load",
    "load_dataset",
]


def __getattr__(name: str) -> ModuleType:
    # These two import matplotlib and scikit-learn, so they wait until they are used.
    if name in ("plots", "sklearn"):
        return importlib.import_module(f"pysmooth.{name}")
    raise AttributeError(f"module 'pysmooth' has no attribute {name!r}")

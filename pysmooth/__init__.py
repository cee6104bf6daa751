"""Bayesian copula smoothers: the whole distribution of y given x, with no family to choose.

The public interface is the names listed here, `pysmooth.plots` and `pysmooth.sklearn`.
"""

import importlib
from types import ModuleType

from pysmooth._api.fit import Fit
from pysmooth._api.joint import fit
from pysmooth._api.loading import load
from pysmooth._api.model import Model
from pysmooth._api.several import MultiFit
from pysmooth._api.stack import Stack
from pysmooth._base.errors import (
    CandidateWarning,
    CensoringWarning,
    ConvergenceWarning,
    ExtrapolationWarning,
    FormulaError,
    InputError,
    LimitError,
    MisfitWarning,
    MissingValueWarning,
    NewLevelWarning,
    PysmoothWarning,
    SpellingWarning,
    WeightWarning,
)
from pysmooth._base.version import __version__ as __version__
from pysmooth._posterior.checking import Check
from pysmooth._posterior.copula import Copula
from pysmooth._posterior.multivariate import MultiPredictive
from pysmooth._posterior.predictive import Predictive
from pysmooth._posterior.scores import Scores
from pysmooth._priors import BVSC, HSC, PSC
from pysmooth._selection.auto import auto
from pysmooth._selection.cross_validation import cross_validate
from pysmooth._tables.datasets import load_dataset

__all__ = [
    "BVSC",
    "HSC",
    "PSC",
    "CandidateWarning",
    "CensoringWarning",
    "Check",
    "ConvergenceWarning",
    "Copula",
    "ExtrapolationWarning",
    "Fit",
    "FormulaError",
    "InputError",
    "LimitError",
    "MisfitWarning",
    "MissingValueWarning",
    "Model",
    "MultiFit",
    "MultiPredictive",
    "NewLevelWarning",
    "Predictive",
    "PysmoothWarning",
    "Scores",
    "SpellingWarning",
    "Stack",
    "WeightWarning",
    "auto",
    "cross_validate",
    "fit",
    "load",
    "load_dataset",
]

# Tracebacks then name the errors as users must spell them to catch them.
for _name in __all__:
    if _name.endswith(("Error", "Warning")):
        globals()[_name].__module__ = __name__


def __getattr__(name: str) -> ModuleType:
    # These two import matplotlib and scikit-learn, so they wait until they are used.
    if name in ("plots", "sklearn"):
        return importlib.import_module(f"pysmooth.{name}")
    raise AttributeError(f"module 'pysmooth' has no attribute {name!r}")

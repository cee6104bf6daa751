"""Hand results to users: those of a saved file, or of a procedure that fits for them."""

import os

from pysmooth import _storage
from pysmooth._api.fit import Fit
from pysmooth._api.members import as_member
from pysmooth._api.model import model_of
from pysmooth._api.several import MultiFit
from pysmooth._api.stack import Stack
from pysmooth._posterior.results import Fitted, Linked, Stacked


def load(path: str | os.PathLike[str]) -> Fit | Stack | MultiFit:
    """Read a fit that its ``save`` wrote. Nothing in the file is run as code.

    Parameters
    ----------
    path : path

    Returns
    -------
    Fit, Stack or MultiFit

    Raises
    ------
    InputError
        If the file is damaged, is not a saved fit, or comes from a newer pysmooth.
    """
    result = _storage.load(path)
    if isinstance(result, Linked):
        return MultiFit(result)
    return as_stack(result) if isinstance(result, Stacked) else as_fit(result)


def as_fit(fitted: Fitted) -> Fit:
    """Wrap one set of draws."""
    return Fit(model_of(fitted.structure), fitted)


def as_stack(stacked: Stacked) -> Stack:
    """Wrap a stack and its fits."""
    fits = {name: as_member(fitted) for name, fitted in stacked.fits.items()}
    return Stack(fits, stacked.table, stacked.failures, stacked.findings, stacked.validation)

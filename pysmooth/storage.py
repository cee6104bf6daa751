"""Save and load fits."""

import os

from pysmooth._storage import archive
from pysmooth._storage.recording import record
from pysmooth._storage.records import SchemaError
from pysmooth._storage.restoring import restore
from pysmooth.errors import InputError
from pysmooth.fit import Fit
from pysmooth.predictor import Predictor
from pysmooth.stack import Stack


def save(fit: Predictor, path: str | os.PathLike[str]) -> None:
    """Write a fit or a stack in the newest format version."""
    try:
        archive.write(record(fit), path)
    except SchemaError as error:
        raise InputError(
            f"This fit cannot be saved: {error}. Use pickle for it; nothing was saved."
        ) from error


def load(path: str | os.PathLike[str]) -> Fit | Stack:
    """Read a fit that `Fit.save` or `Stack.save` wrote. Nothing in the file is run as code.

    Parameters
    ----------
    path : path

    Returns
    -------
    Fit or Stack

    Raises
    ------
    InputError
        If the file is damaged, is not a saved fit, or comes from a newer pysmooth.
    """
    found = archive.read(path)
    with archive.reporting_damage(path):
        return restore(found)

"""Saved fits: today's classes ↔ records ↔ the file of one format version."""

import os

from pysmooth._base.errors import InputError
from pysmooth._posterior.results import Linked, Result
from pysmooth._storage import archive
from pysmooth._storage.classes import record, restore
from pysmooth._storage.records import SchemaError


def save(result: Result | Linked, path: str | os.PathLike[str]) -> None:
    """Write a fit or a stack in the newest format version."""
    try:
        archive.write(record(result), path)
    except SchemaError as error:
        raise InputError(
            f"This fit cannot be saved: {error}. Use pickle for it; nothing was saved."
        ) from error


def load(path: str | os.PathLike[str]) -> Result | Linked:
    """Read a fit or a stack of any format version."""
    found = archive.read(path)
    with archive.reporting_damage(path):
        return restore(found)

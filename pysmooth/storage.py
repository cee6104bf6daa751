"""Save and load fits: a zip archive of one JSON manifest and NumPy arrays, with no pickle."""

import json
import os
import zipfile
import zlib
from pathlib import Path

import numpy as np

from pysmooth.encoding import Decoder, Encoder
from pysmooth.errors import InputError
from pysmooth.files import replacing
from pysmooth.fit import Fit
from pysmooth.predictor import Predictor
from pysmooth.stack import Stack

FORMAT, VERSION = "pysmooth-fit", 1
_MANIFEST = "manifest.json"


def save(fit: Predictor, path: str | os.PathLike[str]) -> None:
    """Write beside the target and then rename, so that a failure leaves the old file whole."""
    path, encoder = Path(path).resolve(), Encoder()
    manifest = {"format": FORMAT, "version": VERSION, "fit": encoder.encode(fit)}
    if path.is_dir() or not path.parent.is_dir():
        cause = "it is a folder" if path.is_dir() else "its folder does not exist"
        raise InputError(f"Cannot save to {path}: {cause}.")
    with replacing(path) as partial, zipfile.ZipFile(partial, "w") as archive:
        archive.writestr(_MANIFEST, json.dumps(manifest, allow_nan=False))
        for name, array in encoder.arrays.items():
            with archive.open(name, "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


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
    foreign = InputError(f"{path} is not a saved pysmooth fit.")
    with open(path, "rb") as file:
        if file.read(2) != b"PK":
            raise foreign
        try:
            with zipfile.ZipFile(file) as archive:
                manifest = (
                    json.loads(archive.read(_MANIFEST)) if _MANIFEST in archive.namelist() else None
                )
                if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
                    raise foreign
                if manifest["version"] > VERSION:
                    raise InputError(
                        f"{path} has format version {manifest['version']}, and this pysmooth "
                        f"reads up to version {VERSION}. Upgrade pysmooth."
                    )
                fit = Decoder(archive).decode(manifest["fit"])
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(
                f"{path} is truncated or damaged ({type(error).__name__}: {error}). "
                "Copy or save it again."
            ) from error
    if not isinstance(fit, Fit | Stack):
        raise foreign
    return fit


_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    AttributeError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
)

"""The file: a zip archive of one JSON manifest and NumPy arrays, with no pickle."""

import io
import json
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.errors import InputError
from pysmooth._base.files import replacing
from pysmooth._storage import version1, version2, version3, version4
from pysmooth._storage.records import Record
from pysmooth._storage.writer import Writer

FORMAT = "pysmooth-fit"
VERSION, _SCHEMA = 4, version4.SCHEMA
_MANIFEST = "manifest.json"

# What zipfile, json, NumPy and pandas raise when they are given nonsense.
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


def write(record: Record, path: str | os.PathLike[str]) -> None:
    """Write beside the target and then rename, so that a failure leaves the old file whole."""
    path, writer = Path(path).resolve(), Writer(_SCHEMA)
    manifest = {"format": FORMAT, "version": VERSION, "fit": writer.write(record)}
    if path.is_dir() or not path.parent.is_dir():
        cause = "it is a folder" if path.is_dir() else "its folder does not exist"
        raise InputError(f"Cannot save to {path}: {cause}.")
    with replacing(path) as partial, zipfile.ZipFile(partial, "w") as archive:
        archive.writestr(_MANIFEST, json.dumps(manifest, allow_nan=False))
        for name, array in writer.arrays.items():
            with archive.open(name, "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def read(path: str | os.PathLike[str]) -> Record:
    """Return the record of a fit or a stack, read by the reader of the file's own version."""
    foreign = InputError(f"{path} is not a saved pysmooth fit.")
    with open(path, "rb") as file:
        if file.read(2) != b"PK":
            raise foreign
        with reporting_damage(path), zipfile.ZipFile(file) as archive:
            if _MANIFEST not in archive.namelist():
                raise foreign
            manifest = json.loads(archive.read(_MANIFEST))
            if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
                raise foreign
            if manifest["version"] > VERSION:
                raise InputError(
                    f"{path} has format version {manifest['version']}, and this pysmooth "
                    f"reads up to version {VERSION}. Upgrade pysmooth."
                )
            record = _read_version(archive, manifest["version"], manifest["fit"])
    if not isinstance(record, Record) or record.tag not in ("fit", "stack", "linked"):
        raise foreign
    return record


@contextmanager
def reporting_damage(path: str | os.PathLike[str]) -> Iterator[None]:
    """Turn whatever a damaged file provokes into one plain error."""
    try:
        yield
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{path} is truncated or damaged ({type(error).__name__}: {error}). "
            "Copy or save it again."
        ) from error


def _read_version(archive: zipfile.ZipFile, version: int, node: object) -> object:
    """Return the record in the newest version's terms."""

    @cache
    def array(file: str) -> Array:
        # Read whole, because zipfile checks the CRC only at a member's end.
        return np.load(io.BytesIO(archive.read(file)), allow_pickle=False)

    readers = {
        1: lambda: version1.Reader(array).read(node),
        2: lambda: version2.read(node, array),
        3: lambda: version3.read(node, array),
        4: lambda: version4.read(node, array),
    }
    if version not in readers:
        raise ValueError(f"there is no format version {version!r}")
    record = readers[version]()
    for upgraded in (version2.upgraded, version3.upgraded, version4.upgraded)[version - 1 :]:
        record = upgraded(record)
    return record

"""Turn a compressed file, or a pipe, into a plain file of limited size."""

import bz2
import gzip
import lzma
import re
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pysmooth._base import limits
from pysmooth._base.errors import InputError
from pysmooth._base.files import is_stream

CHUNK = 2**20
_DAMAGE = EOFError, OSError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile


@contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """Yield the file itself, or a temporary one with what it holds."""
    with tempfile.TemporaryDirectory(prefix="pysmooth-") as folder:
        if is_stream(path) and not path.is_dir():  # A pipe can be read only once.
            path = _copied(path.open("rb"), Path(folder, "piped"))
        with path.open("rb") as stream:
            start = stream.read(10)
        for signature, opened in _OPENERS.items():
            try:
                if re.match(signature, start) and (content := opened(path)):
                    path = _copied(content, Path(folder, "unpacked"))
            except _DAMAGE as error:
                raise InputError(f"The file is damaged, locked or cut short ({error}).") from None
        yield path


def _member(path: Path) -> Any:
    """Open the one file in a zip archive; None for a workbook, which is a zip archive too."""
    with zipfile.ZipFile(path) as archive:
        limits.check(limits.UNPACKED, sum(m.file_size for m in archive.infolist()), "Split it.")
        names = [
            name for name in archive.namelist() if not re.search(r"(^|/)(\.|__MACOSX|$)", name)
        ]
        if {"[Content_Types].xml", "mimetype"} & set(names):
            return None
        if len(names) != 1:
            raise InputError(f"The archive holds {len(names)} files. Unpack it, and name one.")
        return archive.open(names[0])


def _copied(source: Any, target: Path) -> Path:
    with source, target.open("wb") as copy:
        while chunk := source.read(CHUNK):
            limits.check(
                limits.UNPACKED, copy.tell() + len(chunk), "Unpack it to a file first.", so_far=True
            )
            copy.write(chunk)
    return target


_OPENERS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh[1-9]1AY&SY": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"PK\x03\x04": _member,
}

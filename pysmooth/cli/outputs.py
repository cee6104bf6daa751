"""Check the places for results before the work, and write text there."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from pysmooth._base.errors import InputError
from pysmooth._base.files import is_stream, replacing


@contextmanager
def prepared_folder(folder: Path, names: Sequence[str], *sources: Path) -> Iterator[None]:
    """Make sure that the files can be written before the work; leave no empty folder behind."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"--out {folder} is a file; it must be a folder.")
    new = [each for each in (folder, *folder.parents) if not each.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name in names:
            check_target(folder / name, *sources)
        yield
    except BaseException:
        for each in new:
            with suppress(OSError):
                each.rmdir()
        raise


def check_target(path: Path, *sources: Path) -> None:
    if path.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder.")
    if is_stream(path):
        return
    if path.exists() and any(each.exists() and path.samefile(each) for each in sources):
        raise InputError(f"Writing {path} would replace an input. Choose another --out.")
    try:
        tempfile.TemporaryFile(dir=path.resolve().parent).close()
    except OSError as error:
        raise InputError(f"Cannot write in {path.parent}: {error.strerror}.") from None


@contextmanager
def writing(path: Path) -> Iterator[TextIO]:
    with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as stream:
        yield stream

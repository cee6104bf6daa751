"""Write a file whole or not at all."""

import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


def is_stream(path: Path) -> bool:
    """Tell a pipe or a device, which must be written to and never replaced."""
    return path.exists() and not path.is_file()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write, which takes the place of `path` only once it is whole."""
    if is_stream(path):
        yield path
        return
    partial = path.resolve().with_name(f".pysmooth-{secrets.token_hex(6)}.part")
    old = path.stat() if path.exists() else None
    try:
        # What replaces a private file is private from its first byte.
        partial.touch(0o600 if old else 0o666)
        yield partial
        with partial.open("r+b") as file:
            os.fsync(file.fileno())
        if old:
            partial.chmod(_mode_for(partial, old))
        partial.replace(path.resolve())
    except OSError as error:
        if error.errno is None or error.filename not in (None, str(partial), partial):
            raise
        raise OSError(error.errno, error.strerror, str(path)) from None  # not the temporary name
    finally:
        with suppress(OSError):
            partial.unlink()


def _mode_for(partial: Path, old: os.stat_result) -> int:
    """Give the new file the old one's group, and return its permissions; or none for the group."""
    mode = stat.S_IMODE(old.st_mode)
    if partial.stat().st_gid != old.st_gid:
        try:
            os.chown(partial, -1, old.st_gid)
        except OSError:
            return mode & ~stat.S_IRWXG
    return mode

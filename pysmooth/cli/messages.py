"""Notes, warnings and errors: one line each, on standard error."""

import argparse
import os
import re
import sys

from tqdm import tqdm

from pysmooth.cli.names import AUTO, MODEL, SAMPLING, flag

_KEYWORD = re.compile(rf"\b({'|'.join((*MODEL, *SAMPLING, 'extrapolate'))})=('?)([\w.]*\w)\2")


def note(args: argparse.Namespace, text: str) -> None:
    if not args.quiet:
        tqdm.write(f"pysmooth: {text}", file=sys.stderr)


def say(text: str) -> None:
    """Print a warning or an error on one line."""
    tqdm.write(f"pysmooth: {' '.join(text.splitlines())}", file=sys.stderr)


def in_flags(message: object, args: argparse.Namespace) -> str:
    """Spell the library's keywords as flags, and say where to use any that this command lacks."""
    lacking = set()

    def spelt(found: re.Match[str]) -> str:
        name, value = found[1], found[3]
        if name not in args or (getattr(args, "auto", False) and name not in AUTO):
            lacking.add(flag(name))
        return flag(name) if value == "True" else f"{flag(name)} {value}"

    text = _KEYWORD.sub(spelt, str(message))
    where = "without --auto" if getattr(args, "auto", False) else "and not of this command"
    return text + f" {min(lacking)} is a flag of 'pysmooth fit', {where}." if lacking else text


def abandon_broken_streams() -> None:
    """Keep Python's own flush at exit from reporting the failure again."""
    for stream in sys.stdout, sys.stderr:
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())

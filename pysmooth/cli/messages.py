"""Notes, warnings and errors: one line each, on standard error."""

import argparse
import os
import re
import sys

from tqdm import tqdm

from pysmooth.cli.names import MODEL, SAMPLING, flag

_KEYWORD = re.compile(rf"\b({'|'.join(MODEL + SAMPLING)})=('?)([\w.]*\w)\2")


def note(args: argparse.Namespace, text: str) -> None:
    if not args.quiet:
        tqdm.write(f"pysmooth: {text}", file=sys.stderr)


def say(text: str) -> None:
    """Print a warning or an error on one line, with the library's keywords spelt as flags."""
    text = _KEYWORD.sub(lambda found: f"{flag(found[1])} {found[3]}", text)
    tqdm.write(f"pysmooth: {' '.join(text.splitlines())}", file=sys.stderr)


def abandon_broken_stdout() -> None:
    """Keep Python's own flush at exit from reporting the failure again."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())

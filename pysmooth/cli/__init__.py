"""The ``pysmooth`` command: fit, predict and export-stan."""

import io
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress

from pysmooth._base.errors import InputError, PysmoothWarning
from pysmooth.cli.arguments import build_parser
from pysmooth.cli.messages import abandon_broken_streams, in_flags, say


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command.

    Parameters
    ----------
    argv : sequence of str, optional
        The arguments after the program's name. By default those of this process.

    Returns
    -------
    int
        The exit status: 0 for success, 1 for an input or file that cannot be used, 2 for wrong
        usage, 130 after Ctrl-C and 141 if the output was closed early.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        status = _run(argv)
        sys.stdout.flush()
        return status
    except BrokenPipeError:  # The reader has what it wanted, as `head` does.
        abandon_broken_streams()
        return 141
    except KeyboardInterrupt:
        status, cause = 130, "Interrupted."
    except InputError as error:
        status, cause = 1, str(error)
    except MemoryError:
        status, cause = 1, "Out of memory. Use fewer rows, terms or draws."
    except OSError as error:
        status = 1
        cause = f"{error.filename or 'Cannot write the output'}: {error.strerror or error}."
    with suppress(OSError):  # Standard error may be broken too.
        say(f"error: {cause}")
    abandon_broken_streams()
    return status


def _run(argv: Sequence[str] | None) -> int:
    try:
        args = build_parser().parse_args(argv)
        with warnings.catch_warnings():
            warnings.simplefilter("always", PysmoothWarning)
            warnings.showwarning = lambda text, *_, **__: say(f"warning: {in_flags(text, args)}")
            args.run(args)
    except SystemExit as stop:  # argparse has printed the help or the error
        return int(stop.code or 0)
    except InputError as error:
        raise InputError(in_flags(error, args)) from None
    return 0

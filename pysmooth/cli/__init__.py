"""The ``pysmooth`` command: fit, predict and export-stan."""

import io
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress

from pysmooth._base.errors import InputError, PysmoothWarning
from pysmooth.cli.arguments import build_parser
from pysmooth.cli.messages import abandon_broken_stdout, say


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
        with warnings.catch_warnings():
            warnings.simplefilter("always", PysmoothWarning)
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            args = build_parser().parse_args(argv)
            args.run(args)
        sys.stdout.flush()
        return 0
    except SystemExit as stop:  # argparse has printed the help or the error
        return int(stop.code or 0)
    except KeyboardInterrupt:
        status, cause = 130, "Interrupted."
    except InputError as error:
        status, cause = 1, str(error)
    except MemoryError:
        status, cause = 1, "Out of memory. Use fewer rows, terms or draws."
    except OSError as error:
        status = 141 if isinstance(error, BrokenPipeError) else 1
        cause = f"{error.filename or 'Cannot write the output'}: {error.strerror or error}."
        abandon_broken_stdout()
    with suppress(OSError):  # Standard error may be the same broken pipe.
        say(f"error: {cause}")
    return status

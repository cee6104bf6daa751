"""One run of stanli. As a script it does that in a process of its own, and needs no pysmooth."""

import os
import pickle
import signal
import sys
import threading
from typing import Any


def columns(
    file: str, data: dict[str, Any], settings: dict[str, Any], names: list[str]
) -> dict[str, Any]:
    """Return the named columns, with the chains end to end. Progress goes to standard output."""
    import stanli

    fit = stanli.Model(stan_file=file, data=data).sample(**settings)
    return {name: fit[name] for name in names}


def _end_with_the_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    with open(sys.argv[1], "rb") as given:
        job = pickle.load(given)
    threading.Thread(target=_end_with_the_parent, daemon=True).start()
    with open(sys.argv[1], "wb") as results:
        pickle.dump(columns(*job), results)

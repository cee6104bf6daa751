"""One run of stanli. As a script it does that in a process of its own, and needs no pysmooth."""

import os
import pickle
import signal
import sys
import threading
from typing import Any

import numpy as np


def sample(code: str, data: dict[str, Any], settings: dict[str, Any]) -> tuple[list[str], Any]:
    """Return the `table` of a new run. Progress goes to standard output."""
    import stanli

    return table(stanli.Model(stan_code=code, data=data).sample(**settings))


def table(fit: Any) -> tuple[list[str], Any]:
    """Return the names of a fit's columns, and their values, shape (chains, draws, columns)."""
    import stanli

    return [*stanli.SAMPLER_COLUMNS, *fit.names], np.dstack([fit.sampler_stats, fit.draws()])


def _end_with_the_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    with open(sys.argv[1], "rb") as given:
        job = pickle.load(given)
    threading.Thread(target=_end_with_the_parent, daemon=True).start()
    with open(sys.argv[1], "wb") as results:
        pickle.dump(sample(*job), results)

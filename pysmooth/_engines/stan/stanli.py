"""The adapter for stanli, which runs Stan programs without a C++ compiler."""

import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout
from pathlib import Path
from typing import Any

from tqdm import tqdm

from pysmooth._base.arrays import Values
from pysmooth._base.shared import Shared
from pysmooth._engines.run import Run
from pysmooth._engines.stan.progress import REFRESH, Iterations

_COMPILE = (
    "import sys, stanli; "
    "sys.stdout.buffer.write(stanli.stan_to_mir(sys.stdin.buffer.read().decode()).encode())"
)
_compiled: dict[str, str] = {}
_this_thread = threading.local()


def unavailable() -> str | None:
    """Say why stanli cannot be used here, or return None if it can."""
    try:
        import stanli  # noqa: F401
    except (ImportError, OSError) as error:
        return f"stanli is not installed, or does not load here ({error})"
    return None


def sample(file: Path, data: dict[str, Any], run: Run, names: list[str], bar: tqdm) -> Values:
    """Return the named columns, each of shape (chains, draws, ...)."""
    import stanli

    model = stanli.Model(mir=_mir(file.read_text(encoding="utf-8")), data=data)
    with _listening(bar) if run.progress else nullcontext():
        fit = model.sample(
            chains=run.chains,
            seed=run.seed,
            warmup=run.warmup,
            samples=run.draws * (run.thin or 1),
            thin=run.thin,
            delta=run.adapt_delta,
            init_radius=1.0,
            parallel_chains=run.n_jobs,
            refresh=REFRESH if run.progress else 0,
        )
    columns = {name: fit[name] for name in names}
    return {k: v.reshape(run.chains, run.draws, *v.shape[1:]).copy() for k, v in columns.items()}


def _mir(program: str) -> str:
    """Compile a program once. stanli's compiler crashes on any thread but the first to use it."""
    import stanli

    if program not in _compiled and threading.current_thread() is threading.main_thread():
        _compiled[program] = stanli.stan_to_mir(program)
    elif program not in _compiled:
        line = [sys.executable, "-c", _COMPILE]
        _compiled[program] = subprocess.check_output(line, input=program.encode()).decode()
    return _compiled[program]


class _Listener:
    """Stands in for standard output, where stanli prints its progress. Other threads pass by."""

    def __init__(self) -> None:
        self._stream = sys.stdout

    def write(self, text: str) -> int:
        if iterations := getattr(_this_thread, "iterations", None):
            iterations.read(text.partition("]")[0], text)  # a line starts with its chain's name
        elif self._stream:
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        if self._stream and not getattr(_this_thread, "iterations", None):
            self._stream.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


_REDIRECTION = Shared(lambda: redirect_stdout(_Listener()))


@contextmanager
def _listening(bar: tqdm) -> Iterator[None]:
    _this_thread.iterations = Iterations(bar)
    try:
        with _REDIRECTION.held():
            yield
    finally:
        _this_thread.iterations = None

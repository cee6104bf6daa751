"""The adapter for stanli, which runs Stan programs without a C++ compiler.

stanli sets up its automatic differentiation only on the thread that imports it, and crashes on any
other. So the main thread alone imports it, and every other runs it in a process of its own.
"""

import importlib.util
import pickle
import subprocess
import sys
import tempfile
import threading
from contextlib import nullcontext, redirect_stdout
from pathlib import Path
from typing import Any

from tqdm import tqdm

from pysmooth._base.arrays import Array
from pysmooth._engines.run import Run
from pysmooth._engines.stan import stanli_job
from pysmooth._engines.stan.output import Output
from pysmooth._engines.stan.programs import Source
from pysmooth._engines.stan.progress import REFRESH, Iterations


def unavailable() -> str | None:
    """Say why stanli cannot be used here, or return None if it can."""
    try:
        find = importlib.import_module if _on_main_thread() else importlib.util.find_spec
        return None if find("stanli") else "stanli is not installed"
    except (ImportError, OSError) as error:
        return f"stanli is not installed, or does not load here ({error})"


def sample(source: Source, data: dict[str, Any], run: Run, bar: tqdm) -> Output:
    """Run the chains."""
    settings = {
        "chains": run.chains,
        "seed": run.seed,
        "warmup": run.warmup,
        "samples": run.draws * (run.thin or 1),
        "thin": run.thin,
        "delta": run.adapt_delta,
        "init_radius": 1.0,
        "parallel_chains": run.n_jobs,
        "refresh": REFRESH if run.progress else 0,
    }
    job, iterations = (source.code, data, settings), Iterations(bar)
    if _on_main_thread():
        with redirect_stdout(_Listener(iterations)) if run.progress else nullcontext():
            table = stanli_job.sample(*job)
    else:
        table = _in_another_process(job, iterations)
    return Output(*table, "stanli", run.warmup or 0, run.thin or 1)


def _in_another_process(job: tuple[Any, ...], iterations: Iterations) -> tuple[list[str], Array]:
    with tempfile.TemporaryDirectory(prefix="pysmooth-") as folder:
        (exchange := Path(folder, "job")).write_bytes(pickle.dumps(job))
        # -P keeps the script's folder off the path, where this file would hide stanli itself.
        command = [sys.executable, "-P", stanli_job.__file__, str(exchange)]
        pipes: dict[str, Any] = {
            "stdin": subprocess.PIPE,
            "stdout": subprocess.PIPE,
            "stderr": subprocess.STDOUT,
        }
        with subprocess.Popen(command, **pipes, text=True, errors="replace") as process:
            line = ""
            for line in process.stdout or ():
                _report(line, iterations)
            if process.wait():
                raise RuntimeError(f"stanli ended with status {process.returncode}. {line.strip()}")
        return pickle.loads(exchange.read_bytes())


class _Listener:
    """Stands in for standard output while stanli prints there. Other threads' text passes by."""

    def __init__(self, iterations: Iterations) -> None:
        self._iterations, self._stream = iterations, sys.stdout

    def write(self, text: str) -> int:
        if _on_main_thread():
            _report(text, self._iterations)
        elif self._stream:
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        if self._stream and not _on_main_thread():
            self._stream.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def _report(line: str, iterations: Iterations) -> None:
    iterations.read(line.partition("]")[0], line)  # it starts with its chain's name


def _on_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()

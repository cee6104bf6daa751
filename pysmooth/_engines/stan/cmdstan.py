"""The adapter for cmdstanpy and the user's own CmdStan."""

import hashlib
import logging
import os
import re
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from tqdm import tqdm

from pysmooth._base.shared import Shared
from pysmooth._engines.run import Run
from pysmooth._engines.stan.output import Output, read
from pysmooth._engines.stan.programs import Source
from pysmooth._engines.stan.progress import REFRESH, Iterations

_QUOTED = 12  # words from the end of a compiler's complaint
_MISTAKE = re.compile(r"(Syntax|Semantic) error.*?(?=\nmake|$)", re.DOTALL)


def unavailable() -> str | None:
    """Say why CmdStan cannot be used here, or return None if it can."""
    import cmdstanpy

    try:
        with _QUIET.held():
            cmdstanpy.cmdstan_path()
            version = cmdstanpy.cmdstan_version()
    except (OSError, ValueError, RuntimeError) as error:
        return f"cmdstanpy found no usable CmdStan ({error})"
    least = (2, 33) if cmdstanpy.__version__.startswith("1.") else (2, 37)
    if version and tuple(version) < least:
        return f"cmdstanpy {cmdstanpy.__version__} needs CmdStan {least[0]}.{least[1]} or later"
    return None


def prepare(source: Source, announce: bool) -> str | None:
    """Compile the program unless that is done, and check that it starts. Return any fault."""
    if reason := unavailable():
        return reason
    try:
        with _QUIET.held():
            executable = _executable(source, announce)
        subprocess.run([executable, "info"], capture_output=True, check=True)
    except (OSError, ValueError, RuntimeError, subprocess.SubprocessError) as error:
        mistake = _MISTAKE.search(str(error))
        cause = mistake[0] if mistake else " ".join(["...", *str(error).split()[-_QUOTED:]])
        return f"CmdStan cannot build or start {source.name} ({cause})"
    return None


def sample(source: Source, data: dict[str, Any], run: Run, bar: tqdm) -> Output:
    """Run the chains."""
    import cmdstanpy

    with _QUIET.held(), _workplace() as folder:
        model = cmdstanpy.CmdStanModel(exe_file=_executable(source))
        with _watching(Path(folder), bar):
            fit = model.sample(
                data=data,
                chains=run.chains,
                parallel_chains=run.n_jobs,
                seed=run.seed,
                iter_warmup=run.warmup,
                iter_sampling=run.draws * (run.thin or 1),
                thin=run.thin,
                inits=1.0,
                sig_figs=17,
                refresh=REFRESH,
                show_progress=False,
                output_dir=folder,
                **({"adapt_delta": run.adapt_delta} if run.warmup else {"adapt_engaged": False}),
            )
        return read(fit)


def _executable(source: Source, announce: bool = False) -> Path:
    """Compile a program once for each text and CmdStan, into the user's cache."""
    import cmdstanpy

    key = f"{source.code}{cmdstanpy.cmdstan_path()}{cmdstanpy.cmdstan_version()}"
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "pysmooth"
    cache = Path(os.environ.get("PYSMOOTH_CACHE") or home)
    name = f"model-{hashlib.sha256(key.encode()).hexdigest()[:16]}"
    executable = cache / (name + (".exe" if os.name == "nt" else ""))
    if not executable.exists():
        if announce:
            print(
                f"Compiling {source.name} with CmdStan, once. It takes up to three minutes.",
                file=sys.stderr,
                flush=True,
            )
        cache.mkdir(parents=True, exist_ok=True)
        # Built aside and then renamed, so that no other process sees half an executable.
        with tempfile.TemporaryDirectory(dir=cache) as folder:
            (file := Path(folder, "model.stan")).write_text(source.code, encoding="utf-8")
            os.replace(cmdstanpy.compile_stan_file(file), executable)
    return executable


@contextmanager
def _workplace() -> Iterator[str]:
    """Yield a temporary folder, and afterwards end any chain that still writes to it.

    A notebook's interrupt reaches Python alone, and cmdstanpy would leave the chains running.
    The folder goes first, so that chains still waiting for a core cannot start.
    """
    import psutil

    folder = tempfile.mkdtemp(prefix="pysmooth-")
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        for child in psutil.Process().children():
            with suppress(psutil.Error):
                if any(Path(folder).name in word for word in child.cmdline()):
                    child.kill()


@contextmanager
def _watching(folder: Path, bar: tqdm) -> Iterator[None]:
    """Follow the chains' console files, as cmdstanpy itself would draw a bar for each."""
    iterations, finished = Iterations(bar), threading.Event()

    def follow() -> None:
        last = False
        while not last:
            last = finished.wait(0.2)
            for console in folder.glob("*stdout*.txt"):
                iterations.read(console, console.read_text(errors="replace"))

    watcher = threading.Thread(target=follow, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        finished.set()
        watcher.join()


@contextmanager
def _silenced() -> Iterator[None]:
    """The fit gives its own one warning, and failures arrive as exceptions."""
    logger = logging.getLogger("cmdstanpy")
    before, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = before


_QUIET = Shared(_silenced)

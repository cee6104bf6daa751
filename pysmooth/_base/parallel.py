"""Run chains and folds through joblib, and show their progress."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from numbers import Integral
from typing import Any, TypeVar

import joblib
from threadpoolctl import ThreadpoolController
from tqdm import tqdm as PlainBar
from tqdm.auto import tqdm

from pysmooth._base.errors import InputError
from pysmooth._base.shared import Shared

T = TypeVar("T")

_WORTH_PROCESSES = 3.0  # seconds of work; starting the workers takes about one
_WORTH_THREADS = 0.2
_QUARTERS = 4


class _Lines(PlainBar):
    """For a log file, in which nothing can be redrawn: a line at the start and at each quarter."""

    _said = -1

    def display(self, msg: str | None = None, pos: int | None = None) -> bool:
        quarter = int(_QUARTERS * self.n / self.total) if self.total else 0
        if quarter > self._said:
            self._said = quarter
            print(self, file=self.fp, flush=True)
        return False

    def __del__(self) -> None:
        """Do nothing. tqdm would close a bar that Ctrl-C left half built, and print a traceback."""


def progress_bar(total: int, label: str, show: bool) -> tqdm:
    """Return the one progress bar of a task, on standard error."""
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    if show and not in_notebook and not (sys.stderr and sys.stderr.isatty()):
        layout = "{desc}: {percentage:.0f}% after {elapsed}"
        return _Lines(
            total=total, desc=label, bar_format=layout, leave=False, mininterval=0, miniters=0
        )
    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    return tqdm(total=total, desc=label, disable=not show, file=sys.stderr, bar_format=layout)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Give BLAS one thread: chains fill the cores, and its rounding must not depend on them."""
    with _BLAS_LIMIT.held():
        yield


def workers(
    n_jobs: int | None, tasks: int, seconds: float = float("inf"), threads: bool = False
) -> int:
    """Choose the number of workers for `tasks` that take about `seconds` in all."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise InputError(f"n_jobs must be a number of workers, -1 for all cores, not {n_jobs!r}.")
    if n_jobs is None:
        backend, n_jobs = joblib.parallel.get_active_backend()
        chosen_by_user = type(backend).__name__ != "LokyBackend" and not backend.nesting_level
        if n_jobs is None:
            worth_it = seconds > (_WORTH_THREADS if threads else _WORTH_PROCESSES)
            n_jobs = -1 if chosen_by_user or worth_it else 1
    return min(tasks, joblib.effective_n_jobs(int(n_jobs)))


def run(
    function: Callable[..., T], tasks: Sequence[tuple[Any, ...]], n_jobs: int, threads: bool = False
) -> Iterator[T]:
    """Yield ``function(*task)`` for each task, in order.

    `threads` suits work that lets go of the GIL. A backend that the user chose still wins.
    """
    backend, _ = joblib.parallel.get_active_backend()
    lazily = "generator" if getattr(backend, "supports_return_generator", False) else "list"
    pool = joblib.Parallel(n_jobs, return_as=lazily, prefer="threads" if threads else None)
    with one_blas_thread():
        yield from pool(joblib.delayed(_alone)(function, task) for task in tasks)


def _alone(function: Callable[..., T], task: tuple[Any, ...]) -> T:
    with one_blas_thread():
        return function(*task)


@cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  SciPy brings its own BLAS, which must be loaded to be seen

    return ThreadpoolController()


@contextmanager
def _limited() -> Iterator[None]:
    libraries = _controller().select(user_api="blas").lib_controllers
    before = [each.num_threads for each in libraries]
    try:
        for each in libraries:
            _set_threads(each, 1)
        yield
    finally:
        for each, count in zip(libraries, before, strict=True):
            _set_threads(each, count)


def _set_threads(library: Any, count: int) -> None:
    """From threadpoolctl 3.8, only the thread that last set OpenBLAS may set it again.

    But the last of our threads to finish must undo what the first has set, so no claim is kept.
    """
    release = getattr(library, "clear_controlling_thread", lambda force: None)
    release(force=True)
    library.set_num_threads(count)
    release(force=True)


_BLAS_LIMIT = Shared(_limited)

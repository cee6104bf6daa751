"""Compile inner loops with Numba where it is installed, and run them as NumPy where it is not.

A kernel is written once, as a plain function of numbers, arrays, named tuples and a `Generator`.

    @entry            called from Python; compiled at its first call, and cached on disk
    @inner            may be called by an entry, or by ordinary code

Compiled or not, it takes the same random numbers, and so gives the same draws up to rounding. Numba
is imported only when an entry is first called.
"""

import hashlib
import inspect
import threading
import traceback
from collections.abc import Callable
from functools import cache, update_wrapper, wraps
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, TypeVar, cast

from pysmooth._base.version import __version__

F = TypeVar("F", bound=Callable[..., Any])

# A division by zero gives inf, as in NumPy, and the proposal is rejected. Numba's `fastmath` stays
# off: it lets the order of a sum depend on where its arrays lie, so a seed would not fix the draws.
_OPTIONS: dict[str, Any] = {"error_model": "numpy"}

_unregistered: list[Callable[..., Any]] = []
_sources = {__file__}
_lock = threading.Lock()


def inner(function: F) -> F:
    """Let compiled code call this function."""
    _unregistered.append(function)
    _sources.add(inspect.getfile(function))
    return function


def entry(function: F) -> F:
    """Run this function compiled, and without the GIL, if Numba is there."""
    _sources.add(inspect.getfile(function))

    @wraps(function)
    def call(*arguments: Any) -> Any:
        if not available():
            return function(*arguments)
        with _lock:
            dispatcher = _dispatcher(function)
        try:
            return dispatcher(*arguments)
        except Exception as error:
            if not _is_of_the_cache(error):
                raise
        with _lock:
            dispatcher.recompile()  # which empties the cache
        return dispatcher(*arguments)

    return cast(F, call)


def _is_of_the_cache(error: Exception) -> bool:
    """A damaged file can provoke any kind of error, but always before the kernel has run."""
    frames = traceback.walk_tb(error.__traceback__)
    return any(frame.f_globals.get("__name__") == "numba.core.caching" for frame, _ in frames)


def available() -> bool:
    """Say whether entries run compiled."""
    return _numba() is not None


@cache
def _numba() -> ModuleType | None:
    try:
        import numba
        import numba.extending
    except ImportError:  # also what Numba raises beside a NumPy that is too new for it
        return None
    return None if numba.config.DISABLE_JIT else numba  # type: ignore[attr-defined]


@cache
def _dispatcher(function: FunctionType) -> Any:
    numba = _numba()
    assert numba
    while _unregistered:
        numba.extending.register_jitable(**_OPTIONS)(_unregistered.pop())

    # Numba sees a change to the entry's own file only. Its cache is filed under the function's
    # name, so a name that holds a digest of every kernel keeps stale code from being loaded.
    renamed = FunctionType(function.__code__, function.__globals__)
    update_wrapper(renamed, function).__qualname__ = f"{function.__name__}_{_digest()}"
    try:
        return numba.njit(renamed, cache=True, nogil=True, **_OPTIONS)
    except RuntimeError:  # no folder can be written, so each process compiles for itself
        return numba.njit(renamed, nogil=True, **_OPTIONS)


def _digest() -> str:
    texts = [Path(name).read_bytes() for name in sorted(_sources) if Path(name).is_file()]
    return hashlib.sha256(b"".join([__version__.encode(), *texts])).hexdigest()[:12]

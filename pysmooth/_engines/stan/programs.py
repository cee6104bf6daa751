"""What the engine needs to know of a Stan program, and the programs' text."""

import re
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any, NamedTuple

from pysmooth._base.arrays import Array, Values
from pysmooth._base.errors import InputError

_GENERATED = "generated quantities {\n"
_BLOCK = re.compile(r"^(\w[\w ]* \{\n)(.*?)^\}", re.MULTILINE | re.DOTALL)
_INCLUDE = re.compile(r"""^[ \t]*#include\s+["<]?([^\s">]+)[">]?""", re.MULTILINE)
_MOST_NESTING = 20


class Source(NamedTuple):
    """The name of a program's file, and its code."""

    name: str
    code: str


class Program(ABC):
    """One of our programs, set up for one problem."""

    name: str
    warmup: int
    adapt_delta: float
    instead: str
    """The engine that fits the problem without Stan."""

    @abstractmethod
    def data(self) -> dict[str, Any]:
        """Return the data block."""

    @abstractmethod
    def data_at(self, designs: Values) -> dict[str, Any]:
        """Return what `predicting` needs beside that, given each predictor's B at new rows."""

    @property
    @abstractmethod
    def sizes(self) -> dict[str, int]:
        """The outputs that a fit needs, and the length of each."""

    @abstractmethod
    def allows(self, name: str, draws: Array) -> bool:
        """Say whether an output's values lie in its range."""

    @abstractmethod
    def values(self, outputs: Values) -> Values:
        """Turn those outputs, shape (draws, ·), into the parameters of a fit."""

    @abstractmethod
    def log_lik(self, outputs: Values) -> Array:
        """Return what the program's `log_lik` should be in the first draw, shape (rows,)."""


def path_of(name: str) -> Path:
    """Return the path of one of our programs."""
    package = Path(__file__).parents[2]
    # A wheel holds the programs inside the package; a checkout keeps them beside it.
    folder = package / "stan" if (package / "stan").is_dir() else package.parent / "stan"
    return folder / f"{name}.stan"


def for_sampling(name: str) -> Source:
    """Return one of our programs without its generated quantities.

    A fit computes its own log likelihood on request, so Stan need not write rows × draws of it.
    """
    path = path_of(name)
    return Source(path.name, path.read_text(encoding="utf-8").partition(_GENERATED)[0])


def predicting(name: str) -> str:
    """Return one of our programs with the blocks in stan/predict/ added to its own.

    `generate_quantities` takes only a program with the same parameters as the one that was fitted.
    """
    code = for_sampling(name).code + _GENERATED + "}\n"
    for piece in name, "margin":
        for head, body in _BLOCK.findall(path_of(f"predict/{piece}").read_text(encoding="utf-8")):
            end = code.index("\n}", code.index(f"\n{head}")) + 1
            code = code[:end] + body + code[end:]
    return code


def edited(path: Path) -> Source:
    """Return a user's program. Its includes are written out, so that a change to one is seen."""

    def read(file: Path) -> str:
        try:
            return file.read_text(encoding="utf-8-sig", errors="replace")
        except OSError as error:
            raise InputError(f"Cannot read {str(file)!r}: {error.strerror}.") from None

    code = read(path)
    for _ in range(_MOST_NESTING):
        code = _INCLUDE.sub(lambda found: read(path.parent / found[1]), code)
    return Source(path.name, code)

"""The words and symbols of a formula, taken one at a time."""

import re
from collections.abc import Callable
from itertools import islice
from typing import NoReturn, TypeVar

from pysmooth._base import limits
from pysmooth._base.errors import FormulaError

T = TypeVar("T")

_NAME_PART = r"[\w.\u0300-\u036f]"  # the range holds accents typed as separate characters
_TOKEN = re.compile(
    rf"""\s*(?:
        (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?!{_NAME_PART}))
      | (?P<name>{_NAME_PART}+)
      | `(?P<quoted>[^`]+)`
      | (?P<text>"[^"]*"|'[^']*')
      | (?P<mark>\S)
    )""",
    re.VERBOSE,
)
_NO_MATHS = "A formula is never evaluated, so add a column with those values to the table."
_HINTS = {"`": "A backtick needs a name and a closing backtick."}
_HINTS |= dict.fromkeys("(^*/+", _NO_MATHS)


class Tokens:
    """Each is a kind and its text. The kinds are the groups of `_TOKEN`, and "end"."""

    def __init__(self, text: str) -> None:
        self.text = text
        matches = islice(_TOKEN.finditer(text.rstrip()), limits.LIMITS[limits.WORDS] + 1)
        self.tokens = [(str(match.lastgroup), match[str(match.lastgroup)]) for match in matches]
        limits.check(limits.WORDS, len(self.tokens), "Write '.' for all the columns.", so_far=True)
        self.tokens += [("end", "")] * 2
        self.position = 0

    def column(self, wanted: str) -> str:
        if self.peek()[0] not in ("name", "quoted"):
            self.expected(wanted)
        return self.next()[1]

    def several(self, read: Callable[[], T], between: str) -> list[T]:
        found = [read()]
        while self.accept(between):
            found.append(read())
        return found

    def peek(self) -> tuple[str, str]:
        return self.tokens[self.position]

    def next(self) -> tuple[str, str]:
        self.position += 1
        return self.tokens[self.position - 1]

    def accept(self, value: str, kind: str = "mark") -> bool:
        found = self.peek() == (kind, value)
        self.position += found
        return found

    def require(self, mark: str) -> None:
        if not self.accept(mark):
            self.expected(repr(mark))

    def expected(self, wanted: str) -> NoReturn:
        kind, value = self.peek()
        hint = _HINTS.get(value, "Put backticks around names with spaces or symbols.")
        found = "the end." if kind == "end" else f"{value!r}. {hint}"
        self.fail(f"expected {wanted}, found {found}")

    def fail(self, cause: str) -> NoReturn:
        raise FormulaError(f"Cannot read the formula {self.text!r}: {cause}")

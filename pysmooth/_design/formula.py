"""Read a formula as data. Nothing here evaluates code."""

import re
from dataclasses import dataclass, field
from typing import Any, NoReturn

from pysmooth._base.arguments import suggest
from pysmooth._base.errors import FormulaError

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
_OPTIONS = {"k": "number", "basis": "text", "period": "number", "spacing": "text"}
_HINTS = {
    "*": "For an interaction, use a surface: s(x1, x2).",
    ":": "For an interaction, use a surface: s(x1, x2).",
    "`": "A backtick needs a name and a closing backtick.",
}


@dataclass(frozen=True)
class TermSpec:
    """One term as written: `function` is "s", "C", or "" for a bare column."""

    function: str
    columns: tuple[str, ...]
    options: dict[str, Any] = field(default_factory=dict)

    def __str__(self) -> str:
        options = [f"{key}={value!r}" for key, value in self.options.items()]
        inside = ", ".join([*map(quote, self.columns), *options])
        return f"{self.function}({inside})" if self.function else inside

    def label(self, *, options: bool = False) -> str:
        """Return the term's name, with its options if asked."""
        if self.function != "s":
            return self.columns[0]
        return str(self) if options else f"s({', '.join(self.columns)})"


@dataclass(frozen=True)
class Formula:
    """A parsed formula. A scale formula has no response and no level."""

    response: str | None
    terms: tuple[TermSpec, ...]
    level: bool

    def __str__(self) -> str:
        terms = [str(term) for term in self.terms] or ["1"]
        if self.response is None:
            return f"~ {' + '.join(terms)}"
        return f"{quote(self.response)} ~ {' + '.join(['0'] * (not self.level) + terms)}"


def quote(name: str) -> str:
    """Spell a column's name so that a formula can hold it."""
    return name if name.isidentifier() else f"`{name}`"


def parse(text: str, *, response: bool = True) -> Formula:
    """Parse ``y ~ terms``, or ``~ terms`` when `response` is false."""
    if not isinstance(text, str):
        raise FormulaError(f"A formula is text such as 'y ~ s(x)', not {type(text).__name__}.")
    return _Parser(text).formula(response)


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = [
            (str(match.lastgroup), match[str(match.lastgroup)])
            for match in _TOKEN.finditer(text.rstrip())
        ] + [("end", "")] * 2
        self.position = 0

    def formula(self, has_response: bool) -> Formula:
        response = self.column("the response column") if has_response else None
        if has_response and self.peek() == ("mark", "("):
            self.fail("the response must be a plain column; the margin takes care of its shape.")
        if not self.accept("~") and (has_response or ("mark", "~") in self.tokens):
            self.expected("'~'" if has_response else "'~' with nothing before it")
        terms, level = self.terms()
        level = level and has_response
        if not terms and not level:
            self.fail("it has no terms.")
        if any(response in term.columns for term in terms):
            self.fail(f"{response!r} is the response, so it cannot be a covariate too.")
        return Formula(response, tuple(terms), level)

    def terms(self) -> tuple[list[TermSpec], bool]:
        terms: list[TermSpec] = []
        level, minus = True, self.accept("-")
        while True:
            if minus and self.peek() != ("number", "1"):
                self.fail("'-' only drops the level, as '- 1'. Put backticks around odd names.")
            if self.peek() in (("number", "0"), ("number", "1")):
                level = self.next()[1] == "1" and not minus and level
            elif (term := self.term()) in terms:
                self.fail(f"{term.label()} appears twice.")
            else:
                terms.append(term)
            if self.peek()[0] == "end":
                return terms, level
            minus = self.accept("-")
            if not minus and not self.accept("+"):
                self.expected("'+' or the end")

    def term(self) -> TermSpec:
        name = self.column("a term")
        if not self.accept("("):
            return TermSpec("", (name,))
        if name not in ("s", "C"):
            self.fail(f"{name}() is not a term. Use s(x), C(x), or add the column to the table.")
        columns, options = [self.column("a column")], {}
        while name == "s" and self.accept(","):
            key = self.column("a column or an option")
            if key in columns and self.peek() != ("mark", "=") or key in options:
                self.fail(f"{key!r} appears twice in s().")
            if self.accept("="):
                options[key] = self.option(key)
            else:
                columns.append(key)
        if not self.accept(")"):
            self.expected("')'")
        return TermSpec(name, tuple(columns), options)

    def option(self, key: str) -> Any:
        if key not in _OPTIONS:
            self.fail(f"s() has no option {key!r}. {suggest(key, _OPTIONS)}")
        kind, value = self.peek()
        if _OPTIONS[key] == "text":
            if kind not in ("text", "name"):
                self.expected(f"a name for {key}")
            return self.next()[1].strip("'\"")
        number = float(value) if kind == "number" else 0.0
        if not 0 < number < float("inf") or key == "k" and not number.is_integer():
            self.expected(f"a positive {'whole ' if key == 'k' else ''}number for {key}")
        self.next()
        return int(number) if number.is_integer() else number

    def column(self, wanted: str) -> str:
        if self.peek()[0] not in ("name", "quoted"):
            self.expected(wanted)
        return self.next()[1]

    def peek(self) -> tuple[str, str]:
        return self.tokens[self.position]

    def next(self) -> tuple[str, str]:
        self.position += 1
        return self.tokens[self.position - 1]

    def accept(self, mark: str) -> bool:
        found = self.peek() == ("mark", mark)
        self.position += found
        return found

    def expected(self, wanted: str) -> NoReturn:
        kind, value = self.peek()
        hint = _HINTS.get(value, "Put backticks around names with spaces or symbols.")
        found = "the end." if kind == "end" else f"{value!r}. {hint}"
        self.fail(f"expected {wanted}, found {found}")

    def fail(self, cause: str) -> NoReturn:
        raise FormulaError(f"Cannot read the formula {self.text!r}: {cause}")

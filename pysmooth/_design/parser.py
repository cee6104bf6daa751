"""Read the text of a formula. Nothing here evaluates code."""

import re
from collections.abc import Callable
from dataclasses import replace
from itertools import combinations
from typing import Any, NoReturn, TypeVar

from pysmooth._base.arguments import suggest
from pysmooth._base.errors import FormulaError
from pysmooth._design.formula import (
    DIRECTIONS,
    DOT,
    PLAIN,
    Bracket,
    Formula,
    TermSpec,
    with_implied,
)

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
_OPTIONS: dict[str, dict[str, str]] = {
    "s": {
        "k": "number",
        "basis": "text",
        "period": "number",
        "spacing": "text",
        "by": "column",
        "monotone": "text",
    },
    "te": {"k": "numbers", "period": "numbers", "spacing": "text"},
    "trees": {"k": "number", "increasing": "columns", "decreasing": "columns"},
}
_PRODUCTS = "Only bare columns and C() can be multiplied; for curves, use te(a, b) or s(x, by=g)."
_HINTS = {"*": _PRODUCTS, ":": _PRODUCTS, "`": "A backtick needs a name and a closing backtick."}
_MOST_CROSSED = 6  # a * b * ... has a term for every subset


def parse(text: str, *, response: bool = True, intercept: bool = False) -> Formula:
    """Parse ``y ~ terms``; or with no `response`, ``~ terms``, which may have an `intercept`."""
    if not isinstance(text, str):
        raise FormulaError(f"A formula is text such as 'y ~ s(x)', not {type(text).__name__}.")
    return _Parser(text).formula(response, response or intercept)


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = [
            (str(match.lastgroup), match[str(match.lastgroup)])
            for match in _TOKEN.finditer(text.rstrip())
        ] + [("end", "")] * 2
        self.position = 0

    def formula(self, has_response: bool, may_have_intercept: bool) -> Formula:
        responses = (
            self.several(lambda: self.column("the response column"), "+") if has_response else []
        )
        if has_response and self.peek() == ("mark", "("):
            self.fail("the response must be a plain column; the margin takes care of its shape.")
        if not self.accept("~") and (has_response or ("mark", "~") in self.tokens):
            self.expected("'~'" if has_response else "'~' with nothing before it")
        terms, intercept, without = self.terms()
        formula = Formula(
            next(iter(responses), None),
            terms,
            intercept and may_have_intercept,
            without,
            tuple(responses[1:]),
        )
        if not terms and not formula.intercept:
            self.fail("it has no terms.")
        for response in responses:
            if any(response in term.names for term in terms):
                self.fail(f"{response!r} is the response, so it cannot be a covariate too.")
            if responses.count(response) > 1:
                self.fail(f"{response} appears twice.")
        if without and not formula.has_dot:
            self.fail(
                "'-' only drops the intercept, as '- 1', or a column from '.'. "
                "Put backticks around odd names."
            )
        return formula

    def terms(self) -> tuple[tuple[TermSpec, ...], bool, tuple[str, ...]]:
        terms: list[TermSpec] = []
        written: list[TermSpec] = []
        grouped: list[TermSpec] = []
        without: list[str] = []
        intercept, minus = True, self.accept("-")
        while True:
            if self.peek() == ("number", "1") or (self.peek() == ("number", "0") and not minus):
                intercept = self.next()[1] == "1" and not minus and intercept
            elif minus:
                without.append(self.column("'1' or a column after '-'"))
            elif self.accept("("):
                terms += (found := self.by_group())
                grouped += [term for term in found if term not in grouped]
            else:
                terms += (found := self.crossed())
                if len(found) == 1 and found[0] in written:
                    self.fail(f"{found[0].label() or DOT} appears twice.")
                written += found * (len(found) == 1)
            if self.peek()[0] == "end":
                kept = with_implied(terms, written)
                # If year holds numbers, its line does not stand for the offsets of (1 | year).
                kept += tuple(
                    t for t in grouped if t not in kept and TermSpec("", t.columns) in kept
                )
                return kept, intercept, tuple(without)
            minus = self.accept("-")
            if not minus and not self.accept("+"):
                self.expected("'+' or the end")

    def crossed(self) -> list[TermSpec]:
        """Read a term, or a * b, which is a + b + a:b."""
        parts = self.several(lambda: self.product(self.several(self.term, ":")), "*")
        if len(parts) > _MOST_CROSSED:
            self.fail(f"'*' crosses at most {_MOST_CROSSED} columns. For more, use trees().")
        sizes = range(1, len(parts) + 1)
        return [self.product(list(each)) for size in sizes for each in combinations(parts, size)]

    def by_group(self) -> list[TermSpec]:
        """Read lme4's (1 + x | g), with g also as a:b or a/b, past its first bracket."""
        slopes, offsets = [], True
        while True:
            if self.peek() in (("number", "0"), ("number", "1")):
                offsets = self.next()[1] == "1" and offsets
            else:
                slopes.append(self.product(self.several(self.term, ":")))
            if not self.accept("+"):
                break
        self.require("|")
        correlated = not self.accept("|") and offsets + len(slopes) > 1
        nested = self.several(lambda: self.several(lambda: self.column("a group"), ":"), "/")
        self.require(")")
        terms, group = [], []
        for names in nested:
            group += [TermSpec("C", (name,)) for name in names]
            bracket = Bracket(self.product(group).columns, offsets) if correlated else None
            terms += [self.product(group)] * offsets
            terms += [replace(self.product([x, *group]), bracket=bracket) for x in slopes]
        return terms

    def product(self, parts: list[TermSpec]) -> TermSpec:
        if len(parts) == 1:
            return parts[0]
        if any(part.function not in PLAIN or not part.columns for part in parts):
            self.fail(f"it multiplies a curve or a dot. {_PRODUCTS}")
        columns = tuple(name for part in parts for name in part.columns)
        if len(set(columns)) < len(columns):
            self.fail(f"a column appears twice in {':'.join(columns)}. For a curve, use s().")
        factors = [part.columns if part.function == "C" else part.factors for part in parts]
        return TermSpec(":", columns, {}, tuple(name for names in factors for name in names))

    def term(self) -> TermSpec:
        if self.accept(DOT, "name"):
            return TermSpec("", ())
        name = self.column("a term")
        if not self.accept("("):
            return TermSpec("", (name,))
        if name == "C":
            term = TermSpec(name, (self.column("a column"),))
        elif name in _OPTIONS:
            term = self.arguments(name)
        else:
            self.fail(
                f"{name}() is not a term. Use s(), te(), trees() or C(), or add the column to "
                "the table."
            )
        self.require(")")
        return term

    def arguments(self, function: str) -> TermSpec:
        dot = function == "trees" and self.accept(DOT, "name")
        columns, factors = [] if dot else [self.column("a column")], []
        options: dict[str, Any] = {}
        while self.accept(","):
            key = self.column("a column or an option")
            if key in columns and self.peek() != ("mark", "=") or key in options:
                self.fail(f"{key!r} appears twice in {function}().")
            if not self.accept("="):
                columns.append(key)
            elif key not in _OPTIONS[function]:
                self.fail(f"{function}() has no option {key!r}. {suggest(key, _OPTIONS[function])}")
            elif key == "by":
                by = self.by()
                options[key], factors = by.columns[0], list(by.columns) * (by.function == "C")
            else:
                options[key] = self.option(key, _OPTIONS[function][key])
        if options.get("by") in columns:
            self.fail(f"{options['by']!r} appears twice in {function}().")
        if options.get("monotone", "increasing") not in DIRECTIONS:
            self.fail(f"monotone is 'increasing' or 'decreasing', not {options['monotone']!r}.")
        return TermSpec(function, () if dot else tuple(columns), options, tuple(factors))

    def by(self) -> TermSpec:
        if self.peek()[0] == "text":
            return TermSpec("", (self.next()[1][1:-1],))
        if self.tokens[self.position + 1] == ("mark", "(") and self.peek() != ("name", "C"):
            self.expected("a column, or C() of one, for by")
        return TermSpec("", (self.column("a column"),)) if self.peek()[1] == DOT else self.term()

    def option(self, key: str, kind: str) -> Any:
        if kind == "columns":
            if not self.accept("("):
                return (self.option(key, "text"),)
            names = self.several(
                lambda: self.peek() != ("mark", ")") and self.option(key, "text"), ","
            )
            self.require(")")
            return tuple(filter(None, names))
        if kind == "text":
            if self.peek()[0] not in ("text", "name", "quoted"):
                self.expected(f"a name for {key}")
            return self.next()[1].strip("'\"")
        if kind == "number" or not self.accept("("):
            return self.number(key)
        each = self.several(lambda: None if self.accept("None", "name") else self.number(key), ",")
        self.require(")")
        return tuple(each)

    def number(self, key: str) -> float:
        kind, value = self.peek()
        number = float(value) if kind == "number" else 0.0
        if not 0 < number < float("inf") or key == "k" and not number.is_integer():
            self.expected(f"a positive {'whole ' if key == 'k' else ''}number for {key}")
        self.next()
        return int(number) if number.is_integer() else number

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

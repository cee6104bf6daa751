"""Read the text of a formula. Nothing here evaluates code."""

import math
from dataclasses import replace
from itertools import combinations, product
from typing import Any, NamedTuple

from pysmooth._base import limits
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
from pysmooth._design.tokens import Tokens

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
_MOST_CROSSED = 6  # a * b * ... has a term for every subset
_DEEPEST = 10
_FEWER_TERMS = "Use fewer columns or interactions, or put them in trees()."


class _Sum(NamedTuple):
    """All its terms; those that were `written` on their own; and those that follow a minus."""

    terms: list[TermSpec]
    written: list[TermSpec]
    less: list[TermSpec]
    intercept: bool


def parse(text: str, *, response: bool = True, intercept: bool = False) -> Formula:
    """Parse ``y ~ terms``; or with no `response`, ``~ terms``, which may have an `intercept`."""
    if not isinstance(text, str):
        raise FormulaError(f"A formula is text such as 'y ~ s(x)', not {type(text).__name__}.")
    return _Parser(text).formula(response, response or intercept)


class _Parser(Tokens):
    def __init__(self, text: str) -> None:
        super().__init__(text)
        self.depth = 0
        self.grouped: list[TermSpec] = []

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
        return formula

    def terms(self) -> tuple[tuple[TermSpec, ...], bool, tuple[str, ...]]:
        found = self.sum()
        if self.peek()[0] != "end":
            self.expected("'+' or the end")
        kept = with_implied(found.terms, found.written)
        # If year holds numbers, its line does not stand for the offsets of (1 | year).
        kept += tuple(t for t in self.grouped if t not in kept and TermSpec("", t.columns) in kept)
        if any(not term.columns for term in kept):
            if products := [term for term in found.less if term.function or not term.columns]:
                self.fail(f"'-' takes columns from '.', and {products[0]} is none.")
            return kept, found.intercept, tuple(term.columns[0] for term in found.less)
        return self.reduced(list(kept), found.less), found.intercept, ()

    def sum(self) -> _Sum:
        """Read terms joined by + and -, as far as they go."""
        terms, written, less = list[TermSpec](), list[TermSpec](), list[TermSpec]()
        intercept, minus = True, self.accept("-")
        while True:
            if self.peek() == ("number", "1") or (self.peek() == ("number", "0") and not minus):
                intercept = self.next()[1] == "1" and not minus and intercept
            elif minus:
                less += self.crossed()
            else:
                bracketed, found = self.peek() == ("mark", "("), self.crossed()
                terms = self.counted(terms + found)
                # A plain term that a product or a bracket brings may be there already.
                alone = len(found) == 1 and not bracketed
                for term in (term for term in found if alone or term.function not in PLAIN):
                    if term in written:
                        self.fail(f"{term.label() or DOT} appears twice.")
                    written.append(term)
            minus = self.accept("-")
            if not minus and not self.accept("+"):
                return _Sum(terms, written, less, intercept)

    def reduced(self, terms: list[TermSpec], less: list[TermSpec]) -> tuple[TermSpec, ...]:
        """Take out the terms that follow a minus, as in a * b - a:b."""
        for gone in less:
            if (left := [t for t in terms if t.key != gone.key]) == terms:
                self.fail(
                    f"'-' drops a term that the formula has, or a column from '.', and {gone} is "
                    "neither. Put backticks around odd names."
                )
            terms = left
        return tuple(terms)

    def crossed(self) -> list[TermSpec]:
        """Read a term; or a * b, which is a + b + a:b; or a / b, which is a + a:b."""
        parts = [self.interaction()]
        while self.peek() in (("mark", "*"), ("mark", "/")):
            if self.next()[1] == "/":
                outer = self.subsets(parts, len(parts))
                parts = [outer + self.times([[self.joined(outer)], self.interaction()])]
            else:
                parts.append(self.interaction())
            if len(parts) > _MOST_CROSSED:
                self.fail(f"'*' crosses at most {_MOST_CROSSED} columns. For more, use trees().")
        return self.subsets(parts, len(parts))

    def interaction(self) -> list[TermSpec]:
        return self.times(self.several(self.atom, ":"))

    def atom(self) -> list[TermSpec]:
        """Read a term, or a bracket with any power: (a + b + c)^2 has all pairs."""
        before = self.tokens[self.position - 1]
        if not self.accept("("):
            return [self.term()]
        if (depth := self.depth) >= _DEEPEST:
            self.fail(f"it nests more than {_DEEPEST} brackets.")
        self.depth += 1
        inside = self.sum()
        self.depth = depth
        terms = list(self.reduced(list(with_implied(inside.terms, inside.written)), inside.less))
        if self.accept("|"):
            found = self.by_group(terms, inside.intercept)
            if depth or {before, self.peek()} & {("mark", each) for each in "*:/^"}:
                self.fail("a group's bracket must stand alone, as in x + (x | g).")
            return found
        if not terms or not inside.intercept:
            self.fail("0 and 1 belong outside brackets, unless a group follows, as in (1 | g).")
        self.require(")")
        power = self.number("the power") if self.accept("^") else 1
        return self.subsets([[term] for term in terms], int(min(power, len(terms))))

    def subsets(self, parts: list[list[TermSpec]], most: int) -> list[TermSpec]:
        """Return the products of every few of these parts, the fewest first."""
        found: list[TermSpec] = []
        for size in range(1, most + 1):
            for each in combinations(parts, size):
                found = self.counted(found + self.times(list(each)))
        return found

    def times(self, parts: list[list[TermSpec]]) -> list[TermSpec]:
        """Return every product of one term from each part."""
        limits.check(limits.TERMS, math.prod(map(len, parts)), _FEWER_TERMS, so_far=True)
        # Where sums are multiplied out, a:a is a. Written so, it is more likely meant as a square.
        multiply = self.joined if max(map(len, parts)) > 1 else self.product
        return [multiply(list(each)) for each in product(*parts)]

    def joined(self, parts: list[TermSpec]) -> TermSpec:
        """Return the product of all the columns in these terms, each taken once."""
        if len(parts) == 1 or any(t.function not in PLAIN or not t.columns for t in parts):
            return self.product(parts)
        factors = {name for t in parts for name in t.columns if t.as_factor(name)}
        columns = dict.fromkeys(name for term in parts for name in term.columns)
        return self.product([TermSpec("C" * (name in factors), (name,)) for name in columns])

    def counted(self, terms: list[TermSpec]) -> list[TermSpec]:
        limits.check(limits.TERMS, len(terms), _FEWER_TERMS, so_far=True)
        return terms

    def by_group(self, slopes: list[TermSpec], offsets: bool) -> list[TermSpec]:
        """Read the rest of lme4's (1 + x | g), with g also as a:b or a/b."""
        correlated = not self.accept("|") and offsets + len(slopes) > 1
        nested = self.several(lambda: self.several(lambda: self.column("a group"), ":"), "/")
        self.require(")")
        terms, group = [], []
        for names in nested:
            group += [TermSpec("C", (name,)) for name in names]
            bracket = Bracket(self.product(group).columns, offsets) if correlated else None
            terms += [self.product(group)] * offsets
            terms += [replace(self.product([x, *group]), bracket=bracket) for x in slopes]
        self.grouped += [term for term in terms if term not in self.grouped]
        return terms

    def product(self, parts: list[TermSpec]) -> TermSpec:
        if len(parts) == 1:
            return parts[0]
        if any(t.function not in PLAIN or not t.columns for t in parts):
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
        if key == "k" and number > limits.LIMITS[limits.ROWS]:  # too large to be worth a look
            limits.check(limits.COLUMNS, limits.LIMITS[limits.ROWS], "Lower k.", so_far=True)
        whole = key != "period"
        if not 0 < number < float("inf") or whole and not number.is_integer():
            self.expected(f"a positive {'whole ' * whole}number for {key}")
        self.next()
        return int(number) if number.is_integer() else number

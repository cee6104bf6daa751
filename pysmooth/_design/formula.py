"""A formula as data: its response and its terms as they were written."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from pysmooth._base.arguments import quote
from pysmooth._base.errors import FormulaError

DOT = "."
"""Stands for the other columns, as a term or inside trees()."""

GAPS = "missing"
"""The function of the term that a number with gaps brings along."""

ERRORS = "errors"
"""The function of the term that trees() brings along in an automatic scale and shape."""

PLAIN = ("", "C", ":")
"""The functions of the terms that are not curved."""

DIRECTIONS = {"increasing": 1, "decreasing": -1}


class Bracket(NamedTuple):
    """lme4's (x | g): the columns of a group, whose slopes are correlated with any `offsets`."""

    group: tuple[str, ...]
    offsets: bool


@dataclass(frozen=True)
class TermSpec:
    """One term: `function` is "s", "te", "trees", "C", ":" for a product, or "" for a column.

    `factors` lists the columns that stand in C() inside a product or after ``by=``.
    """

    function: str
    columns: tuple[str, ...]
    options: dict[str, Any] = field(default_factory=dict)
    factors: tuple[str, ...] = ()
    bracket: Bracket | None = None
    """For a slope by group, the effects with which it is correlated."""

    @property
    def names(self) -> tuple[str, ...]:
        """Every column that the term reads."""
        return (*self.columns, self.options["by"]) if "by" in self.options else self.columns

    @property
    def directions(self) -> list[tuple[str, int]]:
        """The columns in which the term is said to be monotone, each with 1 or -1."""
        if "monotone" in self.options:
            return [(self.columns[0], DIRECTIONS[self.options["monotone"]])]
        return [
            (name, sign) for key, sign in DIRECTIONS.items() for name in self.options.get(key, ())
        ]

    @property
    def key(self) -> tuple[str, frozenset[str], int | None]:
        """What two terms share if one stands for the other, as a:b does for b:a."""
        size = self.options.get("k") if "by" in self.options else None
        return "" if self.function in PLAIN else self.function, frozenset(self.names), size

    def as_factor(self, name: str) -> bool:
        """Say whether the column stands in C() here."""
        return self.function == "C" or name in self.factors

    def __str__(self) -> str:
        def spelt(name: str) -> str:
            return f"C({quote(name)})" if name in self.factors else quote(name)

        if self.function == ":":
            return ":".join(map(spelt, self.columns))
        options = [f"{k}={spelt(v) if k == 'by' else repr(v)}" for k, v in self.options.items()]
        inside = ", ".join([*map(quote, self.columns), *options]) or DOT
        return f"{self.function}({inside})" if self.function else inside

    def dropping(self, names: set[str], factors: set[str]) -> "TermSpec | None":
        """Return what is left of the term, as `Formula.dropping` does."""
        if not names & set(self.names):
            return self
        columns = tuple(name for name in self.columns if name not in names)
        if not columns or self.options.get("by") in names:
            return None
        if len(columns) > 1 or self.function == "trees":
            left = {
                k: tuple(n for n in v if n in columns)
                for k, v in self.options.items()
                if k in DIRECTIONS
            }
            options = {key: value for key, value in (self.options | left).items() if value}
            return replace(self, columns=columns, options=options, bracket=None)
        if columns[0] in factors or self.function == ":":
            return TermSpec("C" if columns[0] in factors else "", columns)
        periods = self.options.get("period")
        periods = periods if isinstance(periods, tuple | list) else (periods, None)
        period = dict(zip(self.columns, periods, strict=False)).get(columns[0])
        return TermSpec("s", columns, {"period": period} if period else {})

    def label(self, *, options: bool = False) -> str:
        """Return the term's name, with its options if asked."""
        if self.function in PLAIN and not (options and self.function == "C"):
            return ":".join(self.columns)
        by = [f"by={self.options['by']}"] if "by" in self.options else []
        return str(self) if options else f"{self.function}({', '.join([*self.columns, *by])})"


@dataclass(frozen=True)
class Formula:
    """A parsed formula. A scale formula has no response and no intercept.

    A term with no columns is a dot, which leaves out the columns in `without`.
    """

    response: str | None
    terms: tuple[TermSpec, ...]
    intercept: bool
    without: tuple[str, ...] = ()
    other_responses: tuple[str, ...] = ()
    """Those after the first, in ``a + b ~ x``."""

    @property
    def directions(self) -> dict[str, int]:
        """1 or -1 for each covariate in which the response must rise or fall, whatever its term."""
        pairs = [pair for term in self.terms for pair in term.directions]
        for name, sign in pairs:
            if (name, -sign) in pairs:
                raise FormulaError(f"{name!r} cannot be both increasing and decreasing. Keep one.")
        return dict(pairs)

    @property
    def brackets(self) -> dict[Bracket, list[TermSpec]]:
        """The correlated slopes of each group."""
        found = dict.fromkeys(term.bracket for term in self.terms if term.bracket)
        return {each: [term for term in self.terms if term.bracket == each] for each in found}

    @property
    def has_dot(self) -> bool:
        return any(not term.columns for term in self.terms)

    def dropping(self, names: set[str], factors: set[str]) -> "Formula":
        """Return what is left if these columns are constant. `factors` cannot be smoothed."""
        whole = [term for term in self.terms if not names & set(term.names)]
        left = [each for term in self.terms if (each := term.dropping(names, factors))]
        return replace(self, terms=with_implied(left, whole))

    def __str__(self) -> str:
        def written(term: TermSpec) -> str:
            if not term.bracket:
                return str(term)
            group, offsets = term.bracket
            slopes = [
                replace(t, columns=t.columns[: -len(group)]) for t in self.brackets[term.bracket]
            ]
            inside = " + ".join(["0"] * (not offsets) + list(map(str, slopes)))
            return f"({inside} | {':'.join(map(quote, group))})"

        terms = list(dict.fromkeys(map(written, self.terms))) or ["1"]
        less = "".join(f" - {quote(name)}" for name in self.without)
        if self.response is None:
            return f"~ {' + '.join(terms)}{less}"
        responses = " + ".join(map(quote, [self.response, *self.other_responses]))
        return f"{responses} ~ {' + '.join(['0'] * (not self.intercept) + terms)}{less}"


def with_implied(terms: list[TermSpec], written: list[TermSpec]) -> tuple[TermSpec, ...]:
    """Drop each term that was not `written`, if one that was, or an earlier one, stands for it."""
    taken, kept = {term.key for term in written}, []
    for term in terms:
        if any(term is each for each in written) or term.key not in taken:
            kept.append(term)
            taken.add(term.key)
    return tuple(kept)

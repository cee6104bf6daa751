"""Write out the dot of ``y ~ .``, given the table."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import pandas as pd

from pysmooth._base.errors import InputError, PysmoothWarning, warn
from pysmooth._design.formula import Formula, TermSpec
from pysmooth._tables.columns import Table, kind_of, names_of, select


def without_dots(
    formulas: Sequence[Formula], table: Table, taken: Iterable[str], keep: bool
) -> list[Formula]:
    """Return the formula and any scale formula, with a term for each column that a dot means.

    It does not mean the columns that are `taken` for another use.
    """
    left_out = [str(formulas[0].response), *(name for each in formulas for name in each.without)]
    left_out += taken
    select(table, left_out)  # so that a misspelt name is not passed over
    others = select(table, [name for name in names_of(table) if name not in left_out])
    # These go first, as a column of occasional remarks would make most rows incomplete.
    if labels := [name for name in others if _names_the_rows(others[name])]:
        listed = ", ".join(map(repr, labels))
        warn(f"'.' leaves out {listed}, where no label repeats.", PysmoothWarning)
    every = default_terms(others.drop(columns=labels), {}, keep)
    if not every:
        raise InputError("'.' stands for no column: the table has no other that varies.")

    def written_out(formula: Formula) -> Formula:
        alone = [term.names for term in formula.terms if len(term.names) == 1]
        factors = [name for term in formula.terms for name in term.factors]
        terms: list[TermSpec] = []
        for term in formula.terms:
            if term.columns:
                terms.append(term)
            elif term.function:
                terms.append(replace(term, columns=tuple(each.columns[0] for each in every)))
            else:
                rest = [each for each in every if each.columns not in alone]
                terms += [TermSpec("C", t.columns) if t.columns[0] in factors else t for t in rest]
        return replace(formula, terms=tuple(terms), without=())

    return list(map(written_out, formulas))


def default_terms(table: pd.DataFrame, options: dict[str, int], keep: bool) -> tuple[TermSpec, ...]:
    """Return a smooth, a line or a factor for each column that varies, or has gaps to `keep`."""
    try:
        # A column may vary only in rows that are dropped for a gap in another.
        table = table.loc[:, table.nunique(dropna=not keep) > 1]
        distinct = (table if keep else table.dropna()).nunique()
    except TypeError:
        raise InputError("Every column must hold one plain value a row.") from None
    if len(distinct) and not distinct.any():
        raise InputError("Every row has a missing value. Use missing='keep', or drop columns.")
    terms = []
    for name in distinct.index[keep | (distinct > 1)]:
        # A curve through two points is a line, and one-hot columns come by the dozen.
        smooth = distinct[name] > 2 and kind_of(table[name]) != "factor"
        terms.append(TermSpec("s", (name,), options) if smooth else TermSpec("", (name,)))
    return tuple(terms)


def _names_the_rows(column: pd.Series) -> bool:
    labels = column.dropna()
    is_text = len(labels) > 1 and kind_of(column) == "factor"
    return is_text and labels.astype(str).is_unique

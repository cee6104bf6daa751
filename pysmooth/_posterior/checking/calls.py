"""Write a suggested call as text that can be run, and is short enough to read."""

from dataclasses import replace
from typing import NamedTuple

from pysmooth._design.formula import Formula
from pysmooth._design.parser import parse
from pysmooth._posterior.results import Result, Stacked
from pysmooth._problem.recipe import Recipe

_LONGEST_FORMULA = 100  # characters. A longer one is written as a change to the fit's own


class Call(NamedTuple):
    """A call of ``ps.Model``, ``ps.fit`` or ``ps.auto``, and the code for its table."""

    recipe: Recipe
    function: str
    table: str = "data"

    def written(self, result: Result, name: str = "fit") -> str:
        """Return its text, for a user who has this result under this name.

        A stack's user is told to change the call of ``ps.auto``. If this changes nothing that
        ``ps.auto`` takes, the text is empty.
        """
        old, recipe, function = result.structure.recipe, self.recipe, self.function
        if isinstance(result, Stacked):
            function, name = "auto", f"{name}.best"
            if recipe.call(function) == old.call(function):
                return ""
        if result.structure.kept.all() and not old.keeps_gaps and function != "Model":
            recipe = replace(recipe, missing="keep")  # no row was dropped, so it need not be said
        long = len(recipe.formula) > _LONGEST_FORMULA
        formula = _as_change(old.formula, recipe.mean, f"{name}.model.formula") if long else ""
        return recipe.call(function, self.table, formula)


def _as_change(text: str, wanted: Formula, code: str) -> str:
    """Return code that makes the `wanted` formula from the `text` that `code` gives; or nothing."""
    before, after = ([str(term) for term in each.terms] for each in (parse(text), wanted))
    gone, new = [t for t in before if t not in after], [t for t in after if t not in before]
    if gone:  # the spaces keep x1 from matching x10
        text, code = f"{text} ", f"({code} + ' ')"
    for old, other in zip(gone, new, strict=False):
        text = text.replace(f" {old} ", f" {other} ")
        code += f".replace({f' {old} '!r}, {f' {other} '!r})"
    if more := "".join(f" + {term}" for term in new[len(gone) :]):
        text, code = text + more, f"{code} + {more!r}"
    return code if {str(term) for term in parse(text).terms} == set(after) else ""

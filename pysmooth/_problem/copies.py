"""Tell copies of a row from rows that agree by chance.

A model that has seen a copy has seen the row, so copies are left out together. But where the
columns take few values, equal rows are independent readings, and leaving them all out would be
unfair.

Among D distinct rows, let a row's response be shared by a fraction a, and its two rarest covariate
values by b and c. If D a b c is small, chance would hardly make another row equal to it.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pysmooth._base import limits
from pysmooth._base.arrays import Array
from pysmooth._base.errors import WeightWarning, warn
from pysmooth._problem.recipe import Recipe

_UNLIKELY, _RARE = 0.1, 0.05  # limits on D a b c, and on a
_FEW = round(1 / _RARE)  # distinct rows. With more, a response can be rare, and its copies show
_MANY = 0.05  # of the rows
_MOST_ROWS = 200_000  # with more, no model here can memorise a row, except trees on a sample


class Copies(NamedTuple):
    """Each row's group of copies, numbered from 0; and the weight that is left out with the row."""

    group: Array
    leaving: Array
    surely: Array
    """Whether the row repeats an earlier one, with a response that few other rows have."""

    @property
    def are_many(self) -> bool:
        """Whether there are enough of those to sway a fit, and enough rows without them."""
        return bool(self.surely.mean() > _MANY and (~self.surely).sum() >= limits.MIN_ROWS)


def without_copies(kept: Array, copies: Copies) -> Array:
    """Take the sure copies out of the mask of the user's rows, and say so."""
    warn(
        f"Dropped {copies.surely.sum():,} of {len(copies.surely):,} rows that are copies of "
        "others. Counted as independent readings, they would pass for a pattern with no noise.",
        WeightWarning,
    )
    kept = kept.copy()
    kept[kept] = ~copies.surely
    return kept


def distinct_rows(recipe: Recipe, data: pd.DataFrame) -> tuple[pd.DataFrame, float]:
    """Return the distinct rows without their weights, and how many rows they count as in all."""
    rows = data.drop(columns=recipe.roles.weights or []).drop_duplicates()
    return rows, float(recipe.responses(data).copies.sum())


def few_and_exact(recipe: Recipe, data: pd.DataFrame) -> int:
    """Count the distinct rows of a table that shows no noise; return 0 for any other table.

    It has a few rows that count twice or more on average, and its covariates fix its response.
    One heavy row is enough: it alone can draw the fitted noise to zero.
    """
    if data[recipe.response].nunique() > _FEW:
        return 0
    rows, total = distinct_rows(recipe, data)
    covariates = rows.drop(columns=recipe.response)
    fixed = not covariates.empty and not covariates.duplicated().any()
    return len(rows) if fixed and len(rows) <= min(total / 2, _FEW) else 0


def copies_in(recipe: Recipe, data: pd.DataFrame) -> Copies:
    """Find those of clean rows. A weight above 1 makes copies too."""
    weights, n = recipe.responses(data).copies, len(data)
    alone = Copies(np.arange(n), np.minimum(weights, 1), np.zeros(n, bool))
    others = [name for name in data if name not in (recipe.response, recipe.roles.weights)]
    if n > _MOST_ROWS or not others:
        return alone
    codes = np.array([pd.factorize(data[name])[0] + 1 for name in (recipe.response, *others)])
    _, first, kind = np.unique(codes, return_index=True, return_inverse=True, axis=1)
    totals, distinct = np.bincount(kind := kind.ravel(), weights), codes[:, first]
    if totals.max() <= 1:
        return alone

    shares = np.array([np.bincount(column)[column] / len(first) for column in distinct])
    expected = len(first) * shares[0] * np.sort(shares[1:], axis=0)[:2].prod(axis=0)
    # Covariates that come with several of a few responses belong to a cell of many subjects.
    in_cell, rare = pd.DataFrame(distinct[1:].T).duplicated(keep=False), shares[0] <= _RARE
    copied = ((expected < _UNLIKELY) & (rare | ~in_cell.to_numpy()))[kind]
    original = np.where(copied, first[kind], np.arange(n))
    return Copies(
        pd.factorize(original)[0],
        np.where(copied, totals[kind], alone.leaving),
        (original != np.arange(n)) & rare[kind],
    )

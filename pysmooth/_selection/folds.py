"""Which rows to fit to, and which to score."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pysmooth._base import limits
from pysmooth._base.arguments import suggest, whole_number
from pysmooth._base.arrays import Array
from pysmooth._base.errors import InputError, LimitError
from pysmooth._problem.copies import Copies
from pysmooth._problem.structure import Structure

_CUTS = np.array([0.4, 0.6, 0.8])  # shares of the rows, at which forward validation refits


class Fold(NamedTuple):
    """A label, and positions among the training rows."""

    label: Any
    train: Array
    test: Array


def folds_of(structure: Structure, folds: Any, groups: Any, seed: int) -> list[Fold]:
    """Return the folds, given their number, each row's label, or a scikit-learn splitter."""
    if not hasattr(folds, "get_n_splits"):
        if groups is not None:
            raise InputError("groups goes with a splitter, such as folds=GroupKFold(5).")
        labels = fold_labels(folds, structure.kept, seed)
        return by_label(labels if np.ndim(folds) else with_copies(labels, structure.copies))

    if isinstance(groups, str):
        if groups not in structure.data:
            advice = suggest(groups, structure.data)
            raise InputError(f"The model has no column {groups!r}. {advice} Or pass its values.")
        groups = structure.data[groups]
    groups = None if groups is None else _by_row("groups", groups, structure.kept)
    try:
        _check_count(folds.get_n_splits(structure.data, structure.y, groups), len(structure.data))
        splits = list(folds.split(structure.data, structure.y, groups))
    except LimitError:
        raise
    except ValueError as error:
        advice = " Pass groups=." if groups is None and "groups" in str(error) else ""
        raise InputError(
            f"{type(folds).__name__} cannot split the rows: {error}{advice}"
        ) from error
    return [Fold(k, *split) for k, split in enumerate(splits)]


def with_copies(labels: Array, copies: Copies) -> Array:
    """Give all copies of a row the label of the first."""
    return labels[np.unique(copies.group, return_index=True)[1][copies.group]]


def by_label(labels: Array) -> list[Fold]:
    """Return the folds that hold out each label in turn."""
    _check_count(len(pd.unique(labels)), len(labels))
    masks = {label: labels == label for label in pd.unique(labels)}
    return [Fold(k, np.flatnonzero(~held), np.flatnonzero(held)) for k, held in masks.items()]


def forward(time: pd.Series) -> list[Fold]:
    """Return the folds that each hold out one stretch of time, and train on all before it."""
    stretch = np.searchsorted(_CUTS, time.rank(method="min").to_numpy() / len(time))
    folds = [
        Fold(k, np.flatnonzero(stretch <= k), np.flatnonzero(stretch == k + 1))
        for k in range(len(_CUTS))
    ]
    folds = [each for each in folds if len(each.test) and len(each.train) >= limits.MIN_ROWS]
    if not (folds := [each for each in folds if time.iloc[each.train].nunique() > 1]):
        raise InputError(
            f"{time.name!r} has too few rows or times to validate forward. Use ps.fit."
        )
    return folds


def fold_labels(folds: int | ArrayLike, kept: Array, seed: int) -> Array:
    """Return a label for each training row; `kept` marks those among the user's rows."""
    n = int(kept.sum())
    if np.ndim(folds) == 0:
        count = whole_number("folds", folds, 2)
        if count > n:
            raise InputError(f"There are more folds ({count}) than rows ({n}). Use fewer folds.")
        return np.random.default_rng(seed).permutation(n) % count
    return _by_row("folds", folds, kept)


def _check_count(folds: int, rows: int) -> None:
    limits.check(limits.KEPT, folds * rows, "Use fewer folds; fit.loo() leaves out each row.")


def _by_row(name: str, values: ArrayLike, kept: Array) -> Array:
    labels, n = np.asarray(values), int(kept.sum())
    if labels.shape not in ((n,), kept.shape):
        raise InputError(
            f"{name} needs one label for each of {len(kept)} rows, not shape {labels.shape}."
        )
    labels = labels if len(labels) == n else labels[kept]
    if pd.isna(labels).any() or len(pd.unique(labels)) < 2:
        raise InputError(f"{name} needs at least two different labels, and no missing one.")
    return labels

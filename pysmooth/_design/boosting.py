"""Grow the ensemble of a trees() term with LightGBM, and keep it as plain arrays.

Each fold has its own ensemble, which never sees that fold's rows, their copies, or their neighbours
in time. No one kind of tree suits every table, so a few are grown and blended by their out-of-fold
error.
"""

import re
from collections.abc import Mapping, Sequence
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import nnls
from scipy.special import softmax

from pysmooth._base.arrays import Array, spread
from pysmooth._base.errors import InputError
from pysmooth._design.covariates import Boosted, Covariate, Factor
from pysmooth._design.forest import GAP, GAPS_LAST, NO_LEVEL, Forest, features

if TYPE_CHECKING:
    from lightgbm import Booster

FOLDS = 5
_MOST_ROWS = 200_000  # from which trees learn; any others are only predicted
_MANY_ROWS, _FEW_ROWS, _SOURCES_TO_SAMPLE = 3_000, 500, 3
_MOST_LEVELS = 64  # of a factor, the commonest; the rest count as one

_COMMON = {
    "objective": "l2",
    "min_data_in_bin": 1,
    "use_missing": False,
    "feature_pre_filter": False,
    "force_col_wise": True,
    "deterministic": True,
    "num_threads": 1,
    "verbose": -1,
}
_SHALLOW = {
    "learning_rate": 0.1,
    "max_depth": 5,
    "num_leaves": 32,
    "min_data_in_leaf": 1,
    "lambda_l2": 10,
    "feature_fraction_bynode": 0.5,
}
# Cuts at random places add up to a smoother surface.
_RANDOM = {
    "learning_rate": 0.2,
    "max_depth": 6,
    "num_leaves": 32,
    "min_data_in_leaf": 2,
    "lambda_l2": 3,
    "extra_trees": True,
}
_DEEP = {
    "learning_rate": 0.1,
    "num_leaves": 255,
    "min_data_in_leaf": 3,
    "lambda_l2": 3,
    "feature_fraction_bynode": 0.4,
}
# A random forest, which suits noisy tables.
_BAGGED = {
    "boosting": "rf",
    "bagging_freq": 1,
    "bagging_fraction": 0.8,
    "num_leaves": 255,
    "min_data_in_leaf": 2,
    "feature_fraction_bynode": 0.5,
}
_OF_ERRORS = _DEEP | {"learning_rate": 0.07, "min_data_in_leaf": 15, "extra_trees": True}

_MOST_ROUNDS, _FEWEST_ROUNDS, _BAGGED_ROUNDS, _ROUNDS_A_LOOK = 1_000, 200, 30, 10
_BINS_IN_ALL, _BINS = 4_000, (15, 255)  # a cut costs the bins of all numbers; those of each
_MOST_WORK = 20_000_000  # rows × rounds
_PATIENCE, _LEAST_GAIN = 5, 0.002  # so many looks must lower the squared error by this share
_LEAST_WEIGHT = 0.05  # of a kind, to be worth its time in prediction
_AS_GOOD = 0.1  # a kind whose squared error is greater by this share gets 1 / e of the best one's
_LEAST_ERROR = 0.1  # of the mean absolute error, so that the log of one is never far out
_CLEAR = 3.0  # standard errors, by which trees must predict the size of an error to be kept
_BUFFER = 0.25  # of a block of time, on either side of it


class Folds(NamedTuple):
    """The rows in an `order` that does not depend on the table's, and in that order their folds.

    `usable`, shape (folds, rows), marks those from which each fold's ensemble may learn.
    """

    order: Array
    fold: Array
    usable: Array

    @classmethod
    def of(cls, order: Array, count: int, group: Array, time: Array | None = None) -> "Folds":
        """Cut rows that `order` sorts by their response. Those of one `group` stay together."""
        if time is not None:
            rank = np.unique(time[order], return_inverse=True)[1]
            count = min(count, rank.max() + 1)
            place = count * (rank + 0.5) / (rank.max() + 1)
            distance = np.abs(place - np.arange(count)[:, None] - 0.5)
            return cls(order, place.astype(int), distance > 0.5 + _BUFFER)
        rank = pd.factorize(group[order])[0]
        fold = _even_folds(rank.max() + 1, min(count, rank.max() + 1))[rank]
        return cls(order, fold, fold != np.arange(fold.max() + 1)[:, None])


class _Grown(NamedTuple):
    """One kind's ensembles, a fold each, and each row's prediction by the one without it."""

    forests: list[Forest]
    held_out: Array


def grow(
    sources: tuple[Covariate, ...],
    x: Array,
    target: Array,
    folds: Folds,
    weights: Array | None = None,
    signs: Sequence[int] = (),
) -> tuple[Boosted, Array]:
    """Return the ensemble for coded covariates x, shape (n, len(sources)), and its held-out errors.

    Only the ratios of any `weights` matter. The ensemble rises with a source whose sign is 1, and
    falls with one whose sign is -1.
    """
    random = _RANDOM | {"learning_rate": 0.1} if len(x) < _FEW_ROWS else _RANDOM
    kinds = [_SHALLOW, random, _DEEP if len(x) >= _MANY_ROWS else _BAGGED]
    if len(sources) < _SOURCES_TO_SAMPLE:  # a random choice among so few would only add noise
        kinds = [kind | {"feature_fraction_bynode": 1} for kind in kinds if kind is not _BAGGED]
    return _blended(kinds, sources, x, target, folds, weights, signs)


def grow_on_errors(
    sources: tuple[Covariate, ...], x: Array, errors: Array, folds: Folds, weights: Array | None
) -> Boosted | None:
    """Return an ensemble for the log size of another's errors; None if it cannot predict that."""
    target = np.log(np.abs(errors) + _LEAST_ERROR * (np.abs(errors).mean() or 1))
    found, left = _blended([_OF_ERRORS], sources, x, target, folds, weights, ())
    # The target has been standardised, so the share that is explained is about z² / n.
    explained = 1 - np.average(left**2, weights=weights)
    return found if explained * len(x) > _CLEAR**2 else None


def _blended(
    kinds: Sequence[Mapping[str, Any]],
    sources: tuple[Covariate, ...],
    x: Array,
    target: Array,
    folds: Folds,
    weights: Array | None,
    signs: Sequence[int],
) -> tuple[Boosted, Array]:
    (source, level), order = _columns(sources, x), folds.order
    X = features(x[order], source, level)
    w = np.ones(len(X)) if weights is None else weights[order] / weights.mean()
    target = target[order] - np.average(target, weights=weights)
    target /= np.sqrt(np.average(target**2, weights=w)) or 1
    monotone = {"monotone_constraints": [signs[each] for each in source]} if any(signs) else {}
    bins = np.clip(_BINS_IN_ALL // max((level < 0).sum(), 1), *_BINS)
    grown = [
        _cross_fit({**kind, **monotone, "max_bin": int(bins)}, X, target, w, folds, source, level)
        for kind in kinds
    ]

    predictions = np.column_stack([each.held_out for each in grown])
    shares = _blend(np.sqrt(w)[:, None] * predictions, np.sqrt(w) * target)
    forest = Forest.sum_of(
        [
            (share / len(each.forests), forest)
            for share, each in zip(shares, grown, strict=True)
            for forest in each.forests
            if share
        ]
    )
    held_out, errors = np.empty((2, len(X)))
    held_out[order], errors[order] = predictions @ shares, target - predictions @ shares
    low, high = held_out.min(), held_out.max()
    ends = np.array([low, high if high > low else low + 1])
    return Boosted(sources, forest, ends, np.interp(held_out, ends, [0, 1])), errors


def _columns(sources: Sequence[Covariate], x: Array) -> tuple[Array, Array]:
    """Return `Forest.source` and `Forest.level`: a number as it is, a factor level by level."""
    pairs = []
    for position, covariate in enumerate(sources):
        levels = [NO_LEVEL, GAPS_LAST][: 1 + (x[:, position] == GAP).any()]
        if isinstance(covariate, Factor):
            counts = np.bincount(x[:, position].astype(int))
            levels = list(np.argsort(-counts, kind="stable")[:_MOST_LEVELS])
        pairs += [(position, level) for level in levels]
    source, level = np.array(pairs, np.int32).T.copy()
    return source, level


def _even_folds(rows: int, folds: int) -> Array:
    """Split each run of `folds` sorted rows among the folds, one to each.

    Random folds differ in their mean response, and an ensemble that lacks a high fold predicts low
    for it. On pure noise, that would look like a signal.
    """
    runs = np.tile(np.arange(folds), (-(-rows // folds), 1))
    return np.random.default_rng(0).permuted(runs, axis=1).ravel()[:rows]


def _cross_fit(
    kind: dict[str, Any],
    X: Array,
    target: Array,
    w: Array,
    folds: Folds,
    source: Array,
    level: Array,
) -> _Grown:
    """Boost all folds in step, and stop them together: one stop for each would flatter its fold."""
    lightgbm, settings, used = _library(), _COMMON | kind, spread(len(X), _MOST_ROWS)
    # Random cuts never part a feature's two highest bins, so a two-valued one would go unused.
    # One more row, above all codes and in no fold, takes the highest bin.
    padded = np.vstack([X[used], np.full(X.shape[1], 2.0)])
    label, weight = np.append(target[used], 0), np.append(w[used], 1)
    table = lightgbm.Dataset(padded, label, weight=weight, params=settings).construct()
    boosters, fold, bagged = [], folds.fold, kind.get("boosting") == "rf"
    for k, usable in enumerate(folds.usable):
        booster = lightgbm.Booster(
            settings | {"seed": k}, table.subset(np.flatnonzero(usable[used]).tolist())
        )
        boosters.append(
            booster.add_valid(table.subset(np.flatnonzero(fold[used] == k).tolist()), "held")
        )

    errors: list[float] = []
    most = int(np.clip(_MOST_WORK // len(used), _FEWEST_ROUNDS, _MOST_ROUNDS))
    for _ in range((_BAGGED_ROUNDS if bagged else most) // _ROUNDS_A_LOOK):
        for booster in boosters:
            for _ in range(_ROUNDS_A_LOOK):
                booster.update()
        errors.append(sum(booster.eval_valid()[0][2] for booster in boosters))
        earlier, lately = errors[:-_PATIENCE], errors[-_PATIENCE:]
        if earlier and min(lately) >= (1 - _LEAST_GAIN) * min(earlier):
            break
    rounds = _ROUNDS_A_LOOK * (1 + int(np.argmin(errors)))

    held_out = np.empty(len(X))
    for k, booster in enumerate(boosters):
        held_out[fold == k] = booster.predict(X[fold == k], num_iteration=rounds, num_threads=1)
    forests = [as_forest(each, rounds, source, level) for each in boosters]
    if bagged:  # its trees are averaged, and not added up
        forests = [each._replace(leaves=each.leaves / len(each.roots)) for each in forests]
    return _Grown(forests, held_out)


def _library() -> ModuleType:
    try:
        import lightgbm
    except (ImportError, OSError) as error:
        raise InputError(
            f"trees() needs LightGBM, which did not load: {error}. Install it with pip. It uses "
            "the system's OpenMP: 'brew install libomp' on macOS, 'apt install libgomp1' on Debian."
        ) from error
    return lightgbm


def _blend(predictions: Array, target: Array) -> Array:
    """Return the kinds' weights: half by non-negative least squares, half by their own errors.

    Least squares alone would chase the noise between kinds that are about as good.
    """
    weights, _ = nnls(predictions, target)
    if not weights.any():  # no kind has found anything
        return np.eye(len(weights))[0]
    errors = ((predictions - target[:, None]) ** 2).mean(axis=0) + 1e-12
    weights = weights / weights.sum() + softmax(-errors / errors.min() / _AS_GOOD)
    weights[weights < _LEAST_WEIGHT * weights.sum()] = 0
    return weights / weights.sum()


def as_forest(booster: "Booster", rounds: int, source: Array, level: Array) -> Forest:
    """Read the first trees of a booster from its text."""
    text = booster.model_to_string(rounds).split("end of trees")[0]

    def joined(key: str, dtype: type) -> Array:
        lines = re.findall(f"\n{key}=(.*)", text)
        return np.array(" ".join(lines).split(), dtype)

    # Each tree numbers its own nodes and leaves from 0, and has one leaf more than nodes.
    leaves = joined("num_leaves", np.int32)
    first_leaf = np.cumsum(leaves) - leaves
    first_node = first_leaf - np.arange(len(leaves))
    tree = np.repeat(np.arange(len(leaves)), leaves - 1)[:, None]
    own = np.column_stack([joined("left_child", np.int32), joined("right_child", np.int32)])
    return Forest(
        source,
        level,
        np.where(leaves > 1, first_node, ~first_leaf).astype(np.int32),
        joined("split_feature", np.int32),
        joined("threshold", float),
        np.where(own < 0, own - first_leaf[tree], own + first_node[tree]).astype(np.int32),
        joined("leaf_value", float),
    )

"""Regression trees as plain arrays, so that a saved fit predicts with NumPy alone."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pysmooth._base.arrays import Array, chunks
from pysmooth._base.compiled import entry

NO_LEVEL, GAPS_LAST = -2, -3
"""In `Forest.level`: the feature is the covariate itself; or that, with its gaps at the top."""

GAP, _TOP = -0.5, 1.5
"""The code of a gap in a number. With both features, a cut can send it either way."""


class Forest(NamedTuple):
    """A sum of trees. A negative node is a leaf, whose value is ``leaves[~node]``.

    Feature f is coded covariate ``source[f]``, or whether that is at ``level[f]``. From a node, a
    row goes to ``children[node, 1]`` if its ``feature`` exceeds the ``threshold``, and else to
    ``children[node, 0]``.
    """

    source: Array
    level: Array
    roots: Array
    feature: Array
    threshold: Array
    children: Array
    leaves: Array

    @staticmethod
    def sum_of(parts: Sequence[tuple[float, "Forest"]]) -> "Forest":
        """Return the weighted sum of forests that have the same features."""
        arrays, nodes, leaves = [], 0, 0
        for weight, each in parts:
            roots, children = (
                np.where(old < 0, old - leaves, old + nodes) for old in (each.roots, each.children)
            )
            arrays.append((roots, each.feature, each.threshold, children, weight * each.leaves))
            nodes, leaves = nodes + len(each.feature), leaves + len(each.leaves)
        first = parts[0][1]
        return Forest(first.source, first.level, *map(np.concatenate, zip(*arrays, strict=True)))

    def predict(self, x: Array) -> Array:
        """Return the sum at coded covariates, shape (rows, covariates); NaN if one is missing."""
        out = np.empty(len(x))
        for rows in chunks(len(x), len(self.source)):
            out[rows] = _sum_of_trees(self, features(x[rows], self.source, self.level))
        return np.where(np.isnan(x).any(axis=1), np.nan, out)

    def is_sound(self, covariates: int) -> bool:
        """Say whether every walk stays inside the arrays and ends, as compiled code assumes."""
        nodes, whole = len(self.feature), (self.source, self.roots, self.feature, self.children)
        if self.children.shape != (nodes, 2) or self.threshold.shape != (nodes,):
            return False
        if any(each.dtype != np.int32 for each in whole) or self.level.shape != self.source.shape:
            return False
        targets = np.append(self.roots, self.children)
        return bool(
            ((self.children < 0) | (self.children > np.arange(nodes)[:, None])).all()
            and ((targets < nodes) & (targets >= -len(self.leaves))).all()
            and ((self.feature >= 0) & (self.feature < len(self.source))).all()
            and ((self.source >= 0) & (self.source < covariates)).all()
        )


def features(x: Array, source: Array, level: Array) -> Array:
    """Return the columns that the trees split, shape (rows, features)."""
    found = np.where(level < 0, x[:, source], x[:, source] == level)
    return np.ascontiguousarray(np.where((level == GAPS_LAST) & (found == GAP), _TOP, found))


@entry
def _sum_of_trees(forest: Forest, X: Array) -> Array:
    """Walk all rows down each tree together, until each has reached a leaf."""
    total, values, children = np.zeros(len(X)), X.ravel(), forest.children.ravel()
    for root in forest.roots:
        node, rows = np.full(len(X), root), np.arange(len(X) if root >= 0 else 0)
        while len(rows):
            at = node[rows]
            above = values[rows * X.shape[1] + forest.feature[at]] > forest.threshold[at]
            node[rows] = children[2 * at + above]
            rows = rows[node[rows] >= 0]
        total += forest.leaves[~node]
    return total

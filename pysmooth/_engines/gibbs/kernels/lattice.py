"""A Gibbs step among a few evenly spaced candidates along a line.

Target: any density on the line, known up to a constant.

Why it is invariant: the current point takes a uniformly random place in the lattice, so every
candidate would have produced the same lattice with the same probability. Given the lattice, the
point is therefore distributed in proportion to the target, and any move that keeps those weights
keeps the target. The move used is half a turn around their cumulative distribution, which
travels further than a fresh draw.

One array operation scores all candidates of many lines, at little more than the cost of one.
"""

from typing import NamedTuple

import numpy as np

from pysmooth._base.arrays import Array

# Each lattice has 0.6 to 1.4 times the spacing, so that a chain is not tied to one grid.
_LEAST_JITTER, _JITTER_RANGE = 0.6, 0.8

_OWN_SHARE = 0.42  # of the weight, in a lattice whose spacing is about one conditional sd
_OVER_EVEN_SHARE = 1.4  # a short lattice aims at this many times an even share instead
_ADAPTATION_GAIN = 2
_MOST_SPACING = 5.0  # in log variance; a flat target would otherwise widen it for ever

# Finite stand-ins for -inf. With no valid candidate, the current point wins and the chain stays.
_INVALID, _INVALID_HERE = -1e300, -1e299


class Choice(NamedTuple):
    """Where each line of a lattice went. All arrays have the shape of its spacing."""

    position: Array
    moved: Array
    own_share: Array
    """The share of the weight that the starting point had."""
    spacing: Array
    size: int

    def pick(self, candidates: Array) -> Array:
        """Return the chosen entries of an array whose leading axes are those of `steps`."""
        lines = self.position.size
        flat = candidates.reshape(-1, *candidates.shape[1 + self.position.ndim :])
        return flat[self.position * lines + np.arange(lines).reshape(self.position.shape)]

    def adapted(self, rate: float) -> Array:
        """Return the spacing, narrowed if the starting point had too much of the weight."""
        if not rate:
            return self.spacing
        excess = self.own_share - max(_OWN_SHARE, _OVER_EVEN_SHARE / self.size)
        return np.minimum(self.spacing * np.exp(-_ADAPTATION_GAIN * rate * excess), _MOST_SPACING)


class Lattice:
    """`size` candidates on each of many lines; `spacing` has any shape, one entry a line.

    `steps`, shape (size, *spacing.shape), holds each candidate's distance from the current point.
    """

    def __init__(self, spacing: Array, rng: np.random.Generator, size: int) -> None:
        jitter, place, self._luck = rng.random((3, spacing.size))
        self._spacing, self._here = spacing, (place * size).astype(int)
        gap = spacing.ravel() * (_LEAST_JITTER + _JITTER_RANGE * jitter)
        steps = (np.arange(size)[:, None] - self._here) * gap
        self.steps = steps.reshape(size, *spacing.shape)

    def choose(self, log_density: Array) -> Choice:
        """Move each line, given the target's log density at its candidates."""
        size, shape = len(self.steps), self._spacing.shape
        score = np.fmax(log_density.reshape(size, -1), _INVALID)
        here = self._here, np.arange(len(self._here))
        score[here] = np.maximum(score[here], _INVALID_HERE)
        weights = np.exp(score - score.max(axis=0))
        running = weights.cumsum(axis=0)
        total = running[-1]

        # Lay the weights around a circle, stand anywhere on the current arc, and cross over.
        own_share = weights[here] / total
        standing = running[here] / total - self._luck * own_share
        opposite = (standing + 0.5) % 1
        position = (running[:-1] < opposite * total).sum(axis=0)
        moved = position != self._here
        return Choice(
            position.reshape(shape),
            moved.reshape(shape),
            own_share.reshape(shape),
            self._spacing,
            size,
        )

"""One-dimensional and Metropolis moves that several samplers share."""

import numpy as np

from pysmooth.arrays import Array

_OWN_SHARE = 0.42  # in a lattice whose spacing is about one conditional standard deviation


class Lattice:
    """A Gibbs step among a few evenly spaced candidates along a line.

    The current point takes a random place in the lattice, so every candidate would have
    produced the same lattice, and any move that keeps their weights keeps the target. The move
    is half a turn around their cumulative distribution, which travels further than a fresh draw.
    One array operation scores them all, at little more than the cost of one.

    `spacing` has any shape; `steps`, and the densities given to `choose`, have an axis of
    candidates in front of that.
    """

    def __init__(self, spacing: Array, rng: np.random.Generator, size: int = 5) -> None:
        jitter, place, self._luck = rng.random((3, spacing.size))
        self.spacing, self._here = spacing, (place * size).astype(int)
        steps = (np.arange(size)[:, None] - self._here) * (spacing.ravel() * (0.6 + 0.8 * jitter))
        self.steps, self._lines = steps.reshape(size, *spacing.shape), np.arange(spacing.size)

    def choose(self, log_density: Array) -> Array:
        """Move each line to a candidate, and return its position in the lattice."""
        score = np.fmax(log_density.reshape(len(self.steps), -1), -1e300)
        here = self._here, self._lines
        score[here] = np.maximum(score[here], -1e299)  # with no valid candidate, stay
        weights = np.exp(score - score.max(axis=0))
        running = weights.cumsum(axis=0)
        self._stay = weights[here] / running[-1]
        level = running[here] / running[-1] - self._luck * self._stay
        chosen = (running[:-1] < (level + 0.5) % 1 * running[-1]).sum(axis=0)
        self.moved = (chosen != self._here).reshape(self.spacing.shape)
        self._chosen = (chosen * len(chosen) + self._lines).reshape(self.spacing.shape)
        return chosen.reshape(self.spacing.shape)

    def pick(self, candidates: Array) -> Array:
        """Return the chosen entries of an array whose leading axes are those of `steps`."""
        return candidates.reshape(-1, *candidates.shape[self.steps.ndim :])[self._chosen]

    def adapted(self, rate: float) -> Array:
        """Return the spacing, nudged so that the current point has its best share of the weight."""
        if not rate:
            return self.spacing
        excess = self._stay.reshape(self.spacing.shape) - max(_OWN_SHARE, 1.4 / len(self.steps))
        return np.minimum(self.spacing * np.exp(-2 * rate * excess), 5.0)


def metropolis(log_ratio: Array, rng: np.random.Generator) -> Array:
    """Say which proposals are accepted. NaN is a rejection."""
    return log_ratio > -rng.standard_exponential(log_ratio.shape)


def keep(accepted: Array, new: Array, old: Array) -> Array:
    """Return `new` for the chains that accepted, and `old` for the others."""
    return np.where(accepted.reshape(-1, *[1] * (new.ndim - 1)), new, old)

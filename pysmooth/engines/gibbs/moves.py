"""One-dimensional and Metropolis moves that several samplers share."""

import numpy as np

from pysmooth.arrays import Array

_MOVE_RATE = 0.58  # of a lattice whose spacing is about one conditional standard deviation


class Lattice:
    """A Gibbs step among a few evenly spaced candidates along a line.

    The current point takes a random place in the lattice, so every candidate would have
    produced the same lattice, and choosing among them by density leaves the target invariant.
    One array operation scores them all, at little more than the cost of one.

    `spacing` has any shape; `steps`, and the densities given to `choose`, have an axis of
    candidates in front of that.
    """

    def __init__(self, spacing: Array, rng: np.random.Generator, size: int = 5) -> None:
        jitter, place = rng.random((2, *spacing.shape))
        self.spacing, self._here = spacing, (place * size).astype(int)
        order = np.arange(size).reshape(-1, *[1] * spacing.ndim)
        self.steps = (order - self._here) * (spacing * (0.6 + 0.8 * jitter))
        self._gumbel = rng.gumbel(size=self.steps.shape)

    def choose(self, log_density: Array) -> Array:
        """Draw a candidate for each line, and return its position in the lattice."""
        score = np.fmax(log_density, -np.inf) + self._gumbel
        self._chosen = np.where(score.max(axis=0) > -np.inf, score.argmax(axis=0), self._here)
        self.moved = self._chosen != self._here
        return self._chosen

    def pick(self, candidates: Array) -> Array:
        """Return the chosen entries of an array whose leading axes are those of `steps`."""
        lines = self._chosen.size
        flat = candidates.reshape(-1, *candidates.shape[self.steps.ndim :])
        return flat[self._chosen * lines + np.arange(lines).reshape(self._chosen.shape)]

    def adapted(self, rate: float) -> Array:
        """Return the spacing, nudged towards the best share of moves."""
        if not rate:
            return self.spacing
        return np.minimum(self.spacing * np.exp(2 * rate * (self.moved - _MOVE_RATE)), 5.0)


def metropolis(log_ratio: Array, rng: np.random.Generator) -> Array:
    """Say which proposals are accepted. NaN is a rejection."""
    return log_ratio > -rng.standard_exponential(log_ratio.shape)


def keep(accepted: Array, new: Array, old: Array) -> Array:
    """Return `new` for the chains that accepted, and `old` for the others."""
    return np.where(accepted.reshape(-1, *[1] * (new.ndim - 1)), new, old)

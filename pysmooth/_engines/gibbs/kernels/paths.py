"""Moves of many of the horseshoe's variances at once, along curves through u.

Target: p(u | z, σ), with β integrated out.

Why they are invariant: each path is a one-parameter group acting on u, so that a step a followed
by a step b is the step a + b. Along its orbit the step has density p(u') |∂u'/∂u| (Liu and
Sabatti, 2000), and a lattice step keeps that. The Jacobian is needed only up to a factor that is
the same for all candidates.

Column updates mix the λ_j among themselves, but move τ and the noise level slowly. These paths
run along the directions that they miss.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import wrightomega

from pysmooth._base.arrays import Array
from pysmooth._engines.gibbs.kernels.lattice import Lattice
from pysmooth._priors.hsc import Horseshoe
from pysmooth._problem.collapsed import Collapsed, ExactRows, collapse

Path = Callable[[Array, Array], tuple[Array, Array | float]]
"""From u, shape (chains, d), and steps, shape (candidates, chains, 1), to u' and log |∂u'/∂u|."""

PATHS_A_SWEEP = 6  # picked at random; each costs a Cholesky factor for every candidate
_CANDIDATES = 4

_QUIET_SIGNAL = 4  # below λ² |b|² = 4, a column changes neither the fit nor the noise by much
_EMPTY_COLUMN = 1e-9  # added to |b|², which is 0 for a B-spline with no rows under it
_TRADE_KNEE = 0.25  # of the mean of b'Σb: a smooth with less than that is scaled, not added to


class Moved(NamedTuple):
    """The result of a round of paths; `here` is the collapsed likelihood at the new u."""

    u: Array
    here: Collapsed
    spacing: Array
    share_moved: Array


class Paths:
    """All the paths of one problem. Their spacing has shape (len(paths), chains)."""

    def __init__(self, prior: Horseshoe, rows: ExactRows) -> None:
        self.prior = prior
        self.mean_squares = rows.W.column_means()
        self.level_square = rows.W.values[0, 0]  # if there is a level
        self.log_quiet = np.log(_QUIET_SIGNAL / (rows.gram[0].diagonal() + _EMPTY_COLUMN))
        self.paths: list[Path] = [self.noise]
        self.paths += [partial(self.share, term) for term in range(len(prior.blocks) - 1)]
        self.paths += [partial(self.quiet, term) for term in prior.smooths]
        if prior.level:
            self.paths += [partial(self.trade, term) for term in prior.smooths]

    def update(
        self,
        u: Array,
        spacing: Array,
        rows: ExactRows,
        log_unit: Array,
        rng: np.random.Generator,
        rate: float,
    ) -> Moved:
        """Take one lattice step along each of a few paths."""
        prior, spacing, moves = self.prior, spacing.copy(), np.zeros(len(u))
        chosen = rng.permutation(len(self.paths))[:PATHS_A_SWEEP]
        for k in chosen:
            line = Lattice(spacing[k], rng, _CANDIDATES)
            us, log_jacobian = self.paths[k](u, line.steps[..., None])
            flat = us.reshape(-1, u.shape[1])
            found = collapse(rows, prior, prior.constrain(flat))
            log_prior = prior.log_density((us + log_unit).reshape(flat.shape)).sum(axis=1)
            density = (found.log_density + log_prior).reshape(line.steps.shape) + log_jacobian
            choice = line.choose(density)
            u, spacing[k] = choice.pick(us), choice.adapted(rate)
            moves += choice.moved
        by_candidate = (each.reshape(*line.steps.shape, *each.shape[1:]) for each in found)
        here = Collapsed(*map(choice.pick, by_candidate))
        return Moved(u, here, spacing, moves / len(chosen))

    def noise(self, u: Array, steps: Array) -> tuple[Array, float]:
        """Scale every variance alike, which trades signal against noise."""
        return u + steps, 0.0

    def share(self, term: int, u: Array, steps: Array) -> tuple[Array, float]:
        """Scale one term against the others, keeping the mean of v, which the data pin down."""
        us = u + steps * self.prior.amplitudes[term]
        return us + self.log_total(u) - self.log_total(us), 0.0

    def quiet(self, term: int, u: Array, steps: Array) -> tuple[Array, Array]:
        """Move τ with the small λ_j, which follow it, and leave the large ones to the data."""
        columns = self.prior.blocks[term].columns
        us, log_jacobian = self._flow(u, steps, columns, self.log_quiet[columns])
        us[..., term] += steps[..., 0]
        return us, log_jacobian

    def trade(self, term: int, u: Array, steps: Array) -> tuple[Array, Array]:
        """Add alike to every λ_j² and take it from the level, which leaves each v_i nearly be."""
        columns, log_total = self.prior.blocks[term].columns, self.log_total(u)
        log_knee = log_total + np.log(_TRADE_KNEE / self.mean_squares[columns].sum())
        us, log_jacobian = self._flow(u, steps, columns, log_knee)
        # NaN, and so rejected, where the level has less to give than the smooth would take.
        available = np.exp(u[:, :1]) * self.level_square + np.exp(log_total)
        us[..., :1] = np.log((available - np.exp(self.log_total(us))) / self.level_square)
        return us, log_jacobian - us[..., 0]

    def log_total(self, u: Array) -> Array:
        """Return the log of the mean of b'Σb over the rows, with a last axis of length 1."""
        return np.log(np.exp(u[..., self.prior.source]) @ self.mean_squares)[..., None]

    def _flow(self, u: Array, steps: Array, columns: slice, log_knee: Array) -> tuple[Array, Array]:
        """Multiply the λ_j² that are below the knee, and add to those above it.

        With x = λ_j² / knee, the step is added to log x + x. Wright's ω inverts that function,
        and its derivative in log x, which is 1 + x, gives the Jacobian.
        """
        entries = self.prior.source[columns]
        log_x = u[:, entries] - log_knee
        new_x = wrightomega(log_x + np.exp(log_x) + steps)
        us = np.repeat(u[None], len(steps), axis=0)
        us[..., entries] = np.log(new_x) + log_knee
        return us, -np.log1p(new_x).sum(axis=2)

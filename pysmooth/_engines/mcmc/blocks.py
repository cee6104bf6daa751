"""Metropolis-Hastings steps on a few whitened coordinates of a `SkewT` at a time.

Target: any density p.

Why it is invariant: `SkewT.nudge` is reversible under the proposal q, so the Hastings ratio is that
of the importance weights p / q.

Each block's reach shrinks until enough steps are accepted. So a poor proposal degrades to a random
walk, where the independence sampler would stick.
"""

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._engines.mcmc import metropolis
from pysmooth._engines.mcmc.skew_t import LogDensity, SkewT


def scan(
    log_density: LogDensity, proposal: SkewT, reaches: Array, x: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Take a step on each block. Return the new x, and which steps were accepted.

    `reaches` has shape (blocks, d), and is zero outside each block's coordinates.
    """
    points = x[None]
    e, log_q = proposal.whiten(points)
    log_weight = (log_density(points) - log_q).item()
    accepted = np.zeros(len(reaches), bool)
    for block, reach in enumerate(reaches):
        new_e = proposal.nudge(e, reach, rng)
        new_points, log_q = proposal.colour(new_e)
        new_log_weight = (log_density(new_points) - log_q).item()
        if metropolis.accepted(new_log_weight - log_weight, rng):
            points, e, log_weight, accepted[block] = new_points, new_e, new_log_weight, True
    return points[0], accepted

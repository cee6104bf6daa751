"""The BVSC's update of g and of the level's variance τ0².

Target: p(log g, log τ0² | γ, z), with β integrated out.

Why it is invariant: it takes lattice steps along two paths, each a shift with Jacobian 1. The
first scales whichever of the two are sampled alike. The second, if both are, changes their ratio
at a fixed mean of b'Σb, which the data pin down.
"""

from typing import NamedTuple

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._engines.gibbs.kernels.lattice import Lattice
from pysmooth._priors.base import weibull_log_density
from pysmooth._priors.bvsc import Selection
from pysmooth._problem import likelihood
from pysmooth._problem.collapsed import collapse_selection

_CANDIDATES = 6


class Variances(NamedTuple):
    """g, τ0² (zero without a level), and the spacing of the two paths' lattices."""

    g: float
    tau2: float
    spacing: Array


def update_variances(
    prior: Selection, state: Variances, Q: Array, z: Array, rng: np.random.Generator, rate: float
) -> tuple[Variances, list[bool]]:
    """Return the new variances, and whether each path moved. Q has shape (size, n)."""
    sampled = np.array([not prior.settings.g, prior.level], bool)
    h = (Q * Q).sum(axis=0)
    in_mean = np.array([max(len(Q), 1) / len(z), 1])  # the mean of b'Σb is this times (g, τ0²)
    here, spacing, moves = np.array([state.g, state.tau2]), state.spacing.copy(), []
    for path in range(sampled.sum()):
        line = Lattice(spacing[path : path + 1], rng, _CANDIDATES)
        if path == 0:
            candidates = here * np.exp(line.steps * sampled)
        else:
            candidates = here * np.exp(line.steps * [0, 1])
            candidates *= (here @ in_mean / (candidates @ in_mean))[:, None]
        g, tau2 = candidates.T
        v = 1 + tau2[:, None] + g[:, None] * h
        t = likelihood.unscaled(z, v)
        explained = ((t @ Q.T) ** 2).sum(axis=1)
        density = prior.with_g_prior(collapse_selection(v, t, explained, len(Q), g, tau2), g)
        if prior.level:
            density += weibull_log_density(np.log(tau2), prior.settings.tau2_scale)
        choice = line.choose(density)
        here, spacing[path] = candidates[choice.position[0]], choice.adapted(rate)[0]
        moves.append(bool(choice.moved[0]))
    return Variances(here[0], here[1], spacing), moves

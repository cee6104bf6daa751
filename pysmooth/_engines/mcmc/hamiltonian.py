"""A Hamiltonian Monte Carlo step, for a target that is roughly a standard normal.

Target: any density with a gradient.

Why it is invariant: the leapfrog steps keep volume, and are undone by reversing the momentum. A
Metropolis test on the change in energy follows.

The momentum is kicked by tan(h/2) and the position drifts by sin(h). For a standard normal that is
an exact rotation through the angle h, so a quarter turn would be an independent draw.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import inner
from pysmooth._engines.mcmc import metropolis
from pysmooth._engines.mcmc.linear import add

Given = TypeVar("Given")

WIDEST_ANGLE = 0.8  # a wider one overshoots wherever the target is narrower than the normal
_MOST_STEPS = 12
_WANTED = 0.8  # the acceptance rate
_DIVERGENCE = 1000  # a rise in energy, as in Stan


class Transition(NamedTuple):
    """Where a step ended. One that diverged was rejected."""

    x: Array
    accepted: bool
    diverged: bool


@inner
def step(
    target: Callable[[Array, Given], tuple[float, Array]],
    given: Given,
    x: Array,
    angle: float,
    rng: np.random.Generator,
) -> Transition:
    """Take a step from x. `target(x, given)` returns the log density and its gradient."""
    h = angle * (1 - rng.random() / 2)  # at times shorter, to get out of narrow corners
    new, momentum = x.copy(), np.array([rng.standard_normal() for _ in x])
    log_density, gradient = target(new, given)
    first_energy, rise = momentum @ momentum / 2 - log_density, 0.0
    for _ in range(min(math.ceil(math.pi / 2 / h), _MOST_STEPS)):
        add(momentum, math.tan(h / 2), gradient)
        add(new, math.sin(h), momentum)
        log_density, gradient = target(new, given)
        add(momentum, math.tan(h / 2), gradient)
        rise = momentum @ momentum / 2 - log_density - first_energy
        if not np.isfinite(rise):  # the way back would be cut short here too
            break
    if metropolis.accepted(-rise, rng):
        return Transition(new, True, False)
    return Transition(x, False, not rise < _DIVERGENCE)


def adapted(angle: float, accepted: float, rate: float) -> float:
    """Widen the angle after an acceptance, and narrow it otherwise."""
    return float(metropolis.adapted(angle, accepted - _WANTED, rate, WIDEST_ANGLE))

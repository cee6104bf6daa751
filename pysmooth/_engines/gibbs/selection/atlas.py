"""A list of the best models, and the jump to one of them.

Target: p(γ, g × size | τ0², z), as in flips.py.

Why it is invariant: it is an independence Metropolis-Hastings step. A model is proposed with its
weight in the list, which is fixed after warm-up. There is no way back to a model that is not
listed, so from there the chain does not jump.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import softmax

from pysmooth._base.arrays import Array
from pysmooth._engines.gibbs.kernels.loops import accepted
from pysmooth._engines.gibbs.selection.target import log_ratio
from pysmooth._engines.gibbs.selection.walk import Walked, Walker

# The weights are those at one g and τ0². Flatter ones keep a model that is better at others from
# holding the chain.
_POWER = 0.85


@dataclass(frozen=True, eq=False)
class Atlas:
    """The log weight of each model, by the bytes of its γ; and the same as a table to draw from."""

    log_weights: dict[bytes, float]
    models: list[bytes]
    cumulative: Array

    @classmethod
    def of(cls, densities: dict[bytes, float]) -> Self:
        """Weigh models by their log densities."""
        log_weights = {model: _POWER * density for model, density in densities.items()}
        return cls(log_weights, list(log_weights), softmax(list(log_weights.values())).cumsum())

    def visit(self, walker: Walker, here: Walked, rng: np.random.Generator) -> Walked:
        """Return a model drawn from the list, with the g × size and τ0² of `here`."""
        place = np.searchsorted(self.cumulative, self.cumulative[-1] * rng.random())
        return walker.score_like(np.frombuffer(self.models[place], bool).copy(), here.point)

    def jump(self, walker: Walker, here: Walked, rng: np.random.Generator) -> Walked:
        """Take the step. If the chain stays, `here` itself is returned."""
        if (back := self.log_weights.get(here.position.gamma.tobytes())) is None:
            return here
        there = self.visit(walker, here, rng)
        forth = self.log_weights[there.position.gamma.tobytes()]
        odds = log_ratio(walker.target, walker.rows.n, there.point, here.point)
        return there if accepted(odds + back - forth, rng) else here

"""A list of the best models, and the jump to one of them.

Target: p(γ, g × size | τ0², z), as in ../flips.py.

Why it is invariant: it is an independence Metropolis-Hastings step. A model is proposed with its
weight in the list, which is fixed after warm-up. There is no way back to a model that is not
listed, so from there the chain does not jump.
"""

import numpy as np
from scipy.special import softmax

from pysmooth._engines.gibbs.bvsc.likelihood import log_ratio
from pysmooth._engines.gibbs.bvsc.walk import Submodel, Walker
from pysmooth._engines.mcmc.metropolis import accepted

# The densities are those at one g and τ0². Flatter weights keep a model that is better at others
# from holding the chain.
_POWER = 0.85


class Modes:
    """The list, given each model's log density by the bytes of its γ."""

    def __init__(self, densities: dict[bytes, float]) -> None:
        self.log_weights = {model: _POWER * density for model, density in densities.items()}
        self.models = list(densities)
        self.cumulative = softmax([*self.log_weights.values()]).cumsum()

    def draw(self, walker: Walker, here: Submodel, rng: np.random.Generator) -> Submodel:
        """Return a model drawn from the list, with the g × size and τ0² of `here`."""
        place = np.searchsorted(self.cumulative, self.cumulative[-1] * rng.random())
        return walker.scored(np.frombuffer(self.models[place], bool).copy(), here.score)

    def jump(self, walker: Walker, here: Submodel, rng: np.random.Generator) -> Submodel:
        """Take the step."""
        if (back := self.log_weights.get(here.gamma.tobytes())) is None:
            return here
        there = self.draw(walker, here, rng)
        forth = self.log_weights[there.gamma.tobytes()]
        odds = log_ratio(walker.target, walker.columns.n, there.score, here.score)
        return there if accepted(odds + back - forth, rng) else here

"""One smooth and the level, which are updated together, and the steps that a walk on them takes."""

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._design.matrix import Matrix
from pysmooth._engines.gibbs.horseshoe import geometry, walk
from pysmooth._engines.gibbs.horseshoe.taylor import Expansion
from pysmooth._priors.hsc import Horseshoe

# All rows are scored in full under B-splines, which touch few, or if they are this few.
FEW_ROWS = 400

# The steps of each kind in a walk, under B-splines and under other bases. Kinds before TAU count
# for each column. A B-spline's own steps visit few rows, so it takes enough of them to forget where
# it was; one that moves the level visits all. Fourier and radial columns overlap, so they compete.
_STEPS = {
    walk.FRESH: (2, 2),
    walk.ALONE: (4, 4.5),
    walk.LEVELLED: (0.05, 1.5),
    walk.PAIR: (0.1, 4),
    walk.SWAP: (0.1, 2),
    walk.TAU: (4, 10),
    walk.NOISE: (1.4, 2),
    walk.QUIET: (2.5, 4),
    walk.TRADE: (2, 2),
    walk.SHARE: (1.6, 3),
}
_COLUMN_STEP = 2.5  # about a conditional sd of log λ², or twice that of λ² in knees


# Where other terms or σ hold a smooth back, short walks in turn gain more than long ones.
_SHORT_WALK = 0.4


class Smooth:
    """Their columns of B. `alone` says that a sweep moves nothing else."""

    def __init__(self, prior: Horseshoe, B: Matrix, term: int, alone: bool) -> None:
        blocks = [*prior.blocks[: prior.level], prior.blocks[term]]
        self.level, self.term, self.B = prior.level, term, B.of_terms(blocks)
        self.columns = np.r_[tuple(block.columns for block in blocks)]
        self.square = self.columns[:, None] * prior.p + self.columns  # their places in B'DB

        size, overlapping = blocks[-1].size, blocks[-1].role == "unordered"
        self.in_full = not overlapping or B.shape[0] <= FEW_ROWS
        self.counts = np.array([_STEPS[kind][overlapping] for kind in range(walk.KINDS)], float)
        self.counts[: walk.TAU] *= size
        self.counts[[walk.TRADE, walk.SHARE]] *= prior.level
        self.counts[[walk.PAIR, walk.SWAP]] *= size > 1
        self.counts *= 1 if alone or overlapping else _SHORT_WALK

    def first_steps(self) -> Array:
        """Return step sizes to start from."""
        n, q = self.B.shape
        steps = np.full(walk.KINDS, _COLUMN_STEP)
        steps[walk.TAU :] = _COLUMN_STEP / q**0.5
        steps[walk.NOISE] = _COLUMN_STEP / n**0.5
        return steps

    def guide(self, expansion: Expansion, gram: Array, typical: Array) -> walk.Guide:
        """Fit the moves to the `typical` variances of all columns."""
        a = typical[self.columns]
        G = geometry.information(expansion.second_order(self.B), gram.take(self.square), a)
        return geometry.guide(G, a, self.level, self.counts)

"""The independence Metropolis-Hastings sampler (Tierney, 1994).

Target: any density p.

Why it is invariant: a proposal x' ~ q is accepted with probability min(1, w(x') / w(x)), for the
importance weight w = p / q.

Proposals ignore the current state, so a caller can evaluate a whole batch of them at once.
"""

import numpy as np

from pysmooth._base.arrays import Array


def follow(log_weight: float, proposed: Array, rng: np.random.Generator) -> Array:
    """Run through a batch of proposals, given their log weights and that of the present point.

    Return which proposal the chain is at after each step, or -1 while it has not moved.
    """
    bars = proposed + rng.standard_exponential(len(proposed))
    at, path = -1, []
    for k, bar in enumerate(bars.tolist()):
        if bar > log_weight:
            at, log_weight = k, float(proposed[k])
        path.append(at)
    return np.array(path)

"""One chain's position, as the kernels of the scale and of the latent scores work on it."""

from dataclasses import dataclass

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._engines.gibbs.extensions.rows import MU, SD, SIGNAL
from pysmooth._problem import likelihood

# In warm-up the rows' information is a running mean. A refresh costs about as much as a sweep.
_REFRESHED, _WEIGHT_A_RATE = 0.15, 2


@dataclass(eq=False)
class Chain:
    """The mean's u and β, and the `rows` that go with them. Kernels write into all three."""

    u: Array
    beta: Array
    rows: Array

    def latent_normal(self) -> tuple[Array, Array]:
        """Return the location and scale of z, with ω integrated out."""
        noise = self.rows[SD] ** 2
        return likelihood.latent_normal(self.rows[MU], noise + self.rows[SIGNAL], noise)


def refresh_weight(rng: np.random.Generator, rate: float) -> float:
    """Return the weight of this sweep in the running mean; most often, and after warm-up, 0."""
    return _WEIGHT_A_RATE * rate if rate and rng.random() < _REFRESHED else 0.0

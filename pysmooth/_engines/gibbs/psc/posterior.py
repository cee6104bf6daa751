"""The PSC's posterior of θ with β integrated out, in the coordinates x of a `ShareMap`."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pysmooth._base.arrays import Array, chunks
from pysmooth._engines.shares import ShareMap
from pysmooth._priors.psc import Autoregressive
from pysmooth._problem.collapsed import Collapsed, ExactSums, RowSums, collapse


@dataclass(frozen=True, eq=False)
class Marginal(ShareMap):
    """The map, with the sums over rows that give its points a density."""

    sums: RowSums
    width: int
    """The numbers that one evaluation holds at once, which limits the size of a batch."""

    @classmethod
    def on(cls, prior: Autoregressive, sums: ExactSums) -> Self:
        """Return the posterior on these rows, with the terms in their own order."""
        n, p = sums.B.shape
        plain = ShareMap.of(prior, sums.W.column_means())
        return cls(prior, plain.means, plain.order, sums, 4 * n + p * p)  # v, log v, t, Dt; A

    def evaluate(self, x: Array) -> tuple[Array, Collapsed]:
        """Return u, and the collapsed likelihood with its density made the posterior's of x."""
        u, log_jacobian = self.to_u(x)
        found = collapse(self.sums, self.prior, self.prior.constrain(u))
        log_prior = self.prior.log_density(u).sum(axis=1)
        density = np.fmax(found.log_density + log_prior + log_jacobian, -np.inf)  # NaN to -inf
        return u, Collapsed(density, found.C, found.w)

    def log_density(self, x: Array) -> Array:
        """Return the log posterior density at any number of points, shape (len(x),)."""
        batches = chunks(len(x), self.width)
        return np.concatenate([self.evaluate(x[batch])[1].log_density for batch in batches])

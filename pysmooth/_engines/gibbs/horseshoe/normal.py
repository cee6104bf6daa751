"""The normal distribution of coefficients that have independent priors with variances a."""

from typing import NamedTuple, Self

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._engines.gibbs.kernels.loops import cholesky, solve_lower, solve_upper


class Normal(NamedTuple):
    """N(A⁻¹r, A⁻¹) for A = B'DB + diag(1 / a) = CC', with w = C⁻¹r.

    `log_density` is the fit's part of the likelihood in score.py; -inf if A is singular.
    """

    log_density: float
    C: Array
    w: Array

    @classmethod
    def of(cls, gram: Array, a: Array, r: Array) -> Self:
        """Factorise A. This takes r over."""
        C = gram + np.diag(1 / a)
        if not cholesky(C):
            return cls(-np.inf, C, r)
        solve_lower(C, r)
        return cls((r @ r - np.log(a * C.diagonal() ** 2).sum()) / 2, C, r)

    def draw(self, rng: np.random.Generator, current: Array) -> Array:
        """Return a draw, or the `current` coefficients if none can be made."""
        if not np.isfinite(self.log_density):
            return current
        beta = self.w + rng.standard_normal(len(self.w))
        solve_upper(self.C, beta)
        return beta

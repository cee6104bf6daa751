"""The normal distribution of coefficients that have independent priors with variances a."""

from typing import NamedTuple, Self

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import lean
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
        beta = current.copy()
        if np.isfinite(self.log_density):
            _draw(self.C, self.w, beta, rng)
        return beta


@lean
def redraw(gram: Array, a: Array, r: Array, beta: Array, rng: np.random.Generator) -> None:
    """Write a draw to β, unless A is singular. This takes `gram` and r over."""
    for j in range(len(a)):
        gram[j, j] += 1 / a[j]
    if cholesky(gram):
        solve_lower(gram, r)
        _draw(gram, r, beta, rng)


@lean
def _draw(C: Array, w: Array, beta: Array, rng: np.random.Generator) -> None:
    """Write β = C⁻ᵀ(w + ε)."""
    for j in range(len(w)):
        beta[j] = w[j] + rng.standard_normal()
    solve_upper(C, beta)

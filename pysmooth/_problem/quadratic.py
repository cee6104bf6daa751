"""The posterior under a quadratic log likelihood, at a cost that does not depend on the rows.

The coefficients are (ξ, w). The hyperparameters x set ξ outright, and give w a prior N(0, P⁻¹).
With gradient g and curvature H about (ξ₀, w₀), δ = ξ - ξ₀, A = H_ww + P and r = g_w - H_wξ δ - Pw₀:

    w | x      ~ N(ŵ, A⁻¹), where ŵ = w₀ + A⁻¹r
    log p(x)   = g's - ½ s'Hs - ½ ŵ'Pŵ - ½ log|A| + ½ log|P| + log prior, where s = (δ, A⁻¹r)

Only the paper's model has any ξ: there the hyperparameters enter the likelihood, through b'Σb.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._problem.normal_equations import Cholesky, Gram, Precision


class Hyper(NamedTuple):
    """What hyperparameters mean for the rows and for the prior of w; one, or a batch."""

    xi: Array
    entries: Array
    """Of P, at the pattern of its non-zeros."""
    log_rest: Array
    """½ log|P|, plus the log prior density of x."""


class Conditional(NamedTuple):
    """log p(x), with ξ and the normal distribution of w at that x."""

    log_density: float
    xi: Array
    w: Array
    factor: Cholesky


@dataclass(frozen=True, eq=False)
class Quadratic:
    """The quadratic with gradient `g` and curvature `H` about (`xi`, `w`), and P's `pattern`."""

    xi: Array
    w: Array
    g: Array
    H: Gram
    pattern: tuple[Array, Array]

    def rise(self, step: Array) -> float:
        """Return the change in the log likelihood over a step in (ξ, w)."""
        return float(self.g @ step - self.H.form(step, step) / 2)

    def conditional(self, hyper: Hyper) -> Conditional | None:
        """Integrate w out at one point; None where the density is zero or cannot be computed."""
        if not np.isfinite(hyper.log_rest):
            return None
        try:
            factor = self.H_ww.factor(self.pattern, hyper.entries)
        except np.linalg.LinAlgError:
            return None
        k, delta = len(self.xi), hyper.xi - self.xi
        P = Precision(self.pattern, hyper.entries)
        step = factor.solve(self.g[k:] - self.H_w_xi @ delta - P.dot(self.w))
        w = self.w + step
        # The shorter r'A⁻¹r - w₀'Pw₀ cancels where a τ² is tiny, and its error could outweigh all
        # other points. This is the value at the maximum ŵ, which an error in ŵ can only lower.
        peak = self.rise(np.append(delta, step)) - w @ P.dot(w) / 2
        density = float(peak - factor.log_det / 2 + hyper.log_rest)
        return Conditional(density, hyper.xi, w, factor) if np.isfinite(density) else None

    def given_the_rest(self, entries: Array, place: slice) -> Cholesky:
        """Factorise the precision of one stretch of (ξ, w), for a P with these entries."""
        i, j = (each + len(self.xi) - place.start for each in self.pattern)
        own = (i >= 0) & (i < place.stop - place.start)
        return self.H[place].factor((i[own], j[own]), entries[own])

    @cached_property
    def H_ww(self) -> Gram:
        return self.H[len(self.xi) : len(self.g)]

    @cached_property
    def H_w_xi(self) -> Array:
        return self.H.columns(slice(len(self.xi)))[len(self.xi) :]

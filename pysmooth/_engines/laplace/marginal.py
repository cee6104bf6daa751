"""The posterior of the hyperparameters under a quadratic log likelihood, at a cost free of n.

With gradient g and curvature H about (ξ₀, w₀), δ = ξ - ξ₀, A = H_ww + P and r = g_w - H_wξ δ - Pw₀:

    w | x      ~ N(w₀ + A⁻¹r, A⁻¹)
    log p(x)   = g_ξ'δ - ½ δ'H_ξξ δ + ½ r'A⁻¹r - ½ w₀'Pw₀ - ½ log|A| + ½ log|P| + log prior
    ∂ / ∂ξ     = g_ξ - H_ξξ δ - H_ξw A⁻¹r
    ∂ / ∂P_jk  = -½ (ŵ_j ŵ_k + (A⁻¹)_jk), beside that of log|P|
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._engines.laplace.coordinates import Coordinates, Hyper
from pysmooth._problem.normal_equations import Factor, Gram, Precision

_CURVATURE = 1.5  # a first guess for a log τ² that three coefficients inform, or a probit of ψ


class Conditional(NamedTuple):
    """log p(x), with ξ and the normal distribution of w at that x."""

    log_density: float
    xi: Array
    w: Array
    factor: Factor


@dataclass(frozen=True, eq=False)
class Marginal:
    """The quadratic with gradient `g` and curvature `H` in y = (ξ, w), about (`xi`, `w`)."""

    coordinates: Coordinates
    xi: Array
    w: Array
    g: Array
    H: Gram

    def log_likelihood(self, xi: Array, w: Array) -> float:
        """Return the quadratic itself."""
        step = np.append(xi - self.xi, w - self.w)
        return float(self.g @ step - self.H.form(step, step) / 2)

    def conditional(self, hyper: Hyper) -> Conditional | None:
        """Integrate w out at one point; None where the density is zero or cannot be computed."""
        if not np.isfinite(hyper.log_rest):
            return None
        k, (i, j) = len(self.xi), self.coordinates.pattern
        try:
            factor = self._H_ww.factor((i, j), hyper.entries)
        except np.linalg.LinAlgError:
            return None
        delta, Pw = hyper.xi - self.xi, Precision((i, j), hyper.entries).dot(self.w)
        r = self.g[k:] - self._H_w_xi @ delta - Pw
        step = factor.solve(r)
        twice = 2 * self.g[:k] @ delta - delta @ self.H.dense[:k, :k] @ delta
        twice += r @ step - self.w @ Pw - factor.log_det
        density = float(twice / 2 + hyper.log_rest)
        return (
            Conditional(density, hyper.xi, self.w + step, factor) if np.isfinite(density) else None
        )

    def with_gradient(self, x: Array) -> tuple[Conditional, Array] | None:
        """Return the conditional at x, and the gradient of log p(x)."""
        hyper, derivatives = self.coordinates.with_derivatives(x)
        found = self.conditional(hyper)
        if found is None:
            return None
        k, (i, j) = len(self.xi), self.coordinates.pattern
        in_xi = self.g[:k] - self.H.dense[:k, :k] @ (found.xi - self.xi)
        in_xi -= (found.w - self.w) @ self._H_w_xi
        in_entries = -(found.w[i] * found.w[j] + found.factor.inverse_at((i, j))) / 2
        gradient = derivatives.xi @ in_xi + derivatives.entries @ in_entries + derivatives.log_rest
        return (found, gradient) if np.isfinite(gradient).all() else None

    def rough_curvature(self, x: Array, factor: Factor) -> Array:
        """Return a guess at -∂² log p(x) that is right where it is large: through ξ."""
        k, slopes = len(self.xi), self.coordinates.with_derivatives(x)[1].xi
        through_xi = (
            self.H.dense[:k, :k] - self._H_w_xi.T @ factor.solve(self._H_w_xi)
            if k
            else np.zeros((0, 0))
        )
        J = self.coordinates.jacobian(x)
        return slopes @ through_xi @ slopes.T + _CURVATURE * J @ J.T

    @cached_property
    def _H_ww(self) -> Gram:
        k = len(self.xi)
        return Gram(
            self.H.dense[k:, k:], np.ascontiguousarray(self.H.cross[:, k:]), self.H.diagonal
        )

    @cached_property
    def _H_w_xi(self) -> Array:
        k = len(self.xi)
        return np.vstack([self.H.dense[k:, :k], self.H.cross[:, :k]])

"""Coordinates for the PSC's hyperparameters, in which their posterior is nearly normal."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from pysmooth._base.arrays import Array
from pysmooth._priors.psc import Autoregressive


@dataclass(frozen=True, eq=False)
class ShareMap:
    """x = (the total, a share for each term but the last in `order`, the probits of ψ).

    A term's *part* is its mean of b'Σb over the rows, and the total is the sum of the parts. The
    total sets the noise, so the data pin it down, and in u that is a thin curved ridge. A share is
    a term's part of what the earlier terms left.

    A needless term has a long exponential tail in log τ², where proposals rarely go and chains
    then stick. So √total = -log Φ(-x) and √share = sin(πΦ(x) / 2), which make the tails normal.
    """

    prior: Autoregressive
    means: Array
    """The mean of each feature, in the column of its term: shape (features, terms)."""
    order: Array

    @staticmethod
    def of(prior: Autoregressive, mean_features: Array) -> "ShareMap":
        """Return the map with the terms in their own order, given the means of W's columns."""
        terms = np.arange(len(prior.blocks))
        return ShareMap(prior, (mean_features * (prior.lags[0] == terms[:, None])).T, terms)

    def to_u(self, x: Array) -> tuple[Array, Array]:
        """Return u, and log |∂u/∂x| up to a constant."""
        terms = len(self.order)
        root_total, cuts = -log_ndtr(-x[:, :1]), x[:, 1:terms]
        log_share = 2 * np.log(np.sin(np.pi / 2 * ndtr(cuts)))
        log_left = 2 * np.log(np.sin(np.pi / 2 * ndtr(-cuts)))  # log(1 - share)
        log_parts = np.repeat(2 * np.log(root_total), terms, axis=1)
        log_parts[:, 1:] += np.cumsum(log_left, axis=1)
        log_parts[:, :-1] += log_share

        # A part is τ² times the part at τ² = 1.
        u = x.copy()
        u[:, :terms] = 0
        u[:, self.order] = log_parts - self._log_parts(u)[:, self.order]

        # d log total / dx ∝ φ(x) exp(√total) / √total, and d logit share / dx ∝ φ(x) / √(share ×
        # left). From log total and the logits to the log parts, the Jacobian is 1.
        divisors = (x[:, :terms] ** 2).sum(axis=1) + (log_share + log_left).sum(axis=1)
        return u, (root_total - np.log(root_total))[:, 0] - divisors / 2

    def from_u(self, u: Array) -> Array:
        """Return x."""
        log_parts = self._log_parts(u)[:, self.order]
        log_remaining = np.logaddexp.accumulate(log_parts[:, ::-1], axis=1)[:, ::-1]
        logits = log_parts[:, :-1] - log_remaining[:, 1:]
        # tan(πΦ(x) / 2) = exp(logit / 2), solved in the lower tail, which keeps its precision.
        cuts = -np.sign(logits) * ndtri(2 / np.pi * np.arctan(np.exp(-np.abs(logits) / 2)))
        root_total = np.exp(log_remaining[:, :1] / 2)
        return np.hstack([-ndtri_exp(-root_total), cuts, u[:, len(self.order) :]])

    def at_parts(self, parts: Array) -> Array:
        """Return the x at which the terms have these parts, and every ψ its prior's median."""
        u = np.zeros((1, self.prior.d))
        u[:, : len(parts)] = np.log(parts) - self._log_parts(u)
        return self.from_u(u)[0]

    def sorted_at(self, x: Array) -> tuple[Self, Array]:
        """Put small terms first: each share then depends mostly on its own term."""
        u, _ = self.to_u(x[None])
        shares = replace(self, order=np.argsort(self._log_parts(u)[0]))
        return shares, shares.from_u(u)[0]

    def _log_parts(self, u: Array) -> Array:
        return np.log(self.prior.weights(self.prior.constrain(u)) @ self.means)

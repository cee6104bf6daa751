"""The PSC's collapsed posterior, in coordinates where it is nearly normal."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from pysmooth.arrays import Array, chunks
from pysmooth.engines.gibbs.collapsed import Collapsed, Rows, collapse
from pysmooth.priors.psc import Autoregressive


@dataclass(frozen=True, eq=False)
class Shares:
    """x = (the total, a share for each term but the last in `order`, the probits of ψ).

    The total is the mean of b'Σb over the rows. It sets the noise, so the data pin it down, and
    in u that is a thin curved ridge. A share is a term's part of what the earlier terms left.

    A needless term has a long exponential tail in log τ², where proposals rarely go and chains
    then stick. So √total = -log Φ(-x) and √share = sin(πΦ(x) / 2), which make the tails normal.
    """

    prior: Autoregressive
    rows: Rows
    means: Array
    """The mean feature of each term at each lag, shape (terms, 4)."""
    order: Array
    width: int
    """The numbers that one evaluation holds at once."""

    def to_u(self, x: Array) -> tuple[Array, Array]:
        """Return u and the log Jacobian of the map."""
        terms, u = len(self.order), x.copy()
        root, cuts = -log_ndtr(-x[:, :1]), x[:, 1:terms]
        taken, left = 2 * np.log(np.sin(np.pi / 2 * ndtr([cuts, -cuts])))
        parts = np.repeat(2 * np.log(root), terms, axis=1)
        parts[:, 1:] += np.cumsum(left, axis=1)
        parts[:, :-1] += taken
        u[:, :terms] = 0
        u[:, self.order] = parts - self._log_parts(u)[:, self.order]
        normal = (x[:, :terms] ** 2).sum(axis=1) + (taken + left).sum(axis=1)
        return u, (root - np.log(root))[:, 0] - normal / 2

    def from_u(self, u: Array) -> Array:
        """Return x."""
        parts = self._log_parts(u)[:, self.order]
        left = np.logaddexp.accumulate(parts[:, ::-1], axis=1)[:, ::-1]
        logits = parts[:, :-1] - left[:, 1:]
        cuts = -np.sign(logits) * ndtri(2 / np.pi * np.arctan(np.exp(-np.abs(logits) / 2)))
        return np.hstack([-ndtri_exp(-np.exp(left[:, :1] / 2)), cuts, u[:, len(self.order) :]])

    def sorted_at(self, x: Array) -> tuple[Self, Array]:
        """Put small terms first: each share then speaks of its own term alone."""
        u = self.to_u(x[None])[0]
        shares = replace(self, order=np.argsort(self._log_parts(u)[0]))
        return shares, shares.from_u(u)[0]

    def evaluate(self, x: Array, log_unit: Array | float = 0.0) -> tuple[Array, Collapsed]:
        """Return u, and the collapsed likelihood with its density made the posterior's of x."""
        u, log_jacobian = self.to_u(x)
        found = collapse(self.rows, self.prior, self.prior.constrain(u))
        hyper = self.prior.log_density(u + log_unit * self.prior.amplitudes.sum(axis=0))
        density = np.fmax(found.log_density + hyper.sum(axis=1) + log_jacobian, -np.inf)
        return u, found._replace(log_density=density)

    def log_density(self, x: Array) -> Array:
        """Return the log posterior density at any number of points, shape (len(x),)."""
        parts = chunks(len(x), self.width)
        return np.concatenate([self.evaluate(x[part])[1].log_density for part in parts])

    def _log_parts(self, u: Array) -> Array:
        lags = self.prior.autocovariance(self.prior.constrain(u))
        return np.log(np.einsum("kld,ld->kl", lags, self.means))

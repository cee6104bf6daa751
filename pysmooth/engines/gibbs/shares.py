"""The PSC's collapsed posterior, in coordinates where it is nearly normal."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import log_expit

from pysmooth.arrays import Array, chunks
from pysmooth.engines.gibbs.collapsed import Collapsed, Rows, collapse
from pysmooth.priors.psc import Autoregressive


@dataclass(frozen=True, eq=False)
class Shares:
    """x = (log total, a logit for each term but the last in `order`, the probits of ψ).

    The total is the mean of b'Σb over the rows. It sets the noise, so the data pin it down, and
    in u that is a thin curved ridge. Each logit is a term's share of what the earlier terms
    left. The map from x to u has Jacobian 1.
    """

    prior: Autoregressive
    rows: Rows
    means: Array
    """The mean feature of each term at each lag, shape (terms, 4)."""
    order: Array
    width: int
    """The numbers that one evaluation holds at once."""

    def to_u(self, x: Array) -> Array:
        terms = len(self.order)
        logits, u = x[:, 1:terms], x.copy()
        parts = np.repeat(x[:, :1], terms, axis=1)
        parts[:, 1:] += np.cumsum(log_expit(-logits), axis=1)
        parts[:, :-1] += log_expit(logits)
        u[:, :terms] = 0
        u[:, self.order] = parts - self._log_parts(u)[:, self.order]
        return u

    def from_u(self, u: Array) -> Array:
        parts = self._log_parts(u)[:, self.order]
        left = np.logaddexp.accumulate(parts[:, ::-1], axis=1)[:, ::-1]
        return np.hstack([left[:, :1], parts[:, :-1] - left[:, 1:], u[:, len(self.order) :]])

    def sorted_at(self, x: Array) -> tuple[Self, Array]:
        """Put small terms first: each logit then speaks of its own term alone."""
        u = self.to_u(x[None])
        shares = replace(self, order=np.argsort(self._log_parts(u)[0]))
        return shares, shares.from_u(u)[0]

    def evaluate(self, u: Array, log_unit: Array | float = 0.0) -> Collapsed:
        """Return the collapsed likelihood with the log hyperprior added to its density."""
        found = collapse(self.rows, self.prior, self.prior.constrain(u))
        hyper = self.prior.log_density(u + log_unit * self.prior.amplitudes.sum(axis=0))
        return found._replace(log_density=found.log_density + hyper.sum(axis=1))

    def log_density(self, x: Array) -> Array:
        """Return the log posterior density at any number of points, shape (len(x),)."""
        u = self.to_u(x)
        return np.concatenate(
            [self.evaluate(u[part]).log_density for part in chunks(len(u), self.width)]
        )

    def _log_parts(self, u: Array) -> Array:
        lags = self.prior.autocovariance(self.prior.constrain(u))
        return np.log(np.einsum("kld,ld->kl", lags, self.means))

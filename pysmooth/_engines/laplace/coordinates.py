"""Coordinates x for the PSC's hyperparameters, in which their posterior is nearly normal."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, ndtri

from pysmooth._base.arrays import Array
from pysmooth._engines.shares import ShareMap
from pysmooth._priors.psc import Autoregressive
from pysmooth._problem.likelihood import MOST_VARIANCE
from pysmooth._problem.quadratic import Hyper

_STEP = 1e-5  # of central differences through this map, which never touches the rows
_FIRST_SCALE_TAU = 0.3  # so that the scale starts nearly flat
_MOST_FIRST_TOTAL = 1e6


@dataclass(frozen=True, eq=False)
class Coordinates:
    """x = (the mean's, the scale's). `place` is that of the mean's columns in β.

    The mean's are `shares`, in units of the geometric mean of σ, whose log square is `log_unit`.
    Without `shares` they are the prior's own u, for rows that have no W. The scale's are the
    probits of its hyperprior, so that a needless term has a normal tail.
    """

    prior: Autoregressive
    shares: ShareMap | None
    scale: Autoregressive | None
    place: Array
    log_unit: float = 0.0

    @cached_property
    def pattern(self) -> tuple[Array, Array]:
        """The rows and columns of the non-zeros of P, in w = (α, β)."""
        if self.scale is None:
            return self.place[self.prior.pattern[0]], self.place[self.prior.pattern[1]]
        i, j = (
            np.append(of_alpha, self.scale.p + self.place[of_beta])
            for of_alpha, of_beta in zip(self.scale.pattern, self.prior.pattern, strict=True)
        )
        return i, j

    def start(self, z: Array) -> Array:
        """Return a point at which signal and noise each make up half the variance of the scores."""
        x = np.zeros(self.prior.d)
        if self.shares:
            terms = len(self.prior.blocks)
            parts, total = np.full(terms, 1 / terms), np.clip(2 / z.var() - 1, 1, _MOST_FIRST_TOTAL)
            if self.prior.intercept:  # it takes up whatever narrow scores need beyond the signal
                parts[0] += total - 1
            x = self.shares.at_parts(parts * total / parts.sum())
        if self.scale is None:
            return x
        below = -np.expm1(-_FIRST_SCALE_TAU / np.sqrt(self.scale.settings.tau2_scale))
        return np.append(x, self.scale.rescaled(np.zeros(self.scale.d), ndtri(below)))

    def jacobian(self, x: Array) -> Array:
        """Return the derivatives of the mean's and the scale's u, one row for each entry of x."""
        points = x + np.vstack([np.zeros(len(x)), _STEP * np.eye(len(x))])
        u = self.mean_u(points)[0]
        if self.scale:
            u = np.hstack([u, self.scale_u(points)])
        return (u[1:] - u[0]) / _STEP

    def sorted_at(self, x: Array) -> tuple["Coordinates", Array]:
        """Return the same point with the small terms' shares first."""
        assert self.shares
        shares, own = self.shares.sorted_at(x[: self.prior.d])
        return replace(self, shares=shares), np.append(own, x[self.prior.d :])

    def mean_u(self, x: Array) -> tuple[Array, Array]:
        """Return the mean's u, and the log Jacobian of the map."""
        own = x[:, : self.prior.d]
        return self.shares.to_u(own) if self.shares else (own, np.zeros(len(x)))

    def scale_u(self, x: Array) -> Array:
        """Return the scale's u. Under the Weibull(½) prior, τ is exponential."""
        assert self.scale
        u, terms = x[:, self.prior.d :].copy(), len(self.scale.blocks)
        u[:, :terms] = np.log(self.scale.settings.tau2_scale * log_ndtr(-u[:, :terms]) ** 2)
        return u

    def log_size(self, x: Array) -> Array:
        """Return λ = log(1 + the mean of b'Σb), shape (batch, 1)."""
        return np.log1p(log_ndtr(-x[:, :1]) ** 2) if self.shares else np.zeros((len(x), 1))

    def evaluate(self, x: Array) -> Hyper:
        """Map x, shape (batch, d)."""
        prior, log_size = self.prior, self.log_size(x)
        u, log_rest = self.mean_u(x)
        log_rest = log_rest + prior.log_density(prior.rescaled(u, self.log_unit)).sum(axis=1)
        theta = prior.constrain(prior.rescaled(u, -log_size))
        entries, log_det = prior.precision(theta)
        log_rest += log_det.sum(axis=1) / 2
        log_rest[log_size[:, 0] > np.log(MOST_VARIANCE)] = -np.inf
        xi = np.hstack([log_size, prior.weights(theta)]) if self.shares else x[:, :0]
        if self.scale:
            of_alpha, log_det = self.scale.precision(self.scale.constrain(self.scale_u(x)))
            entries = np.hstack([of_alpha, entries])
            log_rest += (log_det.sum(axis=1) - (x[:, prior.d :] ** 2).sum(axis=1)) / 2
        return Hyper(xi, entries, log_rest)

    def with_derivatives(self, x: Array) -> tuple[Hyper, Hyper]:
        """Return the map at one x, and its derivatives, with a first axis of length d."""
        d, steps = len(x), _STEP * np.eye(len(x))
        found = self.evaluate(x + np.vstack([steps, -steps, np.zeros(d)]))
        derivatives = ((each[:d] - each[d:-1]) / (2 * _STEP) for each in found)
        return Hyper(*(each[-1] for each in found)), Hyper(*derivatives)

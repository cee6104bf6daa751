"""The scores of the joint model's counts, and their derivatives in the predictors.

dispersion.py gives z as a sum over nodes, with dz / dη at each. A predictor moves η at each node,
and also the constant a that centres the noise.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pysmooth._base.arrays import Array, Values
from pysmooth._base.counting import Law
from pysmooth._problem import free_noise
from pysmooth._problem.combining import chained, log_variance
from pysmooth._problem.dispersion import Counted, Dispersed, thresholds
from pysmooth._problem.row_likelihood import Score


@dataclass(frozen=True, eq=False)
class Counts:
    """Each row's `offset` in η and its `trials`; and the counts `y` to score, shape (n, ends).

    A count is infinite where the end is open.
    """

    law: Law
    offset: Array
    trials: Array
    y: Array
    thresholds: Array

    @classmethod
    def of(cls, law: Law, offset: Array, trials: Array, y: Array) -> Self:
        """Find the thresholds, which no parameter changes."""
        n = np.broadcast_to(trials[:, None], y.shape)
        return cls(law, offset, trials, y, thresholds(law, np.where(np.isfinite(y), y, 0), n))

    def __getitem__(self, rows: slice | Array) -> Self:
        names = ("offset", "trials", "y", "thresholds")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def scores(self, values: Values, derivatives: bool) -> list[Score]:
        """Return the score at each end, or 0 if it is open. μ has shape (points, rows, 1)."""
        free = free_noise.slopes(values)
        T = None if free is None else free_noise.BASIS.with_slopes(free_noise.mild(free)[0])
        mu, sigma = values["mean"][..., 0] + self.offset, np.exp(log_variance(values)[..., 0] / 2)
        eta = Dispersed.about(self.law, mu, sigma, T)
        point, row, end = np.nonzero(np.isfinite(self.y) & np.ones((len(mu), 1, 1), bool))
        at = point, row
        counts = self.y[row, end], self.trials[row], self.thresholds[row, end]
        found = eta.scores(*counts, at, derivatives)

        def by_end(flat: Array) -> Array:
            out = np.zeros((self.y.shape[1], *mu.shape, flat.shape[1]))
            out[end, point, row] = flat
            return out

        dz: list[Values] = [{} for _ in self.y.T]
        if derivatives:
            # a holds the mean: da = (d target - d mean at a fixed a) / (d mean / da).
            (held, of_mu), entry = eta.centring(), np.ravel_multi_index(at, mu.shape)
            ratio = (found.slope / held.slope[entry])[:, None]
            in_noise = _moves(eta, found, at) - ratio * _moves(eta, held, eta.entries)[entry]
            in_all = by_end(np.c_[ratio * of_mu[entry, None], in_noise])
            for each, own in zip(dz, in_all, strict=True):
                each |= {"mean": own[..., :1], "scale": own[..., 1:2] / 2}
                if free is not None:
                    in_logs = own[..., 2:] * free_noise.mild(free)[1]
                    each |= free_noise.in_predictors(in_logs, free, values)
                each |= chained(each, values)
        return [Score(z, 0 * z, d, {}) for z, d in zip(by_end(found.z[:, None]), dz, strict=True)]


def _moves(eta: Dispersed, found: Counted, at: tuple[Array, ...]) -> Array:
    """Return the derivatives of some scores at a fixed a: in log σ, and then in each slope of T."""
    out = np.zeros((len(found.z), 1 + free_noise.BASIS.size * bool(eta.T)))
    for w, pulls in (eta.w[at], found.at_own_nodes), (found.w, found.at_thresholds):
        own = np.flatnonzero(pulls.any(axis=1))
        w, sigma = w[own], eta.sigma[at][own, None]
        in_w = pulls[own] * sigma * eta.steepness(sigma * w)
        out[own, 0] += (in_w * w).sum(axis=1)
        if eta.T:  # at a fixed e = T(w), a change in T moves w by minus that change over T'
            out[own, 1:] -= free_noise.BASIS.summed(w, in_w / eta.T(w, eta.which[at][own, None])[1])
    return out

"""The scores of the joint model's counts, and their derivatives in the predictors.

dispersion.py gives z as a sum over nodes, with dz / dη at each. A predictor moves η at each node,
and also the constant a that centres the noise.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from pysmooth._base.arrays import Array, Values
from pysmooth._base.counting import Law
from pysmooth._problem import free_noise
from pysmooth._problem.combining import chained, log_variance
from pysmooth._problem.dispersion import Dispersed, thresholds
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
        found = eta.scores(self.y[row, end], self.trials[row], self.thresholds[row, end], at)

        def by_end(flat: Array, some: Any = ...) -> Array:
            out = np.zeros((self.y.shape[1], *mu.shape, flat.shape[1]))
            out[end[some], point[some], row[some]] = flat
            return out

        dz: list[Values] = [{} for _ in self.y.T]
        if derivatives:
            (shares, gain), on_own = eta.centring(), by_end(found.at_own_nodes)
            wide = found.at_thresholds.any(axis=1)
            direct = _moves(eta, found.w[wide], found.at_thresholds[wide], (point[wide], row[wide]))
            in_a = on_own.sum(axis=-1, keepdims=True) + by_end(
                found.at_thresholds.sum(axis=1)[:, None]
            )
            for each, own, pull, other in zip(dz, on_own, in_a, by_end(direct, wide), strict=True):
                in_noise = other + _moves(eta, eta.w, own - pull * shares, ...)
                each |= {"mean": pull * np.expand_dims(gain, -1), "scale": in_noise[..., :1] / 2}
                if free is not None:
                    in_logs = in_noise[..., 1:] * free_noise.mild(free)[1]
                    each |= free_noise.in_predictors(in_logs, free, values)
                each |= chained(each, values)
        return [Score(z, 0 * z, d, {}) for z, d in zip(by_end(found.z[:, None]), dz, strict=True)]


def _moves(eta: Dispersed, w: Array, weights: Array, at: Any) -> Array:
    """Sum the derivatives of η - a over the nodes w: in log σ, and then in each slope of T."""
    sigma = eta.sigma[at][..., None]
    in_w = weights * sigma * eta.steepness(sigma * w)
    in_log_sigma = (in_w * w).sum(axis=-1, keepdims=True)
    if not eta.T:
        return in_log_sigma
    # At a fixed e = T(w), a change in T moves w by minus that change over T'.
    if at is ... and eta.T.values.size == len(eta.T.knots):  # all entries share their nodes
        w = w[(0,) * (w.ndim - 1)]
        in_slopes = -in_w / eta.T(w, np.zeros((), int))[1] @ free_noise.BASIS.at(w)[0]
    else:
        in_slopes = free_noise.BASIS.summed(w, -in_w / eta.T(w, eta.which[at][..., None])[1])
    return np.concatenate([in_log_sigma, in_slopes], axis=-1)

"""Tests of u, each row's leave-one-out cdf, which is uniform given any covariate if all is well.

They are Neyman's smooth tests. The Legendre polynomials of u measure a shift (degree 1), a spread
(degree 2), a skewness (degree 3) and the weight of the tails (degree 4), and none can be swayed by
one wild row. Each is regressed on a few functions of a covariate. A departure must be both
significant and large enough to matter.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.polynomial.legendre import legvander
from scipy.special import chdtrc

from pysmooth._base.arrays import Array
from pysmooth._design import pairs
from pysmooth._design.covariates import is_factor

_LEVEL = 0.005  # of each of the five kinds of test, shared among the covariates
_LEAST_SHARE = 0.005  # of the variance of a polynomial: 0.07 sds in the mean, or 6% in the sd
_LEAST_SHARE_OF_SKEWNESS = 0.002  # a smaller share of this one moves the outer quantiles as far
_SIDE_EFFECT = 0.25  # of a lower degree's share, which a higher degree may owe to the same fault
_SHAPE_DEGREE, _CURVE_DEGREE = 4, 3
_ROWS_A_GROUP, _MOST_GROUPS = 25, 60
_MOST_TO_PAIR, _ROWS_TO_PAIR = 30, 5_000


@dataclass(frozen=True, eq=False)
class Residuals:
    """u and the rows' weights, both of shape (n,)."""

    u: Array
    weights: Array

    def off_centre(self, covariates: pd.DataFrame) -> dict[str, float]:
        """Return the covariates along which u is high in places and low in others; see `_along`."""
        return self._along(covariates, 1)

    def uneven(self, covariates: pd.DataFrame) -> dict[str, float]:
        """Return those along which u is more spread out in some places than in others."""
        return self._along(covariates, 2)

    def skewed(self, covariates: pd.DataFrame) -> list[str]:
        """Return those along which its skewness changes, by more than a shift would bring about."""
        found = self._along(covariates, 3, _LEAST_SHARE_OF_SKEWNESS)
        others = [self._along(covariates[list(found)], degree) for degree in (1, 2)]
        return [n for n in found if all(found[n] > _SIDE_EFFECT * o.get(n, 0) for o in others)]

    def interaction(self, covariates: pd.DataFrame) -> tuple[str, str] | None:
        """Return the pair of covariates that best explains u, if any does."""
        few = covariates.nunique() <= pairs.MOST_LEVELS
        names = [name for name in covariates if few[name] or not is_factor(covariates[name])]
        rows = slice(None, None, -(-len(self.u) // _ROWS_TO_PAIR))
        # A Bayes factor of 1 / level has at most that chance of arising by itself.
        found = pairs.screen(
            covariates[names[:_MOST_TO_PAIR]].iloc[rows],
            self._polynomial(1)[rows],
            most=1,
            odds=1 / _LEVEL,
            least_share=_LEAST_SHARE,
        )
        return found[0] if found else None

    def misshapen(self) -> tuple[int, bool] | None:
        """If u is not uniform, return the degree that departs most, and whether that is upward."""
        w = self.weights
        means = np.array([w @ self._polynomial(k) for k in range(1, _SHAPE_DEGREE + 1)]) / w.sum()
        rows, worst = w.sum() ** 2 / (w @ w), int(np.abs(means).argmax())
        clear = chdtrc(_SHAPE_DEGREE, rows * means @ means) < _LEVEL
        return (1 + worst, means[worst] > 0) if clear and means @ means > _LEAST_SHARE else None

    def share_below(self, q: float) -> float:
        """Return the share of rows below their quantile at q."""
        return float(np.average(self.u < q, weights=self.weights))

    def _polynomial(self, degree: int) -> Array:
        return legvander(2 * self.u - 1, degree)[:, degree] * np.sqrt(2 * degree + 1)

    def _along(
        self, covariates: pd.DataFrame, degree: int, least: float = _LEAST_SHARE
    ) -> dict[str, float]:
        """Return the share of a polynomial's variance that covariates explain, the most first."""
        e, level = self._polynomial(degree), _LEVEL / 2 / max(covariates.shape[1], 1)
        shares = {
            name: max(
                self._explained(basis(covariates[name]), e, level) for basis in (_curves, _groups)
            )
            for name in covariates
        }
        ordered = sorted(shares.items(), key=lambda item: -item[1])
        return {name: share for name, share in ordered if share > least}

    def _explained(self, X: Array, e: Array, level: float) -> float:
        """Return the share of e's variance that X explains; 0 if not significant.

        A heavy row counts as one, not as many.
        """
        w = self.weights / self.weights.sum()
        e, X = e - w @ e, X - w @ X
        variance, found = w @ (e * e), (w * e) @ X
        values, vectors = np.linalg.eigh((X.T * w * w) @ X)
        free = values > 1e-9 * values.max(initial=0)
        if not free.any() or not variance:
            return 0.0
        statistic = ((found @ vectors[:, free]) ** 2 / values[free]).sum() / variance
        share = (statistic - free.sum()) * (w @ w)
        return float(share) if chdtrc(free.sum(), statistic) < level else 0.0


def _curves(column: pd.Series) -> Array:
    """Return a cubic in a number's rank; nothing for a factor."""
    if is_factor(column):
        return np.zeros((len(column), 0))
    return legvander(2 * column.rank(pct=True).fillna(0.5).to_numpy() - 1, _CURVE_DEGREE)[:, 1:]


def _groups(column: pd.Series) -> Array:
    """Return indicators of a factor's commonest levels, or of gaps and stretches of rank."""
    count = int(np.clip(len(column) // _ROWS_A_GROUP, 2, _MOST_GROUPS))
    if is_factor(column):
        codes = column.cat.codes.to_numpy()
        return (codes[:, None] == np.argsort(-np.bincount(codes))[:count]).astype(float)
    stretch = np.ceil(count * column.rank(pct=True).fillna(0).to_numpy())
    return (stretch[:, None] == np.arange(count + 1)).astype(float)

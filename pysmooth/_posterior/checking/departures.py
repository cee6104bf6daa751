"""Tests of u, each row's leave-one-out cdf, which is uniform given any covariate if all is well.

They are Neyman's smooth tests. The Legendre polynomials of u measure a shift (degree 1), a spread
(degree 2) and finer shapes, and none can be swayed by one wild row. Each is regressed on a few
functions of a covariate. A departure must be both significant and large enough to matter.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.polynomial.legendre import legvander
from scipy.special import chdtrc

from pysmooth._base.arrays import Array
from pysmooth._design import pairs
from pysmooth._design.covariates import is_factor

_LEVEL = 0.01  # of each of the four kinds of test, shared among the covariates
_LEAST_SHARE = 0.005  # of the variance of a polynomial: 0.07 sds in the mean, or 6% in the sd
_SHAPE_DEGREE, _CURVE_DEGREE = 4, 3
_ROWS_A_GROUP, _MOST_GROUPS = 25, 60
_MOST_TO_PAIR, _ROWS_TO_PAIR = 30, 5_000


@dataclass(frozen=True, eq=False)
class Residuals:
    """u and the rows' weights, both of shape (n,)."""

    u: Array
    weights: Array

    def off_centre(self, covariates: pd.DataFrame) -> list[str]:
        """Return the covariates along which u is high in places and low in others."""
        return self._along(covariates, self._polynomial(1), [_curves, _groups])

    def uneven(self, covariates: pd.DataFrame) -> list[str]:
        """Return those along which u is more spread out in some places than in others."""
        return self._along(covariates, self._polynomial(2), [_curves, _groups])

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

    def misshapen(self) -> bool:
        """Say whether u is other than uniform over all the rows."""
        w = self.weights
        means = np.array([w @ self._polynomial(k) for k in range(1, _SHAPE_DEGREE + 1)]) / w.sum()
        rows = w.sum() ** 2 / (w @ w)
        return bool(
            chdtrc(_SHAPE_DEGREE, rows * means @ means) < _LEVEL and means @ means > _LEAST_SHARE
        )

    def coverage(self, level: float) -> float:
        """Return the share of rows inside their central interval."""
        return float(np.average(np.abs(self.u - 0.5) < level / 2, weights=self.weights))

    def _polynomial(self, degree: int) -> Array:
        return legvander(2 * self.u - 1, degree)[:, degree] * np.sqrt(2 * degree + 1)

    def _along(
        self, covariates: pd.DataFrame, e: Array, bases: list[Callable[[pd.Series], Array]]
    ) -> list[str]:
        level = _LEVEL / len(bases) / max(covariates.shape[1], 1)
        return [
            name
            for name in covariates
            if any(self._explains(basis(covariates[name]), e, level) for basis in bases)
        ]

    def _explains(self, X: Array, e: Array, level: float) -> bool:
        """Test whether e depends on the columns of X. A heavy row counts as one, not as many."""
        w = self.weights / self.weights.sum()
        e, X = e - w @ e, X - w @ X
        variance, found = w @ (e * e), (w * e) @ X
        values, vectors = np.linalg.eigh((X.T * w * w) @ X)
        free = values > 1e-9 * values.max(initial=0)
        if not free.any() or not variance:
            return False
        statistic = ((found @ vectors[:, free]) ** 2 / values[free]).sum() / variance
        share = (statistic - free.sum()) * (w @ w)
        return bool(chdtrc(free.sum(), statistic) < level and share > _LEAST_SHARE)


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

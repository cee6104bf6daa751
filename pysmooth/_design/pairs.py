"""Screen pairs of covariates for an interaction, in one pass over an additive fit's residuals.

    e = Xγ + ε        γ ~ N(0, σ²τ² I)        X the products of two small centred bases

With X'X = U diag(λ) U' and c = U'X'e, and σ² profiled out, the log marginal likelihood gains

    -½ n log(1 - Σ c² / (λ + 1/τ²) / e'e) - ½ Σ log(1 + τ²λ)
"""

from itertools import combinations

import numpy as np
import pandas as pd

from pysmooth._base.arrays import Array
from pysmooth._design.bases import BSplines
from pysmooth._design.covariates import Factor, Numeric, coded, is_factor

K = 6
LEAST_GAIN = 2.0
MOST_LEVELS = 20
"""Of a factor in a pair."""

_TAU2 = np.geomspace(1e-3, 1e3, 13)[:, None]


def screen(
    data: pd.DataFrame,
    residuals: Array,
    most: int,
    weights: Array | None = None,
    odds: float = 1.0,
    least_share: float = 0.0,
) -> list[tuple[str, str]]:
    """Return pairs of columns, the strongest first.

    Each pair's fit is taken out before the next is chosen. Otherwise the covariates that are
    correlated with one pair would fill the list. A pair needs a Bayes factor of `odds` times the
    number of pairs, and must explain `least_share` of the residuals' variance.
    """
    columns = {name: _columns(data[name]) for name in data if data[name].nunique() > 1}
    left = list(combinations(columns, 2))
    chosen: list[tuple[str, str]] = []
    root = np.ones(len(data)) if weights is None else np.sqrt(weights / weights.mean())
    e = root * (residuals - np.average(residuals, weights=weights))

    def products(a: str, b: str) -> Array:
        return _products(root[:, None] * columns[a], columns[b])

    enough = max(LEAST_GAIN, np.log(odds * len(left) or 1), least_share * len(e) / 2)
    while left and len(chosen) < most and e.any():
        found = {(a, b): gain(products(a, b), e) for a, b in left}
        best = max(found, key=lambda pair: found[pair][0])
        if found[best][0] <= enough:
            break
        chosen.append(best)
        e = e - products(*best) @ found[best][1]
        left = [pair for pair in left if pair != best and found[pair][0] > 0]
    return chosen


def gain(X: Array, e: Array) -> tuple[float, Array]:
    """Return the greatest gain over τ², and the mean of γ there."""
    values, vectors = np.linalg.eigh(X.T @ X)
    values, c = np.maximum(values, 0), e @ X @ vectors
    gamma = c / (values + 1 / _TAU2)
    gains = -(len(e) * np.log1p(-gamma @ c / (e @ e)) + np.log1p(_TAU2 * values).sum(axis=1)) / 2
    return float(gains.max()), vectors @ gamma[gains.argmax()]


def _columns(column: pd.Series) -> Array:
    covariate = (
        Factor.learn(column) if is_factor(column) else Numeric.learn(column, None, "following")
    )
    x = coded([covariate], column.to_frame())
    if isinstance(covariate, Factor):
        out = (x == np.arange(len(covariate.levels))).astype(float)
    else:
        out = np.zeros((len(x), K))
        values, places = BSplines(K).evaluate(x)
        np.put_along_axis(out, places, values, axis=1)
    return out - out.mean(axis=0)


def _products(a: Array, b: Array) -> Array:
    return (a[:, :, None] * b[:, None, :]).reshape(len(a), -1)

"""Learn a Gaussian process: its length scales, and then the columns that stand for it.

    target = f(x) + ε        var ε = ratio / weight
    cov(f(a), f(b)) = k(r)        r² = Σ rate² (a - b)²

up to a common variance, which is profiled out. The rates maximise the marginal likelihood. A map
often has detail at every scale, so with few covariates a rough k is tried beside the smooth one.
"""

import numpy as np
from scipy.linalg import eigh, lapack

from pysmooth._base.arrays import Array, spread
from pysmooth._design.bases import GaussianProcess, matern

# The search starts on few rows, where it is cheap, and ends on more: (rows, most steps).
_STAGES = (250, 30), (700, 12)
_KNOTS_A_COLUMN = 2
_MOST_FOR_ROUGH = 3  # covariates. With more, a few hundred columns cannot hold any fine detail
_LEAST_FOR_ROUGH = 100  # rows
# Of a rough kernel, whose columns all matter. With fewer, a fit may pass through half the rows.
_ROWS_A_COLUMN, _ROWS_TO_CHOOSE = 4, 10_000
_LOG_RATES, _LOG_RATIOS = (-4.0, 4.5), (-11.0, 5.0)
_FIRST_RATE, _FIRST_RATIO = 3.0, 0.1  # the rate is over the root of the number of covariates
_PRIOR_SD = 1.5  # of each log rate about its start, which keeps few rows from overfitting
_ROWS_A_RATE = 100  # with more, the scales flatter the mean log score by under about 0.01
_MOST_FALL = 3.0  # the cap on one row's, so that outliers do not decide

# A column is kept if all the rows together give it at least this much signal, against the noise.
_FAINTEST = 0.02
_FEWEST_COLUMNS, _ROUNDING = 10, 1e-11


def learn_gaussian_process(
    x: Array, target: Array, weights: Array, k: int, all_k: bool = False
) -> GaussianProcess:
    """Return at most k columns, given coded covariates (n, d) in a fixed order.

    Only the ratios of the `weights` matter. Faint columns are dropped, unless `all_k` are wanted.
    """
    (rows, d), rng, weights = x.shape, np.random.default_rng(0), weights / weights.mean()
    shuffled = rng.permutation(rows)
    # Light rows are thinned out, as they would fill the sample and seem to have no noise.
    shuffled = shuffled[rng.random(rows) < weights[shuffled]]
    sample = x[shuffled], target[shuffled], np.maximum(weights[shuffled], 1)
    smooth = _columns(x, _fitted(*sample, np.inf), np.inf, k, all_k)
    if not 1 < d <= _MOST_FOR_ROUGH or rows < _LEAST_FOR_ROUGH:
        return smooth
    rough = _columns(x, _fitted(*sample, 0.5), 0.5, min(k, -(-rows // _ROWS_A_COLUMN)), all_k)
    some = [each[:_ROWS_TO_CHOOSE] for each in sample]
    return max(smooth, rough, key=lambda process: _log_evidence(process, *some))


def optimism(
    process: GaussianProcess, x: Array, target: Array, weights: Array, fold: Array
) -> float:
    """Return by how much the length scales, having seen the rows, flatter their mean log score.

    Each row is scored by exact leave-one-out kriging: under the scales of all the rows, and under
    those that are learnt without its fold. That errs on the high side, as the latter had fewer
    rows.
    """
    if (rows := len(x)) > _ROWS_A_RATE * (x.shape[1] + 1):
        return 0.0
    some = np.random.default_rng(0).permutation(rows)[: _STAGES[-1][0]]
    x, target, weights, fold = (each[some] for each in (x, target, weights / weights.mean(), fold))

    def left_out(seen: Array) -> Array:
        logs = _fitted(x[seen], target[seen], weights[seen], process.smoothness)
        u = x * np.exp(logs[:-1])
        P = np.linalg.inv(matern(u, u, process.smoothness)[0] + np.diag(np.exp(logs[-1]) / weights))
        squares = (P @ (target - target.mean())) ** 2 / P.diagonal()
        return (np.log(P.diagonal() / squares.mean()) - squares / squares.mean()) / 2

    falls = left_out(np.ones(len(x), bool))
    for k in np.unique(fold):
        falls[fold == k] -= left_out(fold != k)[fold == k]
    return max(float(np.nansum(falls.clip(-_MOST_FALL, _MOST_FALL))), 0) / rows


def _columns(x: Array, logs: Array, smoothness: float, k: int, all_k: bool) -> GaussianProcess:
    """Return the leading eigenfunctions of the process with these log rates and this log ratio."""
    rates, ratio, rows = np.exp(logs[:-1]), np.exp(logs[-1]), len(x)
    rng = np.random.default_rng(0)
    distinct = np.unique(x, axis=0)
    knots = distinct[rng.permutation(len(distinct))[spread(len(distinct), _KNOTS_A_COLUMN * k)]]
    values, vectors = eigh(matern(knots * rates, knots * rates, smoothness)[0])
    values, vectors = values[::-1], vectors[:, ::-1]
    worthwhile = max(_FEWEST_COLUMNS, (values / len(knots) * rows / ratio > _FAINTEST).sum())
    k = int(min(k, k if all_k else worthwhile, (values > _ROUNDING * values[0]).sum()))
    signs = np.copysign(1, vectors[0, :k])  # whichever LAPACK gave
    return GaussianProcess(
        k, knots, rates, vectors[:, :k] * signs / np.sqrt(values[:k]), smoothness
    )


def _log_evidence(process: GaussianProcess, x: Array, target: Array, weights: Array) -> float:
    """Return the marginal likelihood of a ridge regression on the columns, at its best ratio."""
    B, y = process.evaluate(x)[0], target - np.average(target, weights=weights)
    values, vectors = eigh(B.T * weights @ B)
    ratios, values = np.exp(np.linspace(*_LOG_RATIOS, 65))[:, None], np.maximum(values, 0)
    left = weights @ y**2 - ((weights * y @ B @ vectors) ** 2 / (values + ratios)).sum(axis=1)
    return float(np.nanmax(-len(y) * np.log(left) - np.log1p(values / ratios).sum(axis=1)) / 2)


def _fitted(x: Array, target: Array, weights: Array, smoothness: float) -> Array:
    """Return the log rates and the log ratio at their posterior mode."""
    from scipy.optimize import minimize

    def downhill(logs: Array, n: int) -> tuple[float, Array]:
        centred = (target[:n] - target[:n].mean()) / target[:n].std()
        density, slope = log_marginal(x[:n], centred, logs, weights[:n], smoothness)
        off = np.append((logs - first)[:-1], 0) / _PRIOR_SD
        return (off @ off / 2 - density) / n, (off / _PRIOR_SD - slope) / n

    d = x.shape[1]
    logs = first = np.append(np.full(d, np.log(_FIRST_RATE / np.sqrt(d))), np.log(_FIRST_RATIO))
    bounds = [_LOG_RATES] * d + [_LOG_RATIOS]
    for most, steps in _STAGES:
        if np.ptp(target[:most]):
            n, options = min(most, len(x)), {"maxfun": steps, "ftol": 1e-4}
            found = minimize(downhill, logs, (n,), "L-BFGS-B", True, bounds=bounds, options=options)
            logs = found.x
        if len(x) <= most:
            break
    return logs


def log_marginal(
    x: Array, target: Array, logs: Array, weights: Array, smoothness: float
) -> tuple[float, Array]:
    """Return the log likelihood and its gradient, in the log rates and then the log ratio.

    With C = K + diag(ratio / weights) and a = C⁻¹y, it is -½ n log y'a - ½ log|C|. Its
    differential is ½ tr(M dC), for M = n aa' / y'a - C⁻¹.
    """
    n, u, ratio = len(x), x * np.exp(logs[:-1]), np.exp(logs[-1])
    K, steepness = matern(u, u, smoothness)
    root, _ = lapack.dpotrf(K + np.diag(ratio / weights), lower=1, clean=1)
    a, _ = lapack.dpotrs(root, target, lower=1)
    density = -n / 2 * np.log(target @ a) - np.log(root.diagonal()).sum()
    inverse, _ = lapack.dpotri(root, lower=1, overwrite_c=1)
    M = np.outer(n / (target @ a) * a, a) - inverse - np.tril(inverse, -1).T
    of_ratio = ratio * (M.diagonal() / weights).sum() / 2
    M *= steepness
    # ∂K_ij / ∂log rate = (u_i - u_j)² k'(r) / r
    of_rates = (u * (M @ u)).sum(axis=0) - M.sum(axis=1) @ (u * u)
    return float(density), np.append(of_rates, of_ratio)

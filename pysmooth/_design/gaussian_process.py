"""Learn a Gaussian process: its length scales, and then the columns that stand for it.

    target = f(x) + ε        cov(f(a), f(b)) = exp(-½ Σ rate² (a - b)²)        var ε = ratio

up to a common variance, which is profiled out. The rates maximise the marginal likelihood.
"""

import numpy as np
from scipy.linalg import eigh, lapack

from pysmooth._base.arrays import Array, spread
from pysmooth._design.bases import GaussianProcess

# The search starts on few rows, where it is cheap, and ends on more: (rows, most steps).
_STAGES = (250, 30), (700, 12)
_KNOTS_A_COLUMN = 2
_LOG_RATES, _LOG_RATIOS = (-4.0, 4.5), (-11.0, 5.0)
_FIRST_RATE, _FIRST_RATIO = 3.0, 0.1  # the rate is over the root of the number of covariates
_PRIOR_SD = 1.5  # of each log rate about its start, which keeps few rows from overfitting

# A column is kept if all the rows together give it at least this much signal, against the noise.
_FAINTEST = 0.02
_FEWEST_COLUMNS, _ROUNDING = 10, 1e-11


def learn_gaussian_process(x: Array, target: Array, k: int, rows: int) -> GaussianProcess:
    """Return at most k columns, given coded covariates (n, d) in a fixed order.

    `rows` is the size of the whole table, of which these may be a part.
    """
    d, rng = x.shape[1], np.random.default_rng(0)
    shuffled = rng.permutation(len(x))
    first = np.append(np.full(d, np.log(_FIRST_RATE / np.sqrt(d))), np.log(_FIRST_RATIO))
    logs = first
    for most, steps in _STAGES:
        logs = _climb(x[shuffled[:most]], target[shuffled[:most]], logs, first, steps)
        if len(x) <= most:
            break
    rates, ratio = np.exp(logs[:-1]), np.exp(logs[-1])

    distinct = np.unique(x, axis=0)
    knots = distinct[rng.permutation(len(distinct))[spread(len(distinct), _KNOTS_A_COLUMN * k)]]
    values, vectors = eigh(GaussianProcess.kernel(knots * rates, knots * rates))
    values, vectors = values[::-1], vectors[:, ::-1]
    worthwhile = max(_FEWEST_COLUMNS, (values / len(knots) * rows / ratio > _FAINTEST).sum())
    k = int(min(k, worthwhile, (values > _ROUNDING * values[0]).sum()))
    signs = np.copysign(1, vectors[0, :k])  # whichever LAPACK gave
    return GaussianProcess(k, knots, rates, vectors[:, :k] * signs / np.sqrt(values[:k]))


def _climb(x: Array, target: Array, logs: Array, first: Array, steps: int) -> Array:
    from scipy.optimize import minimize

    target = (target - target.mean()) / (target.std() or 1)
    if not target.any():
        return logs

    def downhill(logs: Array) -> tuple[float, Array]:
        density, slope = log_marginal(x, target, logs)
        off = np.append((logs - first)[:-1], 0) / _PRIOR_SD
        return (off @ off / 2 - density) / len(x), (off / _PRIOR_SD - slope) / len(x)

    bounds = [_LOG_RATES] * x.shape[1] + [_LOG_RATIOS]
    options = {"maxfun": steps, "ftol": 1e-4}
    return minimize(downhill, logs, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x


def log_marginal(x: Array, target: Array, logs: Array) -> tuple[float, Array]:
    """Return the log likelihood and its gradient, in the log rates and then the log ratio.

    With C = K + ratio × I and a = C⁻¹y, it is -½ n log y'a - ½ log|C|. Its differential is
    ½ tr(M dC), for M = n aa' / y'a - C⁻¹.
    """
    n, u, ratio = len(x), x * np.exp(logs[:-1]), np.exp(logs[-1])
    K = GaussianProcess.kernel(u, u)
    root, _ = lapack.dpotrf(K + ratio * np.eye(n), lower=1, clean=1)
    a, _ = lapack.dpotrs(root, target, lower=1)
    density = -n / 2 * np.log(target @ a) - np.log(root.diagonal()).sum()
    inverse, _ = lapack.dpotri(root, lower=1, overwrite_c=1)
    M = np.outer(n / (target @ a) * a, a) - inverse - np.tril(inverse, -1).T
    of_ratio = ratio * M.trace() / 2
    M *= K
    # ∂K_ij / ∂log rate = -K_ij (u_i - u_j)²
    of_rates = (u * (M @ u)).sum(axis=0) - M.sum(axis=1) @ (u * u)
    return float(density), np.append(of_rates, of_ratio)

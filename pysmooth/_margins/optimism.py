"""The optimism of a kernel margin: how much too well it scores its own training rows."""

import numpy as np

from pysmooth._base import normal
from pysmooth._base.arrays import Array
from pysmooth._base.errors import InputError
from pysmooth._margins import build_margin
from pysmooth._margins.base import Margin
from pysmooth._margins.censoring import completed
from pysmooth._margins.kernel import KERNELS
from pysmooth._margins.responses import Responses
from pysmooth._margins.support import Support

_FOLDS = 20
MOST_ROWS = 5_000  # past which it is a few thousandths at most


def optimism(
    spec: object, support: Support, responses: Responses, step: float | None = None
) -> Array:
    """Return each row's log density under the margin, less that under one that has not seen it.

    It is 0 for a margin that is not made of kernels. With `step`, cells stand for densities.
    With weights or censoring, each row gets the average of the rows that stand for them.
    """
    size = len(responses) if responses.weights is None else responses.weights.sum()
    kernels = isinstance(spec, str) and spec in (*KERNELS, "discrete") and not support.events
    if size > MOST_ROWS or not kernels:
        return np.zeros(len(responses))
    y = completed(spec, responses, "y", support.bounds)
    found = _by_row(spec, support, y, step if responses.exposure is None else None)
    if responses.weights is None and responses.side is None:
        return found
    return found.mean() * ~responses.censored


def _by_row(spec: object, support: Support, y: Array, step: float | None) -> Array:
    out = np.zeros(len(y))
    whole = build_margin(spec, y, "y", support.bounds)
    folds = np.empty(len(y), int)
    folds[np.argsort(y)] = np.random.default_rng(0).permutation(len(y)) % _FOLDS
    for held in (folds == fold for fold in np.unique(folds)):
        rest = y[~held]
        try:
            if rest.min() == rest.max():
                continue
            without = build_margin(spec, rest, "y", support.bounds)
        except InputError:  # too few values are left
            continue
        out[held] = _log_height(whole, y[held], step) - _log_height(without, y[held], step)
    return np.where(np.isfinite(out), out, 0)


def _log_height(margin: Margin, y: Array, step: float | None) -> Array:
    if step is None:
        return margin.logpdf(y)
    return normal.log_mass(margin.to_latent(y - step / 2), margin.to_latent(y + step / 2))

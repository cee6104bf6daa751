"""How the predictors make up a row's μ, log σ², skew and chance of an extra zero.

Two values are known offsets: a row's log "precision", and the log of its time "at_risk". Three
predictors are the same for every row, and move others:

    "power"       a slope in μ, which is added to log σ²
    "averaging"   slopes in the precision p, which are added to μ, the skew and log σ²
    "claims"      a slope in the log of the number of claims behind an amount, which is added to μ

A mean of p readings has a skewness in proportion to 1 / √p. On a curved scale, its median falls
short of its mean by a multiple of 1 / p. Without both, the mean of y would change with p. The slope
of log σ² in log p lets the rows overrule a precision that is not quite right.
"""

import numpy as np
from scipy.special import expit

from pysmooth._base import normal
from pysmooth._base.arrays import Array, Values

_AVERAGED = ("mean", "skew", "scale")
_LOG_EVENTS = -300.0, 6.0  # within these, π is neither 0 nor 1


def combined(values: Values) -> Values:
    """Return the values once "averaging" and "claims" have moved them."""
    found = dict(values)
    if "averaging" in values:
        moves = np.split(_averaging(values) * values["averaging"], len(_AVERAGED), axis=-1)
        found |= {
            name: values.get(name, 0.0) + by for name, by in zip(_AVERAGED, moves, strict=True)
        }
        found.setdefault("tail", np.zeros((1, 1)))
    if "claims" in values:
        found["mean"] = found["mean"] + values["claims"] * _log_claims(values)[0]
    return found


def chained(derivatives: Values, values: Values) -> Values:
    """Return derivatives in every predictor, given those in μ, log σ² ("scale") and the skew."""
    found = derivatives | {"sigma": derivatives["scale"]}
    if "power" in values:
        found["power"] = found["scale"] * combined(values)["mean"]
        found["mean"] = found["mean"] + found["scale"] * values["power"]
    if "averaging" in values:
        moved = np.broadcast_arrays(*(found[name] for name in _AVERAGED))
        found["averaging"] = np.concatenate(moved, axis=-1) * _averaging(values)
    if "claims" in values:
        log_claims, slope = _log_claims(values)
        found["claims"] = found["mean"] * log_claims
        found["zeros"] = found["mean"] * values["claims"] * slope
    return found


def log_variance(values: Values) -> Array:
    """Return log σ²."""
    eta = values.get("sigma", np.zeros((1, 1))) + values.get("scale", 0.0)
    eta = eta - values.get("precision", 0.0)
    return eta + values["power"] * values["mean"] if "power" in values else eta


def log_nonzero(values: Values) -> tuple[Array, Array]:
    """Return log(1 - π), and its derivative in "zeros".

    The link is the logit. With a time at risk E, π = exp(-E λ), and "zeros" is -log λ.
    """
    if "at_risk" not in values:
        return -np.logaddexp(0, values["zeros"]), -expit(values["zeros"])
    events = np.exp(np.clip(values["at_risk"] - values["zeros"], *_LOG_EVENTS))
    return normal.log1mexp(-events), -events / np.expm1(events)


def _log_claims(values: Values) -> tuple[Array, Array]:
    """Return log(E λ / (1 - π)), for the mean number of events given any; and its derivative."""
    log_any, slope = log_nonzero(values)
    return values["at_risk"] - values["zeros"] - log_any, -1 - slope


def _averaging(values: Values) -> Array:
    log_p = values["precision"]
    return np.concatenate([np.expm1(-log_p), np.expm1(-log_p / 2), log_p], axis=-1)

"""Margins that need no covariate, for rows with weights or censoring.

A censored row is filled in from the margin's own tail, and the margin is built again, until it
has settled. That is EM, and makes it the smooth counterpart of the Kaplan-Meier estimate.
"""

from typing import Any

import numpy as np

from pysmooth._base import normal
from pysmooth._base.arrays import Array
from pysmooth._margins import build_margin
from pysmooth._margins.base import Margin
from pysmooth._margins.responses import Responses

_MOST_ROUNDS = 40
_SETTLED = 0.002  # a change in the cdf, at any censored row
_REACH = 2.0  # in ranges of the data: no row says how long the tail is beyond them
_GOLDEN = (np.sqrt(5) - 1) / 2  # its multiples spread any run of rows evenly over (0, 1)


def margin_for(spec: Any, responses: Responses, name: str, bounds: tuple[float, float]) -> Margin:
    """Return `build_margin` for the rows as they would be with no weights and no censoring."""
    return build_margin(spec, completed(spec, responses, name, bounds), name, bounds)


def completed(spec: Any, responses: Responses, name: str, bounds: tuple[float, float]) -> Array:
    """Return the rates, repeated by their weights and with the censored ones filled in."""
    rows = responses.repeated()
    y, places = rows.rate.copy(), np.flatnonzero(rows.censored)
    if not len(places):
        return y
    places = places[np.argsort(y[places], kind="stable")]
    if hasattr(spec, "pmf") or (isinstance(spec, str) and spec == "discrete"):
        y[places] = np.floor(y[places])  # a whole number that is above 3.5 is above 3
    censored, reach = rows[places], _REACH * np.ptp(y)
    u = (0.5 + _GOLDEN * np.arange(len(places))) % 1
    least, most, cdf = y.min() - reach, y.max() + reach, np.full(len(u), np.inf)
    for _ in range(_MOST_ROUNDS):
        margin = build_margin(spec, y, name, bounds)
        ends = censored.intervals(margin)
        filled = margin.from_latent(normal.truncated_ppf(u, *ends)).clip(least, most)
        y[places] = np.round(filled) if margin.discrete else filled
        before, cdf = cdf, margin.cdf(censored.rate)
        if np.abs(cdf - before).max() < _SETTLED:
            break
    return y

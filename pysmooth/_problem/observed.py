"""From responses and a margin to what the engines' likelihoods take."""

from typing import Any

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.counting import LAWS
from pysmooth._base.noise import NORMAL, Noise
from pysmooth._margins.base import Margin
from pysmooth._margins.rates import CountMargin, RateMargin
from pysmooth._margins.responses import Responses
from pysmooth._problem.counts import Counts
from pysmooth._problem.events import Events
from pysmooth._problem.observations import Observations

_HEAP_SHARE, _HEAP_ROWS, _HEAP_WIDTH = 0.05, 5, 0.05  # the width is in g, whose sd is about 1


def observe(responses: Responses, margin: Margin, noise: Noise = NORMAL) -> Observations:
    """Return what responses tell about z under a margin."""
    if isinstance(margin, RateMargin):
        assert responses.exposure is not None
        offset = margin.centre + np.log(responses.exposure)
        return Events.of(responses.y, offset, margin.gain, responses.weights)
    return Observations.between(*responses.intervals(margin), noise, responses.weights)


def with_wide_heaps(seen: Observations, y: Array, rows: Any) -> Observations:
    """Make each value that many of y share a narrow interval, in what was `seen` of some rows.

    A free density would put an infinite spike on such a heap, and never settle.
    """
    values, counts = np.unique(y, return_counts=True)
    heaps = values[counts >= max(_HEAP_SHARE * np.count_nonzero(y), _HEAP_ROWS)]
    low, high = seen.ends()
    if not (on_heap := np.isin(y[rows], heaps) & (low == high)).any():
        return seen
    half = _HEAP_WIDTH / 2 * on_heap
    return Observations.between(low - half, high + half, seen.noise, seen.weights)


def entries(rows: Responses, margin: Margin) -> Array | None:
    """Return each row's entry on the margin's scale."""
    sized = margin.times(rows.exposure, rows.trials)
    return None if rows.entry is None else sized.to_latent(rows.entry)


def counts_of(rows: Responses, margin: CountMargin, centre: float) -> Counts:
    """Return the counts to score: each interval's high end, its low end, and any entry."""
    (low, high), entry, ones = rows.intervals(margin), entries(rows, margin), np.ones(len(rows))
    y = np.floor(np.column_stack([high, low] if entry is None else [high, low, entry]))
    offset = centre + np.log(ones if rows.exposure is None else rows.exposure)
    return Counts.of(LAWS[margin.law], offset, ones * margin.top(rows.trials), y)

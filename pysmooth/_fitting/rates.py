"""The margin of a rate, and how far the rate varies beyond what the covariates explain.

That noise sets the v that the prior must make room for. It is chosen from a ladder, by
leave-one-out log score; the engines then sample it with everything else.
"""

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._fitting.first_guess import VAGUE
from pysmooth._fitting.pilot import Pilot, left_out_scores
from pysmooth._margins.rates import RateMargin
from pysmooth._problem.events import Events

_LEAST_SPREAD = 1.0  # of log λ; sparse counts hide most of it
_UNSEEN = 0.15  # of a typical count's own noise: any less in log λ makes no difference


def fit_rate(pilot: Pilot, slack: float) -> tuple[RateMargin, float]:
    """Return the margin, and v at a typical row."""
    rows = pilot.responses
    assert rows.exposure is not None

    def mean(by_row: Array) -> float:
        return float(np.average(by_row, weights=rows.weights))

    centre = np.log(mean(rows.y) / mean(rows.exposure))
    offset = centre + np.log(rows.exposure)
    spread = max(_LEAST_SPREAD, np.sqrt(mean(Events.of(rows.y, offset, 1, None).z ** 2)))
    least = _UNSEEN / np.sqrt(mean(rows.y**2) / mean(rows.y))

    # Unstandardised, z has noise of sd 1, so the gain is the sd of the noise in log λ.
    best, best_score, sd = spread, -np.inf, 2 * spread
    while sd > least:
        search = pilot.search(Events.of(rows.y, offset, sd, rows.weights), VAGUE, False)
        search.run()
        if not (score := mean(left_out_scores(search))) > best_score:
            break
        best, best_score, sd = sd, score, sd / 2
    return RateMargin(float(centre), slack * spread, slack), (slack * spread / best) ** 2

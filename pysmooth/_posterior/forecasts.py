"""Predictions of rows in time, given the training rows of their series.

The new rows join those as rows with no reading, and each posterior draw runs the filter of
_problem/serial.py over them all. So after its end a series is forecast, and in a gap it is
interpolated. A row at a time that its series has already would be predicted by its own value. It is
treated as one of a new series, of which nothing has been seen.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pysmooth._base.arrays import Array, Seed, chunks
from pysmooth._posterior.posterior import RECALIBRATION, Posterior
from pysmooth._posterior.predictive import Predictive, shape_of_draws, sources_of
from pysmooth._posterior.sources import Given, Source
from pysmooth._problem.serial import Readings, Times
from pysmooth._problem.serial_rows import SerialRows

_NEIGHBOURS = 200  # training rows on either side of a new one. Those beyond would add little


@dataclass(frozen=True, eq=False)
class Neighbours:
    """Gives the distribution of new rows' scores, at `times`, in each draw of a posterior."""

    posterior: Posterior
    times: Times
    recent: dict[bytes, Array] = field(default_factory=dict)

    def __call__(self, rows: Array) -> Array:
        found = [(each.mean[new], each.sd[new]) for _, each, new in self._readings(rows)]
        return np.moveaxis(np.array(found), 0, -1)

    def paths(self, rows: Array, draws: Array, rng: np.random.Generator) -> Array:
        """Draw the scores of these rows together, once in each of these draws: (paths, rows)."""
        out = np.empty((len(draws), len(rows)))
        for draw, found, new in self._readings(rows, np.unique(draws)):
            own = np.flatnonzero(draws == draw)
            for part in chunks(len(own), len(found.y)):
                out[own[part]] = found.filter.paths(found.y, len(own[part]), rng)[new].T
        return out

    def _readings(
        self, rows: Array, draws: Array | None = None
    ) -> Iterator[tuple[int, Readings, Array]]:
        """Yield a draw, its readings of the new rows and their neighbours, and the new places."""
        (old, new, places), count = self._placed, len(rows)
        steps = np.bincount(places[rows].ravel(), np.tile([1, -1], count), len(old.time) + 1)
        near = old.order[np.cumsum(steps)[:-1] > 0]
        both = Times(
            np.append(new.series[rows], old.series[near]), np.append(new.time[rows], old.time[near])
        )
        if (key := near.tobytes()) not in self.recent:  # a forecast's chunks share their neighbours
            self.recent.clear()
            self.recent[key] = training_scores(self.posterior, near)
        unseen, at = np.outer([-np.inf, np.inf], np.ones(count)), np.argsort(both.order)[:count]
        for draw in range(len(self.posterior)) if draws is None else draws:
            low, high = np.hstack([unseen, self.recent[key][draw]])[:, both.order]
            yield draw, Readings.of(both.gaps, self.posterior.values["serial"][draw], low, high), at

    @cached_property
    def _placed(self) -> tuple[Times, Times, Array]:
        """The training times, the new ones, and each one's range of neighbours in time order."""
        assert self.posterior.structure.calendar
        old, time = self.posterior.structure.calendar.times, np.nan_to_num(self.times.time)
        keys = (old.series + 1j * old.time)[old.order]  # complex numbers sort by real part first
        place, after = (
            np.searchsorted(keys, self.times.series + 1j * time, side) for side in ("left", "right")
        )
        series = np.where(place < after, -1 - self.times.series, self.times.series)
        first, last = (np.searchsorted(keys.real, series, side) for side in ("left", "right"))
        near = np.clip(place[:, None] + [-_NEIGHBOURS, _NEIGHBOURS], first[:, None], last[:, None])
        return old, Times(series, time), near


class Forecasts(Predictive):
    """Distributions whose draws are paths."""

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Seed = None) -> Array:
        shape, rng = shape_of_draws(size, len(self)), np.random.default_rng(random_state)
        out, sources = np.empty((int(np.prod(shape)), len(self))), sources_of(self)
        which = rng.choice(len(sources), len(out), p=[each.weight for each in sources])
        for k in np.unique(which):  # a whole path comes from one of a stack's fits
            out[which == k] = _paths(sources[k], (which == k).sum(), rng)
        return out.reshape(*shape, len(self))


def _paths(source: Source, count: int, rng: np.random.Generator) -> Array:
    given, complete = source.latent, source.complete
    assert isinstance(given, Given) and isinstance(neighbours := given.scores, Neighbours)
    out, draws = np.full((count, len(complete)), np.nan), rng.integers(len(given), size=count)
    if not complete.any():
        return out
    rows = source.coded[complete, -1].astype(int)
    scores = neighbours.paths(rows, draws, rng)
    # In any one draw all new levels are alike, so each series with one takes another draw.
    new = neighbours.posterior.has_new_level(source.coded[complete, :-1])
    by_row = (draws[:, None] + new * neighbours.times.series[rows]) % len(given)
    if RECALIBRATION in neighbours.posterior.values:
        # It acts on the scores once the past is allowed for, so they are standardised first.
        for part in chunks(len(rows), len(given)):
            m, s = neighbours(rows[part])[:, np.arange(len(rows[part])), draws[:, None]]
            scores[:, part] = (scores[:, part] - m) / s
    else:
        source = Source(1.0, given.inner, source.margin, source.coded[:, :-1], source.sizes)
    out[:, complete] = source[complete].at_scores(scores, by_row)
    return out


def training_scores(posterior: Posterior, rows: Array) -> Array:
    """Return the interval of z at some training rows in each draw, shape (draws, 2, rows)."""
    if not len(rows):
        return np.zeros((len(posterior), 2, 0))
    problem = posterior.structure.joint_problem(rows)
    coefficients = problem.unnamed(posterior.values)[1]
    with np.errstate(all="ignore"):
        return np.array([problem.rows.ends(problem.rows.values(w)) for w in coefficients])


def given_the_past(posterior: Posterior) -> Array:
    """Return the mean and sd of each training row's z given the earlier ones: (2, rows, draws)."""
    problem = posterior.structure.joint_problem()
    assert isinstance(rows := problem.rows, SerialRows)
    out = np.empty((2, len(rows), len(posterior)))
    with np.errstate(all="ignore"):
        for draw, w in enumerate(problem.unnamed(posterior.values)[1]):
            found = rows.readings(rows.values(w), past_only=True)
            out[:, rows.times.order, draw] = found.mean, found.sd
    return out

"""The log likelihood of rows that are correlated in time (serial.py), expanded as in rows.py.

The gradient is that of independent rows, once each z is taken given all the others. In H, the part
of a row that tells where z lies is replaced by its innovation, over the sd of that. For exact rows,
with R the correlation matrix of z,

    log likelihood = Σ l - ½ z'R⁻¹z - ½ log|R|          H = Jz'R⁻¹Jz + Jl'Jl

ρ and a are two more columns of the Jacobians, which are found by differences.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pysmooth._base import normal
from pysmooth._base.arrays import Array, Values
from pysmooth._base.errors import InputError
from pysmooth._problem import serial
from pysmooth._problem.normal_equations import Cholesky
from pysmooth._problem.rows import Expansion, Rows, Spread, finite, rotation
from pysmooth._problem.serial import Filter, Readings, Times

_STEP = 1e-4  # of differences in x, and in μ
_FIELDS, _MOST_IN_FIELDS = (4, 48), 4_000_000  # draws of μ's error; numbers in them all


@dataclass(frozen=True, eq=False, kw_only=True)
class SerialRows(Rows):
    """Rows with `times`, and a predictor "serial" that holds x."""

    times: Times

    def __post_init__(self) -> None:
        # Otherwise an innovation would hold two levels, and their block of H would not be diagonal.
        if np.diff(self.level[self.times.order], axis=0)[np.isfinite(self.times.gaps[1:])].any():
            raise InputError(
                "With time, a factor that has so many levels must not change within a series. "
                "Merge its levels, or name it as series."
            )

    def fields_at(self, rows: Array) -> dict[str, Any]:
        return super().fields_at(rows) | {"times": self.times[rows]}

    def readings(self, values: Values, past_only: bool = False) -> Readings:
        """Return the rows' scores as normal readings, in time order."""
        low, high = self.ends(values)[:, self.times.order]
        return Readings.of(self.times.gaps, values["serial"][0], low, high, past_only)

    def log_likelihood(self, values: Values, spread: Spread | None = None) -> float:
        found = self.readings(values)
        given, own = self._given(values, found, spread)
        return super().log_likelihood(given, own) + float(_rest(found, spread).sum())

    def expansions(self, values: Values, spread: Spread | None) -> Iterator[Expansion]:
        found, last, x = self.readings(values), None, self.places["serial"]
        low, high, _ = self.intervals
        (given, own), rest = self._given(values, found, spread), _rest(found, spread)
        sds, in_x = np.sqrt(found.filter.variances)[:, None], self._in_x(values, found, spread)
        e = found.filter.innovations(found.y[:, None]) / sds
        for part in self.chunks():
            rows = self.times.order[part]
            one = self.expansion(rows, self.linearised(given, own, rows))
            # U's first row is the reading's Jacobian, times the root of the information on it.
            J = np.c_[one.upper, one.at_level] / one.found.upper["shift"]
            new = found.filter.innovations(J, part.start, last)
            last, upper = np.array([J[-1], new[-1]]), new / sds[part]
            lower = np.c_[one.lower, one.found.lower["mean"]]
            # For an interval, the second row is minus the derivative of the log of its width.
            sign = np.where(low[rows, None] < high[rows, None], -1, 1)
            one.slopes[:, x], upper[:, x] = in_x[:2, part]
            lower[:, x] = sign * in_x[2, part]
            expected = J - sds[part] * upper
            # As in rows.py, only the first row may have an entry for a level of a wide factor.
            rotated = rotation(upper[:, -1:], lower[:, -1:])
            upper, lower = rotated(upper, lower)
            residuals = np.hstack(rotated(-e[part], one.found.residuals[:, 1:]))
            by_row = one.found._replace(
                log_likelihood=one.found.log_likelihood + rest[part], residuals=residuals
            )
            yield Expansion(
                rows, by_row, one.slopes, upper[:, :-1], lower[:, :-1], upper[:, -1], expected
            )

    def adapted(self, spread: Spread | None, values: Values, of_mean: Cholesky) -> Spread:
        """Errors in μ are smooth in time, so most of them cancel in an innovation.

        Draws of those errors, as the `fields` of their effects on z, say how much is left. Without
        them ρ would come out too small, as the residuals from a fitted trend are less correlated.
        """
        count, mean = int(np.clip(_MOST_IN_FIELDS // len(self), *_FIELDS)), self.predictors["mean"]
        steps = of_mean.colour(np.random.default_rng(0).choice([-1.0, 1.0], (count, mean.size)))
        errors = np.hstack([mean.value(each) - mean.offset for each in steps])
        low, high = self.ends(values)
        moved = self.ends(values | {"mean": values["mean"] + _STEP})
        slopes = np.abs(finite(*moved[::-1]) - finite(high, low))[:, None] / _STEP
        fields = (slopes * errors)[self.times.order] / np.sqrt(count)
        if spread is None or spread.mean is None:
            return Spread(None, None, fields)
        found = self.readings(values)
        left, sd = self._unsorted(_squares(found.filter, fields)), self._unsorted(found.sd)
        # A row whose z hardly depends on μ cannot stand for its neighbours' errors.
        of_rows = np.fmin(np.sqrt(left) / slopes, 2 * spread.mean / sd)
        return spread._replace(mean=of_rows, fields=fields)

    def _given(
        self, values: Values, found: Readings, spread: Spread | None
    ) -> tuple[Values, Spread | None]:
        """Return the values with each z's distribution given the others, and the rows' own spread.

        That is held in units of z's sd, so that it has no bearing on ρ and a.
        """
        sd = self._unsorted(found.sd)
        given = values | {"given_mean": self._unsorted(found.mean), "given_sd": sd}
        if spread is None or spread.mean is None:
            return given, None
        of_variance = None if spread.log_variance is None else sd * spread.log_variance
        return given, spread._replace(mean=sd * spread.mean, log_variance=of_variance)

    def _unsorted(self, in_time_order: Array | float) -> Array:
        out = np.empty((len(self), 1))
        out[self.times.order, 0] = in_time_order
        return out

    def _in_x(self, values: Values, found: Readings, spread: Spread | None) -> Array:
        """Return the gradient and both rows of U in the coefficients of x: (3, rows, 2)."""

        def at(x: Array) -> Array:
            moved = Filter.of(self.times.gaps, x, found.filter.errors)
            e, log_slope = _standard(moved, found.y)
            squares = e * e + _squares(moved, spread and spread.fields)
            return np.array([log_slope - squares / 2, e, log_slope])

        x, root = values["serial"][0], self.predictors["serial"].root
        steps = [at(x + step) - at(x - step) for step in _STEP * np.eye(len(x))]
        return np.asarray(np.stack(steps, axis=-1) / (2 * _STEP) @ root)

    def bent(self, w: Array, steps: Array) -> Array:
        own, bent, x = self.places["serial"], steps.copy(), self.predictors["serial"]
        sds = x.coefficients(np.ones(x.size))
        bent[:, own] = serial.bent(x.value(w[own])[0], sds * steps[:, own]) / sds
        return super().bent(w, bent)


def _standard(found: Filter, y: Array) -> tuple[Array, Array]:
    """Return the innovations over their sds, and minus the logs of those sds."""
    sds = np.sqrt(found.variances)
    return found.innovations(y[:, None])[:, 0] / sds, -np.log(sds)


def _squares(found: Filter, fields: Array | None) -> Array | float:
    """Return what the errors in μ add to each standardised innovation's square, on average."""
    return 0.0 if fields is None else (found.innovations(fields) ** 2).sum(axis=1) / found.variances


def _rest(found: Readings, spread: Spread | None) -> Array:
    """Return what turns each row's log likelihood given all others into that given the earlier."""
    e, log_slope = _standard(found.filter, found.y)
    sd = np.sqrt(found.sd**2 + found.filter.errors)
    given_all = normal.logpdf((found.y - found.mean) / sd) - np.log(sd)
    of_errors = _squares(found.filter, spread and spread.fields) / 2
    return normal.logpdf(e) + log_slope - given_all - of_errors

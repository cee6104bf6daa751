"""Where rows lie in their series, from the columns that `time` and `series` name."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from pysmooth._base.errors import InputError
from pysmooth._design.covariates import Factor, Numeric
from pysmooth._problem.serial import Times
from pysmooth._tables.columns import convert

_A_DAY = {"day": 1, "hour": 24, "minute": 1440, "second": 86_400}


@dataclass(frozen=True, eq=False)
class Calendar:
    """How the training rows' columns are read; their typical `gap`; and their `times` in gaps."""

    time: Numeric
    series: Factor | None
    gap: float
    times: Times

    @classmethod
    def learn(cls, data: pd.DataFrame, time: str, series: str | None) -> Self:
        """Read clean training rows."""
        labels = convert(data[series], "factor").cat if series else None
        codes = np.zeros(len(data), int) if labels is None else labels.codes.to_numpy(int)
        if data[time].groupby(codes).nunique().max() < 2:
            raise InputError(
                f"No series has two different times in {time!r}. Drop time and series."
            )
        clock = Numeric.learn(data[time])
        raw = Times(codes, clock.numbers(data[time]) - clock.edges[0])
        gap = float(np.median(raw.gaps[(raw.gaps > 0) & np.isfinite(raw.gaps)]))
        factor = None if labels is None else Factor(str(series), tuple(labels.categories))
        return cls(clock, factor, gap, Times(codes, raw.time / gap))

    def of(self, rows: pd.DataFrame) -> Times:
        """Return the times of new rows, NaN for a missing value. New series get new numbers."""
        time = (self.time.numbers(rows[self.time.name]) - self.time.edges[0]) / self.gap
        if not self.series:
            return Times(np.zeros(len(rows), int), time)
        codes, new = self.series.encode(column := rows[self.series.name])
        codes[new] = len(self.series.levels) + pd.factorize(column[new])[0]
        return Times(np.nan_to_num(codes).astype(int), np.where(np.isnan(codes), np.nan, time))

    def unit(self, gaps: float) -> tuple[float, str]:
        """Return the typical gap in a unit that suits so many of them, and that unit's name."""
        if self.time.zone is None:
            return self.gap, ""
        fitting = (name for name, each in _A_DAY.items() if gaps * self.gap * each > 0.999)
        return self.gap * _A_DAY[name := next(fitting, "second")], name

    def span(self, gaps: float) -> str:
        """Put so many typical gaps into words."""
        gap, unit = self.unit(gaps)
        number = np.format_float_positional(gaps * gap, 2, fractional=False, trim="-")
        return (
            f"{number} {unit}{'s' * (number != '1')}" if unit else f"{number} in {self.time.name}"
        )

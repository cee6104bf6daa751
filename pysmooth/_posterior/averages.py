"""A quantity with some covariates set to given values, averaged over the training rows.

All rows in all draws would be slow. So the quantity is found in many draws at a few rows, and is
corrected twice from a sample of many rows, whose mean design rows are b̄_few and b̄_many:

1. A draw's error in a predictor should be that of the many rows, among which the errors of other
   terms cancel. So the few rows' predictors are all shifted by (b̄_many - b̄_few)'(β - E β).
2. The result is multiplied by its ratio to that at the many rows, in a few of the draws. Where that
   ratio is far from 1, the difference is added instead.

Both samples are evenly spaced in the order of y, and count rows by their weights.
"""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from pysmooth._base.arrays import Array, Values, evenly_by_weight, spread
from pysmooth._design.covariates import Factor
from pysmooth._design.matrix import Matrix
from pysmooth._posterior.posterior import Posterior
from pysmooth._posterior.prediction import Member, members_at
from pysmooth._posterior.quantities import Quantity
from pysmooth._posterior.results import Fitted, Result, fits_of, inputs_of, shares_in_bands
from pysmooth._problem.joint import NAMES
from pysmooth._problem.structure import Structure

_DRAWS, _FEW_DRAWS = (200, 400), 4
_LEAST_DRAWS = 40  # of one of a stack's fits, which share the draws
_MANY_ROWS, _FEW_ROWS = (200, 10_000), (8, 32)
_QUICKER = 16  # so many times are the paper's means, which need no quadrature in each draw
_SHARE_FOR_MANY = 0.5  # of the work


@dataclass(frozen=True, eq=False)
class Averaging:
    """The `quantity` at each row of `settings`, which has the covariates that are set.

    The corrections are found at the `anchors`, which are positions among those rows, and are
    interpolated between them. `per_unit` leaves out any exposure or trials.
    """

    quantity: Quantity
    settings: pd.DataFrame
    anchors: Array
    per_unit: bool = False

    def by_fit(self, result: Result, work: int) -> list[Array]:
        """Return each fit's draws, shape (settings, quantities, draws).

        The time is about in proportion to `work`, which counts settings × rows × draws.
        """
        quicker = 1 if result.structure.joint else _QUICKER
        cost = len(self.anchors) * (_FEW_DRAWS + len(inputs_of(result)))  # a row must be coded too
        many = int(np.clip(_SHARE_FOR_MANY * work / cost, *_MANY_ROWS))
        sample, budget = training_sample(result.structure, many), work / len(self.settings)
        draws = np.clip(quicker * budget / _FEW_ROWS[1], *_DRAWS)
        # One shift cancels the errors of a factor's many levels only in part. They get more rows.
        factors = (each for each in inputs_of(result).values() if isinstance(each, Factor))
        levels = max((len(each.levels) for each in factors), default=0)
        few = max(np.clip(budget / draws, *_FEW_ROWS), min(levels, 2 * budget / draws))
        # An even number keeps the draws of a Laplace fit in their mirrored pairs.
        counts = np.maximum(2 * np.round(draws * shares_in_bands(result) / 2), _LEAST_DRAWS)
        return [
            self._of_one(
                fitted, *self._distinct(fitted.structure, *sample), int(quicker * few), int(count)
            )
            for (_, fitted), count in zip(fits_of(result), counts, strict=True)
        ]

    def _distinct(
        self, structure: Structure, rows: pd.DataFrame, weights: Array
    ) -> tuple[pd.DataFrame, Array]:
        """Join the rows that differ only in what is set, or in what this fit does not read."""
        read = {*structure.inputs, *(each.name for each in structure.offsets.values())}
        read |= set() if self.per_unit else set(structure.size_columns.values())
        keys = [rows[name] for name in rows if name in read and name not in self.settings]
        groups = rows.groupby(keys or np.zeros(len(rows)), sort=False, observed=True, dropna=False)
        kind = groups.ngroup().to_numpy()
        return rows.iloc[np.unique(kind, return_index=True)[1]], np.bincount(kind, weights)

    def _of_one(
        self, fitted: Fitted, rows: pd.DataFrame, weights: Array, count: int, draws: int
    ) -> Array:
        some, of_few = evenly_by_weight(weights, count)
        few = self._at(fitted, self.settings, rows.iloc[some], draws)
        if len(some) == len(rows):
            return self._average(few, of_few)
        many = self._at(fitted, self.settings.iloc[self.anchors], rows, draws)
        setting = np.arange(len(self.settings)).repeat(len(some))
        wanted, had = _errors(many, weights), _errors(few[np.isin(setting, self.anchors)], of_few)
        shifts = {name: self._between(wanted[name] - had[name]) for name in wanted}
        shifted = _Shifted(fitted.structure, few.posterior.values, shifts=shifts)
        found = self._average(replace(few, latent=shifted, coded=np.c_[few.coded, setting]), of_few)

        picks = spread(found.shape[-1], _FEW_DRAWS)
        at_many = self._average(replace(many, latent=many.posterior[picks]), weights)
        at_few = found[self.anchors][..., picks]
        # Medians, as one row may be wild in one draw.
        with np.errstate(all="ignore"):
            ratio = np.median(at_many / at_few, axis=-1, keepdims=True)
        if (np.abs(ratio - 1) < 0.5).all() and (at_few > 0).all():
            return found * self._between(ratio)
        return found + self._between(np.median(at_many - at_few, axis=-1, keepdims=True))

    def _at(self, fitted: Fitted, settings: pd.DataFrame, rows: pd.DataFrame, draws: int) -> Member:
        """Code the rows at each of these settings in turn."""
        table = rows.iloc[np.tile(np.arange(len(rows)), len(settings))]
        table = table.assign(**{name: settings[name].array.repeat(len(rows)) for name in settings})
        return members_at(fitted, table, draws, as_trained=True, per_unit=self.per_unit)[0][0]

    def _average(self, member: Member, weights: Array) -> Array:
        found = self.quantity.by_draw(member)
        return np.average(found.reshape(-1, len(weights), *found.shape[1:]), 1, weights)

    def _between(self, at_anchors: Array) -> Array:
        """Interpolate along the first axis, from the anchors to all the settings."""
        positions = np.arange(len(self.settings))
        return np.apply_along_axis(lambda v: np.interp(positions, self.anchors, v), 0, at_anchors)


@dataclass(frozen=True, eq=False)
class _Shifted(Posterior):
    """`shifts` has each predictor's, shape (settings, draws). A coded row ends in its setting."""

    shifts: Values = field(kw_only=True)

    def linear(self, predictor: str, coded: Array, B: Matrix | None = None) -> Array:
        return (
            super().linear(predictor, coded, B) + self.shifts[predictor][coded[:, -1].astype(int)]
        )


def _errors(member: Member, weights: Array) -> Values:
    """Return b̄'(β - E β) of each predictor at each setting of these rows: (settings, draws)."""
    structure, found = member.posterior.structure, {}
    for name, part in structure.predictors.items():
        B, n = part.design.matrix(structure.columns(member.coded, name)), len(weights)
        sums = [B[start : start + n].tdot(weights[None])[0] for start in range(0, B.shape[0], n)]
        beta = member.posterior.values[NAMES[name].coefficients]
        found[name] = np.array(sums) @ (beta - beta.mean(axis=0)).T / weights.sum()
    return found


def training_sample(structure: Structure, count: int) -> tuple[pd.DataFrame, Array]:
    """Return at most so many training rows in the order of y, and the weight of each."""
    data, weights = structure.data.reset_index(drop=True), structure.responses.copies
    # Ties are settled by the other columns, so that the order of the table does not matter.
    others = [name for name in data if name != structure.recipe.response]
    order = data.sort_values([structure.recipe.response, *others]).index.to_numpy()
    some, weights = evenly_by_weight(weights[order], count)
    return data.iloc[order[some]], weights

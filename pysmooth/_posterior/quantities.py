"""The mean or some quantiles of y in each posterior draw, and the table that sums such draws up.

Every estimate in the units of y is a function of these, taken draw by draw. A stack's intervals
come from its fits' pooled draws, so they allow for their disagreement.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pysmooth._base.arguments import probability
from pysmooth._base.arrays import Array, chunks
from pysmooth._base.errors import InputError
from pysmooth._posterior.bands import ESTIMATE, band_ends, pooled
from pysmooth._posterior.prediction import Member

Probabilities = float | Sequence[float] | Array


@dataclass(frozen=True)
class Quantity:
    """The quantiles at probabilities `q`, or the mean if there are none."""

    q: tuple[float, ...] = ()
    listed: bool = False
    """Whether the user gave a list, so that a table gets a column for q."""

    @classmethod
    def of(cls, q: Probabilities | None) -> Self:
        """Check a user's argument, in which None stands for the mean."""
        return cls() if q is None else cls.of_quantiles(q)

    @classmethod
    def of_quantiles(cls, q: Probabilities) -> Self:
        """Check a user's probabilities."""
        if np.ndim(q) > 1 or not np.size(q):
            raise InputError("q must be a probability, or a list such as [0.03, 0.5, 0.97].")
        return cls(tuple(probability("q", each) for each in np.ravel(q).tolist()), np.ndim(q) > 0)

    def __len__(self) -> int:
        return len(self.q) or 1

    def by_draw(self, member: Member) -> Array:
        """Return shape (rows, quantities, draws), with NaN at a row that has a missing value."""
        posterior, complete = member.posterior, np.flatnonzero(member.complete)
        out = np.full((len(member.coded), len(self), len(posterior)), np.nan)
        for rows in (complete[part] for part in chunks(len(complete), posterior.width)):
            mixture = member[rows].mixture(posterior.latents(member.coded[rows], given_levels=True))
            found = [mixture.quantiles(ndtri(q)) for q in self.q] or [mixture.means()]
            out[rows] = np.stack(found, axis=1)
        return out

    def table(self, estimates: Array, index: pd.Index) -> pd.DataFrame:
        """Lay out the result of `summed_up`, with a line for each row and quantity."""
        table = pd.DataFrame(estimates, index.repeat(len(self)), ESTIMATE)
        if self.listed:
            table.insert(0, "q", np.tile(self.q, len(index)))
        return table


def summed_up(draws: Sequence[Array], weights: Sequence[float] | Array, level: float) -> Array:
    """Reduce each fit's draws, shape (..., draws), to the median and an interval: (values, 3)."""
    flat = [each.reshape(-1, each.shape[-1]) for each in draws]
    return pooled(flat, weights, [0.5, *band_ends(level)], drawn=True)

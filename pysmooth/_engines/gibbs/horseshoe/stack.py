"""The smooths that score every row, stacked, so that one compiled call can update them all.

Each array has the smooths along its first axis. Those with fewer columns are padded.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._base.compiled import inner
from pysmooth._engines.gibbs.horseshoe.band import Band
from pysmooth._engines.gibbs.horseshoe.smooth import Smooth
from pysmooth._engines.gibbs.horseshoe.walk import Guide


class Stack(NamedTuple):
    """Each smooth's term, its `size` columns with the level's, and its band and rows."""

    term: Array
    size: Array
    columns: Array
    bands: Band
    rows: Array

    @classmethod
    def of(cls, smooths: Sequence[Smooth]) -> Self:
        """Stack some smooths. Their bands' values are laid end to end."""
        bands, rows = zip(
            *(Band.of(each.B, np.arange(each.B.shape[0])) for each in smooths), strict=True
        )
        values, first, last, start = zip(*bands, strict=True)
        earlier = np.cumsum([0, *map(len, values[:-1])])[:, None]
        return cls(
            np.array([each.term for each in smooths]),
            np.array([len(each.columns) for each in smooths]),
            _stacked([each.columns for each in smooths]),
            Band(
                np.concatenate(values), _stacked(first), _stacked(last), _stacked(start) + earlier
            ),
            np.array(rows),
        )


class Guides(NamedTuple):
    """The smooths' guides, and how many `leads` each has."""

    stacked: Guide
    leads: Array

    @classmethod
    def of(cls, guides: Sequence[Guide]) -> Self:
        """Stack them."""
        levels, *arrays = zip(*guides, strict=True)
        leads = np.array([len(each.leads) for each in guides])
        return cls(Guide(levels[0], *map(_stacked, arrays)), leads)


@inner
def band_of(stack: Stack, k: int) -> Band:
    """Return smooth k's band."""
    (values, first, last, start), q = stack.bands, stack.size[k]
    return Band(values, first[k, :q], last[k, :q], start[k, :q])


@inner
def guide_of(guides: Guides, k: int, q: int) -> Guide:
    """Return the guide of smooth k, which has q columns."""
    level, counts, leads, knees, cost, partners, pair_knees = guides.stacked
    own_leads = leads[k, : guides.leads[k]]
    return Guide(level, counts[k], own_leads, knees[k], cost[k, :q], partners[k], pair_knees[k])


def _stacked(arrays: Sequence[Array]) -> Array:
    """Pad the arrays to one shape by repeating them, so that a padded partner is a partner."""
    shape = np.max([each.shape for each in arrays], axis=0)
    return np.ascontiguousarray(
        [
            np.pad(
                each,
                [(0, extra) for extra in shape - each.shape],
                "wrap" if each.size else "constant",
            )
            for each in arrays
        ]
    )

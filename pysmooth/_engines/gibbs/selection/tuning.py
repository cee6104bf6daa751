"""The kinds of step that a walk takes, and what warm-up learns about them."""

from typing import NamedTuple

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._engines.gibbs.selection.recall import slow_groups

KINDS = 5
TOTAL, RATIO, SINGLE, SWAP, RECALL = range(KINDS)
"""The two paths of g and τ0², and then the three proposals for γ."""

_FIRST_REACH = np.array([4.0, 20.0])  # over √n; the data fix the total far better than the ratio
_MOST_REACH = 5.0  # in log variance; a flat target would otherwise widen it for ever
_WANTED = 0.4  # the acceptance rate that suits a random walk on a line

_WALKS_A_FORGOTTEN = 4  # so the archive leaves out the first quarter of warm-up
_MOST_MODELS = 512  # every recall reads them all
_WALKS_A_GROUPING = 50


class Tuning(NamedTuple):
    """What is known at one temperature, after so many walks."""

    reach: Array
    """The step sizes of the two paths."""
    archive: Array
    """Models that were visited, shape (p, models), the oldest first."""
    groups: Array
    """Columns to recall together: p rows of like columns, and then those of slow ones."""
    walks: int

    @classmethod
    def first(cls, n: int, gamma: Array, groups: Array) -> "Tuning":
        """Return the tuning to start from."""
        return cls(_FIRST_REACH / np.sqrt(n), gamma[:, None].copy(), groups, 0)

    def after(self, gamma: Array, tried: Array, taken: Array, rate: float) -> "Tuning":
        """Learn from a walk that ended at γ, and from its steps by kind."""
        excess = (taken - _WANTED * tried) / np.sqrt(np.maximum(tried, 1))
        reach = np.minimum(self.reach * np.exp(rate * excess[:SINGLE]), _MOST_REACH)

        forget = self.walks % _WALKS_A_FORGOTTEN == 0 or self.archive.shape[1] == _MOST_MODELS
        archive = np.concatenate([self.archive[:, int(forget) :], gamma[:, None]], axis=1)
        walks, groups = self.walks + 1, self.groups
        if walks % _WALKS_A_GROUPING == 0:
            like = groups[: len(gamma)]
            groups = np.vstack([like, slow_groups(archive, like)])
        return Tuning(reach, np.ascontiguousarray(archive), groups, walks)

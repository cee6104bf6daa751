"""Predictions beyond the training range, where the trend goes on and the intervals widen.

A covariate's range is cut into equal steps. The mean of z is read in the middle of each, with the
row's other covariates and any cycles left as they are. At d steps beyond the edge:

- the trend follows the line through the last few of those, which it joins over the first step. The
  curve's own end would be a poor guide, as the last rows pull it about;
- that line is drawn in z or in y, whichever moves it less. So neither a margin's cautious tail nor
  a logarithm makes it run away;
- its slope has wandered as a random walk, by as much as it did inside the range. With second
  differences at lag l of mean square q, and w steps in the line, that adds the variance
  q (w d² + d³) / 2l³;
- the curve also wiggles about its line. Wiggles of variance q / 6 would give those second
  differences, and both the edge and the new row have one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pysmooth._base import normal
from pysmooth._base.arrays import Array
from pysmooth._design.covariates import Coding
from pysmooth._design.rows import encode, overshoots
from pysmooth._posterior.latents import Normals
from pysmooth._posterior.posterior import Posterior
from pysmooth._tables.columns import Table

STEPS, _LAG = 16, 2
_LINE_STEPS = 4  # fewer would follow the noise, and more would lag behind a bend
_DRAWS_FOR_CURVE = 200
_INWARD = np.arange(STEPS) + 0.5


def trails(codings: Sequence[Coding], table: Table) -> list[tuple[Array, Array]]:
    """Return one trail for each covariate that leaves its range.

    It is each row's distance in steps, shape (rows,), and the row as coded at each step inward
    from that edge, shape (rows, STEPS, codings).
    """
    found = []
    for name, beyond in overshoots(codings, table).items():
        places = [np.where(beyond > 0, 1 - k / STEPS, k / STEPS) for k in _INWARD]
        coded = [encode(codings, table, quiet=True, moved={name: each})[0] for each in places]
        found.append((STEPS * np.abs(beyond), np.stack(coded, axis=1)))
    return found


def with_trails(coded: Array, found: list[tuple[Array, Array]], columns: slice) -> Array:
    """Append the trails of one fit's `columns` to its coded rows, as `Continued` takes them."""
    flat = [np.c_[steps, rows[:, :, columns].reshape(len(coded), -1)] for steps, rows in found]
    return np.hstack([coded, *flat])


@dataclass(frozen=True, eq=False)
class Continued(Posterior):
    """A posterior whose coded rows are followed by their trails."""

    def latents(self, coded: Array, given_levels: bool = False) -> Normals:
        found = self._held.latents(self._own(coded), given_levels)
        m, s, wander = self._onward(coded, found.m, found.s)
        if self.integrates and not given_levels:
            return found.moved(m, np.hypot(s, wander))
        return found.moved(m + wander * normal.in_fixed_order(len(self), [0, 2])[:, 0], s)

    def is_open(self, coded: Array) -> Array:
        beyond = [steps > 0 for steps, _ in self._trails(coded)]
        return np.any([self._held.is_open(self._own(coded)), *beyond], axis=0)

    @property
    def _held(self) -> Posterior:
        return Posterior(self.structure, self.values, self.stand_ins)

    def _own(self, coded: Array) -> Array:
        return coded[:, : len(self.structure.covariates) + bool(self.stand_ins)]

    def _trails(self, coded: Array) -> list[tuple[Array, Array]]:
        count = len(self.structure.covariates)
        each = coded[:, self._own(coded).shape[1] :].reshape(
            len(coded), -1 if len(coded) else 0, 1 + STEPS * count
        )
        return [(t[:, 0], t[:, 1:].reshape(len(coded), STEPS, count)) for t in each.swapaxes(0, 1)]

    def _onward(self, coded: Array, m: Array, s: Array) -> tuple[Array, Array, Array]:
        """Move the normals at the edge, and return the sd of the wandering too: (rows, 1)."""
        held, margin = self._held, self._held.location_margin()
        held = replace(held, stand_ins=None)  # the trend is read at one of them
        few = held.thinned(_DRAWS_FOR_CURVE)
        at_edge = held.normals(self._own(coded))[0]
        centre, sd = at_edge.mean(axis=1), s.mean(axis=1)
        y = margin.from_latent(centre)

        in_z, (in_y, variance) = np.zeros(m.shape), np.zeros((2, len(m)))
        for steps, inward in self._trails(coded):
            rows = np.flatnonzero(steps > 0)
            d, path = steps[rows], inward[rows].swapaxes(0, 1)
            last = [held.normals(each)[0] for each in path[:_LINE_STEPS]]
            in_z[rows] += _along_line(at_edge[rows], last, d[:, None])
            in_y[rows] += _along_line(
                y[rows], [margin.from_latent(z.mean(axis=1)) for z in last], d
            )
            variance[rows] += _wandering([few.normals(each)[0].mean(axis=1) for each in path], d)

        move, by_y = in_z.mean(axis=1), margin.to_latent(y + in_y) - centre
        less = (in_y != 0) & (by_y * move > 0) & (np.abs(by_y) < np.abs(move))
        target = centre + np.where(less, by_y, move)
        # Where the margin flattens, a step of z is a longer one of y, so the spread is narrowed.
        before, after = (
            margin.from_latent(z + sd) - margin.from_latent(z - sd) for z in (centre, target)
        )
        gain = np.divide(before, after, np.ones(len(m)), where=(before > 0) & (after > before))[
            :, None
        ]
        moved = target[:, None] + gain * (m + in_z - (centre + move)[:, None])
        return np.where(in_z == 0, m, moved), gain * s, gain * np.sqrt(variance)[:, None]


def _along_line(at_edge: Array, last: list[Array], d: Array) -> Array:
    """Return the move from the edge to the least-squares line through the `last` values."""
    x = -_INWARD[: len(last)]
    slope = sum(c * each for c, each in zip((x - x.mean()) / x.var() / len(x), last, strict=True))
    gap = sum(last) / len(x) - slope * x.mean() - at_edge
    return slope * d + gap * np.minimum(d, 1)


def _wandering(path: list[Array], d: Array) -> Array:
    """Return the variance that the slope's random walk and the wiggles add."""
    triples = list(zip(path, path[_LAG:], path[2 * _LAG :], strict=False))
    q = sum((a - 2 * b + c) ** 2 for a, b, c in triples) / len(triples)
    return q * (_LINE_STEPS * d**2 + d**3) / (2 * _LAG**3) + q / 3 * np.minimum(d, 1)

"""Maps from a covariate to [0, 1] that put a smooth's knots where its data are.

Each is piecewise linear, from `edges` to `codes`.
"""

import numpy as np
import pandas as pd

from pysmooth._base.arrays import Array

INTERVALS = 19
"""Those of the default B-splines."""

HANDFUL = 8
"""So few values get a knot each."""

_LEAST_USE = 0.35  # of the intervals; an even spread uses all, and a normal sample about half
_NODES = np.array([0, 0.02, *np.arange(1, 10) / 10, 0.98, 1])
_LONGEST_GAP = 0.25  # the most that a stretch counts for, in widths of the central 90%
_MOST_GAPS = 5

# The longest gap between a few values over the shortest: for B-splines, whose knots are even, and
# for natural splines, whose knots are the values.
_MOST_UNEVEN, _MOST_UNEVEN_HANDFUL = 3.3, 10.5
_LOGARITHMIC = 50  # gaps more uneven than this were laid out on a log scale, and get it back
_WIDTHS = np.append(1e6, 0.7 ** np.arange(60))  # of an asinh, over the range; the first is a line
_SLIVER = 0.25  # of the codes: a level that spans less would have too few knots for a curve
_LONGEST_ARC = 0.45  # of a cycle
_PIECES = 16  # between two nodes, so that the map is as good as smooth


def by_quantiles(x: Array) -> tuple[Array, Array]:
    """Average the linear scale with that of ranks, so that crowded stretches get more knots."""
    probabilities = np.linspace(0, 1, 11)
    edges, group = np.unique(np.quantile(x, probabilities), return_inverse=True)
    ranks = np.bincount(group, probabilities) / np.bincount(group)
    linear, ranks = ((each - each[0]) / np.ptp(each) for each in (edges, ranks))
    return edges, (linear + ranks) / 2


def are_few(distinct: int, rows: int) -> bool:
    """Tell a few repeated values, such as doses, from a small sample of a continuous covariate."""
    return distinct <= HANDFUL or distinct <= min(INTERVALS + 1, rows / 2)


def following(x: Array) -> tuple[Array, Array]:
    """Return the even map, unless that would waste most of the knots."""
    values = np.unique(x)
    if are_few(len(values), len(x)):
        return _for_few(values)
    # The exponential of the entropy is the number of intervals in effective use.
    shares = np.histogram(values, INTERVALS)[0] / len(values)
    shares = shares[shares > 0]
    if np.exp(-shares @ np.log(shares)) >= _LEAST_USE * min(INTERVALS, len(values)):
        return values[[0, -1]], np.array([0.0, 1.0])

    # Nodes at quantiles, and on both sides of any long gap, so that it is a stretch of its own.
    last = len(values) - 1
    width = values[round(0.95 * last)] - values[round(0.05 * last)]
    gaps = np.diff(values)
    longest = np.argsort(gaps)[-_MOST_GAPS:]
    longest = longest[gaps[longest] > _LONGEST_GAP * width]
    ranks = np.unique(np.r_[np.round(_NODES * last).astype(int), longest, longest + 1])
    lengths = np.minimum(np.diff(values[ranks]) / width, _LONGEST_GAP)
    codes = np.append(0, np.cumsum(lengths / lengths.sum() + np.diff(ranks) / last))
    return _smoothed(values[ranks], codes / codes[-1])


def by_levels(x: Array, level: pd.Series, edges: Array, codes: Array) -> tuple[Array, Array]:
    """If the map leaves some level a sliver, give each level's range a like share of the knots."""
    found = pd.Series(x).groupby(level.to_numpy()).agg(["min", "max", "nunique"])
    ends = found.loc[found["nunique"] > HANDFUL, ["min", "max"]].to_numpy()
    if not (np.diff(np.interp(ends, edges, codes)) < _SLIVER).any():
        return edges, codes
    nodes = np.union1d(ends, edges[[0, -1]])
    total = np.interp(nodes, edges, codes) + sum(np.interp(nodes, each, [0, 2]) for each in ends)
    return _smoothed(nodes, total / total[-1])


def arc(x: Array, cycle: Array) -> Array:
    """Return the ends of a cycle, or those of the arc that holds all the values if it is short."""
    period = np.ptp(cycle)
    places = np.unique((x - cycle[0]) % period)
    gaps = np.diff(places, prepend=places[-1] - period)
    length = period - gaps.max()
    short = 1e-6 * period < length < _LONGEST_ARC * period
    return cycle[0] + places[gaps.argmax()] + np.array([0, length]) if short else cycle


def _for_few(values: Array) -> tuple[Array, Array]:
    """Return the straightest asinh that evens out the gaps enough, or else a map by ranks.

    The straighter the map, the better a straight line is drawn between doses.
    """
    distance = values - values[0]
    gaps = np.diff(np.arcsinh(distance / (distance[-1] * _WIDTHS[:, None])), axis=1)
    uneven = gaps.max(axis=1) / gaps.min(axis=1)
    enough = uneven <= (_MOST_UNEVEN_HANDFUL if len(values) <= HANDFUL else _MOST_UNEVEN)
    if not enough.any():
        return _smoothed(values, np.linspace(0, 1, len(values)))
    if enough[0]:
        return values[[0, -1]], np.array([0.0, 1.0])
    best = uneven.argmin() if uneven[0] > _LOGARITHMIC else enough.argmax()
    codes = np.linspace(0, 1, _PIECES * INTERVALS)
    edges = values[0] + distance[-1] * _WIDTHS[best] * np.sinh(codes * gaps[best].sum())
    edges[-1] = values[-1]
    return _distinct(edges, codes)


def _distinct(edges: Array, codes: Array) -> tuple[Array, Array]:
    """Drop any edges that rounding has merged."""
    edges, first = np.unique(edges, return_index=True)
    return edges, codes[first]


def _smoothed(nodes: Array, codes: Array) -> tuple[Array, Array]:
    """Join the nodes by a monotone cubic, as a kink in the map would be one in the curve."""
    from scipy.interpolate import CubicHermiteSpline, PchipInterpolator

    fine = np.append(np.linspace(codes[:-1], codes[1:], _PIECES, endpoint=False).T, 1.0)
    slopes = PchipInterpolator(codes, nodes - nodes[0])(codes, nu=1)
    # Its own slope at an end may be zero, which would squeeze a knot against that end.
    slopes[[0, -1]] = (np.diff(nodes) / np.diff(codes))[[0, -1]]
    edges = nodes[0] + CubicHermiteSpline(codes, nodes - nodes[0], slopes)(fine)
    edges[::_PIECES] = nodes
    return _distinct(edges, fine)

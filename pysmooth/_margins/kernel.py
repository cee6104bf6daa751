"""Kernel estimates of the margin, as whole distributions."""

import numpy as np
from scipy.special import ndtr

from pysmooth._base.arrays import Array
from pysmooth._margins.bandwidth import adaptive_bandwidths, balloon, reference_bandwidth
from pysmooth._margins.spline import SplineMargin
from pysmooth._margins.warp import Warp

_LABELS = {"kde": "adaptive kernel estimate", "smooth": "transformation kernel estimate"}
KERNELS = tuple(_LABELS)

# The grid has _CELLS × n^_GROWTH cells, within _USUAL_CELLS; outliers may stretch it further.
_CELLS, _GROWTH, _USUAL_CELLS, _MOST_CELLS = 32, 0.3, (160, 512), 1024
_STRETCH = 1.5  # so it stretches once the data fill two thirds of the space between the fences
_NEAR_BOUND = 0.6  # in ranges of the data, from their middle
_LEAST_BANDWIDTH = 1.25  # in cells; narrower kernels would show the grid
_FLOOR = 0.25  # of an observation, spread over the grid, so that no gap is impossible
_TIED, _MANY_TIED = 1e-6, 0.1  # cells between equal values; the share that reveals a recording step


def kernel_margin(
    y: Array, name: str = "kde", bounds: tuple[float, float] = (-np.inf, np.inf)
) -> SplineMargin:
    """Estimate the distribution of y, shape (n,), which has at least two distinct values.

    "kde" is the adaptive estimate. "smooth" first makes y as normal as an asinh can, and then
    uses one bandwidth. Kernels are reflected at `bounds`, so the density does not sag there.
    """
    y = np.sort(y)
    warp = Warp.choose(y, always_bend=name == "smooth")
    u = warp.forward(y)
    cells = _cells(u, warp)
    # The grid goes right up to a bound that is near, and leaves a far one to the tail.
    mirrors, ends = warp.forward(np.array([b for b in bounds if np.isfinite(b)])), u[[0, -1]]
    ends = np.append(ends, mirrors[np.abs(mirrors - ends.mean()) < _NEAR_BOUND * np.ptp(ends)])
    grid, cell = np.linspace(ends.min(), ends.max(), cells, retstep=True)
    place = (u - grid[0]) / cell
    counts = _bin(place, cells)

    least = max(_LEAST_BANDWIDTH, _recording_step(place))
    select = adaptive_bandwidths if name == "kde" else reference_bandwidth
    bandwidth, at = select(counts, least), np.arange(cells)
    density = balloon(counts, at, bandwidth)
    for mirror in (mirrors - grid[0]) / cell:
        density += balloon(counts, 2 * mirror - at, bandwidth)
    density += _FLOOR / cells

    tails = counts @ ndtr(-at / bandwidth[0]), counts @ ndtr((at - at[-1]) / bandwidth[-1])
    masses = np.concatenate([tails[:1], (density[1:] + density[:-1]) / 2, tails[1:]])
    knots, slope = warp.inverse(grid)
    return SplineMargin.from_masses(knots, masses, density * slope / cell, _LABELS[name])


def _cells(u: Array, warp: Warp) -> int:
    """Choose a grid that is finer for more data, and for data that outliers spread out."""
    stretch = max(1.0, _STRETCH * (u[-1] - u[0]) / (warp.fences[1] - warp.fences[0]))
    return int(
        min(_MOST_CELLS, round(np.clip(_CELLS * len(u) ** _GROWTH, *_USUAL_CELLS) * stretch))
    )


def _bin(place: Array, cells: int) -> Array:
    """Share each value between its two cells, so that rounding cannot move a count."""
    left = np.minimum(place.astype(int), cells - 2)
    share = np.clip(place - left, 0, 1)
    return np.bincount(left, 1 - share, cells) + np.bincount(left + 1, share, cells)


def _recording_step(place: Array) -> float:
    """Return the typical distance from a tied value to the next value; 0 if few are tied."""
    starts = np.flatnonzero(np.append(True, np.diff(place) > _TIED))
    repeats = np.diff(starts, append=len(place)) - 1
    if repeats.sum() < _MANY_TIED * len(place):
        return 0.0
    gaps = np.diff(place[starts])
    nearest = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps))
    return float(np.median(np.repeat(nearest, repeats)))

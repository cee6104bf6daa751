"""The mean and variance of y = Q(z) for z ~ N(m, s²), from a table in (m, s).

Prediction needs these for every row and draw. Q jumps at point masses and nearly so between
modes, where Gauss-Hermite quadrature is poor; a fine grid is not, and a table pays for it once.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from pysmooth._base.arrays import Array

_STEP = 1 / 128
_M_CELLS, _PAD = 10 * 128, 9 * 128  # |m| up to 10, and nine standard deviations beyond
_PER_OCTAVE, _LEVELS = 16, 7 * 16 + 1  # s from 2⁻⁷ to 1
_VARIANCES = 4.0 ** ((np.arange(_LEVELS) - _LEVELS + 1) / _PER_OCTAVE)
_NARROW_NODES = 3  # of Gauss-Hermite quadrature, for an s below the table
_WIDER = 16  # the zoom of the table for an s above this one, whose step is then at most s / 8


class MomentTable:
    """Q convolved with normal densities, each level of s computed when first needed.

    The table is in z / `zoom`, so that it is as fine for scores that fill only a narrow range.
    """

    def __init__(self, quantile: Callable[[Array], Array], continuous: bool, zoom: float) -> None:
        self.quantile, self.continuous, self.zoom = quantile, continuous, zoom
        z = np.arange(-_M_CELLS - _PAD - 1, _M_CELLS + _PAD + 2) * _STEP
        y = quantile(zoom * z)
        self.centre = y[len(y) // 2]
        self.unit = float(np.ptp(y[np.abs(z) <= 2])) or 1.0
        with np.errstate(all="ignore"):
            y = (y - self.centre) / self.unit
            # Averages over each cell: from the curvature, or by subdivision where Q breaks.
            powers = np.array([y, y * y])
            self.cells = powers[:, 1:-1] + np.diff(powers, 2) / 24
            rough = np.flatnonzero(np.abs(np.diff(y, 2)) > 0.05 * (y[2:] - y[:-2]) + 1e-6)
            inner = quantile(zoom * (z[1 + rough, None] + (np.arange(64) - 31.5) / 64 * _STEP))
            inner = (inner - self.centre) / self.unit
            self.cells[:, rough] = inner.mean(axis=1), (inner * inner).mean(axis=1)
        self.table = np.zeros((2, _LEVELS, 2 * _M_CELLS + 1))
        self.ready = np.zeros(_LEVELS, bool)

    def mean(self, m: Array, s: Array) -> Array:
        """Return E Q(z), elementwise."""
        return self._mended(self.centre + self.unit * self._look_up(0, m, s), 0, m, s)

    def variance(self, m: Array, s: Array) -> Array:
        """Return Var Q(z), elementwise."""
        return self._mended(self.unit**2 * np.maximum(self._look_up(1, m, s), 0), 1, m, s)

    def _mended(self, tabled: Array, moment: int, m: Array, s: Array) -> Array:
        """Add values outside the table. Over a narrow normal, a continuous Q is nearly a cubic."""
        m, s = np.broadcast_arrays(m, s)
        if self.continuous and (off := s < self.zoom * np.sqrt(_VARIANCES[0])).any():
            nodes, weights = hermegauss(_NARROW_NODES)
            y = self.quantile(m[off] + nodes[:, None] * s[off])
            mean = np.average(y, axis=0, weights=weights)
            tabled[off] = np.average((y - mean) ** 2, axis=0, weights=weights) if moment else mean
        if (off := s > self.zoom).any():
            tabled[off] = (self._wider.variance if moment else self._wider.mean)(m[off], s[off])
        return tabled

    @cached_property
    def _wider(self) -> "MomentTable":
        return MomentTable(self.quantile, self.continuous, _WIDER * self.zoom)

    def _look_up(self, moment: int, m: Array, s: Array) -> Array:
        m, s = m / self.zoom, s / self.zoom
        place = np.clip(m / _STEP + _M_CELLS, 0, 2 * _M_CELLS - 1e-6)
        cell = place.astype(np.intp)
        level = np.clip(np.log2(s) * _PER_OCTAVE + (_LEVELS - 1), 0, _LEVELS - 2).astype(np.intp)
        for each in range(level.min(initial=_LEVELS), level.max(initial=0) + 2):
            if not self.ready[each]:
                self._fill(each)
        table, width = self.table[moment].ravel(), self.table.shape[2]
        at, across = level * width + cell, place - cell
        low, high = (table[i] + across * (table[i + 1] - table[i]) for i in (at, at + width))
        # Both moments solve a heat equation in s², so they are nearly linear in it.
        return low + (high - low) * (s * s / _VARIANCES[level] - 1) / (4 ** (1 / _PER_OCTAVE) - 1)

    def _fill(self, level: int) -> None:
        sd = np.sqrt(_VARIANCES[level] / _STEP**2 - 1 / 12)  # the cells have smoothed a little
        half = min(_PAD, int(9 * sd))
        kernel = np.exp(-0.5 * (np.arange(-half, half + 1) / sd) ** 2)
        cells = self.cells[:, _PAD - half : self.cells.shape[1] - _PAD + half]
        with np.errstate(all="ignore"):
            first, second = (np.convolve(each, kernel / kernel.sum(), "valid") for each in cells)
            self.table[:, level] = first, second - first * first
        self.ready[level] = True

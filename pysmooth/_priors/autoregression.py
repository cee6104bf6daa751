"""Stationary autoregressions of order 2 with unit innovations, along a line or round a circle.

    β_j = φ β_(j-1) + ψ₂ β_(j-2) + ε_j          φ = ψ (1 - ψ₂)

ψ and ψ₂ are the partial autocorrelations. With both at zero, this is a ridge prior.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from pysmooth._base.arrays import Array
from pysmooth._design.matrix import Axis


class Entry(IntEnum):
    """The values that the precision takes: its three bands, and their changed ends."""

    DIAGONAL = 0
    LAG_1 = 1
    LAG_2 = 2
    CORNER = 3
    NEXT_TO_CORNER = 4
    LAG_1_AT_END = 5


@dataclass(frozen=True, eq=False)
class Autoregressions:
    """One autoregression along each of the `axes`. ψ and ψ₂ have shape (batch, axes)."""

    axes: tuple[Axis, ...]
    order: int

    def covariances(self, psi: Array, psi2: Array, lags: int) -> Array:
        """Return the covariances at lags 0 .. lags - 1, shape (lags, batch, axes)."""
        phi = psi * (1 - psi2)
        gamma = np.empty((lags, *psi.shape))
        gamma[0] = 1 / ((1 - psi * psi) * (1 - psi2 * psi2))
        gamma[1] = psi * gamma[0]
        for lag in range(2, lags):  # the Yule-Walker recursion
            gamma[lag] = phi * gamma[lag - 1] + psi2 * gamma[lag - 2]
        for axis, omega in self._circles.items():
            gain = _gain(phi[:, axis], psi2[:, axis], omega)
            gamma[:, :, axis] = np.cos(np.arange(lags)[:, None] * omega) @ (1 / gain.T) / len(omega)
        return gamma

    def precisions(self, psi: Array, psi2: Array) -> tuple[Array, Array]:
        """Return the value of each `Entry`, shape (6, batch, axes), and the log determinants."""
        phi = psi * (1 - psi2)
        second = 1 + phi * phi
        values = np.empty((len(Entry), *phi.shape))
        values[Entry.DIAGONAL] = second + psi2 * psi2
        values[Entry.LAG_1] = -phi * (1 - psi2)
        values[Entry.LAG_2] = -psi2
        values[Entry.CORNER] = 1
        values[Entry.NEXT_TO_CORNER] = second
        values[Entry.LAG_1_AT_END] = -phi
        log_det = np.log1p(-psi * psi) + 2 * np.log1p(-psi2 * psi2)
        for axis, omega in self._circles.items():
            log_det[:, axis] = np.log(_gain(phi[:, axis], psi2[:, axis], omega)).sum(axis=1)
        return values, log_det

    def pattern(self, axis: int) -> Array:
        """Return the row, column and `Entry` of each non-zero of one precision, shape (3, ·)."""
        (role, k), entries = self.axes[axis], []
        for lag in range(1 if role == "ridge" else 1 + self.order):
            for j in range(k if role == "cyclic" else k - lag):
                kind = _open_entry(lag, j, k) if role == "spline" else Entry(lag)
                places = sorted({(j, (j + lag) % k), ((j + lag) % k, j)})
                entries += [(*place, kind) for place in places]
        return np.array(entries).T

    @cached_property
    def _circles(self) -> dict[int, Array]:
        """The Fourier frequencies of each cyclic axis, whose precision is circulant."""
        cyclic = [(axis, k) for axis, (role, k) in enumerate(self.axes) if role == "cyclic"]
        return {axis: 2 * np.pi * np.arange(k) / k for axis, k in cyclic}


def _open_entry(lag: int, j: int, k: int) -> Entry:
    """Return the kind of entry (j, j + lag), along k columns that have two ends."""
    from_end = min(j, k - 1 - lag - j)
    if lag == 0 and from_end < 2:
        return Entry.NEXT_TO_CORNER if from_end else Entry.CORNER
    return Entry.LAG_1_AT_END if lag == 1 and from_end == 0 else Entry(lag)


def _gain(phi: Array, psi2: Array, omega: Array) -> Array:
    """Return |1 - φ e^(iω) - ψ₂ e^(2iω)|², the eigenvalues of a cyclic precision."""
    wave = np.exp(1j * omega)
    return np.abs(1 - phi[:, None] * wave - psi2[:, None] * wave * wave) ** 2

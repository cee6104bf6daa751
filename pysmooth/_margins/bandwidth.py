"""Bandwidths for a histogram on an even grid. Every length here is in grid cells."""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from pysmooth._base.arrays import Array

_BOX = np.sqrt(3)  # half the length of a boxcar with unit standard deviation
_TRIAL_WIDTHS, _STIFFNESSES = 32, np.linspace(0.1, 1, 10)
_RISK_STEPS = 2**36  # to which risks are rounded: well above the FFT's noise
_MOST_SQUARE = 200  # of a distance in sds, past which a kernel is 0 enough; underflow is slow


def adaptive_bandwidths(counts: Array, least: float) -> Array:
    """Return the bandwidth at each cell, by Shimazaki and Shinomoto (2010), with a boxcar window.

    Each cell takes the fixed bandwidth that minimises the L2 risk in a window around it. The
    ratio of bandwidth to window, the stiffness, is the one that minimises the overall risk.
    """
    cells = len(counts)
    widths = np.geomspace(least, max(cells - 1, 2 * least), _TRIAL_WIDTHS)
    risk = _risk(_smooth(counts, widths), counts, widths[:, None])
    # Rounded, so that empty stretches tie exactly and do not choose by the FFT's noise.
    running = np.cumsum(np.round(risk / np.abs(risk).max() * _RISK_STEPS), axis=1)
    running = np.pad(running, ((0, 0), (1, 0))).T
    first, last = _box(widths[:, None], cells)
    ratio = widths[(running[last] - running[first]).argmin(axis=2)] / widths[:, None]

    def with_stiffness(g: float) -> tuple[float, Array]:
        fits = ratio >= g
        widest = len(widths) - 1 - fits[::-1].argmax(axis=0)
        local = np.where(fits.any(axis=0), g * widths[widest], widths[0])
        local = np.where(fits.all(axis=0) & (ratio.min(axis=0) > g), widths[-1], local)
        bandwidth = np.maximum(_nadaraya_watson(local, local / g), least)
        density = balloon(counts, np.arange(cells), bandwidth)
        return _risk(density * counts.sum() / density.sum(), counts, bandwidth).sum(), bandwidth

    return min(map(with_stiffness, _STIFFNESSES), key=lambda trial: trial[0])[1]


def reference_bandwidth(counts: Array, least: float) -> Array:
    """Return one bandwidth for all cells, by Silverman's rule for nearly normal data."""
    n, cells = counts.sum(), np.arange(len(counts))
    sd = np.sqrt(counts @ (cells - counts @ cells / n) ** 2 / n)
    return np.full(len(counts), max(least, 0.9 * sd * n**-0.2))


def balloon(counts: Array, at: Array, bandwidth: Array) -> Array:
    """Return the kernel sum at positions `at`, each with its own bandwidth."""
    filled = np.flatnonzero(counts)
    distance = (at[:, None] - filled) / bandwidth[:, None]
    kernel = np.exp(-0.5 * np.minimum(distance * distance, _MOST_SQUARE))
    return kernel @ counts[filled] / (np.sqrt(2 * np.pi) * bandwidth)


def _smooth(counts: Array, widths: Array) -> Array:
    size = next_fast_len(int(len(counts) + 4 * widths.max()), real=True)
    frequency = 2 * np.pi * np.arange(size // 2 + 1) / size
    gain = np.exp(-0.5 * np.minimum((widths[:, None] * frequency) ** 2, _MOST_SQUARE))
    return irfft(rfft(counts, size) * gain, size)[:, : len(counts)]


def _risk(estimate: Array, counts: Array, bandwidth: Array) -> Array:
    return estimate * (estimate - 2 * counts) + 2 * counts / (np.sqrt(2 * np.pi) * bandwidth)


def _box(window: Array, cells: int) -> tuple[Array, Array]:
    """Return the first cell, and one past the last, of the window around each cell."""
    half = (_BOX * window).astype(int)
    return np.maximum(np.arange(cells) - half, 0), np.minimum(np.arange(cells) + half + 1, cells)


def _nadaraya_watson(values: Array, window: Array) -> Array:
    """Average the values, each spreading its weight over its own window."""
    cells = len(values)
    first, last = _box(window, cells)

    def spread_out(heights: Array) -> Array:
        steps = np.bincount(first, heights, cells + 1) - np.bincount(last, heights, cells + 1)
        return np.cumsum(steps)[:-1]

    return spread_out(values / window) / spread_out(1 / window)

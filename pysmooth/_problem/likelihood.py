"""The likelihood of the latent scores, written once for every engine and for prediction.

    v = σ² + b'Σb        t = z √v        t ~ N(b'β, σ²)        so z ~ N(b'β / √v, σ² / v)

Without scale terms σ² is 1. Rows lie along the last axis, and any axes before it hold candidates
or chains. Log densities leave out -½ log 2π and -½ log σ² a row, which no caller varies.
"""

import numpy as np

from pysmooth._base.arrays import Array

MOST_VARIANCE = 1e10
"""The cap on every v. Noise-free data would drive v up until t't - r'A⁻¹r is only rounding."""

_IMPOSSIBLE = -1e200  # finite, so that a sum which gives the row no weight is not NaN


def unscaled(z: Array, v: Array) -> Array:
    """Return t = z √v: the scores on the scale of the regression."""
    return z * np.sqrt(v)


def scaled(t: Array | float, v: Array) -> Array:
    """Return z = t / √v."""
    return t / np.sqrt(v)


def latent_normal(mu: Array, v: Array, noise: Array) -> tuple[Array, Array]:
    """Return the mean and sd of z, given μ = b'β and σ²."""
    s = scaled(1.0, v)
    return s * mu, s * np.sqrt(noise)


def row_log_density(v: Array, misfit: Array) -> Array:
    """Return each row's log density of z, ½ log v - ½ misfit, for misfit = (t - μ)² / σ²."""
    density = (np.log(v) - misfit) / 2
    if not v.max() <= MOST_VARIANCE:
        density[v > MOST_VARIANCE] = _IMPOSSIBLE
    return density


def log_density(v: Array, left: Array, right: Array, weights: Array | None = None) -> Array:
    """Return the sum of `row_log_density` for misfit = left × right, without forming either.

    Any `weights` multiply log v; the misfit must hold them already.
    """
    log_v = np.log(v).sum(axis=-1) if weights is None else np.log(v) @ weights
    total = (log_v - np.einsum("...n,...n->...", left, right)) / 2
    return np.where(v.max(axis=-1) > MOST_VARIANCE, -np.inf, total)

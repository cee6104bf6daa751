"""The likelihood of the latent scores, and the limits on its variances.

    v = σ² + b'Σb        t = z √v        t ~ N(b'β, σ²)        so z ~ N(b'β / √v, σ² / v)

Without scale terms σ² is 1. Rows lie along the last axis, and any axes before it hold candidates
or chains. Log densities leave out -½ log 2π and -½ log σ² a row, which no caller varies.
"""

import numpy as np

from pysmooth._base.arrays import Array

MOST_VARIANCE = 1e10
"""The cap on every v. Noise-free data would drive v up until t't - r'A⁻¹r is only rounding."""

MOST_SD = float(np.exp(20 / 2))
"""The cap on σ over its geometric mean, and on the inverse. Tied rows would drive σ to zero."""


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


def log_density(v: Array, left: Array, right: Array, weights: Array | None = None) -> Array:
    """Return log p(z) = ½ Σ log v - ½ Σ misfit, for misfit = (t - μ)² / σ² = left × right.

    Any `weights` multiply log v; the misfit must hold them already.
    """
    log_v = np.log(v).sum(axis=-1) if weights is None else np.log(v) @ weights
    total = (log_v - np.einsum("...n,...n->...", left, right)) / 2
    return np.where(v.max(axis=-1) > MOST_VARIANCE, -np.inf, total)
